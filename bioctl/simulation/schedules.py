"""Signals that are known in advance: numbers, schedules of steps and functions of time."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bioctl.errors import InputError, finite, warn
from bioctl.simulation.variables import Value

#: Times are rounded to this many decimals of an hour, so that 3 * 0.1 and 0.3 are one instant.
TIME_DECIMALS = 10
#: Times that are closer than this are one instant too. Sums of rounded times differ by less.
SAME_TIME = 5e-10
#: Far enough from an instant to be on one side of whatever jumps there.
INSTANT = 2 * SAME_TIME


class _NoTime:
    """Given to a law in place of the time, to find out whether it uses it."""

    def __eq__(self, other: object) -> bool:
        raise TypeError


NO_TIME: Any = _NoTime()


class Steps:
    """A signal that holds each value from its time, in hours, until the next.

    Parameters
    ----------
    schedule
        ``{time: value}``, a Series, or (time, value) pairs. A value may be an array with one
        entry per run. The first value also holds before the first time.

    Examples
    --------
    >>> setpoint = Steps({0: 28.7, 24: 33.0})
    >>> setpoint(23.99), setpoint(24)
    (28.7, 33.0)
    >>> (setpoint + Steps({0: 0, 30: -1}))([10, 25, 31]).tolist()
    [28.7, 33.0, 32.0]
    """

    def __init__(self, schedule: Mapping[Any, Value] | Iterable[tuple[float, Value]]) -> None:
        if isinstance(schedule, Steps):
            schedule = zip(schedule.times, schedule.values, strict=True)
        pairs = list(schedule.items() if isinstance(schedule, Mapping | pd.Series) else schedule)
        if not pairs or not all(hasattr(pair, "__len__") and len(pair) == 2 for pair in pairs):
            raise InputError("A schedule needs one or more (time, value) pairs: {0: 1, 5: 2}.")
        times = finite([time for time, _ in pairs], "A schedule's time").round(TIME_DECIMALS)
        if len(set(times)) < len(times):
            raise InputError("A schedule names the same time twice. Keep one value for it.")
        values = [finite(value, f"The value scheduled at {time} h") for time, value in pairs]
        self.times: list[float] = np.sort(times).tolist()
        self.values: list[Value] = [
            values[i] if values[i].ndim else float(values[i]) for i in times.argsort()
        ]

    def __call__(self, t: Any) -> Value:
        if t is NO_TIME:
            return self.values[0]
        if isinstance(t, float) or np.ndim(t) == 0:
            return self.values[max(bisect_right(self.times, t + SAME_TIME) - 1, 0)]
        at = np.searchsorted(self.times, np.add(t, SAME_TIME), side="right") - 1
        return np.array(np.broadcast_arrays(*self.values))[np.maximum(at, 0)]

    def __add__(self, other: Steps | Value) -> Steps:
        other = other if isinstance(other, Steps) else Steps({self.times[0]: other})
        return Steps({t: self(t) + other(t) for t in {*self.times, *other.times}})

    def __repr__(self) -> str:
        return f"Steps({dict(zip(self.times, self.values, strict=True))})"


class Function:
    """A function of time, marked so that the loop can find it in a controller and read it."""

    def __init__(self, function: Callable[[float], Value]) -> None:
        self.function = function

    def __call__(self, t: float) -> Value:
        if t is NO_TIME:
            return self.function(0.0)
        if isinstance(t, float) and round(t, TIME_DECIMALS) == t != round(t, TIME_DECIMALS - 2):
            t += 1e-10  # a third of an hour was rounded down, and `t >= 1 / 3` must hold there
        return self.function(t)


def _holds_cases(series: pd.Series, runs: int, what: str) -> bool:
    """Whether a Series has a value for each run, rather than for each time."""
    index = series.index
    mend = "Write .to_numpy() for a value per run, or Steps(...) for times."
    label = str(index.name).lower()
    if label == "t" or label.startswith(("time", "hour")):
        return False
    counts = index.dtype.kind in "iu" and bool((np.diff(index) == 1).all())
    column = counts and series.name is not None
    if len(series) != runs:
        if column and isinstance(index, pd.RangeIndex):
            warn(f"{what} has {len(series)} rows for {runs} runs, and is read as hours. {mend}")
        return False
    if index.dtype.kind not in "iuf" or label in ("run", "case"):
        return True
    if column and isinstance(index, pd.RangeIndex):
        return True
    if not counts and series.name is None and index.is_monotonic_increasing:
        return False
    if not index.is_monotonic_increasing:
        raise InputError(f"{what} could be a schedule, or a value for each of {runs} runs. {mend}")
    cases = column or (counts and isinstance(index, pd.RangeIndex) and index[0] == 0)
    reading = "a value for each run" if cases else "a schedule"
    warn(f"{what} has as many rows as there are runs, and is read as {reading}. {mend}")
    return cases


def as_signal(
    given: Any, what: str, before: Value = None, shape: tuple[int, ...] = ()
) -> Callable[[float], Value]:
    """Turn a number, a schedule or a function into a function of time.

    A schedule that starts after time 0 has the value `before` until then, if that is given.
    In an ensemble `shape` is (runs,), and a column of a table of cases is a value for each run.
    """
    if shape and isinstance(given, pd.Series) and _holds_cases(given, shape[-1], what):
        given = given.to_numpy()
    pairs = isinstance(given, list | tuple) and all(isinstance(p, list | tuple) for p in given)
    pairs |= isinstance(given, np.ndarray) and given.ndim == 2
    try:
        if pairs or isinstance(given, Mapping | pd.Series):
            given = Steps(given)
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    if isinstance(given, Steps) and before is not None and given.times[0] > 0:
        return Steps([(0.0, before), *zip(given.times, given.values, strict=True)])
    if callable(given):
        return given if isinstance(given, Steps | Function) else Function(given)
    return Steps({0: finite(given, what)})
