"""Finding the jumps and the narrow bumps of a function of time, which a solver could step over."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from bioctl._numerics.timetable import multiples, round_interval
from bioctl.simulation.schedules import TIME_DECIMALS
from bioctl.simulation.variables import Value

#: A function is read at this many round times or more, and at every row.
PROBES = 20_000


def _bisect_jump(f: Callable[[float], float], a: float, b: float) -> float | None:
    """Halve the interval towards its steeper half. A jump keeps its size, and a slope does not."""
    before, after = f(a), f(b)
    size = abs(after - before)
    while b - a > 1e-15 * max(b, 1) and abs(after - before) > size / 4:
        t = (a + b) / 2
        middle = f(t)
        if abs(middle - before) > abs(after - middle):
            b, after = t, middle
        else:
            a, before = t, middle
    return round(b, TIME_DECIMALS) if abs(after - before) > size / 4 else None


def discontinuities(function: Callable[[float], Value], rows: NDArray) -> tuple[list[float], float]:
    """When the function jumps, and the longest step that resolves what it does between jumps.

    That step is infinite if a thousandth of the run is short enough.
    """
    end = rows[-1]
    # One number stands for all the runs of an ensemble.
    weights = np.random.default_rng(0).uniform(1, 2, np.size(function(0.0)))

    def f(t: float) -> float:
        value = function(t)
        return value if isinstance(value, float | int) else float(np.sum(np.ravel(value) * weights))

    times = np.union1d(multiples(end, round_interval(end / PROBES), "probe"), rows)
    values = np.nan_to_num(np.array([f(t) for t in times.tolist()], float), posinf=0, neginf=0)
    changes = np.diff(values)
    small = 1e-9 * np.abs(values).max()
    slopes = np.pad(changes / np.diff(times), 1, mode="reflect")
    jumps = []
    # A jump's slope stands out from one of its neighbours', at least.
    unlike = np.maximum(np.abs(slopes[1:-1] - slopes[:-2]), np.abs(slopes[1:-1] - slopes[2:]))
    for k in np.flatnonzero((unlike > np.abs(slopes[1:-1]) / 2) & (np.abs(changes) > small)):
        t = _bisect_jump(f, float(times[k]), float(times[k + 1]))
        if t is not None:
            jumps.append(t)
            changes[k] = 0
    smooth = np.append(0, np.cumsum(changes))
    step = end / 1000
    while step > end / PROBES:
        coarse = np.append(np.arange(0, end, step), end)
        chords = np.interp(times, coarse, np.interp(coarse, times, smooth))
        if np.abs(chords - smooth).max() <= 0.01 * np.ptp(smooth) + small:
            break
        step /= 2
    return jumps, step if step < end / 1000 else np.inf
