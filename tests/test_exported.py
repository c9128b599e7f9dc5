"""What `bioctl figures` wrote under other versions of our dependencies; see `make lowest`."""

import os
from pathlib import Path

import pandas as pd
import pytest

from bioctl_book.source import chapters, read_notebook, records

ROOT = Path(__file__).parent.parent
pytestmark = pytest.mark.skipif(
    not os.environ.get("BIOCTL_FIGURES"), reason="`make lowest` runs this on its own export"
)


@pytest.mark.parametrize("slug, path", chapters(ROOT).items())
def test_every_figure_is_there_and_every_verdict_is_the_stored_one(slug, path):
    folder, stored = Path(os.environ["BIOCTL_FIGURES"]), read_notebook(path)
    names = {record["figure"] for record in records(stored, "figure")}
    for kind in ("png", "pdf"):
        assert {file.stem for file in (folder / slug).glob(f"*.{kind}")} == names
    claims = pd.read_csv(folder / "claims.csv").query("chapter == @slug")
    rows = [row for record in records(stored, "claims") for row in record["claims"]]
    assert list(claims["verdict"]) == [row["verdict"] for row in rows] != []
