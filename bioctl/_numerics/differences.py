"""Jacobians by finite differences."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Function = Callable[[NDArray], NDArray]
#: The last is for the edge of a model's range, where only one side may be defined.
Scheme = Literal["forward", "central", "central or one-sided"]


def finite_differences(
    f: Function, at: NDArray, steps: NDArray | float, scheme: Scheme = "forward"
) -> tuple[NDArray, NDArray]:
    """The values of `f` around the point `at`, and its Jacobian there, from one call.

    `f` maps an array (variable, case) to an array (row, case). Case 0 is `at` itself, and case
    i + 1 has variable i moved by its step. Any further axes of `at` count other points, and stay
    last in the arguments and results.
    """
    n = len(at)
    each = np.arange(n)
    cases = np.repeat(at[:, None], 1 + n if scheme == "forward" else 1 + 2 * n, axis=1)
    cases[each, 1 + each] += steps
    if scheme != "forward":
        cases[each, 1 + n + each] -= steps
    values = f(cases)
    here = values[:, :1]
    ahead = values[:, 1 : n + 1]
    behind = values[:, n + 1 :]
    if scheme == "forward":
        change = ahead - here
    elif scheme == "central":
        change = (ahead - behind) / 2
    else:
        sides = ahead - here, here - behind
        change = (np.fmax(*sides) + np.fmin(*sides)) / 2  # these two pass over a NaN
    return values, change / steps


def case_by_case(f: Function) -> Function:
    """A function of one point, in the form that `finite_differences` takes."""
    return lambda cases: np.column_stack([f(case.copy()) for case in cases.T])


def jacobian(f: Function, at: NDArray, small: NDArray | float = 1e-3) -> NDArray:
    """The derivative of a vector function, by central differences.

    Each step is a fixed share of its variable, or of `small` if that is larger.
    """
    at = np.asarray(at, dtype=float)
    steps = 1e-5 * np.maximum(np.abs(at), small)
    return finite_differences(case_by_case(f), at, steps, "central")[1]
