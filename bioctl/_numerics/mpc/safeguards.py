"""What a planner adds to its model: a bias, limits on states, and a watch on its progress."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.linalg import expm
from scipy.optimize import lsq_linear

from bioctl._numerics.mpc.least_squares import Problem
from bioctl._numerics.mpc.predictor import Local, Predictor
from bioctl._numerics.shooting import limit_sizes, limit_table, signals
from bioctl._numerics.steady_state import jacobian
from bioctl.errors import InputError, warn
from bioctl.simulation import Signals


class Bias:
    """The model's errors so far: a `drift` in the rate of each state, and a bias of each output."""

    def __init__(self, share: float, sample_time: float) -> None:
        self.share, self.sample_time = share, sample_time
        self.drift: NDArray | None = None
        self.outputs: Any = 0.0
        self.expected: tuple[NDArray, NDArray] | None = None

    def expect(self, predictor: Predictor, x: NDArray, move: NDArray) -> None:
        """Predict the next sample's state, and how much a drift would change it."""
        if not self.share:
            return
        model, n, T = predictor.model, len(x), self.sample_time
        sample = replace(predictor.shooting, length=T, count=ceil(T / predictor.h), at=())
        A = jacobian(lambda x: model.derivative(x, sample.inputs(move)), x, model.layout.small)
        effect = expm(T * np.block([[A, np.eye(n)], [np.zeros((n, 2 * n))]]))[:n, n:]
        self.expected = sample.advance(x, move)[0], effect

    def update(
        self, predictor: Predictor, x: NDArray, modelled: NDArray, y: Any, estimated: bool
    ) -> NDArray:
        """Learn from a sample, give the predictor its drift, and return each output's bias."""
        if self.share and self.expected:
            (state, effect), self.expected = self.expected, None
            learnt = self.share * np.linalg.solve(effect, x - state)
            self.drift = learnt if self.drift is None else self.drift + learnt
            self.outputs += self.share * (self._gap(predictor, modelled, y) - self.outputs)
        predictor.shooting.drift = self.drift
        if self.share or estimated or not hasattr(y, "altered"):
            return self.outputs + np.zeros(len(modelled))
        # With no correction, only a sensor between the plant and this law makes a difference.
        places = predictor.model.layout.places
        altered = [name not in places and y.altered(name) for name in predictor.names]
        return self._gap(predictor, modelled, y) * altered if any(altered) else 0 * modelled

    @staticmethod
    def _gap(predictor: Predictor, modelled: NDArray, y: Signals) -> NDArray:
        measured = modelled.copy()
        for i, name in enumerate(predictor.names):
            with suppress(InputError):  # the plant does not have it, so the model's value stands
                measured[i] = y[name]
        return measured - modelled


@cache
def _between(steps: int) -> NDArray:
    """The matrix that puts three more points, on a spline, into each of so many steps."""
    return CubicSpline(np.arange(steps + 1), np.eye(steps + 1))(np.arange(4 * steps + 1) / 4)


class Fences:
    """The limits on states. `watched` are the controlled outputs, then the other limited ones."""

    def __init__(self, state_limits: Any, known: Iterable[str], outputs: Sequence[str]) -> None:
        self.names, self.limits = limit_table(state_limits or {}, known)
        self.watched = list(dict.fromkeys([*outputs, *self.names]))
        self.columns = [self.watched.index(name) for name in self.names]
        self.typical = np.zeros(len(self.names))
        self.reported: set[str] = set()

    def of(self, problem: Problem, now: NDArray, bias: NDArray) -> tuple[Any, Any, Any] | None:
        """The limits as `Problem.fences`, for signals that the model now puts at `now`."""
        if not (self.names and np.isfinite(self.limits).any()):
            return None
        places = problem.predictor.model.layout.places
        self.bias, self.now = bias[self.columns], now[self.columns]
        self.typical = np.maximum(self.typical, np.abs(self.now))
        self.sizes = sizes = limit_sizes(self.limits, self.typical)
        # To break a limit by a thousandth costs as much as the worst errors and moves together.
        errors = np.maximum(np.abs(problem.targets), np.resize(np.abs(now), problem.targets.shape))
        worst = np.append(errors * problem.weights, problem.heavy * (problem.high - problem.low))
        firmness = 1e3 * (np.linalg.norm(worst) or 1.0)
        grid = np.arange(problem.targets.size).reshape(len(problem.targets), -1, len(now))
        parts = []
        for i, side in np.argwhere(np.isfinite(self.limits)):
            # A stage starts with the state at which the last one ended, but an output can jump.
            at = grid[:, int(self.names[i] in places) :, self.columns[i]].ravel()
            value, factor = (
                self.limits[i, side] - self.bias[i],
                (1 - 2 * side) * firmness / sizes[i, side],
            )
            parts.append((at, np.full(len(at), value), np.full(len(at), factor)))
        at, values, factors = map(np.concatenate, zip(*parts, strict=True))
        return at, values, factors

    def broken(self, t: float, problem: Problem, plan: NDArray, states: NDArray) -> bool:
        """Whether a limit is broken now or in the plan. The first time for each, say so."""
        if problem.fences is None:
            return False
        predictor, local = problem.predictor, problem.predictor.local
        if local is None or local.distance(plan, states) > 1e-3:
            local = Local(predictor, plan, states, problem.high - problem.low)
        outputs = local.around(problem.x)[1] @ np.append(plan - local.moves, 1)
        # The move that is about to be made is also checked between its steps.
        first = _between(predictor.count) @ outputs[0].reshape(-1, len(self.watched))
        ahead = np.append(first, outputs[1:]).reshape(-1, len(self.watched))
        seen = np.vstack([self.now, ahead[:, self.columns]]) + self.bias
        excess = (self.limits - np.column_stack([seen.min(axis=0), seen.max(axis=0)])) * [1, -1]
        broken = np.flatnonzero((excess > 1e-4 * self.sizes).any(axis=1))
        for i in (i for i in broken if self.names[i] not in self.reported):
            self.reported.add(name := self.names[i])
            warn(
                f"At t = {t:g} h, {name} is or will be {excess[i].max():.3g} beyond its limit. "
                "The planner breaks it least, and its outcome is LIMIT_BROKEN at each such sample. "
                "Try wider limits, a longer horizon, a shorter step, or correct_bias."
            )
        return bool(len(broken))


class Progress:
    """Warns once if a planner settles away from a set point that its own model could reach."""

    def __init__(self, samples: int) -> None:
        self.samples, self.count = samples, 0
        self.before: tuple[NDArray, float] | None = None

    def check(self, problem: Problem, move: NDArray) -> None:
        """Every so many samples, see whether the moves have stopped and the error has stayed."""
        self.count += 1
        if self.count % self.samples:
            return
        predictor, m = problem.predictor, len(move)
        now = signals(predictor.model, problem.x, predictor.shooting.inputs(move), predictor.names)
        target = problem.targets[0, : len(now)]
        size = float(np.linalg.norm(error := problem.weight * (now - target)))
        before, self.before = self.before, (move, size)
        room = problem.low[:m] - move, problem.high[:m] - move
        if not before or (np.abs(move - before[0]) > 0.02 * (room[1] - room[0])).any():
            return
        stays = size > max(0.98 * before[1], 1e-3 * np.linalg.norm(problem.weight * target))
        if stays and _could_settle_nearer(problem, move, error, room):
            self.samples = sys.maxsize
            warn(
                "The planner has settled away from a set point that its model can reach. The plant "
                "may first answer the wrong way, or late, and the horizon ends before it turns. "
                "Lengthen the horizon."
            )


def _could_settle_nearer(problem: Problem, move: NDArray, error: NDArray, room: Any) -> bool:
    """Whether the linearised model is at rest, and another move would halve its error there."""
    predictor, model, n = problem.predictor, problem.predictor.model, len(problem.x)

    def both(point: NDArray) -> NDArray:
        x, u = point[:n], predictor.shooting.inputs(point[n:])
        outputs = problem.weight * np.array(signals(model, x, u, predictor.names))
        drift = predictor.shooting.drift
        return np.append(model.derivative(x, u) + (0 if drift is None else drift), outputs)

    point, width = np.append(problem.x, move), room[1] - room[0]
    slopes = jacobian(both, point, np.append(model.layout.small, 1e-3 * width))
    if not np.isfinite(slopes).all() or np.linalg.eigvals(slopes[:n, :n]).real.max() > -1e-9:
        return False
    settled, size = slopes[n:, :n] @ np.linalg.inv(slopes[:n, :n]), np.linalg.norm(error)
    gain = (slopes[n:, n:] - settled @ slopes[:n, n:]) * width / size
    least = lsq_linear(gain, -error / size, np.divide(room, width), method="bvls").fun
    return bool(
        np.linalg.norm(settled @ both(point)[:n]) < size / 5 and np.linalg.norm(least) < 0.5
    )
