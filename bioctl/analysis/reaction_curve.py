"""An integrator-with-dead-time model from the difference between two batches."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar

from bioctl.errors import InputError, check_names, check_range, finite, positive, warn


@dataclass(frozen=True)
class ReactionCurve:
    """The model ``slope * exp(-dead_time * s) / s``, in the time unit of the data.

    Attributes
    ----------
    slope, dead_time
        Kp, the output's rate of change per unit of input, and Td.
    slope_error, dead_time_error
        Standard errors of a fit, for independent noise of one size in both logs. They do not
        cover a wrong model.
    curve
        For a fit: the output's ``measured`` and ``fitted`` difference and the ``input``
        difference, indexed by time.
    """

    slope: float
    dead_time: float
    slope_error: float = np.nan
    dead_time_error: float = np.nan
    curve: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, compare=False)


def tangent(response: pd.Series, step: float) -> ReactionCurve:
    """Read the model from the steepest tangent of a noise-free step response.

    `response` is the change in the output, indexed by time, from the moment at which the input
    changed by `step` until just before it changed again. If it starts further from zero than it
    ever moves, it is taken for the output itself, and the change is counted from its first row.

    Noise makes the steepest slope too steep, and gives a `ModelWarning`, unless the response has
    ``attrs["known_noisy"]`` set, as the `curve` of a `fit_reaction_curve` has.

    >>> t = np.linspace(0, 2, 201)
    >>> model = tangent(pd.Series(-0.24 * np.maximum(t - 0.17, 0), t), step=20)
    >>> round(model.slope, 4), round(model.dead_time, 2)
    (-0.012, 0.17)
    """
    if not isinstance(response, pd.Series) or np.ndim(step):
        raise InputError("Give the response as a Series indexed by time, and the step as a number.")
    t = finite(response.index, "Time")
    y = finite(response, "The response")
    if len(t) < 3 or (np.diff(t) <= 0).any() or finite(step, "step") == 0 or np.ptp(y) == 0:
        raise InputError("A tangent needs a step and 3 or more rows, in order, that respond to it.")
    y = y - y[0] if abs(y[0]) > np.ptp(y) else y
    slopes = np.diff(y) / np.diff(t)
    k = np.abs(slopes).argmax()
    bends = np.diff(slopes)
    # The slope of a smooth curve seldom turns, and never sharply. Noise turns it at most rows.
    zigzags = np.minimum(np.abs(bends[1:]), np.abs(bends[:-1]))[bends[1:] * bends[:-1] < 0]
    if np.sum(zigzags > 0.05 * abs(slopes[k])) > 1 and not response.attrs.get("known_noisy"):
        warn(
            "The response is noisy or coarsely rounded, so its steepest tangent follows the noise "
            "and the slope comes out too large. Use fit_reaction_curve or fit_step instead."
        )
    return ReactionCurve(float(slopes[k] / step), float(t[k] - y[k] / slopes[k] - t[0]))


def _column(log: pd.DataFrame, name: str, which: str) -> tuple[NDArray, NDArray]:
    """Times and values of one column: no missing rows, and the last of any repeated time."""
    check_names([name], log.columns, f"column of the {which} log")
    if log.index.dtype.kind not in "iuf":
        raise InputError(f"Index the {which} log by elapsed time as a number: log.set_index(...).")
    column = log[name].dropna()
    t = finite(column.index, f"Time in the {which} log")
    if len(t) < 2 or (np.diff(t) < 0).any():
        raise InputError(f"The {which} log needs 2 or more rows of {name!r}, in order of time.")
    last = np.append(np.diff(t) > 0, True)
    return t[last], finite(column, f"Column {name!r} of the {which} log")[last]


def _input_difference(
    reference: tuple[NDArray, NDArray], test: tuple[NDArray, NDArray], between_rows: bool
) -> tuple[NDArray, NDArray]:
    """Test minus reference input, held from each returned time, where the logs overlap."""
    start = max(reference[0][0], test[0][0])
    end = min(reference[0][-1], test[0][-1])
    if start >= end:
        raise InputError("The two logs share no time. Count both from the start of their batch.")
    moved = [
        np.append(t[0], (t[:-1] + t[1:]) / 2) if between_rows else t for t, _ in (reference, test)
    ]
    times = np.union1d(np.clip(np.concatenate(moved), start, end), [end])
    before, after = (
        values[np.searchsorted(t, times, side="right") - 1]
        for t, (_, values) in zip(moved, (reference, test), strict=True)
    )
    return times, after - before


def _test_period(times: NDArray, difference: NDArray, shortest: float) -> tuple[float, float]:
    """From the first to the last real difference in the input.

    Flow-meter noise, and a move that both batches made but logged a row apart, do not count.
    """
    if not difference[:-1].any():
        raise InputError("The input is the same in both logs. The test batch needs a step in it.")
    sizes = np.abs(difference[:-1])
    lengths = np.diff(times)
    for size in sizes.max() * 0.5 ** np.arange(1, 6):
        edges = np.flatnonzero(np.diff(np.concatenate([[0], sizes > size, [0]]))).reshape(-1, 2)
        lasting = [(a, b) for a, b in edges if lengths[a:b].sum() > shortest]
        if lasting:
            return times[lasting[0][0]], times[lasting[-1][1]]
    raise InputError("The inputs never differ for over two rows. Hold the test step for longer.")


def _best_dead_time(misfit: Callable[[float], float], low: float, high: float) -> float:
    scan = np.geomspace(low, high, 25)
    k = int(np.argmin([misfit(delay) for delay in scan]))
    around = scan[max(k - 1, 0)], scan[min(k + 1, len(scan) - 1)]
    best = minimize_scalar(misfit, bounds=around, method="bounded", options={"xatol": low * 1e-4}).x
    if not low * 1.01 < best < high * 0.99:
        warn(
            f"The dead time ({best:.3g}) lies at an end of the range searched, {low:.3g} to "
            f"{high:.3g}, so the logs do not fix it. Use a larger step or widen dead_times."
        )
    return float(best)


def _standard_errors(jacobian: NDArray, residual: NDArray, t: NDArray, t_ref: NDArray) -> NDArray:
    """Allow for neighbouring differences sharing the noise of an interpolated reference row."""
    place = np.interp(t, t_ref, np.arange(len(t_ref)))
    left = np.minimum(place.astype(int), len(t_ref) - 2)
    rows = np.append(left, left + 1)
    weights = np.append(left + 1 - place, place - left)
    noise = residual @ residual / (len(t) - jacobian.shape[1]) / (1 + weights @ weights / len(t))
    by_test = np.linalg.pinv(jacobian)
    by_reference = np.array([np.bincount(rows, weights * np.tile(row, 2)) for row in by_test])
    return np.sqrt(noise * (np.sum(by_test**2, axis=1) + np.sum(by_reference**2, axis=1)))


def fit_reaction_curve(
    reference: pd.DataFrame,
    test: pd.DataFrame,
    output: str,
    input: str,
    *,
    moves_between_rows: bool = False,
    window: tuple[float, float] | None = None,
    dead_times: tuple[float, float] | None = None,
    drift: bool = True,
) -> ReactionCurve:
    """Fit slope and dead time to two batch logs by least squares, without differentiating.

    The model is ``difference(t) = c0 + c1 * t + slope * U(t - dead_time)``, where `U` is the
    exact integral of the test input minus the reference input. `c0` and `c1` absorb batches
    that do not repeat exactly.

    Parameters
    ----------
    reference, test
        The logs, each indexed by its own elapsed time, in any one unit.
    output, input
        Column names. The input is taken as held from one row to the next.
    moves_between_rows
        True if a valve move has no row of its own. It is then dated halfway between the row
        that first shows it and the one before; otherwise the dead time is half a row too short.
    window
        The period to fit. By default, for a test of length L, from L/2 before it to L/4 after.
    dead_times
        The range to search; by default L/400 to L/4.
    drift
        Whether to fit `c1`.

    Warns
    -----
    ModelWarning
        If the dead time is at an end of its range, or shorter than two logging intervals.

    Examples
    --------
    >>> from bioctl import simulate
    >>> from bioctl.models import XanthanReactor
    >>> reference = simulate(XanthanReactor(), 10, inputs={"w_cold": 20})
    >>> test = simulate(XanthanReactor(), 10, inputs={"w_cold": {0: 20, 4: 30, 6: 10, 8: 20}})
    >>> model = fit_reaction_curve(reference, test, output="T", input="w_cold")
    >>> round(model.slope, 3), round(model.dead_time, 1)
    (-0.011, 0.1)
    """
    t_ref, y_ref = _column(reference, output, "reference")
    t, y = _column(test, output, "test")
    inputs = _column(reference, input, "reference"), _column(test, input, "test")
    times, difference = _input_difference(*inputs, moves_between_rows)
    first, last = _test_period(times, difference, 2 * max(np.median(np.diff(i[0])) for i in inputs))
    length = last - first
    start, end = window or (first - length / 2, last + length / 4)
    inside = (t >= max(start, times[0], t_ref[0])) & (t <= min(end, times[-1], t_ref[-1]))
    t, measured = t[inside], y[inside] - np.interp(t[inside], t_ref, y_ref)
    if (t < first).sum() < 2 or (t > first).sum() < 5:
        raise InputError(
            f"The fit needs 2 or more rows before the first move (at {first:g}) and 5 after it, "
            "in both logs. Start logging earlier, log more often or widen the window."
        )
    accumulated = np.append(0, np.cumsum(difference[:-1] * np.diff(times)))
    baseline = [np.ones_like(t), t - first] if drift else [np.ones_like(t)]

    def held(at: NDArray) -> NDArray:
        return difference[np.maximum(np.searchsorted(times, at, side="right") - 1, 0)]

    def solve(delay: float) -> tuple[NDArray, NDArray, NDArray]:
        terms = np.column_stack([np.interp(t - delay, times, accumulated), *baseline])
        coefficients = np.linalg.lstsq(terms, measured)[0]
        return terms, coefficients, measured - terms @ coefficients

    low, high = check_range(dead_times or (length / 400, length / 4), "dead_times")
    positive(low, "The lower end of dead_times")
    if np.ptp(measured) == 0:
        raise InputError(f"{output!r} is the same in both logs, so there is no response to fit.")
    delay = _best_dead_time(lambda delay: np.sum(solve(delay)[2] ** 2), low, high)
    interval = np.median(np.diff(t))
    if delay < 2 * interval:
        warn(
            f"The dead time ({delay:.3g}) is under two logging intervals ({interval:.3g} each), "
            "so it is poorly resolved. Log more often."
        )
    terms, coefficients, residual = solve(delay)
    jacobian = np.column_stack([-coefficients[0] * held(t - delay), terms])
    errors = _standard_errors(jacobian, residual, t, t_ref)
    curve = {"measured": measured, "fitted": measured - residual, "input": held(t)}
    table = pd.DataFrame(curve, pd.Index(t, name="time"))
    table.attrs["known_noisy"] = True
    return ReactionCurve(float(coefficients[0]), delay, float(errors[1]), float(errors[0]), table)
