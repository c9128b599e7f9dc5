"""The errors that bioctl raises, and the checks on input that many modules share."""

from __future__ import annotations

import difflib
import sys
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray


class InputError(ValueError):
    """An argument or a file cannot be used. The message names the cause and the mend."""


class SolveError(RuntimeError):
    """A numerical solve failed, so there is no result to return."""


class DivergedError(SolveError):
    """A run left the range in which its model holds.

    Attributes
    ----------
    time : float
        First time on the grid, in hours, at which the fault was seen.
    variable : str
        The state or input at fault.
    """

    def __init__(self, time: float, variable: str, reason: str) -> None:
        super().__init__(time, variable, reason)
        self.time = time
        self.variable = variable
        self.reason = reason

    def __str__(self) -> str:
        return (
            f"The run diverged at t = {self.time:g} h: {self.variable} {self.reason}. "
            "Check the inputs and the controller's sign, gain and limits, or try a smaller step."
        )


class ModelWarning(UserWarning):
    """A result may not mean what was intended. The message names the cause and the mend."""


def warn(message: str) -> None:
    """Give a `ModelWarning`, at the line outside bioctl that led to it."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and str(frame.f_globals.get("__package__")).startswith(("bioctl", "numpy")):
        frame = frame.f_back
        level += 1
    warnings.warn(message, ModelWarning, stacklevel=level)


def check_names(given: Iterable[Any], valid: Iterable[Any], kind: str) -> None:
    """Refuse a name that is not in `valid`, and suggest the nearest one that is."""
    known = list(valid)
    for name in given:
        if name in known:
            continue
        spelled = {str(k).lower(): k for k in known}
        nearest = difflib.get_close_matches(str(name).lower(), spelled, n=1, cutoff=0.3)
        hint = f" Did you mean {spelled[nearest[0]]!r}?" if nearest else ""
        listed = ", ".join(map(str, known[:30])) + (", ..." if len(known) > 30 else "")
        raise InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {listed or 'none'}.")


def reporter(report: str) -> Callable[[str], None]:
    """What to do with each note, for a function's `report` argument."""
    ways: dict[str, Any] = {"warn": warn, "print": print, "quiet": lambda note: None}
    check_names([report], ways, "choice for report")
    return ways[report]


def finite(value: Any, what: str, low: float = -np.inf, high: float = np.inf) -> NDArray:
    """Return `value` as an array of floats, refusing text, NaN and anything out of range."""
    if getattr(getattr(value, "dtype", None), "kind", "") in ("m", "M"):  # NumPy would count ticks
        raise InputError(f"{what} must be elapsed time as numbers, as from read_log(..., time=).")
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numeric, but is {value!r:.60}.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{what} holds NaN or infinity. Give finite numbers, or drop those rows.")
    if (array < low).any():
        rule = "cannot be negative" if low == 0 else f"must be at least {low:g}"
        raise InputError(f"{what} {rule}, but is {array.min():g}.")
    if (array > high).any():
        raise InputError(f"{what} must be at most {high:g}, but is {array.max():g}.")
    return array


def positive(value: Any, what: str) -> NDArray:
    """As `finite`, and refuse zero and negative values."""
    array = finite(value, what)
    if (array <= 0).any():
        raise InputError(f"{what} must be positive, but is {array.min():g}.")
    return array


def positive_number(value: Any, what: str) -> float:
    """As `positive`, for exactly one number."""
    array = positive(value, what)
    if array.ndim:
        raise InputError(f"{what} must be one number, but has {array.size} values.")
    return float(array)


def check_count(count: Any, what: str, most: int) -> None:
    """Refuse anything but a whole number from 1 to `most`."""
    if not isinstance(count, int | np.integer) or not 1 <= count <= most:
        raise InputError(f"{what} must be a whole number from 1 to {most:,}, not {count!r}.")


def check_range(pair: Any, what: str, *, open_sides: bool = False) -> tuple[float, float]:
    """Return `pair` as (low, high), refusing anything but two finite numbers in that order.

    With `open_sides`, None or infinity stands for no limit on its side.
    """
    if np.asarray(pair, dtype=object).shape == (2,):
        low, high = (
            no_limit if open_sides and side in (None, no_limit) else finite(side, what)
            for side, no_limit in zip(pair, (-np.inf, np.inf), strict=True)
        )
        if np.ndim(low) == np.ndim(high) == 0 and low < high:
            return float(low), float(high)
    raise InputError(f"{what} must be (low, high) with low < high, not {pair}.")
