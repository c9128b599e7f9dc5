"""The time and memory of `read_log` beside `pandas.read_csv`, which is told the file's form.

Each reader gets a new process, and first reads a small file, so that imports do not count. Memory
is the rise of the peak resident set during one read. Time is the least wall time of five reads.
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
from bioctl_data import read_log

STAMP = "%d.%m.%Y %H:%M:%S"
GERMAN: dict[str, Any] = {"sep": ";", "decimal": ","}
TARGET = 3


def _megabytes(field: str) -> float:
    return int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0]) / 1000


def _cost(read: Callable[[Path], Any], small: Path, path: Path) -> tuple[float, ...]:
    """Seconds by the clock, megabytes, and seconds of work on all cores together."""
    read(small)
    Path("/proc/self/clear_refs").write_text("5")  # the peak starts again from here
    before = _megabytes("VmRSS")
    read(path)
    memory = _megabytes("VmHWM") - before
    started = time.process_time()
    return timed(lambda: read(path), 5)[0], memory, (time.process_time() - started) / 5


def _compare(what: str, table: pd.DataFrame, written: dict, told: dict, aim: bool = True) -> Row:
    readers = partial(read_log, report="quiet"), partial(pd.read_csv, **told)
    with TemporaryDirectory() as folder:
        small, path = Path(folder, "small.csv"), Path(folder, "log.csv")
        table.head(100).to_csv(small, index=False, **written)
        table.to_csv(path, index=False, **written)
        agree(what, len(readers[0](path).compare(readers[1](path))), 0)
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            ours, peer = (pool.submit(_cost, read, small, path).result() for read in readers)
    seconds, memory, work = np.divide(ours, peer)
    return Row(
        f"`read_log`, {len(table):,} rows, {what}",
        f"{ours[0]:.3f} s, {ours[1]:.0f} MB",
        f"`pandas.read_csv`, {peer[0]:.3f} s, {peer[1]:.0f} MB",
        f"{seconds:.1f} times the time ({work:.1f} in CPU time), {memory:.1f} the memory",
        f"{TARGET} times" if aim else "",
        bool(max(seconds, memory) <= TARGET) if aim else None,
    )


def rows() -> Iterator[Row]:
    """A time and four readings: clean, with status words, and as a German logger writes them."""
    rng = np.random.default_rng(0)
    values = rng.normal(30, 5, (1_000_000, 4)).round(4)
    table = pd.DataFrame(values, columns=["T", "pH", "pO2", "Flow"])
    table.insert(0, "Time", table.index / 2)
    for count in (100_000, 1_000_000):
        yield _compare("clean commas", table.head(count), {}, {})
    rough = table.head(100_000).mask(rng.random((100_000, 5)) < [0, 0.05, 0.05, 0.05, 0.05])
    rough["Phase"] = rng.choice(["Batch", "Fed batch", "Hold"], len(rough))
    what = '5% "Bad" and a column of labels'
    yield _compare(what, rough, {"na_rep": "Bad"}, {"na_values": ["Bad"]}, aim=False)
    table["Time"] = pd.date_range("2026-03-13", periods=len(table), freq="s")
    written = GERMAN | {"date_format": STAMP}
    told = written | {"parse_dates": ["Time"]}
    yield _compare("semicolons, decimal commas and time stamps", table, written, told)
