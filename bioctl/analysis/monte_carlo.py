"""Monte Carlo studies: how many cases to draw, drawing them, and running them in chunks."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

from bioctl.errors import InputError, finite


def runs_needed(accuracy: float, risk: float) -> int:
    """How many random cases make the worst one seen a bound on all but `accuracy` of cases.

    The statement is wrong with a probability of at most `risk`.

    >>> runs_needed(accuracy=0.007, risk=0.01)
    656
    """
    if not (0 < accuracy < 1 and 0 < risk < 1):
        raise InputError("accuracy and risk are probabilities, strictly between 0 and 1.")
    return math.ceil(math.log(risk) / math.log1p(-accuracy))


def uniform_cases(ranges: Mapping[str, tuple[float, float]], runs: int, seed: int) -> pd.DataFrame:
    """A row for each run, with each column uniform in its (low, high) range.

    A larger study with the same seed begins with the same cases.
    """
    limits = finite(list(ranges.values()), "ranges")
    if limits.shape != (len(ranges), 2) or (limits[:, 0] > limits[:, 1]).any() or runs < 1:
        raise InputError("Give each name a range (low, high), and ask for one run or more.")
    values = np.random.default_rng(seed).uniform(limits[:, 0], limits[:, 1], (runs, len(ranges)))
    return pd.DataFrame(values, columns=list(ranges))


def _labelled(scores: pd.DataFrame, cases: pd.DataFrame) -> pd.DataFrame:
    """The scores in the order of their cases: by their own labels, if those name the cases."""
    labels = scores.index
    positions = pd.RangeIndex(len(cases))
    if labels.equals(cases.index) or (
        isinstance(labels, pd.RangeIndex) and labels.equals(positions)
    ):
        return scores.set_axis(cases.index)
    column = [pd.Index(cases[labels.name])] if labels.name in cases.columns else []
    for names in (*column, cases.index, positions):
        if labels.equals(names):
            break
        if set(labels) == set(names):
            if not names.is_unique:
                raise InputError(
                    "The study returned its rows in another order, and their labels repeat. Give "
                    "each case a label of its own, with cases.reset_index(drop=True)."
                )
            scores = scores.loc[names]
            break
    return scores.set_axis(cases.index)


def monte_carlo(
    study: Callable[[pd.DataFrame], pd.DataFrame],
    cases: pd.DataFrame,
    *,
    chunk: int = 1000,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Apply `study` to `cases`, a chunk at a time, and return its scores under the cases' index.

    Only scores are kept, so memory is bounded by the chunk. The chunks do not depend on the
    number of workers, and so neither does the result. A study that needs noise should take its
    seed from its cases, for instance ``cases.index[0]``.

    Parameters
    ----------
    study
        Takes some rows of `cases` and returns a row of scores for each, usually by way of
        `simulate_many`. Rows that carry their cases' labels may come in any order, and others
        must come in that of the cases.
    n_jobs
        joblib's number of workers. By default ``joblib.parallel_config`` decides, which can
        also send the chunks to a Dask cluster.
    progress
        Show a bar once a study of several chunks has lasted two seconds.

    Examples
    --------
    >>> cases = uniform_cases({"x": (-1, 1), "y": (-1, 1)}, runs=100_000, seed=0)
    >>> hits = monte_carlo(lambda c: pd.DataFrame({"inside": c.x**2 + c.y**2 < 1}), cases)
    >>> print(round(4 * hits["inside"].mean(), 1))
    3.1
    """
    if not isinstance(chunk, int | np.integer) or chunk < 1 or not len(cases):
        raise InputError("monte_carlo needs one case or more, and a chunk of one or more.")
    parts = [cases.iloc[i : i + chunk] for i in range(0, len(cases), chunk)]
    results = Parallel(n_jobs, return_as="generator")(delayed(study)(part) for part in parts)
    scores = []
    # Left unset, `disable` follows TQDM_DISABLE, which the book's commands set.
    hidden = {} if progress and len(parts) > 1 else {"disable": True}
    with tqdm(total=len(cases), unit="run", delay=2, **hidden) as bar:
        for result, part in zip(results, parts, strict=True):
            if len(result) != len(part):
                raise InputError(f"The study returned {len(result)} rows for {len(part)} cases.")
            scores.append(_labelled(pd.DataFrame(result), part))
            bar.update(len(part))
    return pd.concat(scores)
