"""Noticing that a run has left the range in which its model holds."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bioctl._numerics.layout import Layout
from bioctl._numerics.loop.closed_loop import ClosedLoop
from bioctl.errors import DivergedError
from bioctl.simulation import Value

#: An error for each of some runs, by run number.
Faults = dict[int, DivergedError]


def first_faults(times: Sequence[float], path: NDArray, layout: Layout, alive: NDArray) -> Faults:
    """The first fault along a path (time, variable[, run]) of each run that is still `alive`."""
    values = path.swapaxes(1, -1)
    outside = layout.outside(values)
    if not outside.any():
        return {}
    shape = (len(times), -1, layout.size)
    values, outside = values.reshape(shape), outside.reshape(shape)
    faults = {}
    for run in np.flatnonzero(outside.any(axis=(0, 2)) & alive):
        row, column = np.argwhere(outside[:, run])[0]
        value = values[row, run, column]
        v = layout.owners[column]
        reason = "blew up or became undefined"
        if abs(value) < 1e29:
            reason = f"reached {value:.4g}, outside its valid range of {v.low:g} to {v.high:g}"
        faults[int(run)] = DivergedError(times[row], layout.columns[column], reason)
    return faults


class TrialPoints:
    """Notes when the solver tries a point out of range, which may happen between two rows.

    That is only a suspicion, because a solver also tries points that it then rejects.
    """

    def __init__(self, loop: ClosedLoop) -> None:
        self.loop = loop
        self.batch_size = max(1, min(2000, 100_000 // loop.z0.size))
        self.points: list[tuple[float, NDArray, list[Value] | None]] = []
        self.suspicions: list[tuple[float, NDArray]] = []

    def add(self, t: float, z: NDArray, u: list[Value] | None) -> None:
        """Keep a point, to be checked together with others."""
        self.points.append((t, z.copy(), u))
        if len(self.points) >= self.batch_size:
            self._check()

    def _check(self) -> None:
        loop = self.loop
        times, states, inputs = zip(*self.points, strict=True)
        outside: Value = loop.layout.outside(np.array(states).swapaxes(1, -1)).any(axis=-1)
        if inputs[0]:
            rows = [loop.input_array(u) for u in inputs] if loop.runs else inputs
            outside |= loop.inputs.outside(np.array(rows, float).swapaxes(1, -1)).any(axis=-1)
        suspect = np.flatnonzero(outside.reshape(len(times), -1).any(axis=1))
        self.suspicions += [(times[k], outside[k]) for k in suspect]
        self.points = []

    def suspect_times(self, runs: NDArray) -> list[float]:
        """The suspect times of the `runs` marked True, thinned to a few hundred."""
        if self.points:
            self._check()
        times = sorted({t for t, outside in self.suspicions if (outside & runs).any()})
        return times[:: len(times) // 500 + 1]
