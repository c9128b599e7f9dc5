"""Dead time, as a link in the loop."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np

from bioctl._numerics.history import History
from bioctl.errors import InputError, finite, positive_number
from bioctl.simulation.controller import Controller, Signals
from bioctl.simulation.plant import Plant
from bioctl.simulation.schedules import TIME_DECIMALS
from bioctl.simulation.variables import Value


@dataclass
class Delay(Controller):
    """Pass a signal on `hours` late. Put it after a law for an input, and before it for a sensor.

    The result is exact for a signal that moves in steps (a schedule, or a sampled law's output),
    and for a measurement that a sampled law reads. Any other signal is stored every `resolution`
    hours and joined by straight lines, which is wrong by at most ``resolution**2 / 8`` times its
    largest second derivative. The run gains ``<name>_command`` or ``<name>_measured``.

    Parameters
    ----------
    name
        An input, a state, an output, or a signal that an earlier link returns.
    before
        The signal's value before time 0. By default it is what the signal is at time 0, before
        any controller acts.
    resolution
        By default a tenth of the delay, or less to suit the run and its functions of time. There
        is a warning if that proves too coarse for the signal.

    Examples
    --------
    >>> from bioctl import simulate
    >>> from bioctl.models import FedBatchReactor
    >>> run = simulate(FedBatchReactor(), 3, inputs={"u": {1: 2}}, controller=Delay("u", 0.5))
    >>> run.loc[[1.5, 3.0], "V"].round(9).tolist()
    [1.0, 4.0]
    """

    name: str
    hours: float
    _: KW_ONLY
    before: Value = None
    resolution: float | None = None
    instrument = True

    def start(self, plant: Plant, y: Signals) -> None:
        if finite(self.hours, "A delay", low=0).ndim:
            raise InputError("A delay is one number for all runs. Use one call for each delay.")
        self.hours = round(float(self.hours), TIME_DECIMALS)
        if self.resolution is not None:
            self.resolution = min(positive_number(self.resolution, "resolution"), self.hours)
        self.is_input = self.name in plant.input_names
        if self.before is not None:
            self.before = finite(self.before, "before")[()]
        elif self.is_input:
            self.before = y[self.name]
        self.history = History(self.hours)

    def remember(self, t: float, value: Value) -> None:
        """Store the signal. The loop calls this just before each event and just after it."""
        if self.before is None:
            self.before = np.copy(value)[()]
        self.history.store(t, value)

    def act(self, t: float, y: Signals) -> Signals:
        now = late = y[self.name]
        if self.hours and self.before is not None:
            self.history.show(t, now)
            past = self.history.at(t - self.hours)
            late = self.before if past is None else past
        if self.is_input:
            return {self.name: late, f"{self.name}_command": now}
        return {self.name: late}
