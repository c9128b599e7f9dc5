"""Seeded random logs whose right reading is known, in the forms that people write."""

import csv
import io
from typing import NamedTuple

import numpy as np
import pandas as pd

WORDS = ["alpha", "beta", "blank", "control", "flask B", "flask C", "wild", "YPD", "centre", "high"]
LIKE_STATISTICS = ["std", "SD", "min", "max", "Std"]
SETTINGS = [["Volume", 2.5], ["Stirrer", 400], ["Operator", "none"], ["Feed", 250, "g/L"]]


class Log(NamedTuple):
    text: str
    names: list
    #: Each column of readings, by name.
    readings: dict


def _first_column(rng, rows):
    kind = rng.choice(["hours", "hours", "stamps", "series", "words", "groups"])
    if kind == "hours":
        cells = [0.5 * i for i in range(rows)]
        if rows > 2 and rng.random() < 0.2:
            at = rng.choice([-1, -1, 0, rows // 2])
            cells[at] = "start" if at == 0 else str(rng.choice(["end", "harvest", "final"]))
        return "time", cells
    if kind == "stamps":
        return "when", list(pd.date_range("2026-03-14", periods=rows, freq="5h").astype(str))
    if kind == "series":
        return "sample", [f"S{i + 1}" for i in range(rows)]
    if kind == "groups":
        return "type", sorted(
            rng.choice(["std", "sample"], rows).tolist(), reverse=rng.random() < 0.7
        )
    cells = rng.choice(WORDS, rows).tolist()
    if rng.random() < 0.4:
        cells[rng.integers(rows)] = str(rng.choice(LIKE_STATISTICS))
    return "medium", cells


def _written(rows, form):
    if form == "aligned":
        return "".join("".join(f"{cell!s:<22}" for cell in row).rstrip() + "\n" for row in rows)
    if form == "padded":
        rows = [[*row, *[""] * (max(map(len, rows)) - len(row))] for row in rows]
    if form == "semicolon":
        rows = [[str(c).replace(".", ",") if type(c) is float else c for c in row] for row in rows]
    text = io.StringIO()
    csv.writer(text, delimiter={"semicolon": ";", "tab": "\t"}.get(form, ",")).writerows(rows)
    return text.getvalue()


def generated(seed):
    rng = np.random.default_rng(seed)
    form = rng.choice(["comma", "comma", "semicolon", "tab", "padded", "aligned"])
    rows, width = rng.choice([1, 2, 3, 4, 6, 12, 45]), rng.integers(1, 5)
    key, labels = _first_column(rng, rows)
    names = [key, *["OD", "Glucose", "Oxygen", "Broth"][:width]]
    values = rng.uniform(0.1, 90, (rows, width)).round(2)
    body = [[label, *row] for label, row in zip(labels, values.tolist(), strict=True)]
    if rows > 2 and rng.random() < 0.35:
        row, column = rng.choice([0, rows - 1, rng.integers(rows)]), rng.integers(width)
        gaps = ["Bad", "n.d.", "NA", "Off", "<0.05", *([] if form == "aligned" else ["", ""])]
        body[row][column + 1], values[row, column] = str(rng.choice(gaps)), np.nan
    readings = dict(zip(names[1:], values.T, strict=True))
    if rng.random() < 0.25:
        names.append("remark")
        body = [[*row, str(rng.choice(["ok", "foam"]))] for row in body]
    if rows > 4 and rng.random() < 0.15:
        body.insert(rows // 2, [[], ["Pump changed"], names][rng.integers(3)])
    settings = [SETTINGS[i] for i in rng.permutation(4)[: rng.integers(1, 4)]]
    above = [[], [], [["Run 7"]], [["Run 7"], []], settings, [*settings, []]][rng.integers(6)]
    units = [["-", *["g/L"] * width]] if rng.random() < 0.15 and "remark" not in names else []
    total, mean, sd = ([word, *[9.5] * width] for word in ("Total", "Mean", "SD"))
    endings = [[total], [mean, sd], [[], mean], [[], *SETTINGS[::3]], [["End of export"]]]
    below = endings[rng.integers(5)] if rng.random() < 0.35 else []
    return Log(_written([*above, names, *units, *body, *below], form), names, readings)


def is_right(log, found):
    """Whether `found` has the log's names and every one of its readings."""
    return list(found) == log.names and all(
        found[name].dtype.kind == "f" and np.array_equal(found[name], values, equal_nan=True)
        for name, values in log.readings.items()
    )


def outcomes(seeds, folder):
    """For each seed, what the bioctl on the path makes of it: right, refused, noted or wrong."""
    import bioctl

    for seed in seeds:
        log = generated(seed)
        (path := folder / "log.txt").write_text(log.text, newline="")
        try:
            found = bioctl.read_log(path, report="quiet")
        except bioctl.InputError:
            yield "refused"
        else:
            yield "right" if is_right(log, found) else "noted" if found.attrs["notes"] else "wrong"
