"""Solvers for one sample's least-squares problem: Gauss-Newton, and slower ones that descend."""

from __future__ import annotations

from abc import ABC, abstractmethod
from copy import copy
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, minimize

from bioctl._numerics.differences import finite_differences
from bioctl._numerics.mpc.bounded_squares import bounded_least_squares
from bioctl._numerics.mpc.constrained import Evaluation, constrained_minimum
from bioctl._numerics.mpc.linearisation import Linearisation, LinearisationCache
from bioctl._numerics.mpc.predictor import Predictor
from bioctl._numerics.mpc.soft_constraints import SoftConstraints
from bioctl._numerics.shooting import PERTURBATION
from bioctl.simulation import Value


class Minimum(NamedTuple):
    """The best moves, the state at each sample, their cost, and the work that it took."""

    moves: NDArray
    states: NDArray
    cost: float
    iterations: int


class LeastSquares(ABC):
    """The solvers of `Problem`, which defines the cost and describes these attributes."""

    predictor: Predictor
    x: NDArray
    targets: NDArray
    limits: tuple[Value, Value]
    move_weight: Value
    weight: Value
    constraints: SoftConstraints | None
    cache: LinearisationCache

    @abstractmethod
    def residuals(self, outputs: NDArray, moves: NDArray) -> NDArray:
        """The terms whose squares add up to the cost."""

    @abstractmethod
    def input_changes(self) -> tuple[NDArray, NDArray]:
        """D and d, where ``D @ moves + d`` are the residuals that the moves themselves give."""

    def for_each_move(self, value: Value) -> NDArray:
        """A value for each input, repeated for every stage of a plan."""
        table = np.empty((len(self.targets), len(self.predictor.slots)))
        table[:] = value
        return table.ravel()

    def bounds(self) -> tuple[NDArray, NDArray]:
        """The lowest and the highest value of each entry of a plan."""
        return self.for_each_move(self.limits[0]), self.for_each_move(self.limits[1])

    def error_weights(self) -> NDArray:
        """The weight of each output's error at each step point of a stage."""
        return (self.predictor.weights.reshape(self.predictor.count + 1, -1) * self.weight).ravel()

    def shoot(self, moves: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The residuals, their Jacobian, and the last state: as it is, and in each perturbation."""

        def simulated(plans: NDArray) -> NDArray:
            states, outputs = self.predictor.rollout(self.x, plans)
            return np.concatenate([self.residuals(outputs, plans), states[-1]])

        low, high = self.bounds()
        values, jacobian = finite_differences(simulated, moves, PERTURBATION * (high - low))
        n = len(self.x)
        return values[:-n, 0], jacobian[:-n], values[-n:]

    def _affine_residuals(self, linear: Linearisation, outputs: NDArray) -> NDArray:
        """The errors and changes of input of `residuals`, for outputs that are affine."""
        weights = self.error_weights()
        errors = outputs * weights[:, None]
        errors[..., -1] = (outputs[..., -1] - self.targets) * weights
        D, d = self.input_changes()
        changes = np.concatenate([D, (d + D @ linear.moves)[:, None]], axis=1)
        return np.concatenate([errors.reshape(-1, changes.shape[1]), changes])

    def gauss_newton(
        self, moves: NDArray, states: NDArray, tolerance: float, most: int
    ) -> Minimum | None:
        """Improve a guess of the moves and of the state at each sample; None if it does not settle.

        Each iteration finds the best plan for the model as linearised along the last one. It has
        converged when the two lie within `tolerance` of each other.
        """
        low, high = self.bounds()
        states = np.concatenate([self.x[None], states[1:]])
        for iteration in range(1, most + 1):
            linear = self.cache.get(self.predictor, moves, states, high - low, within=tolerance)
            later_states, outputs = linear.predict(self.x)
            system = self._affine_residuals(linear, outputs)
            margins = self.constraints.affine_margins(outputs) if self.constraints else None
            step = bounded_least_squares(system, low - linear.moves, high - linear.moves, margins)
            if step is None:
                return None
            moves = np.minimum(np.maximum(linear.moves + step, low), high)
            step = np.concatenate([step, [1.0]])
            states[1:] = later_states @ step
            if linear.distance(self.predictor, moves, states) < tolerance:
                residuals = system @ step
                penalty = 0 if margins is None else np.sum(np.minimum(margins @ step, 0) ** 2)
                return Minimum(moves, states, float(residuals @ residuals + penalty), iteration)
        return None

    def descend(self, moves: NDArray, rival: float | None = None) -> Minimum | None:
        """`trust_region`, or with limits on states sequential quadratic programming."""
        constraints = self.constraints
        if constraints is None:
            return self.trust_region(moves, rival)
        low, high = self.bounds()
        free = copy(self)
        free.constraints = None
        count = len(constraints.places)
        simulations = 0

        def simulated(shares: NDArray) -> NDArray:
            plans = low[:, None] + (high - low)[:, None] * shares
            outputs = self.predictor.rollout(self.x, plans)[1]
            margins = constraints.margins(outputs) / constraints.penalty
            return np.concatenate([margins, free.residuals(outputs, plans)])

        @lru_cache(2)
        def evaluate(key: bytes) -> Evaluation:
            nonlocal simulations
            simulations += 1
            values, J = finite_differences(simulated, np.frombuffer(key), PERTURBATION)
            return Evaluation(values[count:, 0], J[count:], values[:count, 0], J[:count])

        start = ((moves - low) / (high - low)).clip(0, 1)
        found = constrained_minimum(lambda v: evaluate(v.tobytes()), start, rival is not None)
        if found is None:
            return None
        moves = (low + (high - low) * found).clip(low, high)
        states, outputs = self.predictor.rollout(self.x, moves)
        cost = float(np.sum(self.residuals(outputs[..., None], moves[:, None]) ** 2))
        return Minimum(moves, states, cost, simulations) if rival is None or cost < rival else None

    def trust_region(self, moves: NDArray, rival: float | None = None) -> Minimum | None:
        """As `gauss_newton`, by a slower method whose cost falls at every step.

        Given the cost of a `rival`, a minimum already found, it tries only briefly to get below it.
        """
        scale = np.linalg.norm(self.shoot(moves)[0]) + 1e-100
        if not np.isfinite(scale):
            return None
        # It works on shares of each range, so that units do not matter.
        low, high = self.bounds()
        width = high - low
        shoot = lru_cache(1)(lambda key: self.shoot(low + width * np.frombuffer(key)))

        def residuals(v: NDArray) -> NDArray:
            return shoot(v.tobytes())[0] / scale

        def jacobian(v: NDArray) -> NDArray:
            return shoot(v.tobytes())[1] * width / scale

        start = ((moves - low) / width).clip(0, 1)
        try:
            found = least_squares(
                residuals, start, jacobian, (0, 1), xtol=1e-10, ftol=1e-12, max_nfev=30
            )
        except ValueError:  # it met a plan whose Jacobian is undefined
            return None
        if not found.success and (rival is None or 2 * found.cost * scale**2 < 1.05 * rival):
            # Large residuals slow it down, because it leaves their curvature out. SLSQP does not.
            factor = 50 / found.cost
            found = minimize(
                lambda v: factor * np.nan_to_num(np.sum(residuals(v) ** 2), nan=1e30),
                found.x,
                jac=lambda v: 2 * factor * np.nan_to_num(residuals(v) @ jacobian(v)),
                bounds=[(0, 1)] * len(moves),
                method="SLSQP",
                options={"ftol": 1e-9, "maxiter": 100 + 20 * len(moves) if rival is None else 12},
            )
        moves = (low + width * found.x).clip(low, high)
        cost = float(np.sum(self.shoot(moves)[0] ** 2))
        accepted = found.success and cost <= 1.000001 * scale**2 if rival is None else cost < rival
        if not accepted:
            return None
        return Minimum(moves, self.predictor.rollout(self.x, moves)[0], cost, found.nfev)
