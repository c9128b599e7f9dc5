"""What the model says of every reading, for many trial values and all batches in one ensemble."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bioctl._numerics.differences import finite_differences
from bioctl.errors import DivergedError, SolveError
from bioctl.simulation import Plant, Steps, simulate_many
from bioctl_data.fitting.batches import Batch
from bioctl_data.fitting.unknowns import Unknown

#: The step of a difference. The runs of an ensemble share the solver's steps, so its error
#: cancels, and the step can lie far below the solver's tolerance.
PERTURBATION = 3e-7
#: The same for a model with a switch. The solver must see that the switch has moved.
LARGE_PERTURBATION = 1e-3


class Point(NamedTuple):
    """A place in the search, the model's value of each reading there, and their Jacobian."""

    z: NDArray
    fitted: NDArray
    jacobian: NDArray
    tolerance: float


def _side_by_side(signals: list[Any], width: int) -> Any:
    """One input for an ensemble in which each batch has `width` runs."""

    def values(t: float) -> NDArray:
        return np.array([signal(t) for signal in signals], dtype=float).repeat(width)

    if all(isinstance(signal, Steps) for signal in signals):
        return Steps({t: values(t) for t in {t for signal in signals for t in signal.times}})
    return values


def _jump(events: list[Any], width: int, y: Any) -> dict[str, Any]:
    """Apply each batch's event, if it has one at this time, to its own runs."""
    changes: dict[str, Any] = {}
    for place, event in enumerate(events):
        own = np.arange(len(events) * width) // width == place
        new = event(y) if callable(event) else event
        if not hasattr(new, "items"):
            return new  # for the loop to refuse
        for name, value in new.items():
            changes[name] = np.where(own, value, changes.get(name, y.get(name, 0.0)))
    return changes


class Problem:
    """The readings of all batches as one vector, and the model's values for them.

    The search moves in `z`, where an unknown is ``scale * sinh(z)``. That is a logarithm for large
    values, so units do not matter, and a straight line for small ones, so zero can be reached.
    """

    def __init__(self, plant: Plant, batches: Sequence[Batch], unknowns: Sequence[Unknown]) -> None:
        self.plant = plant
        self.batches = batches
        self.unknowns = unknowns
        columns = [
            (place, name, column.to_numpy())
            for place, batch in enumerate(batches)
            for name, column in batch.readings.dropna(axis=1, how="all").items()
        ]
        self.signals = list(dict.fromkeys(name for _, name, _ in columns))
        parts = [
            np.broadcast_arrays(y, batches[b].times, range(len(y)), b, self.signals.index(name))
            for b, name, y in columns
        ]
        cells = [np.concatenate(part) for part in zip(*parts, strict=True)]
        #: For each reading: its value, time, row in its log, batch and signal.
        self.measured, self.time, self.row, self.batch, self.signal = (
            part[~np.isnan(cells[0])] for part in cells
        )
        largest = [np.abs(self.measured[self.signal == i]).max() for i in range(len(self.signals))]
        #: For each reading, the size of its signal.
        self.size = np.where(largest, largest, 1.0)[self.signal]
        self.names = list(dict.fromkeys(u.name for u in unknowns))
        self.start, self.low, self.high, sizes = np.array([u[3:] for u in unknowns], dtype=float).T
        self.scale = np.where(sizes > 0, sizes, 1.0) * np.where(self.low >= 0, 0.01, 1)
        self.perturbation = PERTURBATION
        #: The batches that run together, and why the last trial failed, if it did.
        self.groups = [list(range(len(batches)))]
        self.failure: Exception | None = None

    def values(self, z: NDArray) -> NDArray:
        """The unknowns in their own units. The last axis counts them."""
        return np.clip(self.scale * np.sinh(z), self.low, self.high)

    def place(self, values: NDArray) -> NDArray:
        """The inverse of `values`."""
        return np.arcsinh(values / self.scale)

    def _run(self, group: list[int], trials: NDArray, fitted: NDArray, **solver: Any) -> bool:
        """Fill in the readings of these batches. False if one failed only after its own end."""
        plant = self.plant
        width = len(trials)
        batches = [self.batches[b] for b in group]
        x0 = np.array([b.x0 for b in batches]).T.repeat(width, axis=1)
        parameters = {}
        for u, column in zip(self.unknowns, trials.T, strict=True):
            if u.batch is None:
                parameters[u.name] = np.tile(column, len(group))
            elif u.batch in group:
                first = group.index(u.batch) * width
                x0[plant.layout.places[u.name], first : first + width] = column
        inputs = {
            n: _side_by_side([b.inputs[n] for b in batches], width) for n in plant.input_names
        }
        events: dict[float, Callable] = {
            t: partial(_jump, [b.events.get(t, {}) for b in batches], width)
            for t in {t for b in batches for t in b.events}
        }
        own = np.isin(self.batch, group)
        times, rows = np.unique(self.time[own], return_inverse=True)
        runs = simulate_many(
            plant.replace(**parameters), None, x0, inputs, runs=x0.shape[1], times=times,
            events=events, **solver,
        )  # fmt: skip
        for run, error in runs.failures.items():
            if len(group) > 1 and error.time > batches[run // width].times[-1]:
                return False
            self.failure = self.failure or error
        columns = np.array([runs.columns.index(name) for name in self.signals])[self.signal[own]]
        by_batch = runs.values.reshape(len(times), -1, len(group), width)
        fitted[own] = by_batch[rows, columns, self.batch[own] - group[0]]
        return True

    def predict(self, z: NDArray, tolerance: float, step: Any = "adaptive") -> NDArray:
        """A row for each reading and a column for each row of `z`; NaN where a trial failed."""
        fitted = np.full((len(self.measured), len(z)), np.nan)
        self.failure = None
        solver = {"tolerance": tolerance, "step": step}
        try:
            while not all(self._run(g, self.values(z), fitted, **solver) for g in self.groups):
                self.groups = [[b] for b in range(len(self.batches))]
        except SolveError as error:
            self.failure = error
        undefined = ~np.isfinite(fitted).all(axis=1)
        if not self.failure and undefined.any():
            i = undefined.argmax()
            self.failure = DivergedError(self.time[i], self.signals[self.signal[i]], "is undefined")
        return fitted

    def at(self, z: NDArray, tolerance: float) -> Point | None:
        """The point at `z`, or None if the model fails there.

        An initial state acts on its own batch alone, so one trial perturbs it in all of them.
        """
        step = self.perturbation
        steps = np.where(z + step < self.place(self.high), step, -step)
        name = np.array([self.names.index(u.name) for u in self.unknowns])
        fitted, by_name = finite_differences(
            lambda moved: self.predict(z + moved[name].T * steps, tolerance),
            at=np.zeros(len(self.names)),
            steps=1.0,
        )
        if self.failure:
            return None
        jacobian = by_name[:, name] / steps
        for i, u in enumerate(self.unknowns):
            if u.batch is not None:
                jacobian[self.batch != u.batch, i] = 0
        return Point(z, fitted[:, 0], jacobian, tolerance)

    def with_large_steps(self) -> Problem:
        """The same problem, with differences that suit a model whose rates jump."""
        problem = copy(self)
        problem.perturbation = LARGE_PERTURBATION
        return problem

    def scale_zero_guesses(self, tolerance: float) -> None:
        """Give a parameter that starts at zero a scale: the value that moves a signal by 1 %."""
        zeros = np.flatnonzero([u.size == 0 for u in self.unknowns])
        for _ in range(6 if len(zeros) else 0):
            z = np.tile(self.place(self.start), (len(zeros) + 1, 1))
            z[np.arange(len(zeros)) + 1, zeros] = np.where(self.high[zeros] > 0, 1e-4, -1e-4)
            fitted = self.predict(z, tolerance) / self.size[:, None]
            effect = np.nan_to_num(np.abs(fitted[:, 1:] - fitted[:, :1]).max(axis=0), nan=1.0)
            if np.isnan(fitted[:, 0]).any() or not effect.any():
                return
            self.scale[zeros] *= np.where(effect > 0, 1e-6 / np.clip(effect, 1e-16, 1), 1)
            if effect.max() < 1e-3:
                return
