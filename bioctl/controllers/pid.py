"""One P, PI or PID loop on any plant, continuous or sampled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bioctl.controllers.tuning import FILTER, Tuning
from bioctl.errors import InputError, check_names
from bioctl.simulation import Controller, Plant, Signals, Value, as_signal
from bioctl.simulation.controller import clip


class FilteredSlope:
    """``derivative_time * dy/dt`` of a sampled measurement, through the derivative filter."""

    def __init__(self, tuning: Tuning, sample_time: float, first: Value) -> None:
        lag = FILTER * tuning.derivative_time
        self.keep = lag / (lag + sample_time)
        self.weight = tuning.derivative_time / (lag + sample_time)
        self.last, self.value = first, 0.0

    def update(self, measurement: Value) -> Value:
        """Take the next sample and return the filtered term."""
        self.value = self.keep * self.value + self.weight * (measurement - self.last)
        self.last = measurement
        return self.value


@dataclass
class PID(Controller):
    """Hold `measured` at `setpoint` by moving `manipulated`.

    Parameters
    ----------
    measured, manipulated
        Names of a state or output, and of an input.
    setpoint
        A number, a schedule of steps or a function of time.
    tuning
        Gain, reset time and derivative time.
    limits
        The input's range; by default the one that the plant declares.
    bias
        The input at zero error and zero integral. By default it is the value that the input
        would have without this loop, so a schedule in `inputs` acts as feedforward.
    anti_windup
        While the input is at a limit, bleed the integral back with the reset time as time
        constant (back-calculation), or the sample time if that is longer.
    sample_time
        Hours between samples, or None for a continuous loop.

    Examples
    --------
    >>> from bioctl import simulate
    >>> from bioctl.models import XanthanReactor
    >>> loop = PID("T", "w_cold", 29.0, Tuning(gain=-240, reset_time=1.5), limits=(0, 200))
    >>> run = simulate(XanthanReactor(), t_end=30, controller=loop)
    >>> print(round(run["T"].iloc[-1], 2))
    29.0
    """

    measured: str
    manipulated: str
    setpoint: Any
    tuning: Tuning
    limits: tuple[Value, Value] | None = None
    bias: Value = None
    anti_windup: bool = True
    sample_time: float | None = None

    def start(self, plant: Plant, y: Signals) -> Signals | None:
        inputs = {v.name: v for v in plant.inputs}
        check_names([self.manipulated], inputs, "input")
        own = inputs[self.manipulated]
        limits: tuple[Value, Value] = (own.low, own.high) if self.limits is None else self.limits
        self.low, self.high = limits
        if not np.all(np.less(self.low, self.high)):
            raise InputError(f"limits must be (low, high) with low < high, not {self.limits}.")
        self.target = as_signal(self.setpoint, "setpoint", shape=np.shape(y[self.measured]))
        self.bleed: Value = self.anti_windup
        if self.sample_time is not None:
            # To take back more than the whole excess in one sample would overshoot, and then grow.
            self.bleed = self.bleed * np.minimum(self.tuning.reset_time / self.sample_time, 1)
            self.integral: Value = 0.0
            self.slope = FilteredSlope(self.tuning, self.sample_time, y[self.measured])
            return None
        self.integral_name = f"{self.manipulated}_integral"
        self.filter_name = f"{self.manipulated}_filter"
        states: dict[str, Value] = {self.integral_name: 0.0}
        self.derivative = bool(np.any(self.tuning.derivative_time))
        if self.derivative:
            if not np.all(self.tuning.derivative_time):
                raise InputError("To mix PI and PID runs in one ensemble, set a sample_time.")
            self.max_step = FILTER * float(np.min(self.tuning.derivative_time))
            states[self.filter_name] = y[self.measured]
        return states

    def _law(self, t: float, y: Signals, integral: Value, slope: Value) -> tuple[Value, Value]:
        """The input, and the rate of change of its integral term."""
        error = self.target(t) - y[self.measured]
        bias = y[self.manipulated] if self.bias is None else self.bias
        demand = bias + self.tuning.gain * (error - slope) + integral
        u = clip(demand, self.low, self.high)
        excess = (demand - u) * self.bleed
        return u, (self.tuning.gain * error - excess) / self.tuning.reset_time

    def act(self, t: float, y: Signals) -> Signals:
        if self.sample_time is not None:
            u, rate = self._law(t, y, self.integral, self.slope.update(y[self.measured]))
            self.integral = self.integral + rate * self.sample_time
            return {self.manipulated: u}
        # The solver calls rates right after act, at the same point.
        gap = y[self.measured] - y[self.filter_name] if self.derivative else 0.0
        u, rate = self._law(t, y, y[self.integral_name], gap / FILTER)
        self.latest = [rate]
        if self.derivative:
            self.latest.append(gap / (FILTER * self.tuning.derivative_time))
        return {self.manipulated: u}

    def rates(self, t: float, y: Signals) -> Sequence[Value]:
        return self.latest
