"""Fitting a plant's parameters and initial states to logs. docs/fitting.md gives the method."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from bioctl.errors import InputError, reporter
from bioctl.simulation import Plant
from bioctl_data.fitting.batches import as_batches
from bioctl_data.fitting.diagnostics import check_events, check_readings
from bioctl_data.fitting.noise import stated_noise
from bioctl_data.fitting.problem import Problem
from bioctl_data.fitting.search import best_fit
from bioctl_data.fitting.uncertainty import propagate_noise, undetermined
from bioctl_data.fitting.unknowns import as_unknowns


@dataclass(frozen=True, eq=False)
class ParameterFit:
    """What `fit_parameters` returns.

    Attributes
    ----------
    plant
        The plant with the fitted parameters.
    values, errors
        Each unknown and its standard error, by name. Of several batches, the initial state `X`
        of batch `A` is named ``"X[A]"``. An error is infinite if the logs say nothing of it.
    undetermined
        The unknowns that the logs do not fix. Do not quote their values.
    notes
        Whatever casts doubt on the fit, in words.
    correlations
        A table of the correlations between the estimates.
    x0
        All the initial states, ready for `simulate`; a dict of them if there are several batches.
    fitted, residuals
        The model's value of each reading, and the reading less that value. They are laid out as
        the log is; ``residuals.loc["A"]`` is one of several batches.
    noise
        The standard deviation of each measured signal, as stated or as estimated.
    """

    plant: Plant = field(repr=False)
    values: dict[str, float]
    errors: dict[str, float]
    undetermined: list[str]
    notes: list[str]
    correlations: pd.DataFrame = field(repr=False)
    x0: dict[Any, Any] = field(repr=False)
    fitted: pd.DataFrame = field(repr=False)
    residuals: pd.DataFrame = field(repr=False)
    noise: dict[str, float] = field(repr=False)
    _freedom: NDArray = field(repr=False)
    _bounds: tuple[NDArray, NDArray] = field(repr=False)

    def intervals(self, confidence: float = 0.95) -> pd.DataFrame:
        """A row for each unknown: its `value` and `error`, and an interval from `low` to `high`.

        The interval is Student's where the noise was estimated, and is cut off at the bounds.
        """
        if not 0 < confidence < 1:
            raise InputError(f"confidence must lie between 0 and 1, like 0.95, not {confidence}.")
        table = pd.DataFrame({"value": self.values, "error": self.errors})
        half = table["error"] * special.stdtrit(self._freedom.clip(max=1e9), (1 + confidence) / 2)
        low, high = table["value"] - half, table["value"] + half
        return table.assign(low=low.clip(*self._bounds), high=high.clip(*self._bounds))


def _as_logs(problem: Problem, values: NDArray, names: list[Any]) -> pd.DataFrame:
    """A value for each reading, back in the rows and columns of the logs."""
    tables = []
    for place, batch in enumerate(problem.batches):
        own = problem.batch == place
        table = np.full((len(batch.readings), len(problem.signals)), np.nan)
        table[problem.row[own], problem.signal[own]] = values[own]
        tables.append(pd.DataFrame(table, batch.readings.index, problem.signals))
    return tables[0] if names == [None] else pd.concat(tables, keys=names)


def fit_parameters(
    plant: Plant,
    log: Any,
    parameters: str | Sequence[str],
    noise: Any = None,
    x0: Any = None,
    inputs: Any = None,
    *,
    events: Any = None,
    t0: Any = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    report: Literal["warn", "print", "quiet"] = "warn",
) -> ParameterFit:
    """Find the parameters with which a plant best matches one log or several, by least squares.

    Parameters
    ----------
    plant
        The model. Its present parameters are the first guess.
    log
        A DataFrame indexed by hours, or a list or dict of them with one for each batch. Columns
        named as states or outputs are fitted, and NaN is no reading. A column named as an input
        drives the model, each value held until the next. Other columns are ignored. Rows may be
        uneven, and times may repeat.
    parameters
        The names of the unknowns. The name of a state means its initial value, in each batch.
    noise
        The standard deviation of a reading, by signal: a number, or a function of the readings
        such as ``lambda X: 0.02 + 0.05 * X``. Where none is given it is estimated, as one size
        for all of that signal's readings.
    x0, inputs, events
        As for `simulate`: one for all batches, or a list or dict with one for each. An input given
        here replaces its column. A reading at the time of an event comes after the jump.
    t0
        The hour at which `x0` holds, 0 by default; or one for each batch. Earlier readings are
        left out.
    bounds
        A range (low, high) by name, with None for no limit. By default a parameter that starts
        positive stays so, and a state keeps to its declared range.
    report
        Whether the result's `notes` are given as warnings, printed, or only kept.

    Warns
    -----
    ModelWarning
        If unknowns cannot be told apart, have no effect or end on a bound, or if the residuals are
        larger than the noise or run in patterns; and of likely mistakes in the logs.

    Raises
    ------
    SolveError
        If the search does not converge, or the model cannot be run from any start.

    Examples
    --------
    >>> from bioctl import simulate
    >>> from bioctl.models import FedBatchReactor
    >>> run = simulate(FedBatchReactor(mu0=18, Y=6.5), 10, inputs={"u": {4: 0.3}}, dt=1)
    >>> log = run[["X", "S", "u"]].round(2)
    >>> fit = fit_parameters(FedBatchReactor(), log, ["mu0", "Y"], noise={"X": 0.05, "S": 0.1})
    >>> {name: round(value, 1) for name, value in fit.values.items()}
    {'mu0': 18.0, 'Y': 6.5}
    """
    if not isinstance(plant, Plant):
        raise InputError(f"plant must be an instance, like FedBatchReactor(), not {plant!r:.60}.")
    tell = reporter(report)
    notes: list[str] = []
    batches = as_batches(plant, log, notes, x0=x0, inputs=inputs, events=events, t0=t0)
    unknowns = as_unknowns(plant, parameters, batches, bounds)
    problem = Problem(plant, list(batches.values()), unknowns)
    stated = stated_noise(problem, noise)
    estimates_noise = bool(np.isnan(stated).any())
    if len(stated) < len(unknowns) + estimates_noise:
        also = " and the noise" if estimates_noise else ""
        raise InputError(
            f"There are {len(stated)} readings for {len(unknowns)} unknowns{also}. "
            "Fit fewer, or add readings or batches."
        )
    try:
        point, used = best_fit(problem, stated)
        check_events(problem, point, stated, notes)
        check_readings(problem, point, used, notes)
        found = propagate_noise(problem, point, used, stated, notes)
        loose = undetermined(problem, point, found, notes)
    finally:  # what was noticed in the logs may be why a search failed
        notes = list(dict.fromkeys(notes))
        for note in notes:
            tell(note)

    labels = [u.label for u in unknowns]
    values = problem.values(point.z).tolist()
    own: dict[int | None, dict[str, float]] = {place: {} for place in (None, *range(len(batches)))}
    for u, value in zip(unknowns, values, strict=True):
        own[u.batch][u.name] = value
    initial = {
        name: dict(zip(plant.layout.columns, batch.x0.tolist(), strict=True)) | own[place]
        for place, (name, batch) in enumerate(batches.items())
    }
    typical = np.sqrt(np.bincount(problem.signal, used**2) / np.bincount(problem.signal))
    return ParameterFit(
        plant.replace(**own[None]),
        dict(zip(labels, values, strict=True)),
        dict(zip(labels, found.errors.tolist(), strict=True)),
        loose,
        notes,
        pd.DataFrame(found.correlations, labels, labels),
        initial.get(None, initial),
        _as_logs(problem, point.fitted, list(batches)),
        _as_logs(problem, problem.measured - point.fitted, list(batches)),
        dict(zip(problem.signals, typical.tolist(), strict=True)),
        found.freedom,
        (problem.low, problem.high),
    )
