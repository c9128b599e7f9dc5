"""Checking and tidying a table of variables that is about to be standardised."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bioctl.errors import InputError


def listed(names: Iterable[Any]) -> str:
    """Column names for a message."""
    texts = [repr(name) for name in names]
    return ", ".join(texts[:25]) + (f" and {len(texts) - 25} more" if len(texts) > 25 else "")


def numeric_table(data: Any) -> pd.DataFrame:
    """`data` as a DataFrame of finite floats, or an error that names the columns at fault."""
    data = data if isinstance(data, pd.DataFrame) else np.asarray(data)
    if data.ndim != 2:
        raise InputError("Give a table with a row per sample and a column per variable.")
    frame = pd.DataFrame(data).infer_objects()
    if frame.columns.has_duplicates:
        raise InputError(
            f"Columns {listed(frame.columns[frame.columns.duplicated()])} repeat. Rename them."
        )
    text = [name for name, dtype in frame.dtypes.items() if dtype.kind not in "biuf"]
    if text:
        raise InputError(f"Columns {listed(text)} are not numeric. Drop or convert them.")
    values = frame.to_numpy(dtype=float, na_value=np.nan)
    gaps = ~np.isfinite(values).all(axis=0)
    if gaps.any():
        raise InputError(
            f"Columns {listed(frame.columns[gaps])} hold NaN or infinity. "
            "Fill the gaps, or drop those rows with .dropna()."
        )
    return pd.DataFrame(values, frame.index, frame.columns)


def constant_columns(frame: pd.DataFrame) -> list[Any]:
    """The columns that vary by round-off at most. Scaled up, that would pass for a signal."""
    return list(frame.columns[frame.max() - frame.min() <= 1e-9 * frame.abs().max()])
