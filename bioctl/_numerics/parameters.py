"""Checking the fields of a plant's dataclass."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from bioctl.errors import finite, positive


def overlooked_defaults(cls: type, positional: int, named: Collection[str]) -> dict[str, Any]:
    """A subclass's new defaults, which a dataclass ignores unless it is annotated and decorated."""
    defaults = {}
    for field in dataclasses.fields(cls)[positional:]:
        value = getattr(cls, field.name, field.default)
        if field.name not in named and value is not field.default:
            defaults[field.name] = getattr(value, "default", value)
    return defaults


def checked(field: dataclasses.Field, value: Any) -> Any:
    """A numeric parameter as a float or a read-only array, if its sign is right; others as is."""
    sign = field.metadata.get("sign")
    per_run = isinstance(value, list | tuple) and isinstance(field.default, float | int)
    if sign is None and not (per_run or isinstance(value, float | np.ndarray | pd.Series)):
        return value
    what = f"Parameter {field.name}"
    low = 0 if sign == "non-negative" else -np.inf
    array = (positive(value, what) if sign == "positive" else finite(value, what, low)).copy()
    array.flags.writeable = False
    return array if array.ndim else float(array)
