"""Solving on all the stages, until an accurate simulation confirms the answer."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bioctl._numerics.optimal.convergence import LocalSolver, converge, feasible, search
from bioctl._numerics.optimal.problem import ControlProblem
from bioctl._numerics.optimal.transcription import ShootingProblem
from bioctl._numerics.optimal.trials import Trials
from bioctl.errors import DivergedError, SolveError
from bioctl.simulation import Steps, simulate


def _simulated(problem: ControlProblem, schedules: dict[str, Steps]) -> tuple[float, NDArray]:
    """The objective by the adaptive solver, and by how much each limit is exceeded."""
    plant = problem.plant
    inputs = {**problem.others, **schedules}
    dt = problem.t_end / 3000
    try:
        run = simulate(plant, problem.t_end, problem.x0, inputs, dt=dt, step="adaptive")
    except DivergedError as error:
        raise SolveError(
            f"The optimum takes {error.variable} out of the model's valid range at "
            f"{error.time:g} h. Give that range in state_limits."
        ) from None
    n = len(problem.x0)
    end = run.to_numpy()[-1]
    value = float(problem.score(end[:n], list(end[n : n + len(plant.inputs)])))
    limited = run[problem.limited].to_numpy()
    low, high = problem.limits.T
    return value, np.column_stack([low - limited.min(axis=0), limited.max(axis=0) - high])


def refine(
    solver: LocalSolver,
    problem: ControlProblem,
    edges: NDArray,
    trials: Trials,
    step: float | None,
    v: NDArray,
) -> tuple[dict[str, Steps], float]:
    """The optimal schedules from the guess `v`, and their objective.

    If fixed steps prove inaccurate the adaptive solver takes over, and if a limit is exceeded
    between the points at which it is imposed, it is tightened.
    """
    scales = trials.scales
    tightened = problem
    for _ in range(5):
        nlp = ShootingProblem(tightened, edges, scales, step, 1e-10)
        maximum = converge(solver, nlp, v)
        if maximum is None and step:
            step = None  # the fixed step may have spoilt the gradient
            continue
        if maximum is None:
            break
        v = maximum
        schedules = problem.schedules(edges, v.reshape(len(edges), -1))
        value, excess = _simulated(problem, schedules)
        if step and abs(value - nlp.objective(v)) > 1e-4 * scales.objective:
            step = None
        elif (excess > 1e-4 * scales.limits).any():
            limits = tightened.limits + np.maximum(excess, 0) * [1, -1]
            tightened = replace(tightened, limits=limits)
        else:
            return schedules, value
    if not trials.feasible and (
        maximum is not None or not feasible(nlp, search(solver, nlp, v, 1e-6))
    ):
        raise SolveError(
            f"No input within the bounds was found that keeps {', '.join(problem.limited)} within "
            "state_limits from the start to the end. Widen the limits or the bounds."
        )
    raise SolveError(
        "The search stalls short of an optimum. If the objective has a steep penalty, use "
        "state_limits in its place. Otherwise try fewer stages, or narrower bounds."
    )
