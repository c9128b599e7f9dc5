"""Between a plant's named variables and the flat vectors that solvers work on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bioctl.errors import InputError, check_names, finite
from bioctl.simulation.variables import Value, Variable


def copies(values: Sequence[Value]) -> list[Value]:
    """Arguments that a user's function may change, as in ``F /= 1000``, and do no harm."""
    return [value.copy() if type(value) is np.ndarray else value for value in values]


class Layout:
    """Where each named variable lies in a flat vector."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.variables = tuple(variables)
        self.names = [v.name for v in variables]
        self.index: list[int | slice] = []
        self.columns: list[str] = []
        self.owners: list[Variable] = []
        for v in variables:
            first = len(self.columns)
            size = np.size(v.value)
            if np.ndim(v.value):  # a profile
                self.index.append(slice(first, first + size))
                self.columns += [f"{v.name}{i + 1}" for i in range(size)]
            else:
                self.index.append(first)
                self.columns.append(v.name)
            self.owners += [v] * size
        self.size = len(self.columns)
        self._pick = itemgetter(*self.index or [0])
        #: The shape of a flat vector in which every variable is a single number, if there is one.
        self.plain = (self.size,) if self.columns == self.names else None
        #: The place of each variable, and of each single column of a profile.
        self.places: dict[str, Any] = {name: i for i, name in enumerate(self.columns)}
        self.places |= dict(zip(self.names, self.index, strict=True))
        self.values = np.array([x for v in variables for x in np.ravel(v.value)], dtype=float)
        #: A size that counts as small for each variable, in its own units where they are known.
        self.small = 1e-3 * np.where(self.values != 0, np.abs(self.values), 1.0)
        #: What the adaptive solver's absolute tolerance is a share of.
        self.scale = np.minimum(1e3 * self.small, 1)
        # Beyond 1e30 a run has blown up, whatever its variables' own ranges are.
        self.low = np.array([max(v.low - v.slack, -1e30) for v in self.owners])
        self.high = np.array([min(v.high + v.slack, 1e30) for v in self.owners])

    def split(self, flat: NDArray) -> list[Value]:
        """One item per variable, as views of `flat`."""
        return list(self._pick(flat)) if len(self.index) > 1 else [flat[i] for i in self.index]

    def join(self, parts: Sequence[Value], shape: tuple[int, ...]) -> NDArray:
        """The inverse of `split`. A single number is repeated for every run."""
        if len(parts) != len(self.index):
            raise InputError(
                f"Give one value for each of {', '.join(self.names)}, not {len(parts)}."
            )
        if shape == self.plain:
            return np.fromiter(parts, float, self.size)
        flat = np.empty(shape)
        for i, place in enumerate(self.index):
            flat[place] = parts[i]
        return flat

    def outside(self, values: NDArray) -> NDArray:
        """Which values are out of range or undefined. The last axis counts the variables."""
        return ~((values >= self.low) & (values <= self.high))

    def by_name(self, x0: Any, plant: str) -> dict[str, Value]:
        """The states that `x0` gives, which is a mapping, a row of a run, a sequence or None."""
        if x0 is None:
            return {}
        if isinstance(x0, pd.Series) and set(self.columns) <= set(x0.index):
            return dict(x0[self.columns])
        if isinstance(x0, Mapping | pd.Series):
            return dict(x0)
        if not np.iterable(x0) or len(x0) != self.size:  # type: ignore[arg-type]
            raise InputError(
                f"x0 has length {len(np.atleast_1d(x0))}, but {plant} has {self.size} states "
                f"({', '.join(self.names)}). Give them all, or by name."
            )
        return dict(zip(self.columns, x0, strict=True))

    def vector(self, given: Mapping[str, Value], runs: int | None) -> NDArray:
        """The declared values with the `given` ones checked and put in their places."""
        x = np.tile(self.values[:, None], runs) if runs else self.values.copy()
        for name, value in given.items():
            check_names([name], self.places, "state")
            place = self.places[name]
            profile = isinstance(place, slice)
            v = self.owners[place.start if profile else place]
            array = finite(value, f"State {name}")
            # The last row of a run may lie just outside the range, and is a valid start.
            rounded = np.where(v.low - array <= 1e-6, np.maximum(array, v.low), array)
            finite(rounded, f"State {name}", v.low, v.high)
            if runs and profile and array.ndim == 1:
                array = array[:, None]
            if array.ndim and array.shape not in (x[place].shape, (len(array), 1)):
                needed = x[place].shape or "one number"
                raise InputError(f"State {name} has shape {array.shape}, but needs {needed}.")
            x[place] = array
        return x
