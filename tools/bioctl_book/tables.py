"""Tables as Markdown, which reads well in JupyterLab, on the site and in the PDF."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bioctl.simulation import Plant
from bioctl_book.figures import show_markdown
from bioctl_book.text import markdown_text, number, spreadsheet_text


def markdown_table(
    frame: pd.DataFrame, digits: int | str | Mapping[Any, int | str] = 3, markup: bool = False
) -> str:
    """The text that `table` displays."""
    escape = (lambda text: str(text).replace("|", r"\|")) if markup else markdown_text

    def cell(value: Any, column: Any = None) -> str:
        if not isinstance(value, Real | np.bool_):
            return escape(value)
        spec = digits.get(column, 3) if isinstance(digits, Mapping) else digits
        return number(value, spec).replace("e-0", "e-").replace("-", "−")

    head = [escape(name) for name in frame.columns]
    rule = ["--:" if dtype.kind in "iuf" else ":--" for dtype in frame.dtypes]
    rows = [list(map(cell, row, frame.columns)) for row in frame.itertuples(index=False)]
    if not (isinstance(frame.index, pd.RangeIndex) and frame.index.start == 0):
        head = [escape(frame.index.name or ""), *head]
        rule = [":--", *rule]
        labels = [
            f"{v:g}".replace("-", "−") if isinstance(v, Real) else escape(v) for v in frame.index
        ]
        rows = [[label, *row] for label, row in zip(labels, rows, strict=True)]
    return "\n".join(f"| {' | '.join(row)} |" for row in [head, rule, *rows])


def table(
    data: Any,
    caption: str = "",
    digits: int | str | Mapping[Any, int | str] = 3,
    *,
    markup: bool = False,
    record: dict | None = None,
) -> None:
    """Show a table under its caption.

    Parameters
    ----------
    data
        A DataFrame, or a dict of rows: ``{row label: {column: value}}``.
    caption
        Markdown.
    digits
        Significant digits or a format such as ``".2f"``; or one of these for each column.
    markup
        Read the cells as Markdown and maths. By default they are plain text, whatever they hold.
    record
        Data for the scorecard, stored with the output.
    """
    frame = pd.DataFrame.from_dict(data, orient="index") if isinstance(data, dict) else data
    text = f"{' '.join(caption.split())}\n\n{markdown_table(frame, digits, markup)}"
    show_markdown(text.strip(), record)


def parameters(plant: Plant, caption: str = "") -> None:
    """Show a plant's parameters with their units and sources, straight from its dataclass."""
    described = {f.name: f.metadata for f in dataclasses.fields(plant) if f.metadata}
    rows = [
        {
            "Symbol": f"${about['symbol']}$" if about["symbol"] else "",
            "Field": f"`{name}`",
            "Meaning": about["meaning"],
            "Value": f"{getattr(plant, name):g} {about['unit']}".replace("-", "−"),
            "Source": about["source"],
        }
        for name, about in described.items()
    ]
    table(pd.DataFrame(rows), caption, markup=True)


def save_csv(frame: pd.DataFrame, path: str | Path) -> None:
    """Write a table for a spreadsheet, in which no name or text will be run as a formula."""
    safe = frame.map(spreadsheet_text).rename(index=spreadsheet_text, columns=spreadsheet_text)
    safe.index.names = [spreadsheet_text(name) for name in safe.index.names]
    safe.to_csv(path, encoding="utf-8-sig")
