"""What the commands wrote under other versions of our dependencies; see `make lowest`."""

import os
import re
from pathlib import Path

import pandas as pd
import pytest

from bioctl_book.source import chapters, read_notebook, records

CHAPTERS = chapters(Path(__file__).parent.parent)
FOLDER = Path(os.environ.get("BIOCTL_LOWEST", ""))
pytestmark = pytest.mark.skipif(not FOLDER.name, reason="`make lowest` runs this on its own output")


def stored(slug):
    """The names of a chapter's figures, and its verdicts."""
    notebook = read_notebook(CHAPTERS[slug])
    (claims,) = records(notebook, "claims")
    names = {record["figure"] for record in records(notebook, "figure")}
    return names, [row["verdict"] for row in claims["claims"]]


@pytest.mark.parametrize("slug", CHAPTERS)
def test_the_site_has_every_figure_and_the_stored_verdicts(slug):
    names, verdicts = stored(slug)
    page = (FOLDER / "site/chapters" / f"{CHAPTERS[slug].stem}.html").read_text(encoding="utf-8")
    assert re.findall(r'class="bioctl-claim">.*?<span[^>]*>(.*?)<', page) == verdicts != []
    assert len(re.findall(r'<img[^>]* class="bioctl-figure', page)) == len(names)
    for kind in ("png", "pdf"):
        files = (FOLDER / "site/figures" / slug).glob(f"*.{kind}")
        assert {file.stem for file in files} == {n for n in names if n.startswith("fig")}


def test_an_export_has_every_figure_and_the_stored_verdicts():
    names, verdicts = stored("xanthan")
    for kind in ("png", "pdf"):
        assert {file.stem for file in (FOLDER / "figures/xanthan").glob(f"*.{kind}")} == names
    assert list(pd.read_csv(FOLDER / "figures/claims.csv")["verdict"]) == verdicts
