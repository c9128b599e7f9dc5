"""Long files: runs of like lines are folded while the table is found, then left to pandas."""

import io
import re
import warnings
from collections.abc import Iterable, Iterator
from itertools import chain, compress, pairwise, zip_longest
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from bioctl_data.logs.cells import MISSING, Kind, Row, decimal_marks, kind, readings

FOLD = 30  # a run of more lines than this, alike in width and in `_leads`, is folded
_GAP = "|#?N/?A|NaN|nan|Bad"  # what may stand for a line's first number


def _leads(data: bytes, starts: Any, number: re.Pattern[bytes]) -> Any:
    """For each line, 1 if it opens with a number, 2 if with a word and then a number, else 0."""
    leads = (np.frombuffer(data, "u1")[starts] - ord("0") < 10).astype(int)
    matches = (number.match(data, start) for start in starts[leads == 0].tolist())
    leads[leads == 0] = [1 + bool(match[1]) if match else 0 for match in matches]
    return leads


def folded(data: bytes, separator: str) -> Iterator[tuple[Any, int]]:
    """Pieces of the text, each with its number of lines: one, or the middle of a like run."""
    mark = re.escape(separator)
    value = r'[ "]*[-+.]*\d[-+\d.,:/ eETZ"]*'
    number = re.compile(f"(?:(?:{_GAP}){mark})*+(.*?{mark})??{value}[{mark}\n]".encode())
    others = bytes(set(range(256)) - set(f'{separator}"\n'.encode()))
    at = np.append(0, np.flatnonzero(np.frombuffer(data, "u1") == ord("\n")) + 1)
    changes = np.flatnonzero(np.diff(_leads(data, at[:-1], number))) + 1
    for a, end in pairwise([0, *changes.tolist(), len(at) - 1]):
        bare = data[at[a] : at[end]].translate(None, others).replace(b'""', b"")
        bare = re.sub(b'".*?"', b"", bare)  # each line's separators, and any open quote
        for run in re.finditer(rb"((.*\n)\2{0,63})\1*\2*", bare):  # 64 lines at a time
            z = a + len(run[0]) // len(run[2])
            sound = z - a > FOLD and b'"' not in run[2] and number.match(data, at[a + 10])
            kept = [*range(a, a + 11), *range(z - 10, z + 1)] if sound else range(a, z + 1)
            yield from ((memoryview(data)[at[i] : at[j]], j - i) for i, j in pairwise(kept))
            a = z


def columns_of(rows: list[Row], separator: str, marks: str) -> tuple[list[Any], set[int]]:
    """Each column's cells, with floats if a workbook or pandas has them; and their decimal mark.

    pandas converts a column only if its mark is beyond doubt, and is one of `marks`.
    """
    if all(row.size == 1 for row in rows):
        whole = [np.array(cells, object) for cells in zip_longest(*rows, fillvalue="")]
        return [(c, c.astype(float) if {*map(type, c)} == {float} else None) for c in whole], set()
    sample = [*rows[:: len(rows) // 200 + 1], max(rows, key=len)]
    seen = list(zip_longest(*sample, fillvalue=""))
    shown = [decimal_marks([readings(cell) for cell in cells[:50]]) for cells in seen]
    mark = "," if marks == "," or ({1} in shown and separator != ",") else "."
    # 1,234 may be a whole number, and so may 1.234 between semicolons, unless the column says not.
    sure = mark == marks or not (separator == ";" or {1} in shown)
    numeric = {Kind.NUMBER, Kind.MISSING, Kind.EMPTY}
    plain = {k for k, c in enumerate(seen) if mark in marks and set(map(kind, c)) <= numeric}
    words = [cell for cell in set(chain(*seen)) if cell and MISSING.fullmatch(cell)]
    form: dict[str, Any] = {"sep": separator, "decimal": mark, "skipinitialspace": True}
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
        form["float_precision"] = "round_trip"  # later versions are always exact

    def read(texts: Iterable[bytes], numeric: Iterable[int]) -> list[Any]:
        form["dtype"] = {k: object for k in range(len(seen)) if k not in numeric}
        form["na_values"] = {k: ["", *words] for k in numeric}
        with TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            path = f"{folder}/table"
            with open(path, "wb") as file:  # pandas uses threads only on files
                file.writelines(texts)
            frame = pd.read_csv(path, names=range(len(seen)), keep_default_na=False, **form)
        return [cells.to_numpy() for _, cells in frame.items()]

    texts = [row.text for row in rows]
    found = read(texts, plain)
    sound = [k for k in plain if found[k].dtype.kind in ("if" if sure or shown[k] else "i")]
    floats = {k: found[k].astype(float) for k in sound if not (abs(found[k]) >= 1e15).any()}
    found = found if {*floats} == plain else read(texts, floats)
    strip = np.frompyfunc(str.strip, 1, 1)
    empty = np.broadcast_to("", len(found[0]))
    cells = [empty if k in floats else strip(column) for k, column in enumerate(found)]
    gaps = np.any([np.isnan(c) for c in floats.values() if words], axis=0)
    if gaps.any():
        # The notes quote the status words, so the rows with gaps are needed as text too.
        lines = chain.from_iterable(io.BytesIO(r.text) if r.size > 1 else [r.text] for r in rows)
        again = read(compress(lines, gaps.tolist()), ())
        for k in floats:
            cells[k] = np.full(len(gaps), "", object)
            cells[k][gaps] = strip(again[k])
    return [(c, floats.get(k)) for k, c in enumerate(cells)], {m for k in floats for m in shown[k]}
