"""The least-squares problem that each Gauss-Newton iteration has to solve."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dposv
from scipy.optimize import lsq_linear, nnls


def bounded_least_squares(
    system: NDArray, low: NDArray, high: NDArray, margins: NDArray | None = None
) -> NDArray | None:
    """The step s between `low` and `high` that minimises ``|system @ [s, 1]|**2``.

    Each entry of ``margins @ [s, 1]`` that is negative adds its square. The result is None if
    the problem is singular or undefined.
    """
    normal = system.T @ system
    if not np.isfinite(normal.sum() + (0 if margins is None else margins.sum())):
        return None
    factor, step, singular = dposv(normal[:-1, :-1], -normal[:-1, -1])
    if singular:
        return None
    if margins is not None:
        return step + _correction(np.triu(factor), step, low, high, margins)
    if (step < low).any() or (step > high).any():
        # Its tolerances are absolute, so it is given a problem without units.
        width = high - low
        A = system[:, :-1] * width
        size = np.linalg.norm(A)
        bounds = low / width, high / width
        return width * lsq_linear(A / size, -system[:, -1] / size, bounds, "bvls", tol=1e-14).x
    return step


def _correction(
    R: NDArray, free: NDArray, low: NDArray, high: NDArray, margins: NDArray
) -> NDArray:
    """What the limits add to the `free` step, by Lawson and Hanson's least-distance method.

    With z = R @ correction and a slack for each margin, the task is to find the shortest vector
    (z, slacks) for which E @ (z, slacks) >= h. Its dual is a non-negative least squares.
    """
    h = np.concatenate([-margins @ np.append(free, 1), low - free, free - high])
    if h.max() <= 0:
        return np.zeros(len(free))
    inverse = np.linalg.inv(R)
    E = np.vstack([margins[:, :-1] @ inverse, inverse, -inverse])
    E = np.hstack([E, np.eye(len(E), len(margins))])
    lengths = np.linalg.norm(E, axis=1)
    E = E / lengths[:, None]
    h = h / lengths
    scale = h.max()
    unit = np.append(np.zeros(E.shape[1]), 1)
    for _ in range(4):  # it is accurate only if the answer's length is near the scale
        A = np.vstack([E.T, h / scale])
        residual = A @ nnls(A, unit, maxiter=30 * len(E))[0] - unit
        if -residual[-1] > 1e-4:
            break
        scale /= max(np.linalg.norm(residual), 1e-7)
    return inverse @ (scale * residual[: len(free)] / -residual[-1])
