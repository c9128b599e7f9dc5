"""From the logs and settings that a user has to checked batches, each timed from its own start."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bioctl._numerics.columns import listed
from bioctl.errors import InputError, check_names, finite
from bioctl.simulation import Plant, Steps, Variable, as_signal
from bioctl.simulation.schedules import TIME_DECIMALS


def _since(t0: float, hours: Any) -> Any:
    """Hours counted from `t0`. They are rounded first, so that one instant stays one."""
    return (np.round(hours, TIME_DECIMALS) - round(t0, TIME_DECIMALS)).round(TIME_DECIMALS)


@dataclass(frozen=True)
class Batch:
    """One experiment. `readings` keeps the log's hours, and all else counts from `t0`."""

    #: What messages call it.
    label: str
    readings: pd.DataFrame
    t0: float
    x0: NDArray
    #: The states and inputs that the user gave a value.
    given: set[str]
    inputs: dict[str, Callable[[float], Any]]
    events: dict[float, Any]

    @property
    def times(self) -> NDArray:
        """The hours from the start to each row."""
        return _since(self.t0, self.readings.index.to_numpy())


def _is_nested(value: Any, what: str) -> bool:
    """Whether `value` could be one batch's whole setting, rather than one entry of a setting."""
    if value is None or what == "t0":
        return True
    if what == "events":
        return isinstance(value, Mapping) and all(isinstance(time, Real) for time in value)
    if isinstance(value, Mapping | pd.Series):
        return all(isinstance(name, str) for name in value.keys())  # noqa: SIM118
    return what == "x0" and np.ndim(value) == 1


def _for_each(given: Any, names: list[Any], what: str) -> list[Any]:
    """A setting for each batch, from one for all, a list in order, or a dict by batch."""
    if what == "t0" and np.ndim(given):
        given = dict(given) if isinstance(given, pd.Series) else list(given)
    if isinstance(given, Mapping) and (what == "t0" or any(name in names for name in given)):  # noqa: SIM102
        if all(_is_nested(value, what) for value in given.values()):
            check_names(given, names, f"batch in {what}")
            return [given.get(name) for name in names]
    if isinstance(given, list | tuple) and all(_is_nested(value, what) for value in given):
        if len(given) != len(names):
            raise InputError(f"{what} lists {len(given)} batches, but there are {len(names)} logs.")
        return list(given)
    return [given] * len(names)


def _table(log: Any, label: str, signals: list[str], notes: list[str]) -> pd.DataFrame:
    """The columns that are named as signals, as numbers in order of time."""
    log = log.to_frame() if isinstance(log, pd.Series) else log
    if not isinstance(log, pd.DataFrame):
        raise InputError(f"Give {label} as a DataFrame indexed by hours, such as read_log returns.")
    others = [c for c in log if c not in signals]
    clocks = [c for c in others if re.match(r"(t|h)\b|(?i:time|hour|age\b|elapsed)", str(c))]
    counted = log.index.name is None and log.index.dtype.kind == "i" and len(log) > 1
    misplaced = counted and clocks and (log[clocks[0]] != log.index).any()
    if misplaced or log.index.dtype.kind not in "iuf":
        raise InputError(
            f"Index {label} by hours, as numbers: read_log(path, time=...) or log.set_index(...). "
            "Give several batches as a list or a dict of logs."
        )
    if counted and others and not clocks and np.median(np.diff(log.index)) == 1:
        notes.append(f"The row numbers of {label} are taken as hours. If wrong, use set_index.")
    absent = {name.lower(): name for name in signals if name not in log}
    for name in others:
        stem = re.split(r"[(\[]", str(name))[0].strip().lower()
        if name not in clocks and stem in absent:
            notes.append(f"Column {name!r} is not used. Rename it if it is {absent[stem]}.")
    log = log.loc[:, log.columns.isin(signals)]
    if log.columns.has_duplicates:
        raise InputError(f"Columns of {label} repeat. Give a repeated reading a row of its own.")
    values = np.empty(log.shape)
    for i, (name, column) in enumerate(log.items()):
        values[:, i] = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
        bad = ~np.isfinite(values[:, i]) & column.notna().to_numpy()
        if bad.any():
            raise InputError(
                f"Column {name!r} of {label} holds '{column.iloc[bad.argmax()]}' at hour "
                f"{log.index[bad.argmax()]:g}. Put a number there, or NaN for no reading."
            )
        times = log.index.to_numpy(float)[~np.isnan(values[:, i])]
        steps = np.diff(times)
        if len(steps) > 2 and steps[:-2].min() < -np.ptp(times) / 2 and np.mean(steps < 0) < 0.25:
            notes.append(f"Time starts again in {label}. Give each batch its own log, or sort it.")
    used = ~np.isnan(values).all(axis=1)
    hours = finite(log.index[used], f"The time in {label}")
    order = hours.argsort(kind="stable")
    return pd.DataFrame(values[used][order], pd.Index(hours[order], name="time"), log.columns)


def _logged(column: pd.Series, v: Variable, t0: float, end: float, notes: list[str]) -> Steps:
    """A logged input as a schedule: each value is held until the next, across any gaps."""
    column = column.set_axis(column.index.to_numpy().round(TIME_DECIMALS))
    column = column[~column.index.duplicated(keep="last")]
    steps = dict(column[column.diff() != 0].items())
    first = column.index[0]
    if first > t0 + 0.01 * (end - t0) and column.iloc[0] != v.value:
        notes.append(
            f"{v.name} is first logged at hour {first:g}, and is taken as {v.value:g} from hour "
            f"{t0:g} until then. Log it from the start, or say with t0= when the batch starts."
        )
        steps[t0] = v.value
    return Steps(steps)


def _from(t0: float, end: float, signal: Callable[[float], Any]) -> Callable[[float], Any]:
    """The same input, on a clock that starts at `t0`."""
    if not isinstance(signal, Steps):
        return lambda t: signal(min(t + t0, end))
    later = {_since(t0, t): signal(t) for t in signal.times if t0 + 1e-9 < t <= end + 1e-9}
    return Steps({0: signal(t0 + 1e-9), **later})


def _batch(
    plant: Plant, label: str, log: Any, notes: list[str], x0: Any, inputs: Any, events: Any, t0: Any
) -> Batch:
    x = plant.state_vector(x0)
    measurable = list(plant.describe(x, plant.input_values()).index)
    table = _table(log, label, [*measurable, *plant.input_names], notes)
    readings = table.loc[:, table.columns.isin(measurable)].dropna(how="all")
    if readings.empty:
        raise InputError(
            f"There are no readings in {label} of the plant's signals ({listed(measurable)}). "
            "Name its columns after them, with log.rename(columns={...})."
        )
    first, end = readings.index[[0, -1]]
    if t0 is None and first < 0:
        raise InputError(f"The hours of {label} start at {first:g}. Say with t0= when x0 holds.")
    if t0 is None and first > end - first > 0:
        notes.append(
            f"The readings of {label} start at hour {first:g}, but the model runs from hour 0. "
            f"Give t0={first:g} to start it there, or t0=0 if this is meant."
        )
    if np.ndim(t0):
        raise InputError(f"t0 must be one number for {label}.")
    t0 = 0.0 if t0 is None else float(finite(t0, "t0"))
    if end <= t0:
        raise InputError(f"There are no readings in {label} after its start at hour {t0:g}.")
    inputs, events = ({} if given is None else given for given in (inputs, events))
    if not (hasattr(inputs, "keys") and isinstance(events, Mapping)):
        raise InputError("Give inputs and events as for simulate, or a list with one for each log.")
    check_names(inputs.keys(), plant.input_names, "input")
    unused = [c for c in pd.DataFrame(log).select_dtypes("number") if c not in table]
    driven = {*inputs.keys(), *table.columns[table.count() > 0]} & {*plant.input_names}
    if plant.inputs and unused and not driven:
        held = ", ".join(f"{v.name} = {v.value:g}" for v in plant.inputs)
        notes.append(
            f"No input is named in {label}, so the model runs with {held}. If one is among "
            f"{listed(unused)}, rename that column; if not, give the value in inputs=."
        )
    signals = {}
    for v in plant.inputs:
        given = inputs.get(v.name, table.get(v.name, v.value))
        if isinstance(given, pd.Series):
            column = _table(given.rename(v.name), f"the input of {label}", [v.name], notes)[v.name]
            given = _logged(column, v, t0, end, notes) if len(column) else v.value
        signal = as_signal(given, f"Input {v.name}", v.value)
        for value in signal.values if isinstance(signal, Steps) else [signal(t0)]:
            if finite(value, f"Input {v.name} of {label}", v.low, v.high).ndim:
                raise InputError(f"Input {v.name} must be a number, a schedule or a function.")
        signals[v.name] = _from(t0, end, signal)
    hours = _since(t0, finite(list(events), "An event's time")).tolist()
    jumps = {t: e for t, e in zip(hours, events.values(), strict=True) if 0 <= t <= end - t0 + 1e-9}
    named = () if x0 is None else x0.keys() if hasattr(x0, "keys") else plant.layout.columns
    return Batch(
        label,
        readings[_since(t0, readings.index.to_numpy()) >= 0],
        t0,
        x,
        {*named, *driven},
        signals,
        jumps,
    )


def as_batches(plant: Plant, log: Any, notes: list[str], **settings: Any) -> dict[Any, Batch]:
    """The batches by name. One log by itself has the name None."""
    if not isinstance(log, list | tuple | Mapping):
        return {None: _batch(plant, "the log", log, notes, **settings)}
    logs = dict(log) if isinstance(log, Mapping) else dict(enumerate(log))
    if not logs:
        raise InputError("There are no logs to fit. Give one, or a list or a dict of them.")
    own = {what: _for_each(given, list(logs), what) for what, given in settings.items()}
    batches = {
        name: _batch(plant, f"log {name}", one, notes, **{what: own[what][i] for what in own})
        for i, (name, one) in enumerate(logs.items())
    }
    for v, b in product(plant.inputs, batches.values()):
        if v.name not in b.given and any(v.name in one for one in map(pd.DataFrame, logs.values())):
            notes.append(f"{v.name} is not in {b.label}, so it is {v.value:g}. Give it in inputs=.")
    return batches
