"""Carrying a closed loop from one event to the next, by fixed steps or by the adaptive solver."""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bioctl._numerics.discontinuities import features
from bioctl._numerics.integrators import isolating_failures, lsoda, rk4
from bioctl._numerics.loop.closed_loop import ClosedLoop, Hold, Note
from bioctl._numerics.loop.preflight import time_functions
from bioctl._numerics.loop.record import Lookout, Watch
from bioctl._numerics.timetable import ticks
from bioctl.errors import DivergedError, positive_number
from bioctl.simulation.schedules import INSTANT, TIME_DECIMALS


class Solver:
    """The method and its step for one run. `jumps` are those of the loop's functions of time."""

    def __init__(
        self, loop: ClosedLoop, step: Any, tolerance: float, rows: NDArray, sampled: bool
    ) -> None:
        asked, end = isinstance(step, str) and step == "adaptive", rows[-1]
        self.loop = loop
        #: The runs that the adaptive solver could not follow, although nothing was out of range.
        self.stalled: dict[int, DivergedError] = {}
        self.step = None if asked or step is None else positive_number(step, "step")
        # Fixed steps pay off where the adaptive solver would restart at every sample, or
        # would have a large Jacobian to estimate.
        self.adaptive = asked or (step is None and not sampled and loop.layout.size <= 50)
        if not asked and (h := loop.max_step(self.step, loop.hold0.u)):
            ticks(end, h, "step")
        found = [features(function, rows) for function in time_functions(loop) if end]
        self.jumps = [t for jumps, _ in found for t in jumps]
        self.longest = min((step for _, step in found), default=np.inf)
        self.lsoda = partial(
            lsoda,
            tolerance=positive_number(tolerance, "tolerance"),
            longest=min(self.longest, end / 1000) if found else 0.0,
            size=loop.layout.scale,
        )

    def _path(
        self, times: list[float], z: NDArray, hold: Hold, alive: NDArray, note: Note | None = None
    ) -> NDArray:
        loop, f = self.loop, self.loop.derivative(hold, times[0], times[-1], note)
        if not (step := self._fixed_step(hold)):
            return isolating_failures(self.lsoda, f, times, z, loop.layout, alive, self.stalled)
        if not loop.varies:
            return rk4(f, times, z, step)
        path, last = [z], times[-1] - INSTANT
        for span in pairwise(times):  # the safe step changes with the inputs
            ends = [self._fixed_step(loop.act(min(t, last), path[-1], hold)) for t in span]
            path.append(rk4(f, span, path[-1], min(h or step for h in ends))[-1])
        return np.array(path)

    def _fixed_step(self, hold: Hold) -> float | None:
        step = None if self.adaptive else self.loop.max_step(self.step, hold.u)
        return step and min(step, self.longest)

    def advance(
        self, times: list[float], z: NDArray, hold: Hold, alive: NDArray
    ) -> tuple[NDArray, Lookout | None]:
        """The state at each of `times`, from `z` at the first; and the points tried between."""
        if times[-1] - times[0] <= 1.000001 * (self._fixed_step(hold) or 0):
            return self._path(times, z, hold, alive), None
        lookout = Lookout(self.loop)
        return self._path(times, z, hold, alive, lookout.note), lookout

    def look_between(
        self, span: list[float], z: NDArray, hold: Hold, watch: Watch, lookout: Lookout
    ) -> None:
        """Solve again with rows at the suspect times, so that a fault does not depend on `dt`."""
        if not (found := lookout.times(watch.alive)):
            return
        suspects = np.round(found, TIME_DECIMALS)
        loop, times = self.loop, sorted({span[0], *suspects.clip(span[0], span[-1]), span[-1]})
        path = self._path(times, z, hold, watch.alive)
        if loop.varies:
            shape, last = (loop.inputs.size, *loop.tail), span[-1] - INSTANT
            holds = (loop.act(min(t, last), x, hold) for t, x in zip(times, path, strict=True))
            inputs = np.array([loop.inputs.join(held.u, shape) for held in holds])
            watch.fail(watch.faults(times, inputs, loop.inputs))
        watch.fail(watch.faults(times, path, loop.layout))
