"""Telling whether a record's input was moved by a controller that read its output."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import special


def _unexplained(target: NDArray, *terms: NDArray) -> float:
    """The sum of squares that a linear regression on the `terms` leaves."""
    A = np.column_stack([np.ones(len(target)), *terms])
    return float(np.sum((target - A @ np.linalg.lstsq(A, target)[0]) ** 2))


def _granger(u: NDArray, y: NDArray) -> bool:
    """Granger's test: whether the output halves the error of predicting the input from its past."""
    lags = min(8, len(u) // 6)
    inputs, outputs = (sliding_window_view((v - v.mean()) / v.std(), lags + 1) for v in (u, y))
    now, past, read = inputs[:, -1], inputs[:, :-1], outputs[:, -4:]
    alone = _unexplained(now, past)
    if alone < 1e-8 * len(now):  # its own past leaves nothing, so look for an exact PID law
        changes = np.diff(inputs[:, -2:]).ravel()
        # A steady sine would fit as well without the present output.
        exact = 1e-12 * (changes @ changes)
        return _unexplained(changes, read[:, -3:]) < exact < _unexplained(changes, read[:, -3:-1])
    with_output = _unexplained(now, past, read)
    free = len(now) - lags - 5
    significant = (alone - with_output) / 4 > special.fdtri(4, free, 1 - 1e-5) * with_output / free
    return significant and with_output < alone / 2


def follows_the_output(u: NDArray, y: NDArray) -> bool:
    """Whether the input `u` answers to the output `y`. It takes 24 moves or more to tell.

    A controller may be sampled more slowly than the log, so the rows at which it moved are tried.
    """
    moved = np.flatnonzero(np.diff(u)) + 1
    if len(moved) < 24 or np.ptp(y[moved]) == 0:
        return False
    return any(_granger(u[rows], y[rows]) for rows in (slice(None), moved))
