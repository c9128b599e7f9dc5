"""Climbing to the top of a smooth function in the unit box, and making sure that it is the top."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog, minimize

#: A margin this far below zero still counts as met.
SLACK = 1e-7


class Hill(Protocol):
    """An objective to maximise, and margins that must not be negative."""

    def values(self, v: NDArray) -> tuple[float, NDArray]:
        """Both at a point."""

    def slopes(self, v: NDArray) -> tuple[NDArray, NDArray]:
        """Their derivatives."""


def rank(hill: Hill, v: NDArray, slack: float = SLACK) -> tuple[float, float]:
    """Larger is better: first by how nearly the margins are met, and then by the objective."""
    value, margins = hill.values(v)
    return min(margins.min(initial=0) + slack, 0), value


def climb(hill: Hill, v: NDArray, size: float, tolerance: float, near: bool = False) -> NDArray:
    """One search by SLSQP. `size` is a large change of the objective.

    If `v` is `near` the top, each entry is measured against its own size, which saves steps.
    """
    scale = -10 * len(v) / size  # so that its first guess of the curvature is about right
    unit = (v + 0.05) / (v.max() + 0.05) if near else np.ones(len(v))
    margins = {
        "type": "ineq",
        "fun": lambda w: hill.values(unit * w)[1],
        "jac": lambda w: hill.slopes(unit * w)[1] * unit,
    }
    found = minimize(
        lambda w: scale * hill.values(unit * w)[0],
        v / unit,
        jac=lambda w: scale * hill.slopes(unit * w)[0] * unit,
        bounds=[(0, most) for most in 1 / unit],
        constraints=[margins] if len(hill.values(v)[1]) else [],
        method="SLSQP",
        options={"ftol": tolerance * -scale * size, "maxiter": 100 + 10 * len(v)},
    )
    top = np.nan_to_num(unit * found.x).clip(0, 1)
    return max(top, v, key=lambda v: rank(hill, v, 1e3 * tolerance))


def way_up(hill: Hill, v: NDArray, size: float) -> NDArray | None:
    """A small step that gains and keeps the margins; None if there is none, so that `v` is a top.

    A solver also stops when it merely stalls. So a linear program looks for a step of 1 % that
    gains a millionth of `size`. On a ridge, the slopes on both sides have to agree that it does.
    """
    margins, (gradient, normals) = hill.values(v)[1], hill.slopes(v)
    box = [*zip(np.maximum(-100 * v, -1), np.minimum(100 - 100 * v, 1), strict=True), (None, None)]
    rows = np.column_stack([-normals, np.zeros(len(margins))])
    room = 100 * np.maximum(margins, 0)
    for _ in range(8):
        rows, room = np.vstack([rows, np.append(-gradient / size, 1)]), np.append(room, 0)
        best = linprog(np.append(np.zeros(len(v)), -1), rows, room, bounds=box)
        if not best.success:
            return np.zeros(len(v))
        if best.x[-1] / 100 < 1e-6:
            return None
        gradient = hill.slopes(v + (step := best.x[:-1] / 1e4))[0]
    return step


def polish(hill: Hill, v: NDArray) -> NDArray:
    """Finish with Newton steps. Where a search stops on a flat top depends on round-off."""
    trial = np.where(v < 1e-6, 0, np.where(v > 1 - 1e-6, 1, v))
    free = np.flatnonzero((trial > 0) & (trial < 1))
    if 0 < len(free) <= 300 and hill.values(v)[1].min(initial=1) > 1e-4:
        here = hill.slopes(trial)[0]
        moved = np.array([hill.slopes(trial + nudge)[0] for nudge in 1e-3 * np.eye(len(v))[free]])
        inverse = np.linalg.pinv((moved - here).T[free] / 1e-3, rcond=1e-14)
        for _ in range(4):
            trial[free] = np.clip(trial[free] - inverse @ hill.slopes(trial)[0][free], 0, 1)
    (met, after), (was_met, before) = rank(hill, trial), rank(hill, v)
    return trial if met >= was_met and after >= before - 1e-12 * abs(before) else v
