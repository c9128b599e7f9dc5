"""Where to start the search: the best of many trial schedules, and of their local maxima."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bioctl._numerics.arguments import limit_scales
from bioctl._numerics.optimal.convergence import LocalSolver, merit
from bioctl._numerics.optimal.problem import ControlProblem, Scales
from bioctl._numerics.optimal.transcription import ShootingProblem
from bioctl._numerics.shooting import spectral_radius
from bioctl._numerics.vectorisation import check_separate
from bioctl.errors import InputError, SolveError
from bioctl.simulation import simulate_many

#: The trials begin with this many constant inputs.
CONSTANTS = 21


class Trials(NamedTuple):
    """What the trial schedules have shown."""

    #: The best constant, and then the other schedules from best to worst: (trial, stage, input).
    starts: NDArray
    scales: Scales
    #: The plant's fastest mode along the first of them, in 1/h.
    fastest_mode: float


def _schedules(stages: int, inputs: int) -> NDArray:
    """Constants, ramps and random schedules, of the shape (stage, input, trial)."""
    rng = np.random.default_rng(0)
    levels = np.linspace(0, 1, CONSTANTS) ** 2
    levels = np.array([levels, *(rng.permutation(levels) for _ in range(inputs - 1))])
    some = levels[:, 2::2]
    ramp = np.linspace(0, 1, stages)[:, None, None]
    random = rng.random((stages, inputs, 10)) * some
    return np.concatenate([levels + 0 * ramp, some * ramp, some * (1 - ramp), random], axis=2)


def try_schedules(problem: ControlProblem, edges: NDArray) -> Trials:
    """Simulate the trial schedules together, on stages that begin at `edges`."""
    plant = problem.plant
    trials = _schedules(len(edges), len(problem.bounds))
    inputs = {**problem.others, **problem.schedules(edges, trials)}
    runs = simulate_many(
        plant,
        problem.t_end,
        problem.x0,
        inputs,
        runs=trials.shape[2],
        dt=problem.t_end / 100,
        tolerance=1e-6,
    )
    if runs.failed.all():
        raise SolveError(
            f"Every input that was tried diverges. Narrow the bounds. {runs.failures[0]}"
        )
    n = len(problem.x0)
    points = runs.values[:, : n + len(plant.inputs)]  # the states, and then the inputs

    def score(point: NDArray) -> NDArray:
        return 0 * point[0] + problem.score(point[:n], list(point[n:]))

    check_separate("The objective", score, np.tile(points[-1][:, ~runs.failed], 2))
    scores = score(points[-1])
    if not np.isfinite(scores).any():
        raise InputError("The objective is undefined for every input that was tried.")

    columns = [runs.columns.index(name) for name in problem.limited]
    limited = runs.values[:, columns].transpose(2, 0, 1)
    typical = np.median(np.abs(limited[~runs.failed]).max(axis=1), axis=0)
    of_limits = limit_scales(problem.limits, typical)
    violations = -problem.margins(limited, of_limits).min(axis=(1, 2), initial=0)
    order = [i for i in np.lexsort((-scores, violations.round(6))) if np.isfinite(scores[i])]
    order = [i for i in order if i < CONSTANTS][:1] + [i for i in order if i >= CONSTANTS]
    largest = np.abs(scores[order[:4]]).max()
    spread = np.ptp(scores[np.isfinite(scores)])
    best = points[:, :, order[0]].T
    return Trials(
        trials[..., order].transpose(2, 0, 1),
        Scales(min(largest or spread, spread) or 1.0, of_limits),
        spectral_radius(plant, best[:n], list(best[n:])),
    )


def multistart(solver: LocalSolver, nlp: ShootingProblem, trials: Trials, starts: int) -> NDArray:
    """Search from the first trials, and then from the best maximum moved by a stage at a time.

    A switch between two bounds cannot slide from one stage to the next, so each place for it is a
    local maximum of its own. The result has a row for each stage.
    """
    rank = partial(merit, nlp, slack=1e-3)
    stages = np.arange(trials.starts.shape[1])
    maxima = [solver(nlp, v.ravel(), 1e-6) for v in trials.starts[: max(starts - 2, 1)]]
    v = first = max(maxima, key=rank)
    for shift in (1, -1)[: starts - 1]:
        for _ in stages:
            shifted = v.reshape(len(stages), -1)[(stages - shift).clip(0, stages[-1])]
            candidate = solver(nlp, shifted.ravel(), 1e-5)
            met, value = rank(v)
            if rank(candidate) < (met, value + 1e-4 * nlp.scales.objective):
                break
            v = candidate
        if v is not first:  # the other way leads back
            break
    return v.reshape(len(stages), -1)
