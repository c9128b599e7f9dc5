"""Declaring a plant's states and inputs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

#: A number, or an array whose last axis counts the runs of an ensemble.
Value: TypeAlias = Any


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
