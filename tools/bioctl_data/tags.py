"""Choosing the columns and rows of a reader's logs that a monitor can use."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from bioctl._numerics.columns import listed
from bioctl.errors import InputError, check_names, reporter


def _counts(column: pd.Series) -> bool:
    """Whether a column looks like a row counter, a clock, a running total or a batch number."""
    values = column.dropna().to_numpy(float)
    steps = np.diff(values)
    distinct = len(np.unique(values))
    if distinct < 2 or len(values) < 10:
        return False
    usual = np.median(steps)
    if usual and np.mean(np.abs(steps / usual - 1) < 0.05) > 0.8:  # it may also start again
        return True
    if steps.min() >= 0 and np.mean(steps > 0) > 0.5:  # a running total
        return True
    # Whole numbers that never come back to a value that they have left.
    labels = (values == values.round()).all() and np.count_nonzero(steps) == distinct - 1
    named = re.search(r"(?i)batch|(?<![a-z])(run|lot)(id|n[or]|num\w*)?(?![a-z])", str(column.name))
    return bool(labels and (named or distinct > 2) and (steps.min() >= 0 or usual == 0))


def usable_tags(
    *logs: pd.DataFrame,
    leave_out: Iterable[Any] = (),
    keep: Iterable[Any] = (),
    changes_only: bool = False,
    report: Literal["warn", "print", "quiet"] = "warn",
) -> list[pd.DataFrame]:
    """The columns and rows of some logs that a `PCAMonitor` can use, with a note of what was not.

    The first log, of normal operation, decides the columns. Left out are those that hold text, are
    mostly missing, or look like a counter, a clock or a batch number: each new value of such a
    column would be an alarm. Then every row with a gap is dropped.

    Parameters
    ----------
    leave_out, keep
        Further columns to leave out; and columns to keep, though sparse or like a counter.
    changes_only
        True for a logger that writes a value only when it changes. A gap then takes the value
        before it.
    report
        Whether the notes are given as warnings, printed, or only kept in ``attrs["notes"]``.

    Examples
    --------
    >>> log = pd.DataFrame({"Row": range(12), "pH": [7.0, None, 7.1] * 4})
    >>> (normal,) = usable_tags(log, changes_only=True, report="print")
    Left out 'Row': like a counter, a clock or a batch number. To watch one, name it in keep=.
    >>> normal.shape
    (12, 1)
    """
    tell = reporter(report)
    if not logs or not all(isinstance(log, pd.DataFrame) and log.columns.is_unique for log in logs):
        raise InputError("Give each log as a DataFrame in which no column's name repeats.")
    leave_out, keep = (list(v) if is_list_like(v) else [v] for v in (leave_out, keep))
    check_names([*leave_out, *keep], logs[0].columns, "column")
    tables = [log.ffill() if changes_only else log for log in logs]
    first = tables[0].drop(columns=leave_out).infer_objects()
    notes = []
    hint = "" if changes_only else " If the logger writes only changes, set changes_only=True."
    for unfit, why in [
        (lambda c: c.dtype.kind not in "biuf", "not numbers."),
        (lambda c: c.name not in keep and c.isna().mean() >= 0.5, f"mostly missing.{hint}"),
        (
            lambda c: c.name not in keep and _counts(c),
            "like a counter, a clock or a batch number. To watch one, name it in keep=.",
        ),
    ]:
        names = [name for name, column in first.items() if unfit(column)]
        if names:
            first = first.drop(columns=names)
            notes.append(f"Left out {listed(names)}: {why}")
    for i, table in enumerate(tables):
        absent = [name for name in first if name not in table]
        if absent:
            raise InputError(f"Log {i + 1} lacks {listed(absent)}. Rename them, or use leave_out.")
        gaps = table[first.columns].isna()
        tables[i] = table.loc[~gaps.any(axis=1), first.columns]
        lost = len(table) - len(tables[i])
        if lost:
            notes.append(
                f"Dropped {lost} of the {len(table)} rows of log {i + 1}, for gaps in "
                f"{listed(first.columns[gaps.any()])}.{hint if lost > len(table) / 4 else ''}"
            )
        if tables[i].empty:
            raise InputError(" ".join([f"Nothing is left of log {i + 1}.", *notes]))
    for table in tables:
        table.attrs["notes"] = [*table.attrs.get("notes", ()), *notes]
    for note in notes:
        tell(note)
    return tables
