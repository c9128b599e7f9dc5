"""What a run leaves behind: its table of rows, and the faults of the runs that diverged."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bioctl._numerics.layout import Layout, copies
from bioctl._numerics.loop.closed_loop import ClosedLoop, Hold
from bioctl.errors import DivergedError, InputError
from bioctl.simulation.variables import Value

#: The most numbers in one result (1.6 GB).
MAX_VALUES = 200_000_000


class Table:
    """The result, of shape (row, column) or (row, column, run). The first `hold` names its columns.

    They are the plant's states, inputs and outputs, then the controllers' signals and states.
    """

    def __init__(self, loop: ClosedLoop, rows: NDArray, hold: Hold) -> None:
        self.loop, self.index = loop, pd.Index(rows, name="time")
        self.filled = 0
        self.times: list[float] = rows.tolist()
        sensed = {*loop.layout.names, *loop.output_names}
        self.extras = [name for name in hold.signals if name not in loop.inputs.names]
        extras = [f"{name}_measured" if name in sensed else name for name in self.extras]
        own, n = loop.layout.columns, loop.plant.layout.size
        self.columns = [*own[:n], *loop.inputs.names, *loop.output_names, *extras, *own[n:]]
        shape = (len(rows), len(self.columns), *loop.tail)
        if math.prod(shape) > MAX_VALUES:
            raise InputError(
                f"The result would hold {math.prod(shape):,} numbers, and the limit is "
                f"{MAX_VALUES:,}. Use a longer dt or fewer runs at a time."
            )
        self.values = np.empty(shape)

    def write(self, t: float, z: NDArray, hold: Hold) -> NDArray:
        """Fill the next row, if it belongs to the time `t`. Returns the inputs as an array."""
        plant, row, values = self.loop.plant, self.values[self.filled], list(hold.u)
        if t == self.times[self.filled]:
            self.filled += 1
        else:
            row = np.empty_like(row)
        if self.loop.output_names:
            values += plant.outputs(plant.layout.split(z.copy()), copies(hold.u)).values()
        if self.extras:
            signals = hold.signals
            values += [signals.get(name, np.nan) for name in self.extras]
        n = plant.layout.size
        row[:n], row[n + len(values) :] = z[:n], z[n:]
        if row.ndim == 1:
            row[n : n + len(values)] = values
        else:  # some may be one number for all the runs
            for i, value in enumerate(values, n):
                row[i] = value
        return row[n : n + len(hold.u)]


def _outside(path: NDArray, layout: Layout) -> NDArray:
    """Which values of a path are out of range or undefined, with the variables on the last axis."""
    values = path.swapaxes(1, -1)
    return ~((values >= layout.low) & (values <= layout.high))


class Watch:
    """Keeps track of which runs have left their valid range. A single run raises at once."""

    def __init__(self, runs: int | None) -> None:
        self.alive = np.ones(() if runs is None else runs, dtype=bool)
        self.failures: dict[int, DivergedError] = {}

    def faults(
        self, times: Sequence[float], path: NDArray, layout: Layout
    ) -> dict[int, DivergedError]:
        """The first fault along `path` of each run that is still alive, by run number."""
        if not (bad := _outside(path, layout)).any():
            return {}
        shape = (len(times), -1, layout.size)
        values, bad = path.swapaxes(1, -1).reshape(shape), bad.reshape(shape)
        faults = {}
        for run in np.flatnonzero(bad.any(axis=(0, 2)) & self.alive):
            row, column = np.argwhere(bad[:, run])[0]
            value, v = values[row, run, column], layout.owners[column]
            reason = f"reached {value:.4g}, outside its valid range of {v.low:g} to {v.high:g}"
            reason = reason if abs(value) < 1e29 else "blew up or became undefined"
            faults[int(run)] = DivergedError(times[row], layout.columns[column], reason)
        return faults

    def fail(self, faults: dict[int, DivergedError]) -> None:
        """Mark these runs as lost. A run keeps the first fault that it was given."""
        for run, error in faults.items():
            if not self.alive.ndim:
                raise error
            self.failures.setdefault(run, error)
            self.alive[run] = False


class Lookout:
    """Notes when the solver tries a point out of range, which may happen between two rows.

    That is only a suspicion, because a solver also tries points that it then rejects.
    """

    def __init__(self, loop: ClosedLoop) -> None:
        self.loop, self.room = loop, max(1, min(2000, 100_000 // loop.z0.size))
        self.points: list[tuple[float, NDArray, list[Value] | None]] = []
        self.suspicions: list[tuple[float, NDArray]] = []

    def note(self, t: float, z: NDArray, u: list[Value] | None) -> None:
        """Keep a point, to be checked together with others."""
        self.points.append((t, z.copy(), u))
        if len(self.points) >= self.room:
            self._check()

    def _check(self) -> None:
        (times, states, inputs), loop = zip(*self.points, strict=True), self.loop
        bad: Any = _outside(np.array(states), loop.layout).any(axis=-1)
        if inputs[0]:
            shape = (loop.inputs.size, *loop.tail)
            rows = [loop.inputs.join(u, shape) for u in inputs] if loop.runs else inputs
            bad |= _outside(np.array(rows, dtype=float), loop.inputs).any(axis=-1)
        rows = np.flatnonzero(bad.reshape(len(times), -1).any(axis=1))
        self.suspicions += [(times[k], bad[k]) for k in rows]
        self.points = []

    def times(self, runs: NDArray) -> list[float]:
        """The suspect times of the `runs` marked True, thinned to a few hundred."""
        if self.points:
            self._check()
        times = sorted({t for t, bad in self.suspicions if (bad & runs).any()})
        return times[:: len(times) // 500 + 1]
