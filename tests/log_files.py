"""Small logs, written and read back in one step."""

import csv
import io
from pathlib import Path
from tempfile import TemporaryDirectory

import openpyxl

from bioctl_data import read_log

FORMATS = ["comma", "semicolon", "tab", "padded", "workbook"]


def read(content, **options):
    with TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(path, **{"report": "quiet", **options})


def notes(log):
    return " ".join(log.attrs["notes"])


def workbook(formats=None, **sheets):
    made, buffer = openpyxl.Workbook(), io.BytesIO()
    made.remove(made.active)
    for title, rows in sheets.items():
        sheet = made.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for column, shown_as in (formats or {}).items():
            for cell in sheet[column]:
                cell.number_format = shown_as
    made.save(buffer)
    return buffer.getvalue()


def saved(rows, form):
    """The rows as one of `FORMATS`. A spreadsheet pads each line of a CSV to the same width."""
    if form == "workbook":
        return workbook(Log=rows)
    if form == "padded":
        rows = [[*row, *[None] * (max(map(len, rows)) - len(row))] for row in rows]
    if form == "semicolon":
        rows = [[str(c).replace(".", ",") if type(c) is float else c for c in r] for r in rows]
    separator, encoding = {"semicolon": (";", "cp1252"), "tab": ("\t", "utf-16")}.get(
        form, (",", "utf-8")
    )
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(rows)
    return text.getvalue().encode(encoding)
