"""The steady state at which a model's output has a given value."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from bioctl._numerics.mpc.predictor import Predictor
from bioctl._numerics.steady_state import in_range, newton
from bioctl.errors import ModelWarning, SolveError


def _bracket(
    f: Callable[[float], float], guess: float, limits: tuple[float, float], step: float
) -> tuple[NDArray, list[float]]:
    """An interval in which `f` changes sign, if there is one, and the values at its ends.

    It grows from the guess, since a model may not hold at its limits.
    """
    ends = np.clip([guess - step, guess + step], *limits)
    while True:
        values = [f(end) for end in ends]
        side = int(abs(values[1]) < abs(values[0]))
        if not values[0] * values[1] > 0 or ends[side] == limits[side]:
            return ends, values
        ends[side] = np.clip(ends[side] + (step if side else -step), *limits)


def operating_point(
    predictor: Predictor, target: float, limits: tuple[float, float], guess: float
) -> tuple[float, NDArray]:
    """The input and the steady state at which the output is `target`, stable or not."""
    model = predictor.model
    step = (limits[1] - limits[0]) / 16

    def steady_state(move: float) -> NDArray:
        inputs = dict(zip(model.input_names, predictor.shooting.inputs([move]), strict=True))
        return model.steady_state(**inputs).to_numpy()[: model.layout.size]

    def offset(move: float) -> float:
        return predictor.output(steady_state(move), move) - target

    def equations(point: NDArray) -> NDArray:
        x = point[:-1]
        move = point[-1]
        return np.append(predictor.rates(x, move), predictor.output(x, move) - target)

    starts = [np.append(model.layout.values, guess)]
    with suppress(SolveError), warnings.catch_warnings(action="ignore", category=ModelWarning):
        ends, offsets = _bracket(offset, guess, limits, step)
        if offsets[0] * offsets[1] <= 0:
            move = brentq(offset, *ends, xtol=1e-12 * step)
            if abs(offset(move)) <= 1e-6 * np.abs(offsets).max():
                return move, steady_state(move)
        starts += [np.append(steady_state(end), end) for end in ends]
    # The stable states jump over the target, or never reach it. An unstable one may lie there.
    for start in starts:
        root = newton(equations, start, np.append(model.layout.small, step / 60))
        if root is not None and limits[0] <= root[-1] <= limits[1]:
            x = in_range(model.layout, root[:-1])
            if x is not None:
                return root[-1], x
    raise SolveError(
        f"No input from {limits[0]:g} to {limits[1]:g} gives a steady output of {target:g}."
    )
