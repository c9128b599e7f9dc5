"""The noise of each reading: as the user states it, or else estimated from the residuals."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bioctl.errors import InputError, check_names, positive
from bioctl_data.fitting.problem import Point, Problem
from bioctl_data.residuals import column_space


def stated_noise(problem: Problem, noise: Any) -> NDArray:
    """The standard deviation of each reading; NaN for those of a signal that has none stated."""
    if not hasattr(noise, "keys"):
        noise = dict.fromkeys(() if noise is None else problem.signals, noise)
    logged = {name: None for batch in problem.batches for name in batch.readings}
    check_names(noise.keys(), logged, "measured signal in noise")
    stated = np.full(len(problem.measured), np.nan)
    for i, name in enumerate(problem.signals):
        given = noise.get(name)
        if given is not None:
            own = problem.signal == i
            if not callable(given) and np.ndim(given):
                raise InputError(f"Give one noise for {name}, by name, as in noise={{'X': 0.1}}.")
            try:
                stated[own] = given(problem.measured[own]) if callable(given) else given
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"The noise of {name} must be a number, or a function from an array of "
                    f"readings to their noise: use np.maximum for max. ({error})"
                ) from error
            positive(stated[own], f"The noise of {name}")
    return stated


def degrees_of_freedom(problem: Problem, point: Point, noise: NDArray) -> NDArray:
    """For each signal, the number of its readings, less its share in fixing the unknowns."""
    leverage = np.sum(column_space(point.jacobian / noise[:, None]) ** 2, axis=1)
    return np.bincount(problem.signal, 1 - leverage).clip(1e-9)


def deviance(problem: Problem, fitted: NDArray, stated: NDArray) -> float:
    """Twice the negative log-likelihood, but for a constant."""
    known = ~np.isnan(stated)
    residual = problem.measured - fitted
    relative = np.maximum((residual / problem.size) ** 2, 1e-10)
    counts = np.bincount(problem.signal, ~known)
    total = np.sum((residual / stated)[known] ** 2)
    return float(total + counts @ np.log(np.bincount(problem.signal, relative)))


def estimated_noise(problem: Problem, point: Point, noise: NDArray, stated: NDArray) -> NDArray:
    """`noise`, with that of each signal for which none is stated taken from its residuals."""
    if not np.isnan(stated).any():
        return stated
    free = degrees_of_freedom(problem, point, noise)
    squares = np.bincount(problem.signal, ((problem.measured - point.fitted) / problem.size) ** 2)
    # A signal with few readings could be met exactly, and so borrows from the others.
    borrowed = np.maximum(3 - free, 0)
    relative = np.sqrt((squares + borrowed * squares.sum() / free.sum()) / (free + borrowed))
    relative = np.maximum(relative, 300 * point.tolerance)  # no fit is closer than its solver
    return np.where(np.isnan(stated), relative[problem.signal] * problem.size, stated)
