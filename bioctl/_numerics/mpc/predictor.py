"""A planner's model: where it goes under a plan, and its linearisation along one."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bioctl._numerics.shooting import Shooting, responses, signals
from bioctl.simulation import Plant, Value

NUDGE = 1e-7


class Predictor:
    """A model's response to inputs that are held for one sample, for many cases at once.

    `measured` and `manipulated` are each a name or a list. A plan is one flat array: the inputs of
    its first stage, then those of the second, and so on. The outputs of a stage are flat too.
    """

    def __init__(
        self,
        model: Plant,
        measured: str | Sequence[str],
        manipulated: str | Sequence[str],
        u: list[Value],
        dt: float,
        step: float,
    ) -> None:
        self.model, self.measured, self.u = model, measured, list(u)
        self.names: list[str] = np.ravel(measured).tolist()
        self.slots = [model.input_names.index(name) for name in np.ravel(manipulated).tolist()]
        self.slot = self.slots[0]
        self.count = self.steps(dt, step)
        self.h = dt / self.count
        simpson = np.array([1, *[4, 2] * (self.count // 2)], dtype=float)
        simpson[-1] = 1
        #: Weights that turn errors at the step points into residuals of the integral.
        self.weights = np.repeat(np.sqrt(simpson * self.h / 3), len(self.names))
        self.shooting = Shooting(
            model, self.slots, self.u, dt, self.count, self._observe, range(self.count + 1)
        )
        #: The latest linear model.
        self.local: Local | None = None

    @staticmethod
    def steps(dt: float, step: float) -> int:
        """The Runge-Kutta steps in a stage. Simpson's rule needs an even number."""
        return 2 * math.ceil(dt / step / 2 - 1e-9)

    def _observe(self, x: NDArray, u: list[Value]) -> list[Value]:
        return signals(self.model, x, u, self.names)

    def _inputs(self, move: Value) -> list[Value]:
        return self.shooting.inputs([move] if len(self.slots) == 1 else move)

    def rates(self, x: NDArray, move: Value) -> NDArray:
        """The model's derivative with the manipulated input at `move`."""
        return self.model.derivative(x, self._inputs(move))

    def output(self, x: NDArray, move: Value) -> Value:
        """The controlled variable, or the first of them."""
        return self._observe(x, self._inputs(move))[0]

    def stage(self, x: NDArray, move: Value) -> tuple[NDArray, NDArray]:
        """The state after one sample, and the outputs at each step point on the way."""
        x, outputs = self.shooting.advance(x, [move] if len(self.slots) == 1 else move)
        return x, np.array(outputs)

    def rollout(self, x: NDArray, moves: NDArray) -> tuple[NDArray, NDArray]:
        """The state at each sample and the outputs, for a plan or for a column of plans."""
        return self.shooting.shoot(x, moves.reshape(-1, len(self.slots), *moves.shape[1:]))


class Local:
    """A predictor linearised along some `moves`, and a guess of the `states` that they lead to.

    Because the states are guessed too (multiple shooting), every stage and every nudge of it can
    be integrated side by side. That costs one stage, and not one horizon.
    """

    def __init__(
        self, predictor: Predictor, moves: NDArray, states: NDArray, width: NDArray
    ) -> None:
        (N, n), size, m = states[1:].shape, len(moves), len(predictor.slots)
        self.moves, self.starts, self.width = moves, states[:-1].copy(), width
        self.scale = np.abs(states).max(axis=0) + predictor.model.layout.small
        points = np.concatenate([self.starts, moves.reshape(N, m)], axis=1)
        nudges = NUDGE * np.concatenate([self.scale, width[:m]])
        found, slopes = predictor.shooting.linearise(points, nudges)
        # The causes are each move, the gap between each stage and the next, and the first state.
        direct, each = np.zeros((*found.shape, size + 1 + n)), np.arange(size)
        direct[each // m, :, each] = slopes[each // m, :, n + each % m]
        direct[..., size], direct[0, :, size + 1 :] = found, slopes[0, :, :n]
        direct[:, :n, size] -= states[1:]
        linear = responses(slopes, n, direct)
        linear[:, :n, size] += states[1:]
        self.on_moves, self.on_start = linear[..., : size + 1], linear[..., size + 1 :]

    def around(self, x: NDArray) -> tuple[NDArray, NDArray]:
        """The later states and the outputs from `x`, as matrices that multiply [step, 1]."""
        linear = self.on_moves.copy()
        linear[..., -1] += self.on_start @ (x - self.starts[0])
        return linear[:, : len(x)], linear[:, len(x) :]

    def distance(self, moves: NDArray, states: NDArray) -> float:
        """How far a plan has strayed from this one, as a share of a range or of a state's size."""
        if moves.shape != self.moves.shape:
            return np.inf
        of_states = np.abs((states[:-1] - self.starts) / self.scale).max()
        return max(of_states, np.abs((moves - self.moves) / self.width).max())
