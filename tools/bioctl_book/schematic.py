"""Boxes, vessels and arrows for the book's own schematics."""

from __future__ import annotations

from typing import Any

from matplotlib.colors import to_rgba
from matplotlib.patches import FancyBboxPatch, Polygon

from bioctl_book.style import COLORS, WIDTH, panels

Point = tuple[float, float]


class Sketch:
    """A canvas 100 units wide and `height` units high. Pass its `fig` to `show`."""

    def __init__(self, height: float) -> None:
        self.fig, self.ax = panels("", height=WIDTH * height / 100)
        self.fig.set_layout_engine(None)
        self.ax.set(xlim=(0, 100), ylim=(0, height), position=(0, 0, 1, 1))
        self.ax.set_axis_off()

    def box(
        self, centre: Point, size: Point, text: str = "", role: str = "open", radius: float = 1
    ) -> None:
        """A rounded box, tinted in the colour of its role."""
        corner = centre[0] - size[0] / 2, centre[1] - size[1] / 2
        tint = tuple(0.85 + 0.15 * c for c in to_rgba(COLORS[role]))
        shape = f"round,pad=0,rounding_size={radius}"
        self.ax.add_patch(
            FancyBboxPatch(corner, *size, boxstyle=shape, fc=tint, ec=COLORS[role], lw=1.3)
        )
        if text:
            self.text(centre, text)

    def arrow(self, *points: Point, role: str = "target", signal: bool = False) -> None:
        """A line through `points`, with a head: solid for a flow, dashed for a signal."""
        line: dict[str, Any] = {"color": COLORS[role], "lw": 1.0 if signal else 1.7}
        (x0, y0), (x1, y1) = points[-2:]
        back = 1 / ((x1 - x0) ** 2 + (y1 - y0) ** 2) ** 0.5
        neck = x1 - (x1 - x0) * back, y1 - (y1 - y0) * back
        self.ax.plot(
            *zip(*points[:-1], neck, strict=True), ls="--" if signal else "-", zorder=1.5, **line
        )
        head = {"arrowstyle": "-|>", "shrinkA": 0, "shrinkB": 0, **line}
        self.ax.annotate("", points[-1], neck, arrowprops=head)

    def valve(self, centre: Point, role: str = "target") -> None:
        """A control valve in a horizontal pipe."""
        x, y = centre
        corners = [(x - 2, y - 1.3), (x + 2, y + 1.3), (x + 2, y - 1.3), (x - 2, y + 1.3)]
        self.ax.add_patch(Polygon(corners, fc="white", ec=COLORS[role], lw=1.4, zorder=3))

    def text(self, at: Point, text: str, **style: Any) -> None:
        """A label, centred unless `style` says otherwise."""
        self.ax.text(*at, text, **{"ha": "center", "va": "center", "fontsize": 9.5, **style})
