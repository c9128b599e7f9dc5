"""A signal's past, stored at some instants and joined by straight lines."""

from __future__ import annotations

from bisect import bisect_right

import numpy as np

from bioctl.simulation.schedules import SAME_TIME
from bioctl.simulation.variables import Value


class History:
    """The last `hours` of a signal. A jump is two values at one time.

    It also compares its straight lines with any true values that it is shown in between.
    """

    def __init__(self, hours: float) -> None:
        self.hours = hours
        self.times: list[float] = []
        self.values: list[Value] = []
        self._between: dict[float, Value] = {}
        self._error: Value = 0.0
        self._low: Value = np.inf
        self._high: Value = -np.inf

    def store(self, t: float, value: Value) -> None:
        """Add the value at a time no earlier than the last."""
        old = bisect_right(self.times, t - 2 * self.hours) - 1
        if old > 1000:
            del self.times[:old], self.values[:old]
        self.times.append(t)
        self.values.append(np.array(value, dtype=float)[()])
        self._low = np.fmin(self._low, value)
        self._high = np.fmax(self._high, value)
        if self._between:
            self._compare(t)

    def show(self, t: float, value: Value) -> None:
        """Note the true value at a time after the last that was stored."""
        self._between[t] = value

    def _compare(self, end: float) -> None:
        start = self.times[-2] if len(self.times) > 1 else end
        inside = [t for t in self._between if start < t < end]
        if inside:
            middle = min(inside, key=lambda t: abs(t - (0.6 * start + 0.4 * end)))
            true = self._between[middle]
            self._error = np.fmax(self._error, np.abs(self.at(middle) - true))
            self._low = np.fmin(self._low, true)
            self._high = np.fmax(self._high, true)
        self._between.clear()

    def is_too_coarse(self) -> bool:
        """Whether a straight line has been wrong by over 2 % of the signal's range."""
        round_off = 1e-6 * np.fmax(np.abs(self._low), np.abs(self._high))
        return bool(np.any(self._error > 0.02 * (self._high - self._low) + round_off))

    def at(self, t: float) -> Value:
        """The value at a time, or at a jump the one after it. None before the first."""
        k = bisect_right(self.times, t + SAME_TIME)
        if k == 0 or k == len(self.times):
            return self.values[-1] if k else None
        share = (t - self.times[k - 1]) / (self.times[k] - self.times[k - 1])
        return self.values[k - 1] + max(share, 0) * (self.values[k] - self.values[k - 1])
