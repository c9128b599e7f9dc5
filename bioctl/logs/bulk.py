"""Long files: lines that differ only in their numerals are folded away, and left to pandas."""

import io
import re
import warnings
from collections.abc import Iterator
from itertools import pairwise, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from bioctl.logs.cells import Row, Run, decimal_marks, readings

#: More like lines in a row than this are folded, but for a few at each end.
FOLD = 30


def folded(data: bytes, separator: str) -> Iterator[tuple[bytes, int]]:
    """Pieces of the text, each with its number of lines: one, or the middle of a like run."""
    stream, least = io.BytesIO(data), FOLD if separator.isascii() else len(data)
    while part := stream.read(2**18) + stream.readline():
        codes = np.frombuffer(part, "u1")  # the numerals are + , - . / the digits, e and E
        other = ((codes < ord("+")) | (codes > ord("9"))) & (codes | 32 != ord("e"))
        rest = np.flatnonzero(other | (codes == ord(separator)))
        ends = np.append(0, rest[(bare := codes[rest]) == ord("\n")] + 1)
        for run in re.finditer(rb"((.*\n)\2{0,63})\1*\2*", bare.tobytes()):  # 64 lines at a time
            form, size = run[2], len(run[0]) // len(run[2])
            at, ends = ends[: size + 1], ends[size:]
            # A line with no numerals may be an empty row, and an odd quotation mark joins lines.
            sound = size > least and len(form) not in np.diff(at) and form.count(b'"') % 2 == 0
            kept = [*range(5), *range(size - 3, size + 1)] if sound else range(size + 1)
            yield from ((part[at[i] : at[j]], j - i) for i, j in pairwise(kept))


def _line(row: Row, separator: str) -> bytes:
    cells = ('"' + cell.replace('"', '""') + '"' for cell in row)
    return row.text if isinstance(row, Run) else f"{separator.join(cells)}\n".encode()


def columns_of(rows: list[Row], separator: str, decimal: str) -> tuple[list[Any], set[int]]:
    """Each column as cells, or as floats if pandas can be trusted with it; and the marks it met."""
    seen = [np.array(cells, dtype=object) for cells in zip_longest(*rows, fillvalue="")]
    if not any(isinstance(row, Run) for row in rows):
        return seen, set()
    shown = [decimal_marks([readings(cell) for cell in cells[:50]]) for cells in seen]
    mark = decimal or ("," if {1} in shown and separator != "," else ".")
    number = re.compile(rf"([-+]?\d{{0,15}}([{mark}]\d*)?([eE][-+]?\d\d?)?)")
    plain = [k for k, cells in enumerate(seen) if all(map(number.fullmatch, cells))]
    form: dict[str, Any] = {"sep": separator, "decimal": mark, "skipinitialspace": True}
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
        form["float_precision"] = "round_trip"  # later versions are always exact

    def read(numeric: list[int]) -> pd.DataFrame:
        text = io.BytesIO(b"".join(_line(row, separator) for row in rows))
        form["dtype"] = {k: object for k in range(len(seen)) if k not in numeric}
        form["na_values"] = {k: [""] for k in numeric}
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(text, names=range(len(seen)), keep_default_na=False, **form)

    # 1,234 may be a whole number, and so may 1.234 between semicolons, unless the column says not.
    frame, sure = read(plain), decimal or not (separator == ";" or {1} in shown)
    sound = [k for k in plain if frame[k].dtype.kind in ("if" if sure or shown[k] else "i")]
    sound = [k for k in sound if not np.isinf(frame[k].values).any()]
    columns = [
        cells.to_numpy(float) if k in sound else np.frompyfunc(str.strip, 1, 1)(cells.values)
        for k, cells in (frame if sound == plain else read(sound)).items()
    ]
    return columns, {mark for k in sound for mark in shown[k]}
