"""A first-order model with dead time, from a record of any input sequence."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import special
from scipy.optimize import least_squares

from bioctl._numerics.differences import case_by_case, finite_differences
from bioctl.errors import InputError, SolveError, finite, warn
from bioctl_data.feedback import follows_the_output
from bioctl_data.residuals import autocorrelated_covariance


@dataclass(frozen=True)
class StepModel:
    """``gain * exp(-dead_time * s) / (time_constant * s + 1)``, in the time unit of the data.

    Attributes
    ----------
    gain, time_constant, dead_time
        The three parameters.
    errors
        Their standard errors by name. They allow for residuals that wander, but not for a model
        of the wrong form.
    rmse
        The root mean square of what the model leaves unexplained.
    curve
        The ``measured`` and ``fitted`` output and the ``input``, indexed by time.
    """

    gain: float
    time_constant: float
    dead_time: float
    rmse: float
    errors: dict[str, float] = field(repr=False)
    curve: pd.DataFrame = field(repr=False, compare=False)

    @property
    def slope(self) -> float:
        """The first rate of change per unit of input, which the tuning rules take."""
        return self.gain / self.time_constant


def _lagged(t: NDArray, times: NDArray, moves: NDArray, time_constant: float) -> NDArray:
    """The exact response of a lag of unit gain to steps of size `moves` at `times`."""
    last = np.searchsorted(times, t, side="right") - 1
    t, known = t[last >= 0], last[last >= 0]
    response = np.cumsum(moves)[known]
    for sign in (1, -1):  # the sum of every move's decaying part, in logarithms lest it overflow
        with np.errstate(divide="ignore"):
            logs = np.log(np.maximum(sign * moves, 0)) + times / time_constant
        response -= sign * np.exp(np.logaddexp.accumulate(logs)[known] - t / time_constant)
    return np.append(np.zeros(len(last) - len(t)), response)


def _checked(time: ArrayLike, input: ArrayLike, output: ArrayLike) -> tuple[NDArray, ...]:
    t = finite(time, "time")
    u = finite(input, "input")
    y = finite(output, "output")
    if not (t.ndim == 1 and t.shape == u.shape == y.shape):
        raise InputError(f"time, input and output need one length: {t.shape, u.shape, y.shape}.")
    backwards = np.diff(t) < 0
    if backwards.any():
        raise InputError(f"time runs backwards after {t[backwards.argmax()]:g}. Sort the rows.")
    return t, u, y


def _drift(t: NDArray, y: NDArray, variance: float, horizon: float) -> float:
    """How far these rows drift, or would within `horizon`; 0 if noise could explain it.

    A few rows say little of their own noise, so the whole record's `variance` counts as ten more.
    """
    trend = np.polynomial.Polynomial.fit(t, y, 2)(t)
    free = len(t) - 3 + 10
    noise = (np.sum((y - trend) ** 2) + 10 * variance) / free
    if np.sum((trend - y.mean()) ** 2) / 2 <= special.fdtri(2, free, 1 - 1e-4) * noise:  # F test
        return 0.0
    return float(max(np.ptp(trend), abs(trend[-1] - trend[0]) * min(horizon / np.ptp(t), 3)))


def _warn_if_undetermined(lag: float, explained: float, too_fast: bool) -> None:
    """`lag` is the time constant in lengths of the record, and `explained` a share of variance."""
    if lag > 2:
        warn("The output does not level off, so trust only .slope and .dead_time. Log for longer.")
    elif explained < 0.5:
        warn("The model explains under half of the output's variation. Use a larger step.")
    elif too_fast:
        warn("The record does not fix the time constant. Log more often, or use a larger step.")


def fit_step(
    time: ArrayLike,
    input: ArrayLike,
    output: ArrayLike,
    input_before: float | None = None,
    *,
    fit_baseline: bool = False,
) -> StepModel:
    """Fit a gain, a time constant and an exact dead time by least squares.

    The process must be at rest when the record starts, or a drift passes for the response, and can
    even reverse the gain's sign. Rows may be uneven and times may repeat.

    Parameters
    ----------
    time, input, output
        The record. The input is taken as held from each row to the next.
    input_before
        The input before the record, if the first step happened at its very start.
    fit_baseline
        Fit the output's resting value too. By default it is the first sample, whose noise then
        shifts the whole fit.

    Warns
    -----
    ModelWarning
        If the output drifts before the first move, which takes five rows to see; if the input
        follows the output, as under feedback; or if the response is unclear, too fast or
        unfinished.

    Examples
    --------
    >>> t = np.arange(100.0)
    >>> y = 20 + 3 * (1 - np.exp(-np.maximum(t - 14.5, 0) / 12))
    >>> model = fit_step(t, 2.0 * (t >= 10), y)
    >>> [round(x, 3) for x in (model.gain, model.time_constant, model.dead_time)]
    [1.5, 12.0, 4.5]
    """
    t, u, y = _checked(time, input, output)
    before = u[:1] if input_before is None else finite(input_before, "input_before")
    if before.size > 1:
        raise InputError("input_before must be one number.")
    moves = np.diff(u, prepend=before)
    if not moves.any():
        raise InputError("The input never changes. If it stepped at the start, give input_before.")
    first = t[moves != 0][0]
    if len(np.unique(t[t > first])) < 5 or np.ptp(y) == 0:
        raise InputError("The fit needs 5 rows after the first step, in which the output moves.")
    # In units of the record's length after the first step, and of each signal's own range.
    length = t[-1] - first
    u_range = np.abs(moves).max()
    y_range = np.ptp(y)
    s = (t - first) / length
    rise = (y - y[0]) / y_range
    times = s[moves != 0]
    moves = moves[moves != 0] / u_range

    def solve(log_lag: float, delay: float, rows: slice = slice(None)) -> tuple[NDArray, NDArray]:
        shape = _lagged(s[rows] - delay, times, moves, np.exp(log_lag))
        terms = np.column_stack([shape, np.ones_like(shape)][: 1 + fit_baseline])
        coefficients = np.linalg.lstsq(terms, rise[rows])[0]
        return coefficients, rise[rows] - terms @ coefficients

    shortest = np.median(np.diff(np.unique(s))) / 20
    some = slice(None, None, len(s) // 2000 + 1)
    delays = np.union1d(np.geomspace(shortest, 0.1, 15), np.linspace(0.1, 0.9, 25))
    grid = [(lag, delay) for lag in np.log(np.geomspace(10 * shortest, 3, 10)) for delay in delays]
    grid.sort(key=lambda point: np.sum(solve(point[0], point[1], some)[1] ** 2))
    bounds = [np.log(shortest), 0], [np.log(1000), 1]
    search = partial(least_squares, lambda p: solve(p[0], p[1])[1], bounds=bounds, gtol=1e-12)
    fits = [search(start, x_scale=[1, np.exp(start[0])]) for start in grid[:4]]
    best = min(fits, key=lambda fit: fit.cost)
    if not best.success:
        raise SolveError("The fit did not converge. Check that the output follows the input.")

    # A dead time far below the spacing of the rows is round-off, and a rule would divide by it.
    log_lag = best.x[0]
    delay = best.x[1] * (best.x[1] > shortest / 50)
    coefficients, residual = solve(log_lag, delay)
    gain = coefficients[0]
    lag = np.exp(log_lag)
    shifted = case_by_case(lambda d: _lagged(s - delay - d[1], times, moves, lag * np.exp(d[0])))
    shapes, by_lag_and_delay = finite_differences(shifted, np.zeros(2), np.array([1e-6, 1e-8]))
    terms = np.column_stack([shapes[:, 0], gain * by_lag_and_delay, np.ones_like(s)])
    influence = np.linalg.pinv(terms[:, : 3 + fit_baseline])[:3]
    if not fit_baseline:  # the first sample then passes its noise to every row
        influence[:, 0] -= influence.sum(axis=1)
    variances = np.sum(influence**2, axis=1) * (residual @ residual) / (len(s) - 4)
    wide = autocorrelated_covariance(np.diff(s, prepend=-np.inf), residual, terms, influence)
    variances = variances if wide is None else np.maximum(variances, np.diag(wide))
    scales = np.array([y_range / u_range, lag * length, length])
    errors = np.sqrt(variances) * scales
    # The input may be a noisy reading, so the rest lasts until its first sizeable move.
    moved = t[np.argmax(np.abs(u - before) > 0.2 * np.abs(u - before).max())]
    rest = t <= moved
    variance = np.var(np.diff(residual)) / 2
    seen = len(np.unique(t[t < moved])) >= 5
    drift = _drift(s[rest], residual[rest], variance, lag) if seen else 0.0
    feedback = follows_the_output(u, y)
    if feedback:
        warn(
            "The input follows the output, so the record seems to have been taken under feedback. "
            "The fit then describes the controller as much as the process, and even its sign may "
            "be wrong. Put the loop in manual and step the input, or make large set-point steps."
        )
    elif drift > 0.05 * np.ptp(rise[t >= moved]):
        warn(
            f"The output drifts before the first move (at {moved:g}), so the record does not start "
            "at rest, and the model and any tuning from it may be far out. Drop the rows before "
            "it has settled, or repeat the test from rest."
        )
    explained = 1 - residual @ residual / np.sum((rise - rise.mean()) ** 2)
    if not feedback:  # which would make these mislead
        _warn_if_undetermined(lag, explained, lag < 10 * shortest or errors[1] > scales[1])
    curve = {"measured": y, "fitted": y - y_range * residual, "input": u}
    return StepModel(
        float(gain * scales[0]),
        float(scales[1]),
        float(delay * length),
        float(y_range * np.sqrt(np.mean(residual**2))),
        dict(zip(["gain", "time_constant", "dead_time"], errors.tolist(), strict=True)),
        pd.DataFrame(curve, pd.Index(t, name="time")),
    )
