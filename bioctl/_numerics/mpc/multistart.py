"""Looking for a lower minimum than the one that the warm start led to."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from bioctl._numerics.mpc.least_squares import LeastSquares, Minimum
from bioctl._numerics.mpc.linearisation import Trajectory


def _lines(problem: LeastSquares, moves: NDArray, points: int) -> NDArray:
    """Plans (move, line, point) on straight lines out of `moves`.

    An input's moves go all up, all down, or the early ones one way and the late ones the other.
    """
    low, high = (bound[:, None, None] for bound in problem.bounds())
    stages = len(problem.targets)
    turns = np.unique(np.ceil(stages * np.array([0.01, 0.25, 0.5, 0.75, 1])))
    signs = np.where(np.arange(stages)[:, None] < turns, 1.0, -1.0)
    directions = np.kron(signs, np.eye(len(problem.predictor.slots)))
    lines = np.hstack([directions, -directions])[..., None] * np.arange(1, points + 1) / points
    return (moves[:, None, None] + (high - low) * lines).clip(low, high)


def other_basins(problem: LeastSquares, best: Minimum, points: int) -> list[NDArray]:
    """The best three plans on the lines out of a minimum at which the cost is falling again."""
    # A cheaper plan starts within sqrt(cost) / move_weight of the last move, as this one does.
    # Usually that leaves no room for a search.
    low, high = problem.limits
    if 2 * math.sqrt(best.cost) < np.min(problem.move_weight * (high - low)) / points:
        return []
    plans = _lines(problem, best.moves, points)
    # A plan cannot win if its changes of input alone cost more.
    D, d = problem.input_changes()
    changes = (D @ plans.reshape(len(D), -1) + d[:, None]).reshape(plans.shape)
    candidates = np.sum(changes**2, axis=0) < best.cost
    candidates &= (plans != best.moves[:, None, None]).any(axis=0)
    if not candidates.any():
        return []
    batch = plans[:, candidates]
    costs = np.full(candidates.shape, np.inf)
    with np.errstate(all="ignore"):  # the model need not hold so far out
        residuals = problem.residuals(problem.predictor.rollout(problem.x, batch)[1], batch)
        costs[candidates] = np.fmin(np.sum(residuals**2, axis=0), np.inf)
    previous = np.where(np.isfinite(costs), costs, best.cost)[:, :-1]
    costs[costs >= (1 - 1e-6) * np.insert(previous, 0, best.cost, axis=1)] = np.inf
    order = np.argsort(costs.min(axis=1), kind="stable")
    return [plans[:, i, costs[i].argmin()] for i in order[:3] if costs[i].min() < np.inf]


class Multistart:
    """Gives `other_basins`, unless a search close by has already found none."""

    def __init__(self) -> None:
        #: The targets and the trajectory of the last search, if it found nothing.
        self.fruitless: tuple[NDArray, Trajectory] | None = None

    def _searched_near(self, problem: LeastSquares, best: Minimum) -> bool:
        if self.fruitless is None or len(problem.targets) == 1:
            return False
        targets, trajectory = self.fruitless
        near = trajectory.distance(problem.predictor, best.moves, best.states) < 0.02
        return near and np.array_equal(targets, problem.targets)

    def starts(self, problem: LeastSquares, best: Minimum, points: int) -> list[NDArray]:
        """Plans from which a solver may get below `best`, from so many points on each line."""
        if not points or self._searched_near(problem, best):
            return []
        starts = other_basins(problem, best, points)
        self.fruitless = None
        if not starts:
            low, high = problem.bounds()
            trajectory = Trajectory(problem.predictor, best.moves, best.states, high - low)
            self.fruitless = problem.targets, trajectory
        return starts
