"""A batch's objective and margins as functions of its stage values, with their slopes."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bioctl._numerics.integrators import lsoda
from bioctl._numerics.optimal.problem import BatchProblem
from bioctl._numerics.shooting import Chain, Shooting, fastest_mode, responses, signals
from bioctl.simulation import Value


class Terrain:
    """The problem on stages that begin at `edges`, by Runge-Kutta steps of at most `step`.

    With no `step`, the path comes from the stiff adaptive solver, and the slopes along it from
    steps that suit its fastest mode. Either way, the path is solved to a relative `tolerance`.
    """

    def __init__(
        self,
        problem: BatchProblem,
        edges: NDArray,
        sizes: NDArray,
        step: float | None,
        tolerance: float,
    ) -> None:
        self.problem, self.sizes, self.tolerance, plant = problem, sizes, tolerance, problem.plant
        self.cuts, self.fixed_steps = problem.cuts(edges), bool(step)
        middles, lengths = (self.cuts[:-1] + self.cuts[1:]) / 2, np.diff(self.cuts)
        #: For each piece, where its inputs lie among the stage values.
        m = len(problem.manipulated)
        self.owners = m * (np.searchsorted(edges, middles)[:, None] - 1) + np.arange(m)
        others = {name: np.array([f(t) for t in middles]) for name, f in problem.others.items()}
        u: list[Value] = [others.get(name, 0.0) for name in plant.input_names]
        u = [v[0] if np.ndim(v) and not np.ptp(v) else v for v in u]
        slots = [plant.input_names.index(name) for name in problem.manipulated]
        self.low, self.width = problem.bounds[:, 0], np.ptp(problem.bounds, axis=1)

        def observe(x: NDArray, u: list[Value]) -> list[Value]:
            return [*signals(plant, x, u, problem.limited), problem.score(x, u)]

        count = math.ceil(lengths.max() / step - 1e-6) if step else 1
        self.shooting = Shooting(plant, slots, u, lengths, count, observe, at=())
        # An output can jump with the input, so it is also limited at the start of each piece.
        self.sides = 2 if set(problem.limited) - set(plant.layout.places) else 1
        #: The last path that was linearised, and its chain rule.
        self.last: tuple[NDArray, Chain] | None = None
        # A search asks about the same point several times.
        self._cached, self._cached_slopes = lru_cache(2)(self._path), lru_cache(2)(self._slopes)

    def _path(self, key: bytes) -> tuple[NDArray, NDArray]:
        """The state between the pieces, and the moves in them."""
        moves = self.low + self.width * np.frombuffer(key)[self.owners]
        if not self.fixed_steps:
            return self._adaptive(moves), moves
        if (states := self._corrected(moves)) is None:
            states = self.shooting.shoot(self.problem.x0, moves)[0]
        return states, moves

    def _corrected(self, moves: NDArray) -> NDArray | None:
        """Bend the last path to these moves by Newton's method; None if that does not settle.

        All the pieces are then integrated side by side, and not one after another.
        """
        if not self.last:
            return None
        states, chain, layout = self.last[0].copy(), self.last[1], self.problem.plant.layout
        scale, size, rate = self._sizes(states), 0.0, 0.0
        for _ in range(25):
            if size > 0.03 or 0.03 < rate < np.inf:  # the old slopes no longer serve
                points, nudges = np.hstack([states[:-1], moves]), np.append(scale, self.width)
                ends, slopes = self.shooting.linearise(points, 1e-7 * nudges)
                chain = Chain(slopes[..., : layout.size])
            else:
                ends = self.shooting.advance(states[:-1].T, moves.T, slice(None))[0].T
            states[1:] += (change := chain.forward(ends - states[1:]))
            before, size = size, np.abs(change / scale).max()
            rate = size / before if before else np.inf
            if not np.isfinite(size):
                break
            if size * min(rate, 1) < self.tolerance / 100:  # about what the next step would be
                return states
            if size > 0.01:  # a long step may leave the range in which the model holds
                states.clip(layout.low, layout.high, out=states)
        return None

    def _adaptive(self, moves: NDArray) -> NDArray:
        plant, states = self.problem.plant, [self.problem.x0]
        table = np.array(np.broadcast_arrays(*self.shooting.inputs(moves.T, slice(None)))).T
        starts = np.flatnonzero(np.diff(table, axis=0, prepend=np.nan).any(axis=1))

        def f(_: float, x: NDArray) -> NDArray:
            return plant.derivative(x, u)

        for a, b in zip(starts, [*starts[1:], len(moves)], strict=True):
            times, u = self.cuts[a : b + 1].tolist(), list(table[a])
            states += list(lsoda(f, times, states[-1], self.tolerance, 0, plant.layout.scale)[1:])
        return np.array(states)

    def _sizes(self, states: NDArray) -> NDArray:
        size = np.abs(states).max(axis=0)
        return np.where(size > 0, size, 1e3 * self.problem.plant.layout.small)

    def values(self, v: NDArray) -> tuple[float, NDArray]:
        """The objective, and the margin to each limit at the end of each piece."""
        problem, (states, moves) = self.problem, self._cached(v.tobytes())
        value = float(problem.score(states[-1], self.shooting.inputs(moves[-1], -1)))
        margins = np.empty(0)
        if problem.limited:
            u, sides = self.shooting.inputs(moves.T, slice(None)), (states[:-1], states[1:])
            ends = [signals(problem.plant, x.T, u, problem.limited) for x in sides[-self.sides :]]
            seen: NDArray = np.reshape(ends, (self.sides, -1, len(moves))).transpose(2, 0, 1)
            margins = problem.margins(seen, self.sizes).ravel()
        if not np.isfinite(value + margins.sum() + states.sum()):
            return -1e100, np.full(margins.shape, -1e3)  # the search will step back
        return value, margins

    def _linearise(self, states: NDArray, moves: NDArray) -> NDArray:
        shooting, count = self.shooting, self.shooting.count
        if not self.fixed_steps:
            speed = fastest_mode(
                shooting.model, states[1:].T, shooting.inputs(moves.T, slice(None))
            )
            count = min(math.ceil(shooting.length.max() * speed / 1.5) + 1, 20_000)
        pieces = replace(shooting, count=count, at=(0, count)[-self.sides :])
        points = np.hstack([states[:-1], moves])
        sizes = np.abs(points) + np.append(1e-3 * self._sizes(states), 1e-2 * self.width)
        central = self.tolerance < 1e-8
        return pieces.linearise(points, (1e-5 if central else 1e-7) * sizes, central)[1]

    def slopes(self, v: NDArray) -> tuple[NDArray, NDArray]:
        """The derivatives of the objective and of the margins."""
        return self._cached_slopes(v.tobytes())

    def _slopes(self, key: bytes) -> tuple[NDArray, NDArray]:
        v, (states, moves) = np.frombuffer(key), self._cached(key)
        slopes, n, limits = self._linearise(states, moves), states.shape[1], self.problem.limits
        chain, pushes = Chain(slopes[:, :n, :n]), slopes[..., n:] * self.width
        self.last = (states, chain) if np.isfinite(chain.band.sum()) else None
        # The objective is one number, so one pass backwards gives its whole gradient.
        worth = np.zeros((len(moves), n))
        worth[-2] = slopes[-1, -1, :n]
        gains = np.einsum("ki,kij->kj", chain.backward(worth), pushes[:, :n])
        gains[-1] = pushes[-1, -1]
        gradient = np.nan_to_num(np.bincount(self.owners.ravel(), gains.ravel()))
        if not len(limits):
            return gradient, np.empty((0, len(v)))
        direct = np.zeros((*slopes.shape[:2], len(v)))
        np.put_along_axis(direct, self.owners[:, None], pushes, axis=2)
        rows = responses(slopes, n, direct)[:, n:].reshape(len(moves), self.sides, -1, len(v))
        normals = np.nan_to_num(rows[:, :, :-1, None]) / (self.sizes * [1, -1])[..., None]
        return gradient, normals[:, :, np.isfinite(limits)].reshape(-1, len(v))
