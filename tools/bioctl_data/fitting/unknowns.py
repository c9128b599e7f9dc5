"""What a fit may change: parameters that all batches share, and each batch's initial states."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from bioctl._numerics.arguments import as_names
from bioctl.errors import InputError, check_names, check_range
from bioctl.simulation import Plant
from bioctl_data.fitting.batches import Batch


class Unknown(NamedTuple):
    """One number to be found."""

    #: Its name in the result, and in the plant.
    label: str
    name: str
    #: The place of the batch whose initial state it is; None for a parameter.
    batch: int | None
    start: float
    low: float
    high: float
    #: What counts as large for it; 0 if that is not yet known.
    size: float


def _limits(name: str, pair: Any, usual: tuple[float, float]) -> tuple[float, float]:
    return usual if pair is None else check_range(pair, f"The bounds on {name}", open_sides=True)


def _parameter(plant: Plant, field: dataclasses.Field, pair: Any) -> Unknown:
    name = field.name
    start = float(getattr(plant, field.name))
    twice = plant.replace(**{name: np.array([start, start])})
    shapes = {v.name: np.shape(v.value) for v in (*plant.states, *plant.inputs)}
    for v in (*twice.states, *twice.inputs):
        if np.shape(v.value) != shapes[v.name]:
            raise InputError(
                f"{name} sets the declared value of {v.name}, so it cannot be fitted. For an "
                "initial state, name the state itself among the unknowns."
            )
    sign = field.metadata.get("sign")
    low, high = _limits(name, pair, (0 if start > 0 and sign != "any" else -np.inf, np.inf))
    low = max(low, 0) if sign in ("positive", "non-negative") else low
    if low >= high:
        raise InputError(f"The plant declares {name} as {sign}, so its bounds leave no room.")
    start = float(np.clip(start, low, high))
    # A plant may divide by a positive parameter, so it stops just short of zero.
    return Unknown(name, name, None, start, low or 1e-9 * start, high, abs(start))


def _state(plant: Plant, name: str, label: str, place: int, batch: Batch, pair: Any) -> Unknown:
    i = plant.layout.columns.index(name)
    v = plant.layout.owners[i]
    low, high = _limits(name, pair, (v.low, v.high))
    low = max(low, v.low)
    high = min(high, v.high)
    start = batch.x0[i]
    size = 0.0
    if low >= high:
        raise InputError(f"The bounds on {name} lie outside its range, {v.low:g} to {v.high:g}.")
    if name in batch.readings and batch.readings[name].count():
        seen = batch.readings[name].dropna()
        size = seen.abs().max()
        early = seen.index[0] - batch.t0 <= 0.1 * batch.times[-1]
        start = seen.iloc[0] if early and name not in batch.given else start
    start = float(np.clip(start, low, high))
    size = max(size, abs(start)) or 1e3 * plant.layout.small[i]
    return Unknown(label, name, place, start, low, high, size)


def as_unknowns(
    plant: Plant, names: str | Sequence[str], batches: Mapping[Any, Batch], bounds: Any
) -> list[Unknown]:
    """The checked unknowns, in the order of `names`. A state gives one for each batch."""
    fields = {}
    for field in dataclasses.fields(plant):
        value = getattr(plant, field.name)
        if isinstance(value, np.ndarray):
            raise InputError(f"Parameter {field.name} has several values. A fit needs one.")
        if isinstance(value, Real):
            fields[field.name] = field
    if isinstance(names, Mapping):
        raise InputError("List the unknowns' names. Put first guesses in the plant, or in x0.")
    names = as_names(names, [*fields, *plant.layout.columns], "parameter or initial state")
    bounds = {} if bounds is None else bounds
    if not isinstance(bounds, Mapping):
        raise InputError("bounds must map names to ranges, as in {'Ks': (0.01, 5)}.")
    check_names(bounds, names, "name in bounds")
    unknowns = []
    for name in names:
        if name in fields:
            unknowns.append(_parameter(plant, fields[name], bounds.get(name)))
            continue
        for place, (key, batch) in enumerate(batches.items()):
            label = name if key is None else f"{name}[{key}]"
            unknowns.append(_state(plant, name, label, place, batch, bounds.get(name)))
    return unknowns
