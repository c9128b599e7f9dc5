"""Two PI controllers that take turns: one can only lower a variable, the other only raise it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bioctl.controllers.pid import FilteredSlope
from bioctl.controllers.tuning import Tuning
from bioctl.errors import InputError, check_names, finite, positive
from bioctl.simulation import Controller, Plant, Signals, Value, as_signal
from bioctl.simulation.controller import clip

#: What a controller does with its integral. "Saturated" means that its own demand is beyond a
#: limit and the error pushes it further.
SCHEMES = {
    "free": "always integrate",
    "clamp": "halt while saturated",
    "freeze": "halt while saturated or not selected",
    "window": "halt while the error is larger than the window, saturated or not",
    "reset": "halt while saturated, and hold at zero while not selected",
}


@dataclass(frozen=True)
class Service:
    """One valve and its PI (or PID) controller.

    Parameters
    ----------
    manipulated
        The input that the valve sets.
    tuning
        The controller's settings.
    limit
        The flow of the fully open valve; shut is 0.
    anti_windup
        When to halt the integral: never (``"free"``), while saturated (``"clamp"``), also while
        idle (``"freeze"``), or while the error exceeds `window` (``"window"``). ``"reset"``
        halts it while saturated and empties it while idle. A list gives one scheme per run.
    """

    manipulated: str
    tuning: Tuning
    limit: Value
    anti_windup: Any = "reset"
    window: float = 0.5

    def __post_init__(self) -> None:
        object.__setattr__(self, "limit", positive(self.limit, "limit")[()])
        check_names(np.ravel(self.anti_windup).tolist(), SCHEMES, "anti-windup scheme")


class _Valve:
    """A service at work: its integral, and the rules for it."""

    def __init__(self, service: Service, sample_time: float, first: Value) -> None:
        self.tuning = service.tuning
        self.limit = service.limit
        self.dt = sample_time
        scheme = np.asarray(service.anti_windup)
        self.runs_saturated = (scheme == "free") | (scheme == "window")
        self.runs_idle = self.runs_saturated | (scheme == "clamp")
        self.window = np.where(scheme == "window", positive(service.window, "window"), np.inf)[()]
        self.remembers = scheme != "reset"
        self.integral: Value = 0.0
        self.slope = FilteredSlope(service.tuning, sample_time, first)

    def flow(self, error: Value, measurement: Value, selected: Value) -> Value:
        gain, reset_time = self.tuning.gain, self.tuning.reset_time
        demand = gain * (error + self.integral / reset_time - self.slope.update(measurement))
        push = gain * error
        in_range = ((demand <= self.limit) | (push <= 0)) & ((demand >= 0) | (push >= 0))
        integrates = (in_range | self.runs_saturated) & (selected | self.runs_idle)
        integrates &= abs(error) <= self.window
        kept = selected | self.remembers
        self.integral = kept * (self.integral + integrates * error * self.dt) + 0.0  # never -0
        return selected * clip(demand, 0.0, self.limit)


@dataclass
class SwitchingPI(Controller):
    """Select `heating` when the error exceeds `band`, and `cooling` when it is below -`band`.

    Inside the band the selection stays as it is; a run starts in cooling. The valve that is
    not selected is shut. The run gains the columns ``setpoint``, ``heating`` (1 or 0), and each
    controller's integral term as ``<input>_integral``, in the units of its flow.

    Examples
    --------
    >>> from bioctl import simulate
    >>> from bioctl.models import XanthanReactor
    >>> cooling = Service("w_cold", Tuning(-441.2, 0.56), limit=200)
    >>> heating = Service("w_hot", Tuning(153.0, 0.46), limit=200)
    >>> pair = SwitchingPI("T", {0: 28.7, 24: 33}, cooling, heating)
    >>> print(round(simulate(XanthanReactor(), 35, controller=pair)["T"].iloc[-1], 1))
    33.0
    """

    measured: str
    setpoint: Any
    cooling: Service
    heating: Service
    band: Value = 0.1
    sample_time: float = 0.01

    def start(self, plant: Plant, y: Signals) -> None:
        services = self.cooling, self.heating
        check_names([s.manipulated for s in services], plant.input_names, "input")
        if np.any(self.cooling.tuning.gain > 0) or np.any(self.heating.tuning.gain < 0):
            raise InputError("The cooling gain must be negative and the heating gain positive.")
        self.band = finite(self.band, "band", low=0)[()]
        self.target = as_signal(self.setpoint, "setpoint", shape=np.shape(y[self.measured]))
        self.hot: Value = np.False_
        self.valves = {
            s.manipulated: _Valve(s, self.sample_time, y[self.measured]) for s in services
        }

    def act(self, t: float, y: Signals) -> Signals:
        setpoint = self.target(t)
        measurement = y[self.measured]
        error = setpoint - measurement
        self.hot = (error > self.band) | (self.hot & (error >= -self.band))
        signals = {"setpoint": setpoint, "heating": self.hot}
        for (name, valve), selected in zip(self.valves.items(), (~self.hot, self.hot), strict=True):
            signals[f"{name}_integral"] = (
                valve.tuning.gain * valve.integral / valve.tuning.reset_time
            )
            signals[name] = valve.flow(error, measurement, selected)
        return signals
