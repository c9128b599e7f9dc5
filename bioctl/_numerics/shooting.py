"""Shooting: where a plant goes under inputs that are held in stages, and how that depends on them.

The optimiser and the receding-horizon controller both stand on this.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dtbtrs

from bioctl._numerics.integrators import rk4_step
from bioctl._numerics.layout import copies
from bioctl.errors import InputError, check_names, finite
from bioctl.simulation import Plant, Value


def as_names(given: str | Iterable[str], valid: Iterable[str], kind: str) -> list[str]:
    """One name or several, as a checked list."""
    names = [given] if isinstance(given, str) else list(given)
    check_names(names, valid, kind)
    if not names or len(set(names)) < len(names):
        raise InputError(f"Name each {kind} once, and at least one, not {names}.")
    return names


def by_name(given: Any, names: Sequence[str], what: str) -> list[Any]:
    """A setting for each name, from one setting for all or a dict."""
    if not hasattr(given, "keys"):
        return [given] * len(names)
    check_names(given.keys(), names, f"name in {what}")
    if missing := [name for name in names if name not in given]:
        raise InputError(f"{what} has no entry for {missing[0]}. Give one for each of {names}.")
    return [given[name] for name in names]


def limit_table(limits: Any, valid: Iterable[str]) -> tuple[list[str], NDArray]:
    """The names in `state_limits`, and a row (low, high) for each. None or infinity is no limit."""
    if not hasattr(limits, "keys"):
        raise InputError("state_limits must map names to ranges, as in {'V': (0, 200)}.")
    check_names(limits, valid, "state or output in state_limits")
    rows = []
    for name, pair in limits.items():
        if np.shape(pair) != (2,):
            raise InputError(f"The limits on {name} must be (low, high), not {pair!r}.")
        row = [none if v is None or v == none else finite(v, f"A limit on {name}")
               for v, none in zip(pair, (-np.inf, np.inf), strict=True)]  # fmt: skip
        if not row[0] < row[1]:
            raise InputError(f"The limits on {name} must have low < high, not {pair!r}.")
        rows.append(row)
    return list(limits), np.reshape(np.array(rows, dtype=float), (-1, 2))


def limit_sizes(limits: NDArray, typical: NDArray) -> NDArray:
    """What a breach of each limit is measured against: itself, or its signal's `typical` size."""
    typical = np.where(typical > 0, typical, 1.0)[:, None]
    own = np.isfinite(limits) & (limits != 0)
    return np.where(own, np.maximum(np.abs(limits), 1e-3 * typical), typical)


def signals(model: Plant, x: NDArray, u: Sequence[Value], names: Sequence[str]) -> list[Value]:
    """The named states and outputs. Outputs are computed only if one is wanted."""
    places = model.layout.places
    if all(name in places for name in names):
        return [x[places[name]] for name in names]
    outputs = model.outputs(model.layout.split(x.copy()), copies(u))
    return [x[places[name]] if name in places else outputs[name] for name in names]


@np.errstate(all="ignore")
def fastest_mode(model: Plant, x: NDArray, u: Sequence[Value]) -> float:
    """The largest size, in 1/h, of an eigenvalue of the model at any column of `x`."""
    n, nudges = len(x), 1e-7 * (np.abs(x) + model.layout.small[:, None])
    moved = x[:, None] + nudges[:, None] * np.eye(n, n + 1, 1)[..., None]
    u = [np.tile(v, n + 1) if np.ndim(v) else v for v in u]
    rates = model.derivative(moved.reshape(n, -1), u).reshape(moved.shape)
    slopes = np.nan_to_num((rates[:, 1:] - rates[:, :1]) / nudges, posinf=0, neginf=0)
    return float(np.abs(np.linalg.eigvals(slopes.transpose(2, 0, 1))).max())


@dataclass
class Shooting:
    """A model cut into stages, in each of which every input is constant.

    Arrays have their variables first and, for many cases at once, the cases last.
    """

    model: Plant
    #: The places of the manipulated inputs, whose values in a stage are its `move`.
    slots: list[int]
    #: All the inputs. Each is a number, or has an entry for each stage; so has `length`.
    u: list[Value]
    length: Value
    #: Runge-Kutta steps in a stage.
    count: int
    #: What to record, from the flat state and the inputs; and before which steps of a stage.
    observe: Callable[[NDArray, list[Value]], Sequence[Value]]
    at: Sequence[int]
    #: A rate that is added to the model's, to make up for an error that has been seen.
    drift: NDArray | None = None

    def inputs(self, move: Iterable[Value], k: Any = 0) -> list[Value]:
        """All the inputs in stage `k`."""
        u = [value[k] if type(value) is np.ndarray and value.ndim else value for value in self.u]
        for slot, value in zip(self.slots, move, strict=True):
            u[slot] = value
        return u

    def advance(self, x: NDArray, move: Iterable[Value], k: Any = 0) -> tuple[NDArray, list[Value]]:
        """The state at the end of stage `k`, and all that was observed on the way, in order."""
        u, seen, derivative = self.inputs(move, k), list[Value](), self.model.derivative
        h = (self.length[k] if type(self.length) is np.ndarray else self.length) / self.count
        drift = None if self.drift is None else self.drift.reshape(-1, *[1] * (x.ndim - 1))

        def f(_: float, x: NDArray) -> NDArray:
            return derivative(x, u) if drift is None else derivative(x, u) + drift

        for step in range(self.count + 1):
            x = rk4_step(f, 0.0, x, h) if step else x
            if step in self.at:
                seen += self.observe(x, u)
        return x, seen

    def shoot(self, x: NDArray, moves: NDArray) -> tuple[NDArray, NDArray]:
        """The state between the stages and what each observes, for moves (stage, input[, case])."""
        states, seen = [np.multiply.outer(x, np.ones(moves.shape[2:]))], []
        for k, move in enumerate(moves):
            x, observed = self.advance(states[-1], move, k)
            states.append(x)
            seen.append(_stack(observed, x.shape[1:]))
        return np.array(states), np.array(seen)

    def linearise(
        self, points: NDArray, nudges: NDArray, central: bool = False
    ) -> tuple[NDArray, NDArray]:
        """Every stage's end and observations, and their slopes, by one batch of integrations.

        `points` (stage, variable) holds each stage's first state and then its move. The results
        have the shapes (stage, row) and (stage, row, variable).
        """
        n, (stages, size) = self.model.layout.size, points.shape
        # The batch is (variable, case, stage). Case 0 is the point itself, and the rest are nudged.
        nudges = (nudges + 0 * points).T
        batch = np.repeat(points.T[:, None], 1 + size * (1 + central), axis=1)
        batch[each := np.arange(size), 1 + each] += nudges
        if central:
            batch[each, 1 + size + each] -= nudges
        flat = batch.reshape(size, -1)
        x, seen = self.advance(flat[:n], flat[n:], np.arange(flat.shape[1]) % stages)
        found = np.concatenate([x, _stack(seen, x.shape[1:])]).reshape(-1, *batch.shape[1:])
        change = found[:, 1 : size + 1] - found[:, :1]
        if central:  # on the edge of the model's range, only one side may be defined
            back = found[:, :1] - found[:, size + 1 :]
            change = (np.fmax(change, back) + np.fmin(change, back)) / 2
        return found[:, 0].T, (change / nudges).transpose(2, 0, 1)


def _stack(values: Sequence[Value], shape: tuple[int, ...]) -> NDArray:
    """As np.array, where some values are one number for all the cases."""
    stacked = np.empty((len(values), *shape))
    for i, value in enumerate(values):
        stacked[i] = value
    return stacked


class Chain:
    """The chain rule along the stages: ``change[k + 1] = A[k] @ change[k] + push[k]``.

    Written out for all stages, that is a triangular system with a narrow band, which LAPACK
    solves far sooner than a loop could. `A` has the shape (stage, state, state).
    """

    def __init__(self, A: NDArray) -> None:
        stages, n, _ = A.shape
        band, row, column = np.zeros((stages, n, 2 * n)), np.arange(n)[:, None], np.arange(n)
        band[:-1, column, n + row - column] = -A[1:]
        self.band = band.reshape(-1, 2 * n).T

    def forward(self, push: NDArray) -> NDArray:
        """The change at the end of each stage, for `push` (stage, state[, column])."""
        flat = push.reshape(self.band.shape[1], -1)
        return dtbtrs(self.band, flat, "L", "N", "U")[0].reshape(push.shape)

    def backward(self, worth: NDArray) -> NDArray:
        """What a push in each stage is worth, given the direct `worth` of each stage's end."""
        return dtbtrs(self.band, worth.ravel(), "L", "T", "U")[0].reshape(worth.shape)


def responses(slopes: NDArray, n: int, direct: NDArray) -> NDArray:
    """How each stage's rows depend on some causes, which act `direct`ly and through the states.

    `slopes` is from `Shooting.linearise`. `direct`, like the result, is (stage, row, cause).
    """
    found = direct.copy()
    found[:, :n] = Chain(slopes[:, :n, :n]).forward(direct[:, :n])
    found[1:, n:] += slopes[1:, n:, :n] @ found[:-1, :n]
    return found
