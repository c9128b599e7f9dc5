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

from bioctl.logs.cells import Row, decimal_marks, kind, readings

FOLD = 30  # a run of more lines than this, alike in width and in `_leads`, is folded
_USUAL = {"NA", "N/A", "#N/A", "NaN", "nan", "Bad"}


def _leads(part: bytes, starts: Any, number: re.Pattern[bytes]) -> Any:
    """For each line, 1 if it opens with a number, 2 if with a word and then a number, else 0."""
    leads = (np.frombuffer(part, "u1")[starts] - ord("0") < 10).astype(int)
    matches = (number.match(part, start) for start in starts[leads == 0].tolist())
    leads[leads == 0] = [1 + bool(match[1]) if match else 0 for match in matches]
    return leads


def folded(data: bytes, separator: str) -> Iterator[tuple[Any, int]]:
    """Pieces of the text, each with its number of lines: one, or the middle of a like run."""
    stream, mark = io.BytesIO(data), re.escape(separator)
    least = FOLD if separator.isascii() else len(data)  # pandas splits only on one byte
    others = bytes(set(range(256)) - set(f'{separator}"\n'.encode()))
    gaps, value = f"(?:(?:{'|'.join(_USUAL)}|){mark})*+", r'[ "]*[-+.]*\d[-+\d.,:/ eETZ"]*'
    number = re.compile(f"{gaps}(.*?{mark})??{value}[{mark}\n]".encode())
    while part := stream.read(2**20) + stream.readline():
        view = memoryview(data)[stream.tell() - len(part) :]  # so that no piece is a copy
        at = np.append(0, np.flatnonzero(np.frombuffer(part, "u1") == ord("\n")) + 1)
        changes = np.flatnonzero(np.diff(_leads(part, at[:-1], number))) + 1
        for a, end in pairwise([0, *changes.tolist(), len(at) - 1]):
            bare = part[at[a] : at[end]].translate(None, others).replace(b'""', b"")
            bare = re.sub(b'".*?"', b"", bare)  # each line's separators, and any open quote
            for run in re.finditer(rb"((.*\n)\2{0,63})\1*\2*", bare):  # 64 lines at a time
                z = a + len(run[0]) // len(run[2])
                sound = z - a > least and b'"' not in run[2] and number.match(part, at[a + 10])
                kept = [*range(a, a + 11), *range(z - 10, z + 1)] if sound else range(a, z + 1)
                yield from ((view[at[i] : at[j]], j - i) for i, j in pairwise(kept))
                a = z


def columns_of(rows: list[Row], separator: str, decimal: str, bulk: bool) -> tuple[list[Any], set]:
    """Each column's cells and floats, and the decimal marks of those floats.

    Floats come from a workbook, or from pandas, which leaves only the status words in the cells.
    """
    if len(separator.encode()) != 1 or sum(row.size for row in rows) <= FOLD:
        whole = [np.array(cells, object) for cells in zip_longest(*rows, fillvalue="")]
        return [(c, c.astype(float) if {*map(type, c)} == {float} else None) for c in whole], set()
    sample = [*rows[:: len(rows) // 200 + 1], max(rows, key=len)]
    seen = list(zip_longest(*sample, fillvalue=""))
    shown = [decimal_marks([readings(cell) for cell in cells[:50]]) for cells in seen]
    mark = decimal or ("," if {1} in shown and separator != "," else ".")
    plain = [k for k, cells in enumerate(seen) if bulk and set(map(kind, cells)) <= set("nm ")]
    words = _USUAL | {cell for k in plain for cell in seen[k] if kind(cell) == "m"}
    quoted = ("\0".join(row).replace('"', '""').replace("\0", f'"{separator}"') for row in rows)
    texts = [row.text or f'"{line}"\n'.encode() for row, line in zip(rows, quoted, strict=True)]
    form: dict[str, Any] = {"sep": separator, "decimal": mark, "names": range(len(seen))}
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
        form["float_precision"] = "round_trip"  # later versions are always exact

    def read(lines: Iterable[bytes], numeric: list[int]) -> list[Any]:
        form["dtype"] = {k: object for k in range(len(seen)) if k not in numeric}
        form["na_values"] = {k: ["", *words] for k in numeric}
        with TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            with open(path := f"{folder}/table", "wb") as file:  # pandas uses threads only on files
                file.writelines(lines)
            frame = pd.read_csv(path, keep_default_na=False, skipinitialspace=True, **form)
        return [cells.to_numpy() for _, cells in frame.items()]

    # 1,234 may be a whole number, and so may 1.234 between semicolons, unless the column says not.
    found, sure = read(texts, plain), decimal or not (separator == ";" or {1} in shown)
    sound = [k for k in plain if found[k].dtype.kind in ("if" if sure or shown[k] else "i")]
    floats = {k: found[k].astype(float) for k in sound if not (abs(found[k]) >= 1e15).any()}
    found = found if [*floats] == plain else read(texts, [*floats])
    strip, empty = np.frompyfunc(str.strip, 1, 1), np.broadcast_to("", len(found[0]))
    cells = [empty if k in floats else strip(column) for k, column in enumerate(found)]
    gaps = np.any([np.isnan(values) for values in floats.values()], axis=0)
    if gaps.any() and any(map(b"".join(texts).count, map(str.encode, words))):
        each = (io.BytesIO(t) if row.text else [t] for row, t in zip(rows, texts, strict=True))
        again = read(compress(chain.from_iterable(each), gaps.tolist()), [])  # to name the words
        for k in floats:
            lost, cells[k] = np.isnan(floats[k]), np.full(len(gaps), "", object)
            cells[k][lost] = again[k][lost[gaps]]
    return [(c, floats.get(k)) for k, c in enumerate(cells)], {m for k in floats for m in shown[k]}
