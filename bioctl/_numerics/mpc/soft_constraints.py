"""Limits on states and outputs, as steep quadratic penalties."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class SoftConstraints:
    """One sample's limits. Each has a margin, ``factor * (output - value)``.

    A margin counts as a residual where it is negative. The factors are so large that a limit which
    can be met is met.
    """

    #: For each margin: its output's place among all those of a plan, the limit, and the factor.
    places: NDArray
    values: NDArray
    factors: NDArray
    #: The margin of an output that lies one scale inside its limit.
    penalty: float
    #: For each limited signal: the model's present value, its bias, and the scales of its limits.
    now: NDArray
    bias: NDArray
    scales: NDArray

    def margins(self, outputs: NDArray) -> NDArray:
        """The margins for these outputs. The last axis counts cases."""
        limited = outputs.reshape(-1, outputs.shape[-1])[self.places]
        return self.factors[:, None] * (limited - self.values[:, None])

    def violations(self, outputs: NDArray) -> NDArray:
        """Each margin where it is negative, and zero elsewhere."""
        return np.minimum(self.margins(outputs), 0)

    def affine_margins(self, outputs: NDArray) -> NDArray:
        """The margins as an affine matrix, for outputs that are one."""
        margins = outputs.reshape(-1, outputs.shape[-1])[self.places] * self.factors[:, None]
        margins[:, -1] -= self.factors * self.values
        return margins
