"""One P, PI or PID loop on any plant, continuous or sampled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bioctl._numerics.loop.readings import Action, rates_of_action, upstream
from bioctl.controllers.tuning import FILTER, Tuning
from bioctl.errors import InputError, check_names
from bioctl.simulation import Controller, Plant, Signals, Value, as_signal
from bioctl.simulation.controller import clip


class FilteredSlope:
    """The derivative term D of a sampled law, by backward differences."""

    def __init__(self, tuning: Tuning, sample_time: float, first: Value) -> None:
        Tf = FILTER * tuning.derivative_time
        self.pole = Tf / (Tf + sample_time)
        self.gain = tuning.derivative_time / (Tf + sample_time)
        self.last = first
        self.value: Value = 0.0

    def update(self, measurement: Value) -> Value:
        """Take the next sample and return D."""
        # Tf dD/dt + D = Td dy/dt
        self.value = self.pole * self.value + self.gain * (measurement - self.last)
        self.last = measurement
        return self.value


@dataclass
class PID(Controller):
    """Hold `measured` at `setpoint` by moving `manipulated`.

    With the error e = setpoint - y, and the gain K, reset time Ti and derivative time Td::

        v = bias + K (e - D) + I          the demand
        u = v, clipped to the limits      the input
        Ti dI/dt = K e - (v - u)          the integral, with anti-windup
        Tf dD/dt + D = Td dy/dt           the derivative, filtered with Tf = Td / 10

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
        While the input is at a limit, pull the integral back (back-calculation). The time constant
        is the reset time, or the sample time if that is longer.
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
        valve = inputs[self.manipulated]
        limits: Any = (valve.low, valve.high) if self.limits is None else self.limits
        self.low, self.high = limits
        if not np.all(np.less(self.low, self.high)):
            raise InputError(f"limits must be (low, high) with low < high, not {self.limits}.")
        self.target = as_signal(self.setpoint, "setpoint", shape=np.shape(y[self.measured]))
        self.back_calculation: Value = self.anti_windup
        if self.sample_time is None:
            return self._initial_states(y)
        # To take back more than the whole excess in one sample would overshoot, and then grow.
        most = np.minimum(self.tuning.reset_time / self.sample_time, 1)
        self.back_calculation = self.anti_windup * most
        self.integral: Value = 0.0
        self.slope = FilteredSlope(self.tuning, self.sample_time, y[self.measured])
        return None

    def _initial_states(self, y: Signals) -> Signals:
        """A continuous law has the integral as a state, and a PID the filtered measurement too."""
        Td = self.tuning.derivative_time
        self.integral_name = f"{self.manipulated}_integral"
        self.filter_name = f"{self.manipulated}_filter"
        self.has_derivative = bool(np.any(Td))
        if not self.has_derivative:
            return {self.integral_name: 0.0}
        if not np.all(Td):
            raise InputError("To mix PI and PID runs in one ensemble, set a sample_time.")
        self.max_step = FILTER * float(np.min(Td))
        return {self.integral_name: 0.0, self.filter_name: y[self.measured]}

    def _law(self, t: float, y: Signals, integral: Value, derivative: Value) -> tuple[Value, Value]:
        """The input u, and dI/dt."""
        K, Ti = self.tuning.gain, self.tuning.reset_time
        error = self.target(t) - y[self.measured]
        bias = y[self.manipulated] if self.bias is None else self.bias
        # v = bias + K (e - D) + I
        demand = bias + K * (error - derivative) + integral
        u = clip(demand, self.low, self.high)
        # Ti dI/dt = K e - (v - u)
        return u, (K * error - (demand - u) * self.back_calculation) / Ti

    def _continuous(self, t: float, y: Signals) -> tuple[Value, list[Value]]:
        """The input u, and the rates of the law's states."""
        if not self.has_derivative:
            u, integral_rate = self._law(t, y, y[self.integral_name], 0.0)
            return u, [integral_rate]
        # Tf dyf/dt = y - yf, and D = Td dyf/dt
        lag = y[self.measured] - y[self.filter_name]
        u, integral_rate = self._law(t, y, y[self.integral_name], lag / FILTER)
        return u, [integral_rate, lag / (FILTER * self.tuning.derivative_time)]

    def act(self, t: float, y: Signals) -> Signals:
        if self.sample_time is None:
            u, rates = self._continuous(t, y)
            return Action({self.manipulated: u}, self, rates)
        u, integral_rate = self._law(t, y, self.integral, self.slope.update(y[self.measured]))
        self.integral = self.integral + integral_rate * self.sample_time
        return {self.manipulated: u}

    def rates(self, t: float, y: Signals) -> Sequence[Value]:
        return rates_of_action(self, y) or self._continuous(t, upstream(y))[1]
