"""What a run leaves behind: its table of rows, and the errors of the runs that diverged."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bioctl._numerics.layout import Layout, copies
from bioctl._numerics.loop.closed_loop import ClosedLoop, Hold
from bioctl._numerics.loop.divergence import Faults, first_faults
from bioctl._numerics.loop.solver import Path, Solver
from bioctl._numerics.loop.wiring import check_links, check_signals
from bioctl.errors import InputError
from bioctl.simulation.schedules import INSTANT

#: The most numbers in one result (1.6 GB).
MAX_VALUES = 200_000_000


class Table:
    """The result, of shape (row, column) or (row, column, run). The first `hold` names its columns.

    They are the plant's states, inputs and outputs, then the controllers' signals and states.
    """

    def __init__(self, loop: ClosedLoop, rows: NDArray, hold: Hold) -> None:
        self.loop = loop
        self.index = pd.Index(rows, name="time")
        self.filled = 0
        self.times: list[float] = rows.tolist()
        sensed = {*loop.layout.names, *loop.output_names}
        self.extras = [name for name in hold.signals if name not in loop.inputs.names]
        extras = [f"{name}_measured" if name in sensed else name for name in self.extras]
        own = loop.layout.columns
        n = loop.plant.layout.size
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
        plant = self.loop.plant
        row = self.values[self.filled]
        values = list(hold.u)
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
        row[:n] = z[:n]
        row[n + len(values) :] = z[n:]
        if row.ndim == 1:
            row[n : n + len(values)] = values
        else:  # some may be one number for all the runs
            for i, value in enumerate(values, n):
                row[i] = value
        return row[n : n + len(hold.u)]


class Record:
    """Fills the table and checks what goes into it. A single run that diverges raises at once."""

    table: Table

    def __init__(self, loop: ClosedLoop, solver: Solver, rows: NDArray) -> None:
        self.loop = loop
        self.solver = solver
        self.rows = rows
        self.alive = np.ones(loop.tail, dtype=bool)
        self.failures: Faults = {}
        self.checked_names: set[str] = set()

    def _fail(self, faults: Faults) -> None:
        for run, error in faults.items():
            if self.loop.runs is None:
                raise error
            self.failures.setdefault(run, error)
            self.alive[run] = False

    def _check_range(self, times: Sequence[float], path: NDArray, layout: Layout) -> None:
        self._fail(first_faults(times, path, layout, self.alive))

    def jump(self, t: float, before: NDArray, after: NDArray) -> NDArray:
        """Check an event, and give the state after it. A run that has diverged stays put."""
        self._check_range([t], after[None], self.loop.layout)
        return np.where(self.alive, after, before)

    def sample(self, t: float, z: NDArray, hold: Hold) -> None:
        """Check what the controllers have just returned, and write it if a row is due."""
        if not all(map(self.checked_names.issuperset, hold.returned)):
            self.checked_names.update(hold.signals)
            check_links(self.loop, hold)
        if t == 0:
            check_signals(self.loop, t, z, hold)
            self.table = Table(self.loop, self.rows, hold)
        self._check_range([t], self.table.write(t, z, hold)[None], self.loop.inputs)

    def path(self, path: Path, hold: Hold) -> NDArray:
        """Write the rows between two events, and give the state from which to go on."""
        loop = self.loop
        faults = first_faults(path.times, path.states, loop.layout, self.alive) | path.stalled
        end = path.times.index(faults[0].time) if faults and not loop.runs else -1
        times = path.times[1:end]
        inputs = [
            self.table.write(t, z, loop.act(t, z, hold) if loop.varies else hold)
            for t, z in zip(times, path.states[1:end], strict=True)
        ]
        # An input out of range explains a later fault of a state, so it is reported first.
        if inputs and loop.varies:
            self._check_range(times, np.array(inputs), loop.inputs)
        self._fail(faults)
        self._check_between_rows(path, hold)
        if self.failures:
            return np.where(self.alive, path.states[-1], path.states[0])
        return path.states[-1]

    def _check_between_rows(self, path: Path, hold: Hold) -> None:
        """Look where the solver tried points out of range, so that no fault depends on `dt`."""
        loop = self.loop
        closer = self.solver.at_suspect_times(path, hold, self.alive)
        if closer is None:
            return
        if loop.varies:
            last = path.times[-1] - INSTANT
            inputs = [
                loop.input_array(loop.act(min(t, last), z, hold).u)
                for t, z in zip(closer.times, closer.states, strict=True)
            ]
            self._check_range(closer.times, np.array(inputs), loop.inputs)
        self._check_range(closer.times, closer.states, loop.layout)
