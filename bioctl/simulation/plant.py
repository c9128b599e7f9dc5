"""What a plant is: parameters, named states and inputs, and their rates of change."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bioctl._numerics import steady_state
from bioctl._numerics.layout import Layout, copies
from bioctl.errors import InputError, check_names, finite, positive
from bioctl.simulation.variables import Value, Variable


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
        fields = dataclasses.fields(cls)
        check_names(parameters, [field.name for field in fields], "parameter")
        plant = super().__new__(cls)
        # A dataclass overlooks a subclass's new default unless it is annotated and decorated.
        unset = (field for field in fields[len(args) :] if field.name not in parameters)
        if own := {
            f.name: v for f in unset if (v := getattr(cls, f.name, f.default)) is not f.default
        }:
            vars(plant)["_defaults"] = {n: getattr(v, "default", v) for n, v in own.items()}
        return plant

    def __post_init__(self) -> None:
        vars(self).update(vars(self).pop("_defaults", {}))
        for field in dataclasses.fields(self):
            value, what = getattr(self, field.name), f"Parameter {field.name}"
            sign = field.metadata.get("sign")
            per_run = isinstance(value, list | tuple) and isinstance(field.default, float | int)
            if sign is None and not (per_run or isinstance(value, float | np.ndarray | pd.Series)):
                continue
            low = 0 if sign == "non-negative" else -np.inf
            array = positive(value, what) if sign == "positive" else finite(value, what, low)
            (array := array.copy()).flags.writeable = False
            object.__setattr__(self, field.name, array if array.ndim else float(array))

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
        layout, tail = self.layout, () if runs is None else (runs,)
        x = np.tile(layout.values[:, None], runs) if runs else layout.values.copy()
        places = layout.places
        if isinstance(x0, pd.Series) and set(layout.columns) <= set(x0.index):
            x0 = x0[layout.columns]
        if x0 is not None and not isinstance(x0, Mapping | pd.Series):
            if not np.iterable(x0) or len(x0) != layout.size:  # type: ignore[arg-type]
                raise InputError(
                    f"x0 has length {len(np.atleast_1d(x0))}, but {type(self).__name__} has "
                    f"{layout.size} states ({', '.join(layout.names)}). Give them all, or by name."
                )
            x0 = dict(zip(layout.columns, x0, strict=True))
        for name, value in dict({} if x0 is None else x0).items():
            check_names([name], places, "state")
            where = places[name]
            v = layout.owners[where.start if isinstance(where, slice) else where]
            array = finite(value, f"State {name}")
            # The last row of a run may lie just outside the range, and is a valid start.
            finite(
                np.where(v.low - array <= 1e-6, np.maximum(array, v.low), array),
                f"State {name}",
                v.low,
                v.high,
            )
            if tail and isinstance(where, slice) and array.ndim == 1:
                array = array[:, None]
            if array.ndim and array.shape not in (x[where].shape, (len(array), 1)):
                needed = x[where].shape or "one number"
                raise InputError(f"State {name} has shape {array.shape}, but needs {needed}.")
            x[where] = array
        return x

    def steady_state(self, *, near: Any = None, **inputs: float) -> pd.Series:
        """The states and outputs at which the plant is at rest; unnamed inputs are nominal.

        The plant runs from its initial state until Newton's method confirms a root beside it, so
        the answer is the state that it would reach. There is a warning if that is unstable, as
        it can be for a plant that starts with no cells. With `near`, a guess of some or all of
        the states by name, the answer is the steady state beside it, stable or not.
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
        if near is not None:
            guess, named = self.state_vector(near), np.zeros(self.layout.size, dtype=bool)
            for name in near.keys() if hasattr(near, "keys") else self.layout.names:  # noqa: SIM118
                named[self.layout.places.get(name, [])] = True
            return self.describe(steady_state.beside(system, guess, named | ~named.any()), u)
        return self.describe(steady_state.settle(system, self.state_vector(x0)), u)

    def describe(self, x: NDArray, u: Sequence[Value]) -> pd.Series:
        """The states and outputs, by name, for a flat state vector. ``attrs`` has the inputs."""
        states = dict(zip(self.layout.columns, x, strict=True))
        outputs = self.outputs(self.layout.split(x.copy()), copies(u))
        described = pd.Series({**states, **outputs}, dtype=float)
        described.attrs["inputs"] = dict(zip(self.input_names, map(float, u), strict=True))
        return described
