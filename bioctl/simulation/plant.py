"""What a plant is: parameters, named states and inputs, and their rates of change."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bioctl._numerics import steady_state
from bioctl._numerics.layout import Layout, copies
from bioctl._numerics.parameters import checked, overlooked_defaults
from bioctl.errors import InputError, check_names, finite
from bioctl.simulation.variables import Value, Variable

Source = Literal["paper", "other source", "assumed", "calibrated", "unconfirmed"]
Sign = Literal["positive", "non-negative", "any"]


def parameter(
    default: float,
    unit: str,
    meaning: str,
    source: Source = "assumed",
    *,
    symbol: str = "",
    sign: Sign | None = None,
) -> Any:
    """Declare a field of a plant, with what the book's parameter tables show about it.

    `symbol` is LaTeX. Unless `sign` says otherwise, a parameter whose default is positive
    must stay positive, and any other may take either sign.
    """
    check_names([source], get_args(Source), "source")
    sign = sign or ("positive" if default > 0 else "any")
    about = {"unit": unit, "meaning": meaning, "source": source, "symbol": symbol, "sign": sign}
    return dataclasses.field(default=default, metadata=about)


@dataclass(frozen=True)
class Plant:
    """Base class of every plant. Time is in hours.

    A plant is a frozen dataclass whose fields are its parameters. It lists its `states` and
    `inputs` and defines `rates`. Written with NumPy functions (``np.maximum``, not ``max``),
    the same equations serve one run and a thousand.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Chemostat(Plant):
    ...     mu_max: float = 0.5
    ...     Ks: float = 0.2
    ...     states = (Variable("X", 1.0, "g/L", low=0), Variable("S", 1.0, "g/L", low=0))
    ...     inputs = (Variable("D", 0.25, "1/h", low=0), Variable("S_in", 10.0, "g/L", low=0))
    ...
    ...     def rates(self, x, u):
    ...         (X, S), (D, S_in) = x, u
    ...         mu = self.mu_max * S / (self.Ks + S)
    ...         return (mu - D) * X, D * (S_in - S) - mu * X / 0.5
    >>> Chemostat().steady_state(D=0.25).round(3).to_dict()
    {'X': 4.9, 'S': 0.2}
    """

    @property
    def states(self) -> Sequence[Variable]:
        """The states, in the order in which `rates` receives and returns them."""
        raise InputError(f"{type(self).__name__} needs `states`, a tuple of Variable.")

    @property
    def inputs(self) -> Sequence[Variable]:
        """The inputs, in the order in which `rates` receives them."""
        return ()

    @property
    def input_names(self) -> list[str]:
        """The names of the inputs, in the same order."""
        return [v.name for v in self.inputs]

    def rates(self, x: Sequence[Value], u: Sequence[Value]) -> Sequence[Value]:
        """The time derivative of each state, given the states `x` and the inputs `u`."""
        raise InputError(f"{type(self).__name__} needs a method `rates(self, x, u)`.")

    def outputs(self, x: Sequence[Value], u: Sequence[Value]) -> Mapping[str, Value]:
        """Further quantities to measure and record, by name."""
        return {}

    def max_step(self, u: Sequence[Value]) -> float | None:
        """The longest accurate Runge-Kutta step, or None to use the stiff adaptive solver."""
        return None

    def __new__(cls, *args: Any, **parameters: Any) -> Self:
        check_names(parameters, [field.name for field in dataclasses.fields(cls)], "parameter")
        plant = super().__new__(cls)
        # The generated __init__ would overwrite these, so they wait for __post_init__.
        defaults = overlooked_defaults(cls, len(args), parameters)
        if defaults:
            vars(plant)["_defaults"] = defaults
        return plant

    def __post_init__(self) -> None:
        vars(self).update(vars(self).pop("_defaults", {}))
        for field in dataclasses.fields(self):
            vars(self)[field.name] = checked(field, getattr(self, field.name))

    def replace(self, **parameters: Value) -> Self:
        """A copy with some parameters changed. An array gives one value per run."""
        return dataclasses.replace(self, **parameters)

    @cached_property
    def layout(self) -> Layout:
        """Where each state lies in the flat state vector."""
        return Layout(self.states)

    def derivative(self, x: NDArray, u: Sequence[Value]) -> NDArray:
        """`rates` on a flat state vector, of shape (states,) or (states, runs)."""
        layout = self.layout
        return layout.join(self.rates(layout.split(x.copy()), copies(u)), x.shape)

    def input_values(self, given: Mapping[str, Value] | None = None) -> list[Value]:
        """The checked inputs in the order that `rates` takes; those not given are nominal."""
        given = dict(given) if given is not None else {}
        check_names(given, self.input_names, "input")
        return [
            finite(given.get(v.name, v.value), f"Input {v.name}", v.low, v.high)[()]
            for v in self.inputs
        ]

    def state_vector(self, x0: Any = None, runs: int | None = None) -> NDArray:
        """The checked flat state vector, of shape (states,) or (states, runs).

        `x0` is a sequence of all the states, or a mapping in which those not named keep their
        initial values. A row of a run, or the result of `steady_state`, also serves.
        """
        return self.layout.vector(self.layout.by_name(x0, type(self).__name__), runs)

    def steady_state(self, *, near: Any = None, **inputs: float) -> pd.Series:
        """The states and outputs at steady state. Inputs that are not named are nominal.

        The plant runs from its initial state until Newton's method confirms a root close by, so
        the answer is the state that it would reach. There is a warning if that is unstable, as
        it can be for a plant that starts with no cells. With `near`, a guess of some or all of
        the states by name, the answer is the nearest steady state, stable or not.
        """
        return self._settle(None, inputs, near)

    def _settle(self, x0: Any, inputs: Mapping[str, float], near: Any = None) -> pd.Series:
        u = self.input_values(inputs)
        if any(np.ndim(value) for value in u):
            raise InputError("steady_state takes one number per input. Call it once per case.")
        values = ", ".join(f"{n} = {v:g}" for n, v in zip(self.input_names, u, strict=True))
        system = steady_state.System(
            type(self).__name__, values or "all", lambda x: self.derivative(x, u), self.layout
        )
        if near is None:
            return self.describe(steady_state.reached(system, self.state_vector(x0)), u)
        guess = self.state_vector(near)
        named = np.zeros(len(guess), dtype=bool)
        for name in self.layout.by_name(near, system.name) or self.layout.names:
            named[self.layout.places[name]] = True
        return self.describe(steady_state.nearest(system, guess, named), u)

    def describe(self, x: NDArray, u: Sequence[Value]) -> pd.Series:
        """The states and outputs, by name, for a flat state vector. ``attrs`` has the inputs."""
        states = dict(zip(self.layout.columns, x, strict=True))
        outputs = self.outputs(self.layout.split(x.copy()), copies(u))
        described = pd.Series({**states, **outputs}, dtype=float)
        described.attrs["inputs"] = dict(zip(self.input_names, map(float, u), strict=True))
        return described
