"""An optimal-control problem: its objective, its limits, and the pieces into which it is cut."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bioctl._numerics.arguments import as_names, input_bounds, limit_table
from bioctl._numerics.discontinuities import discontinuities
from bioctl._numerics.layout import copies
from bioctl.errors import InputError, check_names, positive_number
from bioctl.simulation import Plant, Steps, Value, as_signal, simulate
from bioctl.simulation.schedules import TIME_DECIMALS

Objective = Callable[[Mapping[str, Value]], Value]
#: The run is cut into at least this many pieces, at whose ends the limits are imposed.
PIECES = 300


class _FinalSignals(dict):
    """The signals that an objective reads, which say what there is if it asks for another."""

    def __missing__(self, name: str) -> None:
        check_names([name], self, "signal in the objective")


class Scales(NamedTuple):
    """A large change of the objective, and what a violation of each limit is measured against."""

    objective: float
    limits: NDArray


@dataclass
class ControlProblem:
    """The problem in continuous time. Its unknowns, `v`, are scaled to lie between 0 and 1."""

    plant: Plant
    objective: Objective
    manipulated: list[str]
    #: A row (low, high) for each manipulated input, and for each of the `limited` signals.
    bounds: NDArray
    limited: list[str]
    limits: NDArray
    x0: NDArray
    t_end: float
    #: Every input that is not manipulated, as a function of time.
    others: Mapping[str, Callable[[float], Value]]

    def score(self, x: NDArray, u: list[Value]) -> Value:
        """The objective at a flat state."""
        plant = self.plant
        layout = self.plant.layout
        named = {name: x[place] for name, place in layout.places.items()}
        named |= dict(zip(plant.input_names, u, strict=True))
        named |= plant.outputs(layout.split(x.copy()), copies(u))
        return self.objective(_FinalSignals(zip(named, copies(list(named.values())), strict=True)))

    def margins(self, values: NDArray, scales: NDArray) -> NDArray:
        """How far values (..., signal) lie inside each finite limit, in units of `scales`."""
        inside = np.stack([values - self.limits[:, 0], self.limits[:, 1] - values], axis=-1)
        return (inside / scales)[..., np.isfinite(self.limits)]

    def schedules(self, edges: NDArray, v: NDArray) -> dict[str, Steps]:
        """The manipulated inputs, from scaled values of the shape (stage, input[, case])."""
        return {
            name: Steps(zip(edges, np.clip(low + (high - low) * v[:, i], low, high), strict=True))
            for i, (name, (low, high)) in enumerate(zip(self.manipulated, self.bounds, strict=True))
        }

    def mesh(self, edges: NDArray) -> NDArray:
        """The ends of the pieces. None spans a new stage, or a step of another input."""
        breaks = [*edges, self.t_end]
        longest = self.t_end / PIECES
        for signal in self.others.values():
            if isinstance(signal, Steps):
                breaks += signal.times
            else:  # a function is held at its value in the middle of each piece
                jumps, step = discontinuities(signal, np.array([self.t_end]))
                breaks = breaks + jumps
                longest = min(longest, step, self.t_end / 1000)
        ends = np.unique(np.clip(breaks, 0, self.t_end).round(TIME_DECIMALS))
        counts = np.ceil(np.diff(ends) / longest - 1e-6).astype(int)
        parts = map(np.linspace, ends[:-1], ends[1:], counts + 1)
        return np.concatenate([[0.0], *(part[1:] for part in parts)])


def checked_problem(
    plant: Plant,
    objective: Objective,
    manipulated: Any,
    t_end: float,
    bounds: Any,
    x0: Any,
    state_limits: Any,
    inputs: Mapping[str, Any],
) -> ControlProblem:
    """The problem that these arguments of `optimal_input` pose."""
    names = as_names(manipulated, plant.input_names, "input")
    ranges = input_bounds(bounds, names, "bounds")
    for name, pair in zip(names, ranges, strict=True):
        plant.input_values({name: pair})
        if name in inputs:
            raise InputError(f"{name} is to be chosen, so take it out of inputs.")
    t_end = positive_number(t_end, "t_end")
    x0 = plant.state_vector(x0)
    first = simulate(plant, x0=x0, inputs=inputs, times=[0])  # which checks the other inputs
    limited, limits = limit_table(state_limits or {}, first.columns.difference(plant.input_names))
    others = {
        v.name: as_signal(inputs.get(v.name, v.value), v.name, v.value)
        for v in plant.inputs
        if v.name not in names
    }
    return ControlProblem(plant, objective, names, ranges, limited, limits, x0, t_end, others)
