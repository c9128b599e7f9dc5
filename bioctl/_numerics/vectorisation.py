"""Checks that code which is right for one run is also right for many runs side by side."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from bioctl.errors import InputError
from bioctl.simulation.plant import Plant
from bioctl.simulation.variables import Value

MEND = (
    "Here each value is an array with one entry for each run or trial, so use operations that "
    "work entry by entry: np.minimum(a, b) for min(a, b) or np.min([a, b]), np.where for if, "
    "np.exp for math.exp, and axis=0 in a sum over a profile."
)


def _same(a: NDArray, b: NDArray) -> bool:
    size = np.abs(b[np.isfinite(b)]).max(initial=0)
    return a.shape == b.shape and np.allclose(a, b, 1e-7, 1e-11 * size, equal_nan=True)


@np.errstate(all="ignore")
def check_separate(
    what: str,
    f: Callable[[NDArray], NDArray],
    points: NDArray,
    alone: Callable[[int, NDArray], NDArray] | None = None,
) -> None:
    """Refuse `f` if its result for one column of `points` depends on the other columns.

    The others are made undefined, zero, large and negative in turn. ``alone(i, point)`` is what
    column `i` gives by itself.
    """
    # Away from rest and from zero, where a wrong term could hide.
    jitter = np.random.default_rng(0).uniform(0.02, 0.1, points.shape)
    points = points * (1 - jitter) + 1e-3 * jitter * (points == 0)
    try:
        together = f(points.copy())
    except InputError:
        raise
    except (ValueError, TypeError) as error:
        changed = "read-only" in str(error)
        mend = "It changes a parameter in place: write k = k * 2, not k *= 2." if changed else MEND
        raise InputError(f"{what} fails on many runs at once ({error}). {mend}") from error
    if not _same(f(points.copy()), together):
        return  # it draws random numbers, so nothing can be concluded
    for i in {0, points.shape[1] - 1}:
        results = []
        others = np.arange(points.shape[1]) != i
        for factor in (np.nan, 0.0, 1e3, -1.0):
            with suppress(Exception):  # it may rightly refuse such values
                results.append(f(np.where(others, factor * points, points))[..., i])
        if alone:
            with suppress(Exception):  # it may be written for arrays only
                results.append(alone(i, points[:, i].copy()))
        if not all(_same(result, together[..., i]) for result in results):
            raise InputError(f"{what} mixes the values of different runs. {MEND}")


def check_plant(plant: Plant, x: NDArray, u: Sequence[Value]) -> None:
    """`check_separate` for a plant's rates and outputs, at the states `x` of shape (n, runs)."""
    n = len(x)
    layout = plant.layout
    values = {field.name: getattr(plant, field.name) for field in dataclasses.fields(plant)}
    arrays = {name: v for name, v in values.items() if isinstance(v, np.ndarray)}

    def evaluate(plant: Plant, point: NDArray) -> NDArray:
        x = point[:n]
        u = list(point[n:])
        outputs = plant.outputs(layout.split(x.copy()), list(point[n:].copy())).values()
        return np.array(np.broadcast_arrays(*plant.derivative(x, u), *outputs), dtype=float)

    def alone(i: int, point: NDArray) -> NDArray:
        own = {name: v[i] for name, v in arrays.items()}
        return evaluate(plant.replace(**own) if own else plant, point)

    points = np.array(np.broadcast_arrays(*x, *u), dtype=float)
    what = f"{type(plant).__name__}.rates (or .outputs)"
    check_separate(what, lambda points: evaluate(plant, points), points, alone)
