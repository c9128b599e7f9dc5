"""The time and memory of `read_log` beside `pandas.read_csv`, which is told the file's form.

Each reader gets a new process, and first reads a small file, so that imports do not count. Memory
is the rise of the peak resident set during one read. Time is the least of five reads, in CPU
seconds, since pandas may spread a large file over several threads. The clock time is given too.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.table import Row, agree, timed
from bioctl import read_log

STAMP = "%d.%m.%Y %H:%M:%S"
GERMAN: dict[str, Any] = {"sep": ";", "decimal": ","}
TARGET = 3


def _megabytes(field: str) -> float:
    return int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0]) / 1000


def _cost(read: Callable[[Path], Any], small: Path, path: Path) -> tuple[float, float, float]:
    """CPU seconds, megabytes and seconds by the clock."""
    read(small)
    Path("/proc/self/clear_refs").write_text("5")  # the peak starts again from here
    before = _megabytes("VmRSS")
    read(path)
    memory, times = _megabytes("VmHWM") - before, []
    for _ in range(5):
        started = time.process_time()
        clock, _ = timed(lambda: read(path))
        times.append((time.process_time() - started, clock))
    cpu, clock = np.min(times, axis=0)
    return cpu, memory, clock


def _compare(what: str, table: pd.DataFrame, written: dict, told: dict) -> Row:
    readers = partial(read_log, report="quiet"), partial(pd.read_csv, **told)
    with TemporaryDirectory() as folder:
        small, path = Path(folder, "small.csv"), Path(folder, "log.csv")
        table.head(100).to_csv(small, index=False, **written)
        table.to_csv(path, index=False, **written)
        agree(what, (readers[0](path) != readers[1](path)).to_numpy().sum(), 0)
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            ours, peer = (pool.submit(_cost, read, small, path).result() for read in readers)
    cpu, memory, clock = np.divide(ours, peer)
    return Row(
        f"`read_log`, {len(table):,} rows, {what}",
        f"{ours[0]:.3f} s, {ours[1]:.0f} MB",
        f"`pandas.read_csv`, {peer[0]:.3f} s, {peer[1]:.0f} MB",
        f"{cpu:.1f} times the time ({clock:.1f} by the clock), {memory:.1f} times the memory",
        f"{TARGET} times",
        max(cpu, memory) <= TARGET,
    )


def rows() -> Iterator[Row]:
    """A time and four readings of four decimals: with commas, then as a German logger writes."""
    values = np.random.default_rng(0).normal(30, 5, (1_000_000, 4)).round(4)
    table = pd.DataFrame(values, columns=["T", "pH", "pO2", "Flow"])
    table.insert(0, "Time", table.index / 2)
    for count in (100_000, 1_000_000):
        yield _compare("clean commas", table.head(count), {}, {})
    table["Time"] = pd.date_range("2026-03-13", periods=len(table), freq="s")
    written = GERMAN | {"date_format": STAMP}
    told = written | {"parse_dates": ["Time"]}
    yield _compare("semicolons, decimal commas and time stamps", table, written, told)
