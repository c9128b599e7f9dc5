"""The settings of a receding-horizon controller, checked, and what they make of the signals."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bioctl._numerics.arguments import as_names, by_name, input_bounds, limit_table
from bioctl._numerics.vectorisation import check_plant
from bioctl.errors import InputError, check_count, check_names, finite, positive_number
from bioctl.simulation import Plant, Signals, Value, as_signal


def _weights(given: Any, names: list[str], what: str) -> NDArray:
    values = finite(by_name(given, names, what), what, 0)
    if values.ndim != 1:
        raise InputError(f"{what} must be one number, or a dict with one for each of {names}.")
    return values


def _setpoints(given: Any, outputs: list[str]) -> list[Any]:
    """A set point for each of a list of outputs."""
    if hasattr(given, "keys") and outputs[0] in given:
        return [given[name] for name in as_names(outputs, given.keys(), "name")]
    if isinstance(given, list | tuple | np.ndarray):
        if len(given) == len(outputs):
            return list(given)
    elif len(outputs) == 1:
        return [given]
    raise InputError(f"Give a list with one set point for each of {outputs}.")


class Settings:
    """The fields of a `RecedingHorizon`, `law`, as lists and arrays."""

    def __init__(self, law: Any) -> None:
        model = law.model
        #: The sign that each of the model's parameters must have.
        self.signs = {f.name: f.metadata.get("sign") for f in dataclasses.fields(model)}
        known = model.describe(model.state_vector(), model.input_values()).index
        readable = [
            *model.layout.names,
            *known[model.layout.size :],
            *model.input_names,
            *self.signs,
        ]
        check_names(law.sources, readable, "name in sources")
        self.manipulated = as_names(law.manipulated, model.input_names, "input")
        self.measured = as_names(law.measured, known, "state or output")
        self.limited, self.state_limits = limit_table(law.state_limits or {}, known)
        #: The controlled outputs, and then the signals that are only limited.
        self.predicted = list(dict.fromkeys([*self.measured, *self.limited]))
        check_plant(model, model.state_vector(runs=3), model.input_values())
        check_count(law.moves, "moves", 500)
        if law.search != 0:
            check_count(law.search, "search", 1000)
        self.low, self.high = input_bounds(law.limits, self.manipulated, "limits").T
        self.dt = positive_number(law.horizon, "horizon") / law.moves
        self.move_penalty = _weights(law.move_penalty, self.manipulated, "move_penalty")
        self.weights = np.zeros(len(self.predicted))
        self.weights[: len(self.measured)] = _weights(law.weights, self.measured, "weights")
        if isinstance(law.measured, str):
            setpoints = {"setpoint": law.setpoint}
        else:
            columns = [f"{name}_setpoint" for name in self.measured]
            setpoints = dict(zip(columns, _setpoints(law.setpoint, self.measured), strict=True))
        #: Each set point as a function of time, under the name of its column.
        self.setpoints = {name: as_signal(given, "setpoint") for name, given in setpoints.items()}
        self.correct_bias = float(finite(law.correct_bias, "correct_bias", 0, 1))
        self.shapes = [np.shape(v.value) for v in model.states]

    def read(
        self, model: Plant, sources: Mapping[str, str | float], y: Signals, last_move: NDArray
    ) -> tuple[Plant, NDArray, list[Value]]:
        """The model with its estimated parameters, and its present state and inputs."""

        def value(name: str) -> Value:
            source = sources.get(name, name)
            if source == name and name in model.input_names and hasattr(y, "applied"):
                return y.applied(name)  # a later link of the chain may be the one that sets it
            return y[source] if isinstance(source, str) else source

        estimates = {name: value(name) for name in sources if name in self.signs}
        for name in estimates:
            if self.signs[name] == "non-negative":
                # An estimate can stray a little past the bound at which its projection holds it.
                estimates[name] = max(estimates[name], 0.0)
        if estimates:
            model = model.replace(**estimates)
        parts = [value(name) for name in model.layout.names]
        if [np.shape(part) for part in parts] != self.shapes:
            raise InputError(
                "The signals do not have the shape of the model's states. This controller serves "
                "one run at a time; if its model differs from the plant, name estimates in sources."
            )
        moved = dict(zip(self.manipulated, last_move, strict=True))
        u = [moved[name] if name in moved else value(name) for name in model.input_names]
        return model, model.layout.join(parts, (model.layout.size,)), u

    def targets(self, t: float, stages: int, steps: int, preview: bool) -> NDArray:
        """The set points over the horizon, of the shape (stage, step point, predicted signal)."""
        targets = np.zeros((stages, steps + 1, len(self.predicted)))
        for i, setpoint in enumerate(self.setpoints.values()):
            targets[..., i] = setpoint(t)
            if preview:
                # A set point that jumps at a sample does so between two stages.
                within = np.linspace(1e-9, self.dt - 1e-9, steps + 1)
                times = t + self.dt * np.arange(stages)[:, None] + within
                targets[..., i] = np.vectorize(setpoint, [float])(times)
        return targets
