"""What a reader waits for: sliders in a live kernel, and the two commands."""

from __future__ import annotations

import ast
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
import numpy as np
import pandas as pd
from nbclient import NotebookClient

from benchmarks.table import Row, agree, timed
from bioctl_book.source import chapters, claim_rows, read_notebook

ROOT = Path(__file__).parent.parent
BEFORE = """
import os as _os, time as _time
_os.sched_setaffinity(0, [min(_os.sched_getaffinity(0))])
import bioctl_book.sliders as _sliders
_boxes, _widget = [], _sliders._widget
_sliders._widget = lambda *given: _boxes.append(_widget(*given)) or _boxes[-1]
"""
AFTER = """
_finished, _times = _time.time(), []
for *_controls, _problem, _image in (_box.children for _box in _boxes):
    for _control in _controls:
        _start = _control.index
        for _index in [*(i for i in range(len(_control.options)) if i != _start), _start]:
            _started = _time.perf_counter()
            _control.index = _index
            _times.append(_time.perf_counter() - _started)
            assert not _problem.value, _problem.value
_finished, _times, int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1000
"""


def kernels() -> Iterator[Row]:
    """Run each chapter in a plain kernel on one core, then move every slider to every position."""
    times, peaks, seconds = list[float](), {}, {}
    for slug, path in chapters(ROOT).items():
        notebook = read_notebook(path)
        notebook.cells = [
            nbformat.v4.new_code_cell(BEFORE),
            *notebook.cells,
            nbformat.v4.new_code_cell(AFTER),
        ]
        started = time.time()
        NotebookClient(notebook, store_widget_state=False).execute(
            cwd=path.parent, stderr=subprocess.DEVNULL
        )
        printed = notebook.cells[-1].outputs[-1].data["text/plain"]
        finished, moves, peaks[slug] = ast.literal_eval(printed)
        times, seconds[slug] = times + moves, finished - started
    each = ", ".join(f"{value:.0f}" for value in seconds.values())
    yield Row(
        "Chapters 1 to 5, on one core", f"{each} s", "", "", "45 s", max(seconds.values()) <= 45
    )
    median, longest = np.median(times), max(times)
    ours = f"median {median:.2f} s, longest {longest:.2f} s"
    yield Row(
        "A slider's move, drawing included",
        ours,
        "",
        f"{len(times)} moves",
        "median 0.3 s",
        bool(median <= 0.3),
    )
    largest = max(peaks, key=lambda slug: peaks[slug])
    yield Row(
        "Peak memory of a chapter",
        f"{peaks[largest]:.0f} MB",
        "",
        f"largest: {largest}",
        "1 GB",
        peaks[largest] < 1000,
    )


def commands() -> Iterator[Row]:
    """Each command from its start to its exit, into an empty folder."""
    for command, limit in {"figures": 60, "build": 180}.items():
        with TemporaryDirectory() as out:
            call = [sys.executable, "-m", "bioctl", *command.split(), "--out", out]
            seconds, _ = timed(
                partial(subprocess.run, call, cwd=ROOT, check=True, capture_output=True)
            )
            if command == "figures":
                notebooks = map(read_notebook, chapters(ROOT).values())
                stored = [row["verdict"] for n in notebooks for row in claim_rows(n)]
                agree(
                    "Verdicts", (pd.read_csv(Path(out, "claims.csv"))["verdict"] != stored).sum(), 0
                )
        yield Row(f"`bioctl {command}`", f"{seconds:.0f} s", "", "", f"{limit} s", seconds <= limit)
