"""Receding-horizon (model predictive) control, with any plant as the model."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bioctl._numerics.mpc.least_squares import Problem
from bioctl._numerics.mpc.predictor import Local, Predictor
from bioctl._numerics.mpc.safeguards import Bias, Fences, Progress
from bioctl._numerics.shooting import as_names, by_name, fastest_mode, signals
from bioctl._numerics.vectorisation import check_plant
from bioctl.errors import (
    InputError,
    SolveError,
    check_count,
    check_names,
    check_range,
    finite,
    positive_number,
)
from bioctl.simulation import Controller, Plant, Signals, as_signal

#: The most Runge-Kutta steps in one move, unless the caller names a step.
MOST_STEPS = 2000


class Outcome(IntEnum):
    """How a sample's moves were found. A solve that fails stops the run with `SolveError`."""

    CONVERGED = 0
    #: Gauss-Newton did not settle, and the slower trust-region method did.
    RESCUED = 1
    #: The terminal constraint was active.
    CONSTRAINED = 2
    #: The constrained solve ended infeasible, so Sontag's moves were used.
    SONTAG = 3
    #: The last plan led to a local minimum, and the search found a lower one.
    RESTARTED = 4
    #: A limit on a state is broken now, or no plan keeps it. The moves break it least.
    LIMIT_BROKEN = 5


#: The moves, the states that they lead to, their cost, the iterations and the outcome.
Solution = tuple[NDArray, NDArray, float, int, Outcome]


def _each(given: Any, names: list[str], what: str) -> NDArray:
    if (values := finite(by_name(given, names, what), what, 0)).ndim != 1:
        raise InputError(f"{what} must be one number, or a dict with one for each of {names}.")
    return values


@dataclass
class RecedingHorizon(Controller):
    """At each sample plan `moves` constant moves, apply the first, and plan again.

    The plan minimises the integral over the `horizon` of the squared error, plus `move_penalty`
    times the length of a move times the sum of the squared changes of input. A move lasts
    ``horizon / moves``. The first change counts from the input last applied. The run gains the
    columns ``setpoint`` (with a list of outputs, ``<name>_setpoint`` for each), ``cost``,
    ``iterations`` and ``outcome`` (an `Outcome`). It serves one run at a time.

    Each plan starts from the model's *states* as the loop shows them, so put noise, delay or an
    observer on those. If a link alters a measured *output*, the difference is carried over the
    horizon. There is no integral action unless you set `correct_bias`: a wrong model leaves an
    offset. The horizon should outlast any inverse response or dead time.

    Parameters
    ----------
    model
        The plant as the controller believes it to be. Its other inputs are read from the loop
        and held over the horizon.
    measured, manipulated
        States or outputs of the model, and inputs: one name, or a list.
    setpoint
        A number, a schedule or a function of time; for a list of outputs, a list or dict of those.
    move_penalty, limits
        The price of moving an input, and its finite range. Each is one value, or one by name.
    weights
        The weight of each output's squared error: one value, or one by name.
    state_limits
        A range for any state or output, imposed at every Runge-Kutta step. None leaves a side
        open. If one is broken by more than a part in 10,000, in the plant at a sample or anywhere
        in the plan, there is a warning, and the outcome says so. A shorter `step` keeps it closer.
    correct_bias
        The share, from 0 to 1, of each new error of prediction to believe. The bias of each output,
        and the drift of each state away from the model, are then carried over the horizon, which
        removes the offset. Use True or 1 with clean signals, and about 0.2 with noisy ones.
    preview
        Whether the plan sees the set point's future, or takes the present value as lasting.
    sources
        Where the model gets a state, an input or a parameter, if not from the signal of the
        same name: another signal's name (an observer's estimate), or a fixed number.
    step
        The model's Runge-Kutta step. By default it is the model's `max_step`, or a step that
        suits its fastest mode along the plan, and at most a quarter of a move.
    tolerance
        The solver stops when its step is below this share of the input's range.
    search
        The cost can have several minima, above all when moves are cheap. So each solution is
        compared with this many plans along each of up to ten lines across the input's range, and
        the solver starts again in any other valley that they reveal. With one move that is a grid
        search. With more it is a safeguard and no guarantee, and a search that saw no valley is not
        repeated until the plan has moved by 2 %. 0 keeps the first minimum found.
    sample_time
        Hours between plans. By default it is the length of a move.

    Examples
    --------
    >>> from bioctl import simulate
    >>> from bioctl.models import TubularReactor
    >>> tube = TubularReactor.collocation()
    >>> law = RecedingHorizon(tube, "y", "u", 1.0, horizon=8, moves=8,
    ...                       move_penalty=250, limits=(0.01, 0.5))
    >>> print(simulate(tube, 1, controller=law)["u"].iloc[0].round(5))
    0.15601
    """

    model: Plant
    measured: Any
    manipulated: Any
    setpoint: Any
    _: KW_ONLY
    horizon: float
    moves: int
    move_penalty: Any
    limits: Any
    preview: bool = False
    sources: Mapping[str, str | float] = field(default_factory=dict)
    step: float | None = None
    tolerance: float = 1e-5
    search: int = 24
    sample_time: float | None = None
    weights: Any = 1.0
    state_limits: Mapping[str, tuple[float | None, float | None]] = field(default_factory=dict)
    correct_bias: float = 0.0

    def start(self, plant: Plant, y: Signals) -> None:
        model, inputs = self.model, self.model.input_names
        self.fields = {f.name: f.metadata.get("sign") for f in dataclasses.fields(model)}
        check_names(self.sources, [*model.layout.names, *inputs, *self.fields], "name in sources")
        known = model.describe(model.state_vector(), model.input_values()).index
        self.moved = as_names(self.manipulated, inputs, "input")
        self.outputs = as_names(self.measured, known, "state or output")
        self.fences = Fences(self.state_limits, known, self.outputs)
        check_plant(model, model.state_vector(runs=3), model.input_values())
        check_count(self.moves, "moves", 500)
        if self.search != 0:
            check_count(self.search, "search", 1000)
        for pair in (ranges := by_name(self.limits, self.moved, "limits")):
            check_range(pair, "limits")
        self.low, self.high = np.array(ranges, dtype=float).T
        self.dt = positive_number(self.horizon, "horizon") / self.moves
        self.sample_time = self.sample_time or self.dt
        self.shifts = self.sample_time > self.dt / 2
        self.move_weight = np.sqrt(_each(self.move_penalty, self.moved, "move_penalty") * self.dt)
        self.weight = np.zeros(len(self.fences.watched))  # what is only limited has none
        self.weight[: len(self.outputs)] = np.sqrt(_each(self.weights, self.outputs, "weights"))
        self.targets = [as_signal(given, "setpoint") for given in self._setpoints()]
        self.target, self.shapes = self.targets[0], [np.shape(v.value) for v in model.states]
        self.bias = Bias(float(finite(self.correct_bias, "correct_bias", 0, 1)), self.sample_time)
        self.last_move = np.array([np.mean(y[name]) for name in self.moved])
        self.plan = np.tile(self.last_move.clip(self.low, self.high), self.moves)
        self.states: NDArray | None = None
        self.predictor: Predictor | None = None
        self.settings: object = None
        self.searched: tuple[Problem, Local | None] | None = None
        self.speed, self.progress = 0.0, Progress(max(self.moves, 12))

    def _setpoints(self) -> list[Any]:
        if isinstance(self.measured, str):
            return [self.setpoint]
        if hasattr(self.setpoint, "keys") and self.outputs[0] in self.setpoint:
            return [self.setpoint[n] for n in as_names(self.outputs, self.setpoint.keys(), "name")]
        if isinstance(self.setpoint, list | tuple | np.ndarray):
            if len(self.setpoint) == len(self.outputs):
                return list(self.setpoint)
        elif len(self.outputs) == 1:
            return [self.setpoint]
        raise InputError(f"Give a list with one set point for each of {self.outputs}.")

    def _read(self, name: str, y: Signals) -> Any:
        source = self.sources.get(name, name)
        if source == name and name in self.model.input_names and hasattr(y, "applied"):
            return y.applied(name)  # a later link of the chain may be the one that sets it
        return y[source] if isinstance(source, str) else source

    def problem(self, t: float, y: Signals) -> Problem:
        """The optimisation problem that the signals `y` pose at time `t`."""
        estimates = {name: self._read(name, y) for name in self.sources if name in self.fields}
        # An estimate can stray a hair past the bound at which its projection holds it.
        estimates |= {
            n: max(v, 0.0) for n, v in estimates.items() if self.fields[n] == "non-negative"
        }
        model = self.model.replace(**estimates) if estimates else self.model
        parts = [self._read(name, y) for name in model.layout.names]
        if [np.shape(part) for part in parts] != self.shapes:
            raise InputError(
                "The signals do not have the shape of the model's states. This controller serves "
                "one run at a time; if its model differs from the plant, name estimates in sources."
            )
        x = model.layout.join(parts, (model.layout.size,))
        last = dict(zip(self.moved, self.last_move, strict=True))
        u = [last[name] if name in last else self._read(name, y) for name in model.input_names]
        names, step = self.fences.watched, self.step or self._step(model, x, u)
        predictor = self._predictor(model, u, step)
        now = np.array(signals(model, x, u, names))
        estimated = not self.sources.keys().isdisjoint(model.layout.names)
        bias = self.bias.update(predictor, x, now, y, estimated)
        targets = np.zeros((self.moves, predictor.count + 1, len(names)))
        for i, target in enumerate(self.targets):
            targets[..., i] = target(t)
            if self.preview:
                # A set point that jumps at a sample does so between two stages.
                within = np.linspace(1e-9, self.dt - 1e-9, predictor.count + 1)
                times = t + self.dt * np.arange(self.moves)[:, None] + within
                targets[..., i] = np.vectorize(target, [float])(times)
        problem = Problem(
            predictor, x, (targets - bias).reshape(self.moves, -1), self.last_move,
            self.move_weight.copy(), (self.low, self.high), self.weight.copy(),
        )  # fmt: skip
        problem.fences = self.fences.of(problem, now, bias)
        return problem

    def _predictor(self, model: Plant, u: list[Any], step: float) -> Predictor:
        """The last sample's predictor, with its linear model, unless anything in it has changed."""
        others = [v for name, v in zip(model.input_names, u, strict=True) if name not in self.moved]
        now, old = (Predictor.steps(self.dt, step), others), self.predictor
        if old is None or model is not old.model or now != self.settings or self.correct_bias:
            old = Predictor(model, self.fences.watched, self.moved, u, self.dt, step)
        self.predictor, self.settings, old.u = old, now, u
        return old

    def _step(self, model: Plant, x: NDArray, u: list[Any]) -> float:
        high = dict(zip(self.moved, self.high, strict=True))
        widest = [high.get(name, value) for name, value in zip(model.input_names, u, strict=True)]
        if (step := model.max_step(widest)) is None:
            step = 1 / (fastest_mode(model, x[:, None], widest) + 1e-12)
        return max(min(step, self.dt / 4, 1 / (self.speed + 1e-12)), self.dt / MOST_STEPS)

    def solve(self, t: float, problem: Problem) -> Solution:
        """The best moves, the states that they lead to, their cost, and how they were found."""
        if self.states is None:
            self.states = problem.predictor.rollout(problem.x, self.plan)[0]
        outcome = Outcome.CONVERGED
        if not (best := problem.gauss_newton(self.plan, self.states, self.tolerance, most=25)):
            best, outcome = problem.trust_region(self.plan), Outcome.RESCUED
        if not best:
            raise SolveError(
                f"The receding-horizon problem at t = {t:g} h could not be solved. "
                "Try a smaller step, a shorter horizon or narrower limits."
            )
        if not self.search or self._searched_near(problem, *best[:2]):
            return *best, outcome
        for start in (starts := problem.other_valleys(best[0], best[2], self.search)):
            # Gauss-Newton could leap back out of the valley. This method only goes downhill.
            if found := problem.trust_region(start, rival=(1 - 1e-4) * best[2]):
                best, outcome = found, Outcome.RESTARTED
        self.searched = None if starts else (problem, problem.predictor.local)
        return *best, outcome

    def _searched_near(self, problem: Problem, plan: NDArray, states: NDArray) -> bool:
        """Whether a search within 2 % of here, on the same model and targets, saw no valley."""
        old, local = self.searched or (None, None)
        if not (old and local and old.predictor is problem.predictor and self.moves > 1):
            return False
        return (old.targets == problem.targets).all() and local.distance(plan, states) < 0.02

    def _plan(self, t: float, y: Signals) -> tuple[Problem, Solution]:
        """Solve, and again with shorter steps if the plan leads where the model is stiffer."""
        problem = self.problem(t, y)
        for tries_left in (2, 1, 0):
            predictor = problem.predictor
            try:
                solution = self.solve(t, problem)
            except SolveError:
                if self.step or not tries_left or predictor.count >= MOST_STEPS:
                    raise
                self.speed, self.states = 4 / predictor.h, None
            else:
                self.speed = 0.0
                if not self.step and predictor.model.max_step(predictor.u) is None:
                    inputs = predictor.shooting.inputs(solution[0].reshape(self.moves, -1).T)
                    self.speed = fastest_mode(predictor.model, solution[1][1:].T, inputs)
                if self.speed * predictor.h < 2:
                    return problem, solution
            problem = self.problem(t, y)
        raise SolveError(
            f"At t = {t:g} h the plan leads where the model is very stiff. Give a step."
        )

    def act(self, t: float, y: Signals) -> Signals:
        with np.errstate(all="ignore"):  # trial plans may go where the model does not hold
            problem, (plan, states, cost, iterations, outcome) = self._plan(t, y)
        if self.fences.broken(t, problem, plan, states):
            outcome = Outcome.LIMIT_BROKEN
        m = len(self.moved)
        self.last_move = move = plan[:m]
        self.bias.expect(problem.predictor, problem.x, move)
        if not self.state_limits:  # which may be a good reason to stay away
            self.progress.check(problem, move)
        # This plan is a good guess at the next, once a move that has been made is dropped.
        self.plan, self.states = plan, states
        if self.shifts:
            self.plan = np.concatenate([plan[m:], plan[-m:]])
            self.states = np.concatenate([states[1:], 2 * states[-1:] - states[-2]])
        single = isinstance(self.measured, str)
        columns = ["setpoint"] if single else [f"{name}_setpoint" for name in self.outputs]
        return {
            **dict(zip(self.moved, move, strict=True)),
            **{name: target(t) for name, target in zip(columns, self.targets, strict=True)},
            "cost": cost,
            "iterations": iterations,
            "outcome": outcome,
        }
