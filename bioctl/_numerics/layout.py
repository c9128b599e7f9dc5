"""Between a plant's named variables and the flat vectors that solvers work on."""

from __future__ import annotations

from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bioctl.errors import InputError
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
            at, size = len(self.columns), np.size(v.value)
            profile = np.ndim(v.value) > 0
            self.index.append(slice(at, at + size) if profile else at)
            self.columns += [f"{v.name}{i + 1}" for i in range(size)] if profile else [v.name]
            self.owners += [v] * size
        self.size, self._pick = len(self.columns), itemgetter(*self.index or [0])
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
