"""How well the readings fix each unknown, and what a user should be told about the fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bioctl_data.fitting.noise import degrees_of_freedom
from bioctl_data.fitting.problem import Point, Problem
from bioctl_data.residuals import autocorrelated_covariance

#: A blend of unknowns that acts this much less than each does alone is lost in the differences.
SINGULAR = 2e-5


class Uncertainty(NamedTuple):
    """For each unknown: its standard error, that error's degrees of freedom, and correlations."""

    errors: NDArray
    freedom: NDArray
    correlations: NDArray


def _and(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _influence(problem: Problem, point: Point, noise: NDArray) -> tuple[NDArray, NDArray]:
    """How each reading moves each unknown; and the projection onto moves that change nothing."""
    jacobian = point.jacobian / problem.size[:, None]  # what has no effect has none at any noise
    idle = (np.abs(jacobian) < 1e-8).all(axis=0)
    lengths = np.where(idle, np.inf, np.linalg.norm(jacobian, axis=0))
    _, sizes, moves = np.linalg.svd(jacobian / lengths, full_matrices=False)
    acts = sizes > SINGULAR
    seen = (moves[acts] / lengths).T / sizes[acts]
    null_space = moves[~acts]
    return seen @ np.linalg.pinv(point.jacobian / noise[:, None] @ seen), null_space.T @ null_space


def propagate_noise(
    problem: Problem, point: Point, noise: NDArray, stated: NDArray, notes: list[str]
) -> Uncertainty:
    """Pass each signal's noise through the linearised fit. Notes say where it had to be raised."""
    influence, null_space = _influence(problem, point, noise)
    residual = (problem.measured - point.fitted) / noise
    parts = []
    freedom = []
    squares = np.bincount(problem.signal, residual**2)
    free = degrees_of_freedom(problem, point, noise)
    for i, name in enumerate(problem.signals):
        own = problem.signal == i
        part = influence[:, own] @ influence[:, own].T
        known = not np.isnan(stated[own][0])
        if known and free[i] > 0.5 and special.chdtrc(free[i], squares[i]) < 1e-4:
            part = part * squares[i] / free[i]
            known = False
            notes.append(
                f"The model misses {name} by {np.sqrt(squares[i] / free[i]):.2g} times its stated "
                "noise, and the errors are widened to match. The noise is larger, the model lacks "
                "something, or the search needs a better start."
            )
        if np.abs(residual * noise / problem.size)[own].max() > 1e-4:  # not the solver's error
            begins = np.diff(problem.batch[own], prepend=-1) != 0
            gaps = np.where(begins, np.inf, np.diff(problem.time[own], prepend=0))
            jacobian = (point.jacobian / noise[:, None])[own]
            wide = autocorrelated_covariance(gaps, residual[own], jacobian, influence[:, own])
            if wide is not None and (np.diag(wide) > 1.5 * np.diag(part)).any():
                part = wide
                known = False
                notes.append(
                    f"The residuals of {name} run in patterns, so the model lacks something or the "
                    "sensor drifts. The errors are widened for that, but remain a rough guide."
                )
        parts.append(part)
        freedom.append(np.inf if known else max(free[i], 1))
    covariance = np.sum(parts, axis=0)
    shares = np.array([np.diag(part) for part in parts])
    lost = np.diag(null_space) > 1e-4
    with np.errstate(all="ignore"):
        # Welch and Satterthwaite's rule, for a sum of variances that are themselves estimates.
        pooled = np.diag(covariance) ** 2 / np.sum(shares**2 / np.array(freedom)[:, None], axis=0)
        errors = np.sqrt(np.diag(covariance)) * problem.scale * np.cosh(point.z)
        joint = np.where(lost[:, None] | lost, null_space * np.outer(lost, lost), covariance)
        correlations = np.nan_to_num(joint / np.sqrt(np.outer(np.diag(joint), np.diag(joint))))
    return Uncertainty(np.where(lost, np.inf, errors), np.where(lost, np.inf, pooled), correlations)


def undetermined(problem: Problem, point: Point, found: Uncertainty, notes: list[str]) -> list[str]:
    """The unknowns that the readings do not fix. Notes say why, and which lie on a bound."""
    labels = np.array([u.label for u in problem.unknowns])
    values = problem.values(point.z)
    gaps = np.abs(point.z - problem.place(np.array([problem.low, problem.high]))).min(axis=0)
    held = gaps < 1e-3 * np.minimum(found.errors / problem.scale / np.cosh(point.z), 1)
    # Beside a value that may rightly be zero, any error would look large.
    sizes = np.array([u.size or 100 * problem.scale[i] for i, u in enumerate(problem.unknowns)])
    positive = np.array([u.batch is None and u.low > 0 for u in problem.unknowns]) & ~held
    loose = found.errors > 0.5 * np.where(positive, values, np.maximum(np.abs(values), sizes))
    told: set[str] = set()
    for i in np.argsort(np.isfinite(found.errors), kind="stable"):
        if not loose[i] or labels[i] in told:
            continue
        unidentifiable = np.isinf(found.errors[i])
        group = labels[np.abs(found.correlations[i]) > (0.05 if unidentifiable else 0.95)].tolist()
        told.update(group)
        if len(group) > 1:
            notes.append(
                f"{_and(group)} cannot be told apart: a change in one can be made up by the "
                "rest. Fix one from other knowledge, measure another signal, or vary the batches."
            )
        else:
            why = (
                "has no effect on the readings"
                if unidentifiable
                else "has an error of over half its size"
            )
            notes.append(
                f"{labels[i]} is not determined: it {why}. Fix it from other knowledge, or add a "
                "batch in which it matters."
            )
    for label, value, scale in zip(labels[held], values[held], problem.scale[held], strict=True):
        notes.append(
            f"{label} ended on its bound, {value if abs(value) > 1e-3 * scale else 0:.3g}, so its "
            "error is only a guide. Widen the bounds if it could lie beyond; if not, fix it there."
        )
    return labels[loose].tolist()
