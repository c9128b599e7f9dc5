"""The prediction model, linearised along a plan.

An *affine* matrix here has a column for the step of each move and a last one for a constant, so
that it multiplies ``[step, 1]``.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from bioctl._numerics.mpc.predictor import Predictor
from bioctl._numerics.shooting import PERTURBATION, sensitivities


class Trajectory:
    """Some `moves`, whose ranges have a `width`, and the `states` that they lead to."""

    def __init__(
        self, predictor: Predictor, moves: NDArray, states: NDArray, width: NDArray
    ) -> None:
        self.predictor = predictor
        self.moves = moves
        self.starts = states[:-1].copy()
        self.width = width
        self.scale = np.abs(states).max(axis=0) + predictor.model.layout.small

    def distance(self, predictor: Predictor, moves: NDArray, states: NDArray) -> float:
        """How far another plan lies from this one, as a share of a range or of a state's size."""
        if moves.shape != self.moves.shape or not predictor.same_as(self.predictor):
            return np.inf
        of_states = np.abs((states[:-1] - self.starts) / self.scale).max()
        return max(of_states, np.abs((moves - self.moves) / self.width).max())


class Linearisation(Trajectory):
    """A linear model along the `moves`, and a guess of the `states` that they lead to.

    Because the states are guessed too (multiple shooting), every stage and every perturbation of
    it can be integrated side by side. That costs one stage, and not one horizon.
    """

    def __init__(
        self, predictor: Predictor, moves: NDArray, states: NDArray, width: NDArray
    ) -> None:
        super().__init__(predictor, moves, states, width)
        stages, n = self.starts.shape
        m = len(predictor.slots)
        points = np.concatenate([self.starts, moves.reshape(stages, m)], axis=1)
        steps = PERTURBATION * np.concatenate([self.scale, width[:m]])
        values, jacobians = predictor.shooting.linearise(points, steps)

        # The columns are each move, a constant, and each entry of the first state.
        constant = len(moves)
        partial = np.zeros((*values.shape, constant + 1 + n))
        move = np.arange(len(moves))
        partial[move // m, :, move] = jacobians[move // m, :, n + move % m]
        partial[0, :, constant + 1 :] = jacobians[0, :, :n]
        partial[..., constant] = values
        # What passes from stage to stage is the defect: a stage's end less the next one's start.
        partial[:, :n, constant] -= states[1:]
        total = sensitivities(jacobians, n, partial)
        total[:, :n, constant] += states[1:]
        self.affine = total[..., : constant + 1]
        self.by_first_state = total[..., constant + 1 :]

    def predict(self, x: NDArray) -> tuple[NDArray, NDArray]:
        """The later states and the outputs from the first state `x`, as affine matrices."""
        affine = self.affine.copy()
        affine[..., -1] += self.by_first_state @ (x - self.starts[0])
        return affine[:, : len(x)], affine[:, len(x) :]


class LinearisationCache:
    """Spares a new linearisation, from sample to sample, while the plan stays near the last."""

    def __init__(self) -> None:
        self._last: Linearisation | None = None

    def get(
        self, predictor: Predictor, moves: NDArray, states: NDArray, width: NDArray, within: float
    ) -> Linearisation:
        """A linearisation along a trajectory that lies `within` this distance of the given one."""
        if self._last is None or not self._last.distance(predictor, moves, states) < within:
            self._last = Linearisation(predictor, moves, states, width)
        return self._last
