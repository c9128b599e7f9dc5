"""Making a plain ``jupyter-book build`` do what ``bioctl build`` does for itself."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

from bioctl.errors import InputError
from bioctl_book import mode
from bioctl_book.publishing.publish import OutputFolder, files_in
from bioctl_book.source import read_notebook


def _notebook(env: Any, name: str) -> Path | None:
    path = Path(env.doc2path(name))
    return path if path.suffix == ".ipynb" else None


def _always_outdated(app: Sphinx, env: Any, *_: Any) -> list[str]:
    """Sphinx cannot tell that a notebook depends on the package, or on another notebook."""
    return [name for name in env.found_docs if _notebook(env, name)]


def _chapters_first(app: Sphinx, env: Any, names: list[str]) -> None:
    def runs_last(name: str) -> bool:
        path = _notebook(env, name)
        return bool(path and read_notebook(path).metadata.get(mode.RUNS_LAST))

    names.sort(key=runs_last)
    os.environ.update({mode.STATIC: "1", mode.EXECUTED: str(executed(app)), **mode.QUIET})


def executed(app: Sphinx) -> Path:
    """The folder in which MyST-NB keeps each notebook that it has read, with its outputs."""
    return Path(app.env.mystnb_config.output_folder)  # type: ignore[attr-defined]


def connect(app: Sphinx) -> None:
    """Rerun every notebook, the scorecard last, and list the files written as bioctl's own."""
    site = Path(app.outdir)

    def stamps() -> set[tuple[str, int, int]]:
        found = ((name, path.stat()) for name, path in files_in(site).items())
        return {(name, s.st_mtime_ns, s.st_ctime_ns) for name, s in found}

    before = stamps()

    def list_files(app: Sphinx, _: Exception | None) -> None:
        if app.builder.format == "html":
            # Where bioctl refuses the folder, it has no use for a list.
            with suppress(InputError):
                OutputFolder(site, "site").adopt(name for name, *_ in stamps() - before)

    app.connect("env-get-outdated", _always_outdated)
    app.connect("env-before-read-docs", _chapters_first)
    app.connect("build-finished", list_files, priority=999)
