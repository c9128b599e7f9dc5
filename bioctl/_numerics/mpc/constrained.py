"""Sequential quadratic programming, for a problem with limits on states that Gauss-Newton fails on.

A steep penalty leaves a descent method only a narrow, curved valley to follow, in which it stalls.
So here the limits are constraints: as far as they can be met, they are.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, minimize

from bioctl._numerics.mpc.bounded_squares import bounded_least_squares


class Evaluation(NamedTuple):
    """The residuals of the cost and the relative margins to the limits, each with its Jacobian."""

    r: NDArray
    J: NDArray
    margins: NDArray
    G: NDArray


#: Evaluates a plan, whose moves are given as shares of their ranges.
Evaluate = Callable[[NDArray], Evaluation]


def _least_violation(evaluate: Evaluate, v: NDArray) -> NDArray:
    """A plan near `v` that meets the limits, or else breaks them least."""
    if evaluate(v).margins.min() >= 0:
        return v
    return least_squares(
        lambda v: np.minimum(evaluate(v).margins, 0),
        v,
        lambda v: evaluate(v).G * (evaluate(v).margins < 0)[:, None],
        bounds=(0, 1),
        gtol=1e-14,
        max_nfev=40,
    ).x


def _slsqp(evaluate: Evaluate, start: NDArray, allowed: NDArray, iterations: int) -> NDArray:
    """Minimise the cost subject to ``margins >= allowed``.

    SLSQP's first Hessian is the identity. In the coordinates `w`, Gauss-Newton's is too.
    """
    r, J, _, _ = evaluate(start)
    scale = r @ r + 1e-300
    T = np.linalg.inv(np.linalg.cholesky(J.T @ J / scale + 1e-4 * np.eye(len(start)))).T

    def at(w: NDArray) -> Evaluation:
        return evaluate((start + T @ w).clip(0, 1))

    def constraints(w: NDArray) -> NDArray:
        margins = np.nan_to_num(at(w).margins - allowed, nan=-1e3)
        return np.concatenate([margins, start + T @ w, 1 - start - T @ w])

    found = minimize(
        lambda w: np.nan_to_num(at(w).r @ at(w).r / scale / 2, nan=1e30),
        np.zeros(len(start)),
        jac=lambda w: np.nan_to_num(at(w).r @ at(w).J @ T / scale),
        constraints={
            "type": "ineq",
            "fun": constraints,
            "jac": lambda w: np.vstack([np.nan_to_num(at(w).G @ T), T, -T]),
        },
        method="SLSQP",
        options={"ftol": 1e-9, "maxiter": iterations},
    )
    return (start + T @ found.x).clip(0, 1)


def _is_stationary(at: Evaluation, v: NDArray, allowed: NDArray) -> bool:
    """Whether no step of 1 % within the linearised limits gains a part in 10,000 of the cost."""
    size = np.linalg.norm(at.r) + 1e-300
    margins = 1e4 * np.column_stack([at.G, np.maximum(at.margins - allowed, 0)])
    system = np.column_stack([at.J, at.r]) / size
    system = np.vstack([system, 1e-3 * np.eye(len(v), len(v) + 1)])  # so that it is not singular
    step = bounded_least_squares(system, np.maximum(-v, -0.01), np.minimum(1 - v, 0.01), margins)
    return step is not None and np.sum((system @ np.append(step, 1)) ** 2) > 1 - 1e-4


def constrained_minimum(evaluate: Evaluate, v: NDArray, brief: bool) -> NDArray | None:
    """A local minimum from `v`; None if none is reached. A `brief` search gives up sooner."""
    for _ in range(1 if brief else 4):
        if not all(np.isfinite(part).all() for part in evaluate(v)):
            return None
        try:
            v = _least_violation(evaluate, v)
            allowed = np.minimum(evaluate(v).margins, 0) - 1e-8
            found = _slsqp(evaluate, v, allowed, 25 if brief else 100 + 5 * len(v))
        except ValueError:  # it met a plan whose Jacobian is undefined
            return None
        if np.isfinite(evaluate(found).margins).all():
            v = found
        at = evaluate(v)
        if (at.margins >= allowed - 1e-6).all() and _is_stationary(at, v, allowed):
            return v
    return None
