"""Telling a local maximum from a point at which the solver has merely stalled."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult, linprog

from bioctl._numerics.differences import case_by_case, finite_differences
from bioctl._numerics.optimal.transcription import ShootingProblem

#: Searches for a maximum from `v`, in the variables v / unit, to a tolerance.
LocalSolver = Callable[[ShootingProblem, NDArray, NDArray, float], OptimizeResult]


def merit(nlp: ShootingProblem, v: NDArray, slack: float = 1e-7) -> tuple[float, float]:
    """Larger is better: first by any violation beyond `slack`, and then by the objective."""
    return min(nlp.constraints(v).min(initial=0) + slack, 0), nlp.objective(v)


def feasible(nlp: ShootingProblem, v: NDArray) -> bool:
    """Whether the constraints are met, to a tenth of what `optimal_input` promises."""
    return merit(nlp, v, slack=1e-5)[0] == 0


def search(
    solver: LocalSolver, nlp: ShootingProblem, v: NDArray, tolerance: float, near: bool = False
) -> NDArray:
    """The best point that the solver reaches from `v`.

    If `v` is `near` the maximum, each entry is measured against its own size, which saves steps.
    Where the bounds are far wider than the useful inputs, the solver's first step is so long that
    it fails or stays put. It then starts again in smaller units.
    """
    unit = (v + 0.05) / (v.max() + 0.05) if near else np.ones(len(v))
    for _ in range(4):
        found = solver(nlp, v, unit, tolerance)
        start = v
        end = np.nan_to_num(unit * found.x).clip(0, 1)
        v = max(end, start, key=lambda v: merit(nlp, v, slack=1e3 * tolerance))
        if found.success and (found.nit <= 1 or np.abs(v - start).max() > 1e-6):
            break
        unit = unit / 10
    return v


def restore_feasibility(nlp: ShootingProblem, v: NDArray) -> NDArray:
    """Newton steps back inside the constraints, each as short as their linearisation allows."""
    for _ in range(8):
        if feasible(nlp, v):
            break
        # The unknowns are the rise and the fall of each entry.
        G = nlp.jacobian(v)
        box = [(0, room) for room in (*(1 - v), *v)]
        step = linprog(np.ones(2 * len(v)), np.hstack([-G, G]), nlp.constraints(v), bounds=box)
        if not step.success:
            break
        v = (v + step.x[: len(v)] - step.x[len(v) :]).clip(0, 1)
    return v


def ascent_direction(nlp: ShootingProblem, v: NDArray) -> NDArray | None:
    """A small feasible step that gains; None if there is none, so that `v` is a maximum.

    A linear program looks for a step of 1 % that gains a millionth of the objective's scale. Where
    the objective has a kink, the gradients on both sides have to agree that it does.
    """
    margins = nlp.constraints(v)
    gradient = nlp.gradient(v)
    # The unknowns are the step, in per cent, and then the least gain that any gradient promises.
    box = [*zip(np.maximum(-100 * v, -1), np.minimum(100 - 100 * v, 1), strict=True), (None, None)]
    A = np.column_stack([-nlp.jacobian(v), np.zeros(len(margins))])
    b = 100 * np.maximum(margins, 0)
    for _ in range(8):
        A = np.vstack([A, np.append(-gradient / nlp.scales.objective, 1)])
        b = np.append(b, 0)
        best = linprog(np.append(np.zeros(len(v)), -1), A, b, bounds=box)
        if not best.success:
            return np.zeros(len(v))
        if best.x[-1] / 100 < 1e-6:
            return None
        step = best.x[:-1] / 1e4
        gradient = nlp.gradient(v + step)
    return step


def newton_refinement(nlp: ShootingProblem, v: NDArray) -> NDArray:
    """Finish with Newton steps. Where SLSQP stops on a flat maximum depends on round-off."""
    trial = np.where(v < 1e-6, 0, np.where(v > 1 - 1e-6, 1, v))
    free = np.flatnonzero((trial > 0) & (trial < 1))

    def free_gradient(values: NDArray) -> NDArray:
        point = trial.copy()
        point[free] = values
        return nlp.gradient(point)[free]

    if 0 < len(free) <= 300 and nlp.constraints(v).min(initial=1) > 1e-4:
        hessian = finite_differences(case_by_case(free_gradient), trial[free], 1e-3)[1]
        inverse = np.linalg.pinv(hessian, rcond=1e-14)
        for _ in range(4):
            trial[free] = np.clip(trial[free] - inverse @ free_gradient(trial[free]), 0, 1)
    met, after = merit(nlp, trial)
    was_met, before = merit(nlp, v)
    return trial if met >= was_met and after >= before - 1e-12 * abs(before) else v


def converge(solver: LocalSolver, nlp: ShootingProblem, v: NDArray) -> NDArray | None:
    """Restart the solver until no ascent direction is left; None if one always is."""
    for attempt in range(6):
        v = restore_feasibility(nlp, search(solver, nlp, v, 1e-10, near=attempt == 0))
        if not feasible(nlp, v):
            continue
        step = ascent_direction(nlp, v)
        if step is None:
            return newton_refinement(nlp, v) if nlp.step else v
        v = (v + step).clip(0, 1)
    return None
