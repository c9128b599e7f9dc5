"""A row of the benchmark table, and the stopwatch that all rows use."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple


class Row(NamedTuple):
    """One measurement beside what it is compared with. `met` is None if there is no target."""

    what: str
    ours: str
    beside: str
    result: str
    target: str = ""
    met: bool | None = None

    def __str__(self) -> str:
        verdict = "" if self.met is None else "yes" if self.met else "**no**"
        return f"| {' | '.join(self[:5])} | {verdict} |"


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The least wall time of `repeats` calls, in seconds, and the last call's result."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return min(times), result


def race(jobs: Mapping[str, Callable[[], Any]], repeats: int) -> dict[str, float]:
    """The least time of each job. They take turns, so that a busy moment falls on all alike."""
    rounds = [{name: timed(job)[0] for name, job in jobs.items()} for _ in range(repeats)]
    return {name: min(times[name] for times in rounds) for name in jobs}


def loosest(
    what: str, gap: Callable[[float], float], limit: float, tried: Iterable[float]
) -> float:
    """The first tolerance `tried` at which a tool's `gap` to the truth is within `limit`."""
    for tolerance in tried:
        if gap(tolerance) <= limit:
            return tolerance
    raise SystemExit(f"{what} is not within {limit:g} of the right answer at any tolerance.")


def ratio(ours: float, peer: float) -> str:
    """Two times compared, in words that hide no loss."""
    times, word = (peer / ours, "faster") if ours <= peer else (ours / peer, "slower")
    return "level" if times < 1.05 else f"{times:.{1 if times < 10 else 0}f} times {word}"


def agree(what: str, gap: float, limit: float) -> None:
    """Stop if two answers differ, since their times would then mean nothing."""
    if not gap <= limit:
        raise SystemExit(f"{what}: the answers differ by {gap:.2g}, and {limit:g} is allowed.")
