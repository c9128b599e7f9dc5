"""A figure as a few lines of text, which nbval compares in place of the picture.

Numbers are rounded to a share of their range, so that every processor gives the same text.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PolyCollection
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.ticker import FixedFormatter, FuncFormatter
from numpy.typing import NDArray

from bioctl_book.text import number
from bioctl_book.traces import DECORATION, MOST_CURVES, Trace, figure_table, traces

__all__ = ["DECORATION", "MOST_CURVES", "Trace", "digest", "figure_table", "traces"]

#: How many cosine coefficients describe the shape of a curve.
WAVES = 4


class _Seen(NamedTuple):
    """Values as an axis shows them, and the least range that they are taken to have."""

    values: NDArray
    scale: float

    def text(self, value: float, digits: int) -> str:
        places = digits - 1 - math.floor(math.log10(self.scale * 1.0137))
        return number(round(value * 1.000000137, places), f".{max(places, 0)}f")


def _seen(axis: Axis, values: NDArray) -> _Seen:
    limits = np.array(axis.get_view_interval())
    if axis.get_scale() == "log":
        # What lies below the axis cannot be seen, and is often round-off.
        values = np.log10(np.maximum(values, limits.min()))
        limits = np.log10(limits)
    return _Seen(values, max(np.ptp(values), np.ptp(limits) / 100, np.abs(values).max() / 1000))


def _outside(ax: Axes, points: NDArray) -> str:
    """On which sides the points leave the panel, and how many tenths of them do."""
    x, y = (ax.transScale + ax.transLimits).transform(points).T
    sides = {"left": x < -0.005, "right": x > 1.005, "bottom": y < -0.005, "top": y > 1.005}
    if ax.get_yscale() == "log":
        del sides["bottom"]  # round-off decides; the curve's values are clipped there instead
    return "".join(
        f", up to {10 * math.ceil(10 * beyond.mean())} % beyond the {side}"
        for side, beyond in sides.items()
        if beyond.any()
    )


def _summary(ax: Axes, curves: list[NDArray], digits: int) -> str:
    points = np.concatenate(curves)
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        return "no points"
    x, y = _seen(ax.xaxis, points[:, 0]), _seen(ax.yaxis, points[:, 1])
    middle = np.median(y.values) if len(curves) > 1 else y.values.mean()
    deviation = y.values - middle
    # When things happen: where the curve does its moving, and how it rises and falls.
    moves = np.abs(np.diff(y.values, prepend=y.values[0]))
    when = np.average(x.values, weights=moves + y.scale / 1000 / len(moves))
    phase = np.pi * (x.values - x.values.min()) / x.scale
    waves = [np.mean(deviation * np.cos(k * phase)) for k in range(1, WAVES + 1)]
    start, end, when = (x.text(v, digits) for v in (x.values.min(), x.values.max(), when))
    centre, spread, last, *shape = (
        y.text(v, digits) for v in (middle, y.values.std(), y.values[-1], *waves)
    )
    return (
        f"{len(points)} points, x {start} to {end} about {when}, centre {centre}, spread {spread}, "
        f"last {last}, shape {' '.join(shape)}{_outside(ax, points)}"
    )


def _words(ax: Axes) -> Iterator[str]:
    """The titles, the axis labels and any other writing."""
    titles = [ax.get_title(side) for side in ("left", "center", "right")]
    yield from (f"title {title!r}" for title in titles if title)
    for name, axis in {"x": ax.xaxis, "y": ax.yaxis}.items() if ax.axison else ():
        kind = [] if axis.get_scale() == "linear" else [axis.get_scale()]
        if axis.get_inverted():
            kind.append("reversed")
        named = isinstance(axis.get_major_formatter(), FixedFormatter | FuncFormatter)
        if named or axis.have_units():
            kind += [label.get_text() for label in axis.get_ticklabels()]
        yield " ".join([name, repr(axis.get_label_text()), *kind])
    # Sorted, because round-off may decide the order in which labels are placed.
    yield from sorted(repr(text.get_text()) for text in ax.texts if text.get_text())


def _marks(ax: Axes, digits: int) -> Iterator[str]:
    """Shaded bands, and rules across the panel. A length along a whole side reads 0 to 1."""
    bars = {bar for group in ax.containers if isinstance(group, BarContainer) for bar in group}
    outlines = [
        ("band", patch.get_path().get_extents(patch.get_patch_transform()).get_points())
        for patch in ax.patches
        if patch not in bars
    ]
    outlines += [
        ("rule", np.asarray(line.get_xydata()))
        for line in ax.lines
        if line.get_transform() != ax.transData
    ]
    for kind, outline in outlines:
        x, y = _seen(ax.xaxis, outline[:, 0]), _seen(ax.yaxis, outline[:, 1])
        ends = [s.text(end(s.values), digits) for s in (x, y) for end in (np.min, np.max)]
        yield "{}: x {} to {}, y {} to {}".format(kind, *ends)
    for area in ax.collections:
        if isinstance(area, PolyCollection) and area.get_paths():
            edges = [np.asarray(path.vertices) for path in area.get_paths()]
            yield f"band: {_summary(ax, edges, digits)}"


def digest(fig: Figure, digits: int = 3) -> list[str]:
    """A line for each panel's words, and for each band and curve, to `digits` of its range."""
    lines = [repr(text.get_text()) for text in fig.texts]
    found = list(traces(fig))
    for index, ax in enumerate(fig.axes):
        parts = [", ".join(_words(ax))]
        if ax.axison and ax.get_label() != "<colorbar>":
            parts += _marks(ax, digits)
        parts += [f"{t.name}: {_summary(ax, t.curves, digits)}" for t in found if t.ax is ax]
        lines += [f"({ax.get_label() or index + 1}) {part}" for part in parts]
    return lines
