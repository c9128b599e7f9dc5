"""Reading our own CSV files back, also after a spreadsheet has saved them in its own way."""

from __future__ import annotations

import codecs
import csv
import io
from collections.abc import Collection
from pathlib import Path

from bioctl.errors import InputError


def _text(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def stored_rows(path: Path, columns: Collection[str]) -> list[dict[str, str]]:
    """The rows of a file with these `columns`, whatever its separator; none if there is no file."""
    if not path.is_file():
        return []
    text = _text(path.read_bytes()).replace("\0", "")
    for separator in ",;\t":
        rows = csv.reader(io.StringIO(text, newline=""), delimiter=separator)
        try:
            for header in rows:  # a title may stand above it
                names = [name.strip().lower() for name in header]
                if set(names) >= set(columns):
                    padded = (row + [""] * len(names) for row in rows if any(row))
                    return [dict(zip(names, row, strict=False)) for row in padded]
        except csv.Error:
            continue
    raise InputError(
        f"{path} no longer has the columns {', '.join(columns)}, so its rows cannot be kept. "
        "Restore them, move the file, or run the command for all chapters."
    )
