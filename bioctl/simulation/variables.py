"""Declaring a plant's parameters, states and inputs."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from bioctl.errors import check_names

#: A number, or an array whose last axis counts the runs of an ensemble.
Value: TypeAlias = Any
Source = Literal["paper", "other source", "assumed", "calibrated", "unconfirmed"]
Sign = Literal["positive", "non-negative", "any"]


def parameter(
    default: float,
    unit: str,
    meaning: str,
    source: Source = "assumed",
    *,
    symbol: str = "",
    sign: Sign | None = None,
) -> Any:
    """Declare a field of a plant, with what the book's parameter tables show about it.

    `symbol` is LaTeX. Unless `sign` says otherwise, a parameter whose default is positive
    must stay positive, and any other may take either sign.
    """
    check_names([source], get_args(Source), "source")
    sign = sign or ("positive" if default > 0 else "any")
    about = {"unit": unit, "meaning": meaning, "source": source, "symbol": symbol, "sign": sign}
    return dataclasses.field(default=default, metadata=about)


@dataclass(frozen=True)
class Variable:
    """A state or an input of a plant.

    Parameters
    ----------
    name, unit, meaning
        How results and tables show it.
    value
        The initial value of a state, or the nominal value of an input. A state may be a
        profile (a 1-D array); its columns in a run are then ``name1``, ``name2``, ...
    low, high
        The range in which the model holds. Values given outside it are refused, and a run
        that leaves it has diverged.
    slack
        How far past that range round-off or discretisation may carry a run.
    """

    name: str
    value: Value
    unit: str = ""
    meaning: str = ""
    low: float = -np.inf
    high: float = np.inf
    slack: float = 1e-6
