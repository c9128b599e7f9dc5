"""Mistakes in a log or its settings that show only once the model has been fitted."""

from __future__ import annotations

from copy import copy

import numpy as np
from numpy.typing import NDArray

from bioctl_data.fitting.noise import deviance
from bioctl_data.fitting.problem import Point, Problem


def check_events(problem: Problem, point: Point, stated: NDArray, notes: list[str]) -> None:
    """Note readings that share their time with an event, but seem to have come before it."""
    when = zip(problem.time, problem.batch, strict=True)
    shared = np.array([t > 1e-6 and t in problem.batches[b].events for t, b in when])
    if shared.any():
        earlier = copy(problem)
        earlier.time = problem.time - 1e-6 * shared
        before = np.where(shared, earlier.predict(point.z[None], point.tolerance).T, point.fitted)
        if deviance(problem, before[0], stated) < deviance(problem, point.fitted, stated) - 10:
            notes.append(
                "Readings at the time of an event count as taken after it, but these fit better "
                "before it. If the sample came first, put each event a little later, say 0.01 h."
            )


def check_readings(problem: Problem, point: Point, noise: NDArray, notes: list[str]) -> None:
    """Note a fixed start that its own first reading contradicts, and a lone outlier."""
    fitted = {(u.name, u.batch) for u in problem.unknowns}
    miss = np.abs(problem.measured - point.fitted)
    off = (problem.time == 0) & (miss > np.minimum(5 * noise, 3 * noise + 0.1 * problem.size))
    squares = (miss / noise) ** 2
    counts = np.bincount(problem.signal)[problem.signal]
    outlying = squares > 0.8 * np.bincount(problem.signal, squares)[problem.signal]
    outlying &= (counts >= 10) & (miss > 0.05 * problem.size)
    for i in np.flatnonzero(off | outlying):
        name = problem.signals[problem.signal[i]]
        place = problem.batch[i]
        batch = problem.batches[place]
        model = point.fitted[i]
        reading = problem.measured[i]
        if off[i] and name in problem.plant.layout.columns and (name, place) not in fitted:
            notes.append(
                f"{name} starts at {model:.3g} in the model, but at {reading:.3g} in "
                f"{batch.label}. Give it in x0, or add {name!r} to the unknowns."
            )
        elif outlying[i]:
            notes.append(
                f"{name} reads {reading:.3g} at hour {problem.time[i] + batch.t0:g} of "
                f"{batch.label}, where the model says {model:.3g}. That one miss outweighs all the "
                "others. If the reading is wrong, make it NaN and fit again."
            )
