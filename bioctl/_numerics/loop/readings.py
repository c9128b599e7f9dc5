"""The loop's signals by name, as a controller receives them in `y`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bioctl._numerics.layout import copies
from bioctl.errors import check_names
from bioctl.simulation.controller import Signals
from bioctl.simulation.plant import Plant
from bioctl.simulation.variables import Value


class Readings(dict):
    """The loop's signals. The plant's outputs are computed only if a controller asks."""

    __slots__ = ("plant", "x", "u", "computed", "asked", "returned")
    plant: Plant
    x: list[Value]
    u: list[Value]
    computed: Signals | None
    asked: dict[str, Value]
    returned: Sequence[Signals]

    def __missing__(self, name: str) -> Value:
        if self.computed is None:
            self.computed, self.asked = self.plant.outputs(copies(self.x), copies(self.u)), {}
        if name not in self.computed:
            check_names([name], [*self, *self.computed], "signal")
        self[name] = self.asked[name] = self.computed[name]
        return self[name]

    def applied(self, name: str) -> Value:
        """An input as the plant receives it, even if a later link of the chain sets it."""
        return next((link[name] for link in reversed(self.returned) if name in link), self[name])

    def altered(self, name: str) -> bool:
        """Whether a link has replaced this output of the plant with a reading of its own."""
        true: Value = self.asked.get(name) if self.computed else None
        return name in self and not np.array_equal(self[name], true)


class ArrayReadings(Readings):
    """The same where signals are arrays, which a law could change in place by mistake."""

    __slots__ = ()

    def __getitem__(self, name: str) -> Value:
        value = dict.__getitem__(self, name)
        return value.copy() if type(value) is np.ndarray else value
