"""The optimisation inside a receding-horizon controller: its cost, and how to lower it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, minimize

from bioctl._numerics.mpc.bounded_squares import best_step
from bioctl._numerics.mpc.predictor import NUDGE, Local, Predictor
from bioctl.simulation import Value


@lru_cache
def _differences(size: int, m: int) -> NDArray:
    return np.eye(size, size + 1) - np.eye(size, size + 1, k=-m)


@dataclass
class Problem:
    """One sample's problem: minimise the sum of the squared `residuals` within `limits`.

    `last_move`, `move_weight` and each of the `limits` have a value for each input.
    """

    predictor: Predictor
    x: NDArray
    targets: NDArray  # the set points at each step point of each stage
    last_move: Value
    move_weight: Value
    limits: tuple[Value, Value]
    #: The weight of each output's error.
    weight: Value = 1.0
    #: For each limit on a state: a place in the flattened outputs, a value and a factor. The
    #: margin, factor * (output - value), counts as a residual if it is negative. The factors are
    #: so large that a limit which can be met is met.
    fences: tuple[NDArray, NDArray, NDArray] | None = None
    #: A plan. If it is given, each move pays for its distance from it, and not for its change.
    usual: NDArray | None = None

    def __setattr__(self, name: str, value: Value) -> None:
        vars(self)[name] = value
        vars(self).pop("_costs", None)  # a subclass may edit its problem

    @cached_property
    def _costs(self) -> tuple[NDArray, ...]:
        stages, m, points = len(self.targets), len(self.predictor.slots), self.predictor.count + 1
        table, size = np.empty((3, stages, m)), stages * m
        table[0], table[1], table[2] = *self.limits, self.move_weight
        low, high, heavy = table.reshape(3, size)
        changes = _differences(size, m) * heavy[:, None]
        changes[:m, -1] = -heavy[:m] * self.last_move
        if self.usual is not None:
            changes = np.column_stack([np.eye(size), -self.usual]) * heavy[:, None]
        weights = (self.predictor.weights.reshape(points, -1) * self.weight).ravel()
        return low, high, heavy, weights, changes

    #: The limits and the move's weight, for each entry of a plan.
    low = property(lambda self: self._costs[0])
    high = property(lambda self: self._costs[1])
    heavy = property(lambda self: self._costs[2])
    #: The weight of each output at each step point of a stage.
    weights = property(lambda self: self._costs[3])
    #: The matrix that turns [moves, 1] into the weighted changes of input.
    _changes = property(lambda self: self._costs[4])

    def changes(self, moves: NDArray) -> NDArray:
        """The weighted changes of input, for plans in the columns of `moves`."""
        return self._changes[:, :-1] @ moves + self._changes[:, -1:]

    def excess(self, outputs: NDArray) -> NDArray:
        """By how much each limit on a state is broken, weighted; a last axis counts cases."""
        if self.fences is None:
            return np.empty((0, outputs.shape[-1]))
        places, values, factors = self.fences
        seen = outputs.reshape(-1, outputs.shape[-1])[places]
        return np.minimum(factors[:, None] * (seen - values[:, None]), 0)

    def residuals(self, outputs: NDArray, moves: NDArray) -> NDArray:
        """The weighted errors, changes of input and excesses; a last axis counts cases."""
        errors = (outputs - self.targets[..., None]) * self.weights[:, None]
        parts = errors.reshape(-1, moves.shape[1]), self.changes(moves), self.excess(outputs)
        return np.concatenate(parts)

    def shoot(self, moves: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The residuals, their Jacobian, and the last state as it is and with each move nudged."""
        nudge = NUDGE * (self.high - self.low)
        batch = moves[:, None] + nudge[:, None] * np.eye(len(moves), len(moves) + 1, 1)
        states, outputs = self.predictor.rollout(self.x, batch)
        r = self.residuals(outputs, batch)
        return r[:, 0], (r[:, 1:] - r[:, :1]) / nudge, states[-1]

    def other_valleys(self, moves: NDArray, cost: float, points: int) -> list[NDArray]:
        """Plans from which a solver may get below the local minimum `moves`: the best three.

        They are sought along straight lines out of it: an input's moves all up, all down, and the
        early ones one way with the late ones the other. Where the cost falls again, a valley lies.
        """
        # A cheaper plan starts within sqrt(cost) / move_weight of the last move, as this one does.
        # Usually that leaves no room for a search.
        if 2 * math.sqrt(cost) < (self.heavy * (self.high - self.low)).min() / points:
            return []
        low, high, m = self.low[:, None, None], self.high[:, None, None], len(self.predictor.slots)
        N = len(moves) // m
        turns = np.unique(np.ceil(N * np.array([0.01, 0.25, 0.5, 0.75, 1])))
        signs = np.kron(np.where(np.arange(N)[:, None] < turns, 1.0, -1.0), np.eye(m))
        lines = np.hstack([signs, -signs])[..., None] * np.arange(1, points + 1) / points
        plans = (moves[:, None, None] + (high - low) * lines).clip(low, high)
        # A plan cannot win if its changes of input alone cost more.
        changes = self.changes(plans.reshape(len(moves), -1)).reshape(plans.shape)
        hopeful = (np.sum(changes**2, axis=0) < cost) & (plans != moves[:, None, None]).any(axis=0)
        if not hopeful.any():
            return []
        batch, costs = plans[:, hopeful], np.full(hopeful.shape, np.inf)
        with np.errstate(all="ignore"):  # the model need not hold so far out
            residuals = self.residuals(self.predictor.rollout(self.x, batch)[1], batch)
            costs[hopeful] = np.fmin(np.sum(residuals**2, axis=0), np.inf)
        before = np.where(np.isfinite(costs), costs, cost)[:, :-1]
        costs[costs >= (1 - 1e-6) * np.insert(before, 0, cost, axis=1)] = np.inf
        order = np.argsort(costs.min(axis=1), kind="stable")
        return [plans[:, i, costs[i].argmin()] for i in order[:3] if costs[i].min() < np.inf]

    def gauss_newton(
        self, moves: NDArray, states: NDArray, tolerance: float, most: int
    ) -> tuple[NDArray, NDArray, float, int] | None:
        """Improve a guess of the moves and of the state at each sample; None if it does not settle.

        Each iteration finds the best plan for the model as linearised along the last one. It has
        settled when the two lie within `tolerance` of each other, and the same linear model serves
        the next samples for as long as they do too.
        Returns the moves, the states, the cost and the number of iterations.
        """
        predictor, size, width = self.predictor, len(moves), self.high - self.low
        states, local = np.concatenate([self.x[None], states[1:]]), predictor.local
        near = local is not None and local.distance(moves, states) < tolerance
        for iteration in range(1, most + 1):
            if local is None or not near:
                local = predictor.local = Local(predictor, moves, states, width)
            # Each state and output is linear in the step of the moves, plus a constant.
            future, outputs = local.around(self.x)
            margins = None
            if self.fences is not None:
                places, values, factors = self.fences
                margins = outputs.reshape(-1, size + 1)[places] * factors[:, None]
                margins[:, -1] -= factors * values
            outputs[..., -1] -= self.targets
            errors = (outputs * self.weights[:, None]).reshape(-1, size + 1)
            system = np.concatenate([errors, self._changes])
            system[-size:, -1] += self._changes[:, :-1] @ local.moves
            room = self.low - local.moves, self.high - local.moves
            if (step := best_step(system, *room, margins)) is None:
                return None
            moves = np.minimum(np.maximum(local.moves + step, self.low), self.high)
            states[1:] = future @ (taken := np.concatenate([step, [1.0]]))
            if near := local.distance(moves, states) < tolerance:
                residuals = system @ taken
                cost = residuals @ residuals
                cost += 0 if margins is None else np.sum(np.minimum(margins @ taken, 0) ** 2)
                return moves, states, float(cost), iteration
        return None

    def trust_region(
        self, moves: NDArray, rival: float | None = None
    ) -> tuple[NDArray, NDArray, float, int] | None:
        """As `gauss_newton`, by a slower method whose cost falls at every step.

        Given the cost of a `rival`, a minimum already found, it tries only briefly to get below it.
        """
        if not np.isfinite(size := np.linalg.norm(self.shoot(moves)[0]) + 1e-100):
            return None
        width = self.high - self.low  # it works on shares of the range, so that units do not matter
        shoot = lru_cache(1)(lambda key: self.shoot(self.low + width * np.frombuffer(key)))
        start = ((moves - self.low) / width).clip(0, 1)

        def residuals(v: NDArray) -> NDArray:
            return shoot(v.tobytes())[0] / size

        def slopes(v: NDArray) -> NDArray:
            return shoot(v.tobytes())[1] * width / size

        try:
            found = least_squares(
                residuals, start, slopes, (0, 1), xtol=1e-10, ftol=1e-12, max_nfev=30
            )
        except ValueError:  # it met a plan whose slopes are undefined
            return None
        if not found.success and (rival is None or 2 * found.cost * size**2 < 1.05 * rival):
            # With large residuals it creeps, because it leaves their curvature out. This does not.
            scale = 50 / found.cost
            found = minimize(
                lambda v: scale * np.nan_to_num(np.sum(residuals(v) ** 2), nan=1e30),
                found.x,
                jac=lambda v: 2 * scale * np.nan_to_num(residuals(v) @ slopes(v)),
                bounds=[(0, 1)] * len(moves),
                method="SLSQP",
                options={"ftol": 1e-9, "maxiter": 100 + 20 * len(moves) if rival is None else 12},
            )
        moves = (self.low + width * found.x).clip(self.low, self.high)
        cost = float(np.sum(self.shoot(moves)[0] ** 2))
        if not (found.success and cost <= 1.000001 * size**2 if rival is None else cost < rival):
            return None
        return moves, self.predictor.rollout(self.x, moves)[0], cost, found.nfev
