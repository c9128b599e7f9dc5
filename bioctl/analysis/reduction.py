"""Finding the variables that dominate a measure, by successive PCA of designed runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from bioctl._numerics.columns import constant_columns, listed, numeric_table
from bioctl.errors import InputError, check_names, finite


def factorial_design(centre: Mapping[str, float], spread: float = 0.2) -> pd.DataFrame:
    """Every combination of the factors at ±`spread` of their centre, and then the centre.

    Runs are numbered from 1 in standard order: the first factor alternates fastest.

    >>> factorial_design({"a": 10, "b": 5})["a"].tolist()
    [8.0, 12.0, 8.0, 12.0, 10.0]
    """
    middle = finite(list(dict(centre).values()), "centre")
    if not 1 <= len(middle) <= 16 or not middle.all() or not 0 < spread < 1:
        raise InputError("Give 1 to 16 factors, none centred on zero, and a spread from 0 to 1.")
    signs = np.vstack([np.array(list(product((-1, 1), repeat=len(middle))))[:, ::-1], 0 * middle])
    runs = pd.RangeIndex(1, len(signs) + 1, name="run")
    return pd.DataFrame(middle * (1 + spread * signs), runs, list(dict(centre)))


@dataclass(frozen=True)
class Level:
    """One PCA in the chain.

    Attributes
    ----------
    loadings
        Each column's correlation with the first two components.
    scores
        Each run's position on those components.
    sov
        Their share of the variance in per cent, the paper's "sum of variances".
    t2, t2_limit
        Hotelling's T² of each run on the two components, and the limit for an outlier.
    kept
        The columns that pass to the next level, the target among them.
    dv
        The paper's DV criteria: a variable is kept beside the target, and there is an outlier.
    cdv
        The paper's CDV condition: `sov` has reached the threshold.
    """

    loadings: pd.DataFrame
    scores: pd.DataFrame
    sov: float
    t2: pd.Series
    t2_limit: float
    kept: list[Any]
    dv: bool
    cdv: bool

    def angles(self, target: Any) -> pd.Series:
        """Degrees between each loading and the line through the target's, from 0 to 90."""
        return _angles(self.loadings, target)


@dataclass(frozen=True)
class Reduction:
    """The record of every level, and the `dominant` variables that the last one kept."""

    levels: list[Level]
    dominant: list[Any]

    @property
    def sdr(self) -> bool:
        """The paper's SDR condition: the DV criteria hold at every level."""
        return all(level.dv for level in self.levels)

    def summary(self) -> pd.DataFrame:
        """A row for each level."""
        rows = [
            {
                "Columns": len(level.loadings),
                "SOV (%)": level.sov,
                "Largest T²": level.t2.max(),
                "DV": level.dv,
                "CDV": level.cdv,
                "Kept": ", ".join(map(str, level.kept)),
            }
            for level in self.levels
        ]
        return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="Level"))


def _angles(loadings: pd.DataFrame, target: Any) -> pd.Series:
    direction = np.degrees(np.arctan2(loadings["PC 2"], loadings["PC 1"]))
    angles = ((direction - direction[target] + 90) % 180 - 90).abs()
    # A loading of no length has no direction, whatever round-off says.
    return angles.where((np.hypot(*loadings.to_numpy().T) > 1e-8) | (angles.index == target), 90.0)


def _plane(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame, float, pd.Series]:
    n = len(table)
    names = ["PC 1", "PC 2"]
    U, s, Vt = np.linalg.svd((table - table.mean()) / table.std(), full_matrices=False)
    U = U[:, :2] * (s[:2] > 1e-8 * s[0])
    Vt = Vt[:2]
    two = s[:2]
    signs = np.sign(Vt[[0, 1], np.abs(Vt).round(9).argmax(axis=1)])
    loadings = pd.DataFrame(Vt.T * signs * two / np.sqrt(n - 1), table.columns, names)
    scores = pd.DataFrame(U * signs * two, table.index, names)
    t2 = pd.Series((n - 1) * np.sum(U**2, axis=1), table.index)
    return loadings, scores, float(100 * (two @ two) / (s @ s)), t2


def reduce_variables(
    runs: pd.DataFrame,
    target: Any,
    rule: str = "cone",
    *,
    measures: Sequence[Any] = (),
    angle: float = 30.0,
    threshold: float = 85.0,
    confidence: float = 0.95,
) -> Reduction:
    """Repeat PCA on ever fewer columns, keeping those that go with `target`.

    The chain stops at the first level whose SOV reaches `threshold`, or that removes nothing.
    Whether each level has an outlier is recorded, but does not stop it.

    Parameters
    ----------
    runs
        A row per run and a column per variable or measure.
    target
        The measure to explain.
    rule
        ``"quadrant"`` is the paper's: keep the loadings in the target's quadrant and the
        opposite one. ``"cone"`` keeps those within `angle` degrees of the target's line.
    measures
        Other columns that are measures, and so cannot be dominant variables.
    confidence
        Of the T² limit.
    """
    check_names([rule], ["quadrant", "cone"], "rule")
    table = numeric_table(runs)
    check_names([target, *measures], table.columns, "column")
    n = len(table)
    if n < 4 or table.shape[1] < 2:
        raise InputError(f"The reduction needs 4 runs and 2 columns or more, not {table.shape}.")
    constant = constant_columns(table)
    if constant:
        raise InputError(f"Columns {listed(constant)} are the same in every run. Drop them.")
    for what, value, most in [
        ("angle", angle, 90),
        ("threshold", threshold, 100),
        ("confidence", confidence, 1),
    ]:
        finite(value, what, 0, most)
    limit = float((n - 1) ** 2 / n * betaincinv(1, (n - 3) / 2, confidence))
    levels: list[Level] = []
    while True:
        loadings, scores, sov, t2 = _plane(table)
        if rule == "cone":
            keep = _angles(loadings, target) <= angle
        else:
            side = loadings.round(9).prod(axis=1) >= 0
            keep = side == side[target]
        kept = list(table.columns[keep])
        variables = [name for name in kept if name != target and name not in measures]
        dv = bool(variables) and bool(t2.max() > limit)
        levels.append(Level(loadings, scores, sov, t2, limit, kept, dv, sov >= threshold))
        if sov >= threshold or keep.all() or len(kept) < 2:
            return Reduction(levels, variables)
        table = table[kept]
