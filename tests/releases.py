"""The earlier releases, taken from the repository's history, and the names they made public."""

import ast
import io
import json
import os
import re
import subprocess
import tarfile
from dataclasses import dataclass
from pathlib import Path

import pytest

COMMITS = {"0.1": "b21a97d", "0.2": "35c8cce"}
ROOT = Path(__file__).parent.parent


def definitions(body):
    """The statements that define public names, with those names."""
    for node in body:
        targets = getattr(node, "targets", [getattr(node, "target", node)])
        for name in (getattr(t, "name", None) or getattr(t, "id", "_") for t in targets):
            if not name.startswith("_"):
                yield name, node


def code_cells(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]


@dataclass(frozen=True)
class Release:
    version: str
    folder: Path

    @classmethod
    def extract(cls, version, folder):
        commit = COMMITS[version]
        archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
        if archive.returncode:
            pytest.skip(f"commit {commit} is not in this checkout; try git fetch --unshallow")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        return cls(version, folder)

    @property
    def environment(self):
        """Settings under which Python imports this release, when it starts in another folder."""
        return {**os.environ, "PYTHONPATH": str(self.folder)}

    def modules(self):
        """The statements of each public module, by its dotted name."""
        found = {}
        for path in (self.folder / "bioctl").rglob("*.py"):
            parts = path.relative_to(self.folder).with_suffix("").parts
            name = ".".join(parts).removesuffix(".__init__")
            if "._" not in name:
                found[name] = ast.parse(path.read_text(encoding="utf-8")).body
        return found

    def _listed_names(self):
        """Every word of the stubs, the Reference page, and the notebooks' imports."""
        pages = [*self.folder.glob("bioctl/**/*.pyi"), self.folder / "chapters/appendix/api.md"]
        pages.append(self.folder / "bioctl/simulation/__init__.py")
        texts = [page.read_text(encoding="utf-8") for page in pages]
        for path in self.folder.glob("chapters/**/*.ipynb"):
            texts += re.findall(r"from bioctl.* import (.*)", "\n".join(code_cells(path)))
        return set(re.findall(r"\w+", " ".join(texts)))

    def public(self):
        """Each public name, with the module that defined it and its definition.

        Version 0.1 had no list of them, so there every name counts.
        """
        listed = None if self.version == "0.1" else self._listed_names()
        for module, body in self.modules().items():
            for name, node in definitions(body):
                if listed is None or name in listed:
                    yield module, name, node
