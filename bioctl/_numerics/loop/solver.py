"""Carrying a closed loop from one event to the next, by fixed steps or by the adaptive solver."""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bioctl._numerics.discontinuities import discontinuities
from bioctl._numerics.integrators import Derivative, isolating_failures, lsoda, rk4
from bioctl._numerics.loop.closed_loop import ClosedLoop, Hold
from bioctl._numerics.loop.divergence import Faults, TrialPoints
from bioctl._numerics.loop.preflight import time_functions
from bioctl._numerics.timetable import multiples
from bioctl.errors import positive_number
from bioctl.simulation.schedules import INSTANT, TIME_DECIMALS


class Path(NamedTuple):
    """The states at some times, from one event to the next."""

    times: list[float]
    states: NDArray
    #: The runs that the adaptive solver could not follow, although nothing was out of range.
    stalled: Faults
    #: The points that the solver tried on the way, unless it took a single step.
    trials: TrialPoints | None


class Solver:
    """The method and its step for one run. `jumps` are those of the loop's functions of time."""

    def __init__(self, loop: ClosedLoop, step: Any, tolerance: float, rows: NDArray) -> None:
        end = rows[-1]
        asked = isinstance(step, str) and step == "adaptive"
        self.loop = loop
        self.step = None if asked or step is None else positive_number(step, "step")
        # Fixed steps pay off where the adaptive solver would restart at every sample, or
        # would have a large Jacobian to estimate.
        self.adaptive = asked or (step is None and not loop.sample_times and loop.layout.size <= 50)
        first_step = None if asked else loop.max_step(self.step, loop.hold0.u)
        if first_step:
            multiples(end, first_step, "step")  # which refuses too many
        found = [discontinuities(function, rows) for function in time_functions(loop) if end]
        self.jumps = [t for jumps, _ in found for t in jumps]
        self.longest = min((step for _, step in found), default=np.inf)
        self.lsoda = partial(
            lsoda,
            tolerance=positive_number(tolerance, "tolerance"),
            longest=min(self.longest, end / 1000) if found else 0.0,
            size=loop.layout.scale,
        )

    def _fixed_step(self, hold: Hold) -> float | None:
        step = None if self.adaptive else self.loop.max_step(self.step, hold.u)
        return step and min(step, self.longest)

    def _varying_steps(
        self, f: Derivative, times: list[float], z: NDArray, hold: Hold, step: float
    ) -> NDArray:
        """Runge-Kutta steps under inputs that vary, with which the safe step varies too."""
        states = [z]
        last = times[-1] - INSTANT
        for span in pairwise(times):
            steps = [self._fixed_step(self.loop.act(min(t, last), states[-1], hold)) for t in span]
            states.append(rk4(f, span, states[-1], min(h or step for h in steps))[-1])
        return np.array(states)

    def advance(self, times: list[float], z: NDArray, hold: Hold, alive: NDArray) -> Path:
        """Integrate from `z` at the first of the `times`."""
        loop = self.loop
        step = self._fixed_step(hold)
        single_step = times[-1] - times[0] <= 1.000001 * (step or 0)
        trials = None if single_step else TrialPoints(loop)
        f = loop.derivative(hold, times[0], times[-1], trials.add if trials else None)
        stalled: Faults = {}
        if not step:
            states = isolating_failures(self.lsoda, f, times, z, loop.layout, alive, stalled)
        elif loop.varies:
            states = self._varying_steps(f, times, z, hold, step)
        else:
            states = rk4(f, times, z, step)
        return Path(times, states, stalled, trials)

    def at_suspect_times(self, path: Path, hold: Hold, alive: NDArray) -> Path | None:
        """The same path, at the times of any trial points that were out of range."""
        suspects = path.trials.suspect_times(alive) if path.trials else []
        if not suspects:
            return None
        first = path.times[0]
        last = path.times[-1]
        inside = np.round(suspects, TIME_DECIMALS).clip(first, last)
        return self.advance(sorted({first, *inside, last}), path.states[0], hold, alive)
