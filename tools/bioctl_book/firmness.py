"""The stored result of ``bioctl audit``, and whether it still describes a chapter."""

from __future__ import annotations

import csv
import hashlib
import json
import re
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import bioctl
from bioctl_book.source import chapters
from bioctl_book.text import spreadsheet_text

#: Where the book keeps the audit's files, beside its chapters.
FOLDER = "audit"
#: The columns of firmness.csv and of null_cases.csv. `baseline` is the verdict in the book.
COLUMNS = ["chapter", "claim", "alternative", "verdict", "baseline", "ours", "code"]
#: The audit leaves out cells with these tags.
SKIPPED = {"skip-audit", "slider"}
#: The parts of the package that a verdict can depend on.
NUMERICAL = "simulation/*.py models/*.py controllers/*.py analysis/*.py book/checks.py"


def audited_cells(notebook: Any) -> dict[int, str]:
    """The code that the audit runs, by cell number. It ends where the claims are shown."""
    cells = {}
    for number, cell in enumerate(notebook.cells, 1):
        if cell.cell_type == "code" and SKIPPED.isdisjoint(cell.metadata.get("tags", [])):
            cells[number] = cell.source
            if re.search(r"^claims\.show\(", cell.source, re.MULTILINE):
                break
    return cells


def fingerprint(path: Path) -> str:
    """A short hash of all the code behind the verdicts of the chapter at `path`."""
    package = Path(bioctl.__file__).parent
    files = [file for pattern in NUMERICAL.split() for file in sorted(package.glob(pattern))]
    files += sorted(path.parent.glob("*.py"))
    texts = [file.read_text(encoding="utf-8", errors="replace") for file in files]
    cells = json.loads(path.read_bytes())["cells"]  # which is far quicker than importing nbformat
    cells = [SimpleNamespace(**cell | {"source": "".join(cell["source"])}) for cell in cells]
    texts += audited_cells(SimpleNamespace(cells=cells)).values()
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:12]


def stored(slug: str, claims: list[dict[str, Any]], alternatives: list[str]) -> str:
    """Give each claim its verdict ``under`` each alternative, from the audit beside this notebook.

    Returns a notice, and leaves the claims alone, if that audit is missing or out of date.
    """
    mend = f"Run `bioctl audit {slug}` in the book's folder, and then this notebook again."
    path, file = chapters(Path("..")).get(slug), Path(FOLDER, "firmness.csv")
    if not (path and file.is_file()):
        return f"The verdicts' firmness is not shown, since no audit lies beside this page. {mend}"
    with file.open(encoding="utf-8-sig", errors="replace", newline="") as lines:
        rows = [row for row in csv.DictReader(lines) if row.get("chapter") == slug]
    code = fingerprint(path)
    found = {
        (row.get("claim"), row.get("baseline"), row.get("alternative")): row.get("verdict")
        for row in rows
        if row.get("code") == code
    }
    verdicts = [
        {
            name: found.get((spreadsheet_text(c["claim"]), c["verdict"], spreadsheet_text(name)))
            for name in alternatives
        }
        for c in claims
    ]
    if not all(all(under.values()) for under in verdicts):
        return f"The stored audit is out of date, so the verdicts' firmness is not shown. {mend}"
    for claim, under in zip(claims, verdicts, strict=True):
        claim["under"] = under
    return ""


def flips(claim: dict[str, Any]) -> dict[str, str]:
    """The alternatives under which a claim's verdict does not stand, and what it is there."""
    return {name: v for name, v in claim.get("under", {}).items() if v != claim["verdict"]}
