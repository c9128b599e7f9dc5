"""The best open-loop inputs for a batch."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bioctl._numerics.optimal.problem import PIECES, BatchProblem, Objective
from bioctl._numerics.optimal.search import climb, polish, rank, way_up
from bioctl._numerics.optimal.transcription import Terrain
from bioctl._numerics.shooting import as_names, by_name, fastest_mode, limit_sizes, limit_table
from bioctl._numerics.vectorisation import check_separate
from bioctl.errors import (
    DivergedError,
    InputError,
    SolveError,
    check_count,
    check_range,
    positive_number,
)
from bioctl.simulation import Plant, Steps, as_signal, simulate, simulate_many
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


def _starts(problem: BatchProblem, edges: NDArray) -> tuple[NDArray, float, NDArray, float]:
    """Try constants, ramps and random schedules, and put the best constant first.

    Also gives a large change of the objective, the size of each limit, and the speed of
    the plant's fastest mode in the best trial.
    """
    rng, shape, plant = np.random.default_rng(0), (len(edges), len(problem.bounds)), problem.plant
    levels, ramp = np.linspace(0, 1, 21) ** 2, np.linspace(0, 1, len(edges))[:, None, None]
    levels = np.array([levels, *(rng.permutation(levels) for _ in problem.bounds[1:])])
    mixed = rng.random((*shape, 10)) * levels[:, 2::2]
    parts = [levels + 0 * ramp, levels[:, 2::2] * ramp, levels[:, 2::2] * (1 - ramp), mixed]
    trials = np.concatenate(parts, axis=2)
    inputs = {**problem.others, **problem.schedules(edges, trials)}
    many = {"runs": trials.shape[2], "dt": problem.t_end / 100, "tolerance": 1e-6}
    runs = simulate_many(plant, problem.t_end, problem.x0, inputs, **many)
    if runs.failed.all():
        raise SolveError(
            f"Every input that was tried diverges. Narrow the bounds. {runs.failures[0]}"
        )
    n, m = len(problem.x0), len(plant.inputs)
    ends = runs.values[-1, : n + m][:, ~runs.failed]
    check_separate(
        "The objective",
        lambda p: 0 * p[0] + problem.score(p[:n], list(p[n:])),
        np.hstack([ends, ends]),
    )
    scores = (
        problem.score(runs.values[-1, :n], list(runs.values[-1, n : n + m]))
        + 0 * runs.values[-1, 0]
    )
    if not np.isfinite(scores).any():
        raise InputError("The objective is undefined for every input that was tried.")
    seen = runs.values[:, [runs.columns.index(name) for name in problem.limited]].transpose(2, 0, 1)
    sizes = limit_sizes(problem.limits, np.median(np.abs(seen[~runs.failed]).max(axis=1), axis=0))
    broken = problem.margins(seen, sizes).min(axis=(1, 2), initial=0)
    order = [i for i in np.lexsort((-scores, -broken.round(6))) if np.isfinite(scores[i])]
    order = sorted([i for i in order if i < 21][:1]) + [i for i in order if i >= 21]
    top, spread = np.abs(scores[order[:4]]).max(), np.ptp(scores[np.isfinite(scores)])
    best = runs.values[:, :, order[0]].T
    speed = fastest_mode(plant, best[:n], list(best[n : n + m]))
    return trials[..., order].transpose(2, 0, 1), min(top or spread, spread) or 1.0, sizes, speed


def _best_hill(hill: Terrain, trials: NDArray, size: float, starts: int) -> NDArray:
    """Climb from the first `trials`, and then from the best top moved by a stage at a time.

    A switch between two bounds cannot slide from one stage to the next, so each place for it is a
    hill of its own.
    """
    height, stages = partial(rank, hill, slack=1e-3), np.arange(trials.shape[1])
    tops = [climb(hill, v.ravel(), size, 1e-6) for v in trials[: max(starts - 2, 1)]]
    v = first = max(tops, key=height)
    for shift in (1, -1)[: starts - 1]:
        for _ in stages:
            moved = v.reshape(len(stages), -1)[(stages - shift).clip(0, stages[-1])]
            top, (met, value) = climb(hill, moved.ravel(), size, 1e-5), height(v)
            if height(top) < (met, value + 1e-4 * size):
                break
            v = top
        if v is not first:  # the other way leads back
            break
    return v


def _summit(hill: Terrain, v: NDArray, size: float) -> NDArray | None:
    """Search again and again until the test of convergence is passed; None if it never is."""
    for tried in range(6):
        v = climb(hill, v, size, 1e-10, not tried)
        if rank(hill, v)[0] < 0:
            continue
        if (step := way_up(hill, v, size)) is None:
            return polish(hill, v) if hill.fixed_steps else v
        v = (v + step).clip(0, 1)
    return None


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
        of some ramps and random schedules.

    Raises
    ------
    SolveError
        If the limits cannot be met, or no search converges.

    Examples
    --------
    >>> from bioctl.models import FedBatchReactor
    >>> protein = lambda y: y["P"] * y["V"]
    >>> best = optimal_input(FedBatchReactor(), protein, "u", 15, (0, 2), 15,
    ...                      state_limits={"V": (0, 10)})
    >>> end = simulate(FedBatchReactor(), 15, inputs=best.inputs).iloc[-1]
    >>> print(round(end["V"], 2), round(protein(end) / best.value, 4))
    10.0 1.0
    """
    names, given = as_names(manipulated, plant.input_names, "input"), dict(inputs or {})
    ranges = by_name(bounds, names, "bounds")
    for name, pair in zip(names, ranges, strict=True):
        check_range(pair, "bounds")
        plant.input_values({name: pair})
        if name in given:
            raise InputError(f"{name} is to be chosen, so take it out of inputs.")
    check_count(stages, "stages", MOST_STAGES // len(names))
    check_count(starts, "starts", 30)
    t_end, x0 = positive_number(t_end, "t_end"), plant.state_vector(x0)
    first = simulate(plant, x0=x0, inputs=given, times=[0])  # which checks the other inputs
    limited, limits = limit_table(state_limits or {}, first.columns.difference(plant.input_names))
    others = {
        v.name: as_signal(given.get(v.name, v.value), v.name, v.value)
        for v in plant.inputs
        if v.name not in names
    }
    problem = BatchProblem(
        plant, objective, names, np.array(ranges, float), limited, limits, x0, t_end, others
    )
    edges = (t_end / stages * np.arange(stages)).round(TIME_DECIMALS)
    step = t_end / PIECES if step is None else positive_number(step, "step")
    with np.errstate(all="ignore"):
        schedules, value = _solve(problem, edges, step, starts)
    return Optimum(schedules[names[0]], value, {**given, **schedules})


def _solve(
    problem: BatchProblem, edges: NDArray, step: float | None, starts: int
) -> tuple[dict[str, Steps], float]:
    coarse = edges[:: -(-len(edges) // COARSE)]
    trials, size, sizes, speed = _starts(problem, coarse)
    step = step if step and min(step, problem.t_end / PIECES) * speed < 1.5 else None
    v = _best_hill(Terrain(problem, coarse, sizes, step, 1e-6), trials, size, starts)
    v = v.reshape(len(coarse), -1)[np.searchsorted(coarse, edges, side="right") - 1].ravel()
    tight = problem
    for _ in range(5):
        hill = Terrain(tight, edges, sizes, step, 1e-10)
        if (top := _summit(hill, v, size)) is None and step:
            step = None  # its slopes may have been spoilt by the fixed step
            continue
        if top is None:
            break
        v, schedules = top, problem.schedules(edges, top.reshape(len(edges), -1))
        try:
            inputs, dt = {**problem.others, **schedules}, problem.t_end / 3000
            run = simulate(problem.plant, problem.t_end, problem.x0, inputs, dt=dt, step="adaptive")
        except DivergedError as error:
            raise SolveError(
                f"The optimum takes {error.variable} out of the model's valid range at "
                f"{error.time:g} h. Give that range in state_limits."
            ) from None
        end, n = run.to_numpy()[-1], len(problem.x0)
        value = float(problem.score(end[:n], list(end[n : n + len(problem.plant.inputs)])))
        seen = run[problem.limited].to_numpy()
        over = np.column_stack(
            [problem.limits[:, 0] - seen.min(0), seen.max(0) - problem.limits[:, 1]]
        )
        if step and abs(value - hill.values(v)[0]) > 1e-4 * size:
            step = None
        elif (over > 1e-4 * sizes).any():  # between the points at which they are imposed
            tight = replace(tight, limits=tight.limits + np.maximum(over, 0) * [1, -1])
        else:
            return schedules, value
    if problem.limited and (top is not None or rank(hill, climb(hill, v, size, 1e-6))[0] < 0):
        raise SolveError(
            f"No input within the bounds was found that keeps {', '.join(problem.limited)} within "
            "state_limits from the start to the end. Widen the limits or the bounds."
        )
    raise SolveError(
        "The search stalls short of an optimum. If the objective has a steep penalty, use "
        "state_limits in its place. Otherwise try fewer stages, or narrower bounds."
    )
