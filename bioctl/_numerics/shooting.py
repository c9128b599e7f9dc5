"""Shooting: where a plant goes under inputs that are held in stages, and its sensitivities.

The optimiser and the receding-horizon controller both stand on this.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dtbtrs

from bioctl._numerics.differences import Scheme, finite_differences
from bioctl._numerics.integrators import rk4_step
from bioctl._numerics.layout import copies
from bioctl.simulation import Plant, Value

#: The step of a forward difference, as a share of its variable's size.
PERTURBATION = 1e-7


def signals(model: Plant, x: NDArray, u: Sequence[Value], names: Sequence[str]) -> list[Value]:
    """The named states and outputs. Outputs are computed only if one is wanted."""
    places = model.layout.places
    if all(name in places for name in names):
        return [x[places[name]] for name in names]
    outputs = model.outputs(model.layout.split(x.copy()), copies(u))
    return [x[places[name]] if name in places else outputs[name] for name in names]


@np.errstate(all="ignore")
def spectral_radius(model: Plant, x: NDArray, u: Sequence[Value]) -> float:
    """The largest size, in 1/h, of an eigenvalue of the model at any column of `x`."""
    inputs = [np.tile(value, len(x) + 1) if np.ndim(value) else value for value in u]

    def rates(cases: NDArray) -> NDArray:
        return model.derivative(cases.reshape(len(x), -1), inputs).reshape(cases.shape)

    steps = PERTURBATION * (np.abs(x) + model.layout.small[:, None])
    jacobians = np.nan_to_num(finite_differences(rates, x, steps)[1], posinf=0, neginf=0)
    return float(np.abs(np.linalg.eigvals(jacobians.transpose(2, 0, 1))).max())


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
    #: An estimated disturbance, which is added to the model's rates.
    disturbance: NDArray | None = None

    def inputs(self, move: Iterable[Value], k: Any = 0) -> list[Value]:
        """All the inputs in stage `k`."""
        u = [value[k] if type(value) is np.ndarray and value.ndim else value for value in self.u]
        for slot, value in zip(self.slots, move, strict=True):
            u[slot] = value
        return u

    def advance(self, x: NDArray, move: Iterable[Value], k: Any = 0) -> tuple[NDArray, list[Value]]:
        """The state at the end of stage `k`, and all that was observed on the way, in order."""
        u = self.inputs(move, k)
        h = (self.length[k] if type(self.length) is np.ndarray else self.length) / self.count

        def f(_: float, x: NDArray) -> NDArray:
            rates = self.model.derivative(x, u)
            return rates if self.disturbance is None else (rates.T + self.disturbance).T

        observed: list[Value] = []
        for step in range(self.count + 1):
            if step:
                x = rk4_step(f, 0.0, x, h)
            if step in self.at:
                observed += self.observe(x, u)
        return x, observed

    def shoot(self, x: NDArray, moves: NDArray) -> tuple[NDArray, NDArray]:
        """The state between the stages and what each observes, for moves (stage, input[, case])."""
        states = [np.multiply.outer(x, np.ones(moves.shape[2:]))]
        observations = []
        for k, move in enumerate(moves):
            x, observed = self.advance(states[-1], move, k)
            states.append(x)
            observations.append(_stack(observed, x.shape[1:]))
        return np.array(states), np.array(observations)

    def linearise(
        self, points: NDArray, steps: NDArray, scheme: Scheme = "forward"
    ) -> tuple[NDArray, NDArray]:
        """Every stage's end and observations, and their Jacobian, by one batch of integrations.

        `points` (stage, variable) holds each stage's first state and then its move. The results
        have the shapes (stage, row) and (stage, row, variable).
        """
        n = self.model.layout.size

        def stage_results(cases: NDArray) -> NDArray:
            flat = cases.reshape(len(cases), -1)
            stages = np.arange(flat.shape[1]) % len(points)
            x, observed = self.advance(flat[:n], flat[n:], stages)
            return np.concatenate([x, _stack(observed, x.shape[1:])]).reshape(-1, *cases.shape[1:])

        steps = np.atleast_2d(steps).T
        values, jacobians = finite_differences(stage_results, points.T, steps, scheme)
        return values[:, 0].T, jacobians.transpose(2, 0, 1)


def _stack(values: Sequence[Value], shape: tuple[int, ...]) -> NDArray:
    """As np.array, where some values are one number for all the cases."""
    stacked = np.empty((len(values), *shape))
    for i, value in enumerate(values):
        stacked[i] = value
    return stacked


class LinearRecursion:
    """``x[k + 1] = A[k] @ x[k] + b[k]`` from x[0] = 0, with `A` of the shape (stage, n, n).

    Written out for all stages, that is a triangular system with a narrow band, which LAPACK
    solves far sooner than a loop could.
    """

    def __init__(self, A: NDArray) -> None:
        stages, n, _ = A.shape
        row = np.arange(n)[:, None]
        column = np.arange(n)
        band = np.zeros((stages, n, 2 * n))
        band[:-1, column, n + row - column] = -A[1:]
        self.band = band.reshape(-1, 2 * n).T

    def forward(self, b: NDArray) -> NDArray:
        """The x at the end of each stage, for `b` (stage, state[, column])."""
        flat = b.reshape(self.band.shape[1], -1)
        return dtbtrs(self.band, flat, "L", "N", "U")[0].reshape(b.shape)

    def adjoint(self, c: NDArray) -> NDArray:
        """The gradient of ``sum(c * forward(b))`` with respect to b."""
        return dtbtrs(self.band, c.ravel(), "L", "T", "U")[0].reshape(c.shape)


def sensitivities(jacobians: NDArray, n: int, partial: NDArray) -> NDArray:
    """The total derivatives of each stage's rows: the `partial` ones, and through the `n` states.

    `jacobians` is from `Shooting.linearise`. `partial`, like the result, is (stage, row, variable).
    """
    total = partial.copy()
    total[:, :n] = LinearRecursion(jacobians[:, :n, :n]).forward(partial[:, :n])
    total[1:, n:] += jacobians[1:, n:, :n] @ total[:-1, :n]
    return total
