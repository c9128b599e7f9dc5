"""When things happen in a run: its rows, the controllers' samples and the schedules' steps."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bioctl.errors import InputError, finite, positive_number
from bioctl.simulation.schedules import SAME_TIME, TIME_DECIMALS

#: The most rows, controller samples or Runge-Kutta steps in one run.
MAX_STEPS = 5_000_000


class Interval(NamedTuple):
    """An event, and the time until the next, in which nothing jumps."""

    #: The event, the rows that follow it, and the next event. The last interval has one time.
    times: list[float]
    #: The places in the chain of the controllers that take a sample at the event.
    due: list[int]
    #: Whether a schedule steps at the event.
    stepped: bool


def multiples(t_end: float, interval: float, what: str) -> NDArray:
    """The multiples of `interval` up to `t_end`, unless they are too many."""
    if t_end / interval > MAX_STEPS:
        raise InputError(
            f"{t_end:g} h at a {what} of {interval:g} h is {t_end / interval:.3g} points, and the "
            f"limit is {MAX_STEPS:,}. Shorten t_end or lengthen the {what}."
        )
    count = int((t_end + SAME_TIME) / interval + 1e-9) + 1
    return np.minimum(np.arange(count) * interval, t_end).round(TIME_DECIMALS)


def _snapped(times: NDArray, grid: NDArray) -> NDArray:
    """The times rounded, and moved onto any point of the sorted `grid` that is the same instant."""
    nearest = grid[np.searchsorted(grid, times - SAME_TIME).clip(max=len(grid) - 1)]
    return np.where(np.abs(nearest - times) <= SAME_TIME, nearest, times.round(TIME_DECIMALS))


def round_interval(longest: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that is at most `longest`."""
    decade = 10.0 ** math.floor(math.log10(longest))
    return max(m * decade for m in (1, 2, 5) if m * decade <= longest * 1.000001)


def row_times(t_end: Any, dt: Any, times: Any, sample_times: Sequence[float]) -> NDArray:
    """The times to record, from the arguments of `simulate`."""
    if times is not None:
        rows = finite(times, "times", low=0).round(TIME_DECIMALS)
        if t_end is not None or dt is not None:
            raise InputError("Give either times, or t_end and dt, but not both.")
        if rows.ndim != 1 or not 0 < len(rows) <= MAX_STEPS or (np.diff(rows) <= 0).any():
            raise InputError(f"times must be 1 to {MAX_STEPS:,} strictly increasing numbers.")
        return rows
    if t_end is None:
        raise InputError("Give t_end, the length of the run in hours.")
    t_end = positive_number(t_end, "t_end")
    if dt is None:
        dt = min([round_interval(t_end / 1000), *sample_times])
    rows = multiples(t_end, positive_number(dt, "dt"), "dt")
    return np.union1d(rows, np.round(t_end, TIME_DECIMALS))


def intervals(
    rows: NDArray,
    sample_times: Mapping[int, float],
    step_times: Sequence[float],
    delays: Sequence[tuple[float, float | None]] = (),
) -> Iterator[Interval]:
    """Cut the run at its start, at every sample and step, and at its end.

    Each of `delays` is a length, and the interval at which its signal has to be stored, if any.
    """
    end = rows[-1]
    samples = {i: set(multiples(end, h, "sample time").tolist()) for i, h in sample_times.items()}
    steps = {t for t in step_times if 0 < t <= end}
    events = np.array(sorted({0.0, end}.union(steps, *samples.values())))
    reads = np.array([t for instants in samples.values() for t in instants])
    stores = []
    for hours, interval in delays:
        known = np.union1d(rows, events)
        events = np.union1d(events, _snapped(events + hours, known))  # jumps arrive late
        if interval:  # and samples read the past
            reads = np.union1d(reads, _snapped(reads - hours, known))
            regular = multiples(end, interval, "delay's resolution")
            stores += [reads, _snapped(regular, np.union1d(known, reads))]
    events = np.unique(np.concatenate([events, *stores]))
    events = events[(events >= 0) & (events <= end)]
    grid = np.union1d(rows, events)
    places = np.searchsorted(grid, events).tolist()
    times = grid.tolist()
    for a, b in zip(places, [*places[1:], places[-1]], strict=True):
        due = [i for i, instants in samples.items() if times[a] in instants]
        yield Interval(times[a : b + 1], due, times[a] in steps)
