"""Gathering what the chapters recorded: their claims, errata and figures."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bioctl_book import mode
from bioctl_book.source import chapters, claim_rows, find_book, read_notebook, records
from bioctl_book.text import markdown_text


@dataclass(frozen=True)
class Chapter:
    """One executed chapter notebook."""

    slug: str
    path: Path
    notebook: Any

    @property
    def title(self) -> str:
        """Its first heading."""
        texts = (cell.source for cell in self.notebook.cells if cell.cell_type == "markdown")
        return next(texts).splitlines()[0].lstrip("# ")

    def address(self, anchor: str) -> str:
        """The way from the current folder to a figure or a section of the chapter."""
        target = Path(os.path.relpath(self.path))
        return f"{(target.with_suffix('.html') if mode.static() else target).as_posix()}#{anchor}"

    def link(self, text: str, anchor: str) -> str:
        """A link to that place. It is HTML, because Sphinx cannot resolve an output's anchor."""
        return f'<a href="{self.address(anchor)}">{markdown_text(text)}</a>'

    @property
    def rows(self) -> list[dict[str, Any]]:
        """All that was recorded about each claim."""
        return claim_rows(self.notebook)

    def claims(self) -> pd.DataFrame:
        """The claims, with the anchor of each one's ``evidence``."""
        return pd.DataFrame(self.rows, columns=[*mode.COLUMNS, "evidence"])

    def firmness(self) -> pd.DataFrame:
        """The verdict of each claim, by its number, under each alternative.

        It is empty if the chapter found its audit missing or out of date.
        """
        return pd.DataFrame({i: row.get("under", {}) for i, row in enumerate(self.rows, 1)})

    def errata(self) -> str:
        """The Markdown table in the cell tagged ``errata``."""
        cells = self.notebook.cells
        return "\n\n".join(c.source for c in cells if "errata" in c.metadata.get("tags", []))

    def figures(self) -> dict[str, str]:
        """The first sentence of the caption of each of the paper's figures, by file name."""
        found = {r["figure"]: r["caption"] for r in records(self.notebook, "figure")}
        return {n: re.split(r"(?<=\.) ", found[n])[0] for n in sorted(found) if n.startswith("fig")}


def read_chapters(book: Path) -> Iterator[Chapter]:
    """The chapters of the book in the folder `book`, with the outputs of their latest run.

    If there are none, as for a notebook that was downloaded alone, the installed book serves.
    """
    if not chapters(book):
        print("No chapters lie around this notebook, so it shows those of the installed book.")
        book = find_book()
    latest = chapters(Path(os.environ.get(mode.EXECUTED, book)))
    for slug, path in chapters(book).items():
        yield Chapter(slug, path, read_notebook(latest.get(slug, path)))
