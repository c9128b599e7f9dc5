"""Choosing the prediction model's Runge-Kutta step, where the caller names none."""

from __future__ import annotations

from numpy.typing import NDArray

from bioctl._numerics.mpc.predictor import Predictor
from bioctl._numerics.mpc.settings import Settings
from bioctl._numerics.shooting import spectral_radius
from bioctl.simulation import Plant, Value

#: The most Runge-Kutta steps in one move.
MOST_STEPS = 2000


class StepSize:
    """Step-size control. It remembers the model's fastest mode along the last plan."""

    def __init__(self, settings: Settings) -> None:
        self.dt = settings.dt
        self.highest = dict(zip(settings.manipulated, settings.high, strict=True))
        self.fastest = 0.0

    def propose(self, model: Plant, x: NDArray, u: list[Value]) -> float:
        """A step that is stable here at the largest inputs, and along the last plan."""
        inputs = [self.highest.get(n, value) for n, value in zip(model.input_names, u, strict=True)]
        step = model.max_step(inputs)
        if step is None:
            step = 1 / (spectral_radius(model, x[:, None], inputs) + 1e-12)
        step = min(step, self.dt / 4, 1 / (self.fastest + 1e-12))
        return max(step, self.dt / MOST_STEPS)

    def shorten(self, predictor: Predictor) -> bool:
        """After a failed solve, propose a quarter of its step. False if it can be no shorter."""
        self.fastest = 4 / predictor.h
        return predictor.count < MOST_STEPS

    def accept(self, predictor: Predictor, moves: NDArray, states: NDArray) -> bool:
        """Whether the predictor's step is stable along this plan. If not, propose a shorter one."""
        self.fastest = 0.0
        if predictor.model.max_step(predictor.u) is None:
            inputs = predictor.shooting.inputs(moves.reshape(len(states) - 1, -1).T)
            self.fastest = spectral_radius(predictor.model, states[1:].T, inputs)
        return self.fastest * predictor.h < 2
