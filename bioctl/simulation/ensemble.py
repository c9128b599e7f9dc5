"""The result of many runs that advanced together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bioctl.errors import DivergedError, InputError, check_names


@dataclass(frozen=True, repr=False)
class Ensemble:
    """What `simulate_many` returns.

    ``ensemble["T"]`` is a DataFrame with a row per time and a column per run, and
    ``ensemble.run(3)`` is one run as `simulate` would give it. A run that diverged is NaN
    throughout, so that no part of it can pass for a result.

    Attributes
    ----------
    time, columns, values
        The times in hours, the signals' names, and an array of shape (time, signal, run).
    failures
        The error of each run that diverged, by run number.
    """

    time: pd.Index
    columns: list[str]
    values: NDArray
    failures: dict[int, DivergedError]

    def __len__(self) -> int:
        return self.values.shape[2]

    def __getitem__(self, name: str) -> pd.DataFrame:
        check_names([name], self.columns, "signal")
        runs = pd.RangeIndex(len(self), name="run")
        return pd.DataFrame(self.values[:, self.columns.index(name)], self.time, runs)

    def __repr__(self) -> str:
        return f"<Ensemble of {len(self)} runs, {len(self.failures)} failed>"

    @property
    def failed(self) -> NDArray:
        """True for each run that diverged."""
        return np.isin(np.arange(len(self)), list(self.failures))

    @property
    def final(self) -> pd.DataFrame:
        """The last value of every signal, with a row per run."""
        return pd.DataFrame(self.values[-1].T, columns=self.columns).rename_axis("run")

    def run(self, number: int) -> pd.DataFrame:
        """One run. Raises its `DivergedError` if it failed."""
        if not -len(self) <= number < len(self):
            raise InputError(f"There is no run {number}. Choose from 0 to {len(self) - 1}.")
        number = number % len(self)
        if number in self.failures:
            raise self.failures[number]
        return pd.DataFrame(self.values[:, :, number], self.time, self.columns)
