"""The best open-loop inputs for a batch."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult, minimize

from bioctl._numerics.optimal.multistart import multistart
from bioctl._numerics.optimal.problem import PIECES, Objective, checked_problem
from bioctl._numerics.optimal.refinement import refine
from bioctl._numerics.optimal.transcription import ShootingProblem
from bioctl._numerics.optimal.trials import try_schedules
from bioctl.errors import check_count, positive_number
from bioctl.simulation import Plant, Steps
from bioctl.simulation.schedules import TIME_DECIMALS

#: The search keeps a dense matrix of this size squared.
MOST_STAGES = 1000
#: The starts are compared on at most this many stages.
COARSE = 20


@dataclass(frozen=True)
class Optimum:
    """The best inputs found, and the objective's `value` when they are simulated accurately.

    `inputs` is ready for `simulate`: it has the schedule of each manipulated input, and the other
    inputs as they were given. `schedule` is that of the first manipulated input.
    """

    schedule: Steps
    value: float
    inputs: Mapping[str, Any] = field(default_factory=dict)


def optimal_input(
    plant: Plant,
    objective: Objective,
    manipulated: str | Sequence[str],
    t_end: float,
    bounds: Any,
    stages: int = 150,
    *,
    x0: Any = None,
    step: float | None = None,
    state_limits: Mapping[str, tuple[float | None, float | None]] | None = None,
    inputs: Mapping[str, Any] | None = None,
    starts: int = 4,
) -> Optimum:
    """Maximise `objective` at `t_end` over inputs that are constant in each of `stages` periods.

    The problem is::

        maximise     objective(x(t_end))
        over         u[0], ..., u[stages - 1]
        subject to   dx/dt = f(x, u), from x0
                     bounds on each u[k]
                     state_limits at all times

    The result has passed a test for a local optimum, and has been run again with the adaptive
    solver. Several starts make it likely, but not certain, that no better one exists.

    Parameters
    ----------
    objective
        A function of the final states and outputs, by name, written with NumPy operations.
    manipulated, bounds
        The input or inputs to choose, and one range (low, high) for all or a dict of ranges.
    step
        The Runge-Kutta step of the search; by default a 300th of the run. If the plant is too
        stiff for it, or the answer is not accurate, the search changes to the adaptive solver.
    state_limits
        A range for any state or output, kept throughout the run to a part in 10,000. None leaves
        a side open.
    inputs
        The other inputs, as for `simulate`. Those not named are nominal.
    starts
        How many searches to make. One starts from the best constant input. Two more move the best
        answer a stage later and earlier, for as long as that gains. The rest start from the best
        of some ramps and random schedules; and as many again from any other basins that show on
        lines out of the best answer.

    Raises
    ------
    SolveError
        If the limits cannot be met, or no search converges.

    Examples
    --------
    >>> from bioctl import simulate
    >>> from bioctl.models import FedBatchReactor
    >>> protein = lambda y: y["P"] * y["V"]
    >>> best = optimal_input(FedBatchReactor(), protein, "u", 15, (0, 2), 15,
    ...                      state_limits={"V": (0, 10)})
    >>> end = simulate(FedBatchReactor(), 15, inputs=best.inputs).iloc[-1]
    >>> print(round(end["V"], 2), round(protein(end) / best.value, 4))
    10.0 1.0
    """
    given = dict(inputs or {})
    problem = checked_problem(plant, objective, manipulated, t_end, bounds, x0, state_limits, given)
    check_count(stages, "stages", MOST_STAGES // len(problem.manipulated))
    check_count(starts, "starts", 30)
    piece = problem.t_end / PIECES
    step = piece if step is None else positive_number(step, "step")
    edges = (problem.t_end / stages * np.arange(stages)).round(TIME_DECIMALS)
    coarse = edges[:: math.ceil(stages / COARSE)]

    with np.errstate(all="ignore"):  # trial inputs may go where the model does not hold
        # 1. Simulate some simple schedules, for starting points and for the problem's scales.
        trials = try_schedules(problem, coarse)
        if min(step, piece) * trials.fastest_mode >= 1.5:
            step = None  # too stiff for Runge-Kutta steps

        # 2. Find the best of several local maxima, on a few long stages.
        nlp = ShootingProblem(problem, coarse, trials.scales, step, tolerance=1e-6)
        rough = multistart(_maximise, nlp, trials, starts)

        # 3. From there, solve on all the stages, and confirm the answer by simulation.
        guess = rough[np.searchsorted(coarse, edges, side="right") - 1].ravel()
        schedules, value = refine(_maximise, problem, edges, trials, step, guess)
    return Optimum(schedules[problem.manipulated[0]], value, given | schedules)


def _maximise(nlp: ShootingProblem, v: NDArray, unit: NDArray, tolerance: float) -> OptimizeResult:
    """One local search by sequential quadratic programming, in the variables ``w = v / unit``.

    `v` holds the inputs of every stage, as shares of their ranges. Shooting has eliminated the
    states: `nlp` simulates the plant to give the objective and the margin to each state limit.
    """
    # SLSQP minimises, and its first Hessian is the identity. This factor makes that about right.
    factor = -10 * len(v) / nlp.scales.objective
    # margins(v) >= 0
    state_limits = {
        "type": "ineq",
        "fun": lambda w: nlp.constraints(unit * w),
        "jac": lambda w: nlp.jacobian(unit * w) * unit,
    }
    return minimize(
        lambda w: factor * nlp.objective(unit * w),
        v / unit,
        jac=lambda w: factor * nlp.gradient(unit * w) * unit,
        bounds=[(0, high) for high in 1 / unit],  # 0 <= v <= 1
        constraints=[state_limits] if len(nlp.constraints(v)) else [],
        method="SLSQP",
        options={"ftol": tolerance * -factor * nlp.scales.objective, "maxiter": 100 + 10 * len(v)},
    )
