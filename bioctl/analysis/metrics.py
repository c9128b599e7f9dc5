"""Scores of a response in time and of a loop in frequency."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bioctl.errors import InputError
from bioctl.simulation import Value

#: One signal indexed by time, or a DataFrame with a column per run.
Response = Any


def _per_run(response: Response, values: NDArray) -> Value:
    return pd.Series(values, response.columns) if response.ndim == 2 else float(values)


def integral(signal: Response, held: bool = False) -> Value:
    """The integral over time: by trapezoids, or exactly for a signal `held` between rows.

    >>> flow = pd.Series([10.0, 0.0, 0.0], index=[0.0, 2.0, 3.0])
    >>> integral(flow, held=True)
    20.0
    """
    values = signal.to_numpy()
    t = signal.index.to_numpy()
    return _per_run(signal, np.diff(t) @ values[:-1] if held else np.trapezoid(values, t, axis=0))


def iae(error: Response) -> Value:
    """The integral of the absolute error."""
    return integral(error.abs())


def ise(error: Response) -> Value:
    """The integral of the squared error."""
    return integral(error**2)


def overshoot(response: Response, target: float) -> Value:
    """How far a response passes `target`, in its own units, coming from its first value."""
    values = response.to_numpy()
    beyond = np.sign(target - values[0]) * (values - target)
    return _per_run(response, np.maximum(beyond.max(axis=0), 0.0))


def settling_time(response: Response, target: float, band: float) -> Value:
    """Hours from the first row until the response stays within `band` of `target`.

    The crossing is interpolated between rows. A response that ends outside gives infinity.

    >>> t = np.linspace(0, 10, 1001)
    >>> round(settling_time(pd.Series(1 - np.exp(-t), t), target=1, band=0.02), 3)
    3.912
    """
    if response.ndim == 2:
        return response.apply(settling_time, args=(target, band))
    if not band > 0:
        raise InputError(f"band must be positive, but is {band}.")
    t = response.index.to_numpy()
    error = response.to_numpy() - target
    if np.isnan(error).any():
        return np.nan
    outside = np.flatnonzero(np.abs(error) > band)
    if len(outside) == 0:
        return 0.0
    k = outside[-1]
    if k == len(t) - 1:
        return np.inf
    share = (error[k] - np.copysign(band, error[k])) / (error[k] - error[k + 1])
    return float(t[k] + share * (t[k + 1] - t[k]) - t[0])


def peak_sensitivity(loop: NDArray) -> float:
    """Ms, the largest ``|1 / (1 + L)|`` over a stable loop's frequency response `L`."""
    return float(np.max(1 / np.abs(1 + loop)))


def peak_log_modulus(loop: NDArray) -> float:
    """The closed loop's largest gain in decibels, from the loop's frequency response."""
    return float(20 * np.log10(np.max(np.abs(loop / (1 + loop)))))
