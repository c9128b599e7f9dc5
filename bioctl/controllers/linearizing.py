"""A baseline of our own for the fed-batch reactor: feedback linearisation with PI action."""

from __future__ import annotations

from dataclasses import dataclass

from bioctl.controllers.tracking import Tracker
from bioctl.errors import positive
from bioctl.simulation import Plant, Signals, Value


@dataclass
class LinearizingPI(Tracker):
    """Track the reference's glucose alone, with both poles of the error at -`speed` (1/h).

    The feed replaces the glucose that the cells use, adds the reference's own change, and adds
    a PI correction. The integral halts while the error pushes the pump against a limit.
    """

    speed: Value = 2.0

    def start(self, plant: Plant, y: Signals) -> None:
        super().start(plant, y)
        self.speed = positive(self.speed, "speed")[()]
        self.integral: Value = 0.0

    def act(self, t: float, y: Signals) -> Signals:
        (*_, now), (*_, then) = self.targets(t)
        S = y["S"]
        error = now - y["S"]
        uptake = self.model.Y * self.model.kinetics(S)[0] * y["X"]
        correction = 2 * self.speed * error + self.speed**2 * self.integral
        u = y["V"] * (uptake + (then - now) / self.dt + correction) / (self.model.SF - S)
        feed = self.feed(u)
        self.integral = self.integral + self.dt * error * ((u - feed) * error <= 0)
        return {"u": feed}
