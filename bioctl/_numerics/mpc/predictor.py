"""A controller's prediction model: where it goes under a plan."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bioctl._numerics.shooting import PERTURBATION, Shooting, signals
from bioctl.simulation import Plant, Value

NUDGE = PERTURBATION  # as bioctl.controllers.prediction released it


def _as_list(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


@lru_cache
def _simpson(count: int, outputs: int) -> NDArray:
    """Simpson's 1, 4, 2, ..., 4, 1 for an even number of steps, once for each output."""
    return np.repeat([1.0, *[4, 2] * (count // 2 - 1), 4, 1], outputs)


class Predictor:
    """A model's response to inputs that are held for one sample, for many cases at once.

    `measured` and `manipulated` are each a name or a list. A plan is one flat array: the inputs of
    its first stage, then those of the second, and so on. The outputs of a stage are flat too.
    A `disturbance` is added to the model's rates.
    """

    def __init__(
        self,
        model: Plant,
        measured: str | Sequence[str],
        manipulated: str | Sequence[str],
        u: list[Value],
        dt: float,
        step: float,
        disturbance: NDArray | None = None,
    ) -> None:
        self.model = model
        self.measured = measured
        self.names = _as_list(measured)
        self.u = list(u)
        self.slots = [model.input_names.index(name) for name in _as_list(manipulated)]
        self.slot = self.slots[0]
        self.other_inputs = [value for slot, value in enumerate(u) if slot not in self.slots]
        self.count = self.steps(dt, step)
        self.h = dt / self.count
        #: Weights that turn errors at the step points into residuals of the integral.
        self.weights = np.sqrt(_simpson(self.count, len(self.names)) * self.h / 3)
        self.disturbance = disturbance
        points = range(self.count + 1)
        self.shooting = Shooting(
            model, self.slots, self.u, dt, self.count, self._observe, points, disturbance
        )

    @staticmethod
    def steps(dt: float, step: float) -> int:
        """The Runge-Kutta steps in a stage. Simpson's rule needs an even number."""
        return 2 * math.ceil(dt / step / 2 - 1e-9)

    def same_as(self, other: Predictor) -> bool:
        """Whether another of the same controller's predictors gives the same predictions."""
        return (
            self.model is other.model
            and self.disturbance is other.disturbance
            and self.count == other.count
            and self.other_inputs == other.other_inputs
        )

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
