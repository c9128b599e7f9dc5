"""`fit_parameters` beside the SciPy recipe: `solve_ivp` inside `least_squares`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

from benchmarks.table import Row, agree, loosest, race, ratio
from bioctl import Plant, Variable, simulate
from bioctl_data import fit_parameters

NOISE = {"X": 0.15, "S": 0.2, "P": 0.05}
GUESS = {"mu_max": 0.3, "Ks": 1.0, "Y": 0.4, "alpha": 0.1, "beta": 0.02}
FEEDS = [
    {0: 0, 8: 0.02, 12: 0.04, 18: 0.06},
    {0: 0, 6: 0.05, 14: 0.02, 20: 0.08},
    {0: 0.01, 10: 0.06, 16: 0.1, 21: 0},
]
#: Both answers must lie within this many standard errors of the exact minimum.
ACCURACY = 0.01


@dataclass(frozen=True)
class Culture(Plant):
    """Monod growth in a fed-batch, with a product after Luedeking and Piret."""

    mu_max: float = 0.4
    Ks: float = 0.6
    Y: float = 0.5
    alpha: float = 0.15
    beta: float = 0.01
    states = tuple(Variable(n, v, low=0) for n, v in {"X": 0.3, "S": 10, "P": 0, "V": 1}.items())
    inputs = (Variable("F", 0.0, low=0),)

    def rates(self, x: Sequence[Any], u: Sequence[Any]) -> Sequence[Any]:
        (X, S, P, V), (F,) = x, u
        growth, D = self.mu_max * S / (self.Ks + S) * X, F / V
        made = self.alpha * growth + self.beta * X
        return growth - D * X, D * (100 - S) - growth / self.Y, made - D * P, F


def _logs() -> list[pd.DataFrame]:
    """Sixteen assays in each day-long batch, at uneven times, and one reading in ten missing."""
    rng, logs = np.random.default_rng(0), []
    for feed, inoculum in zip(FEEDS, [0.25, 0.3, 0.4], strict=True):
        times = (np.linspace(1, 24, 16) + rng.uniform(-0.5, 0.5, 16)).round(2)
        run = simulate(Culture(), x0={"X": inoculum}, inputs={"F": feed}, times=times)[list(NOISE)]
        noisy = run + rng.normal(0, list(NOISE.values()), run.shape)
        logs.append(noisy.mask(rng.random(run.shape) < 0.1))
    return logs


def _rates(t: float, x: NDArray, F: float, *p: float) -> list[float]:
    (X, S, P, V), (mu_max, Ks, Y, alpha, beta) = x.tolist(), p
    growth, D = mu_max * S / (Ks + S) * X, F / V
    return [growth - D * X, D * (100 - S) - growth / Y, alpha * growth + beta * X - D * P, F]


def recipe(logs: list[pd.DataFrame], method: str, rtol: float, stop: float) -> NDArray:
    """Plain floats, a restart at each step of the feed, and no batch solved twice over."""
    data, sd = [(log.index.to_numpy(), log.to_numpy()) for log in logs], list(NOISE.values())

    @cache
    def batch(number: int, inoculum: float, *p: float) -> NDArray:
        (times, readings), feed, x, rows = data[number], FEEDS[number], [inoculum, 10, 0, 1], []
        for (a, F), b in zip(feed.items(), [*list(feed)[1:], times[-1]], strict=True):
            wanted = times[(times > a) & (times <= b)]
            path = solve_ivp(
                _rates, (a, b), x, method, np.union1d(wanted, b), args=(F, *p), rtol=rtol,
                atol=rtol / 100,
            ).y  # fmt: skip
            x = path[:, -1]
            rows.append(path[:3, : len(wanted)].T)
        return ((np.vstack(rows) - readings) / sd)[~np.isnan(readings)]

    def residual(z: NDArray) -> NDArray:
        p = np.exp(z).tolist()
        return np.concatenate([batch(i, p[5 + i], *p[:5]) for i in range(len(logs))])

    start = np.log([*GUESS.values(), *[0.3] * len(logs)])
    return np.exp(least_squares(residual, start, ftol=stop, xtol=stop).x)


def _row(logs: list[pd.DataFrame], what: str) -> Row:
    feeds, names = [{"F": feed} for feed in FEEDS[: len(logs)]], [*GUESS, "X"]
    work = partial(fit_parameters, Culture(**GUESS), logs, names, NOISE, {"X": 0.3}, feeds)
    fit = work(report="quiet")
    exact, errors = recipe(logs, "LSODA", 1e-11, 1e-12), np.array(list(fit.errors.values()))

    def gap(values: Any) -> float:
        return float(np.max(np.abs(values - exact) / errors))

    agree(what, gap(list(fit.values.values())), ACCURACY)

    def peer(method: str, stop: float) -> tuple[str, Any]:
        run, tried = partial(recipe, logs, method, stop=stop), 10.0 ** -np.arange(3, 10)
        rtol = loosest(method, lambda rtol: gap(run(rtol)), ACCURACY, tried)
        return f"{method}, {rtol:.0e}", partial(run, rtol)

    peers = [peer(*how) for how in product(("LSODA", "RK45", "DOP853"), (1e-3, 1e-5))]
    trial = race({str(i): job for i, (_, job) in enumerate(peers)}, 1)
    setting, job = peers[int(min(trial, key=trial.__getitem__))]
    ours, theirs = race({"ours": partial(work, report="quiet"), "theirs": job}, 5).values()
    return Row(
        f"`fit_parameters`, {what}",
        f"{ours:.2f} s",
        f"`least_squares` on `solve_ivp` ({setting}): {theirs:.2f} s",
        ratio(ours, theirs),
        "3 times faster",
        theirs >= 3 * ours,
    )


def rows() -> Iterator[Row]:
    """Five parameters and each batch's inoculum. The peer's settings are the fastest that agree."""
    logs = _logs()
    yield _row(logs, "three fed-batches, 8 unknowns")
    yield _row(logs[:1], "one fed-batch, 6 unknowns")
