"""A build hook that writes a stub for each released import path, so that it keeps its types."""

from __future__ import annotations

import runpy
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


def stubs(root: Path) -> Iterator[tuple[Path, str]]:
    """The text of each stub, with its path below the package `bioctl`."""
    for old, successors in runpy.run_path(str(root / "bioctl/_released.py"))["MOVED"].items():
        path = Path(*old.split(".")[1:])
        imports = "".join(f"from {successor} import *\n" for successor in successors)
        package = root.joinpath("tools", *successors[0].split("."))
        if not package.is_dir():
            yield path.with_suffix(".pyi"), imports
            continue
        yield path / "__init__.pyi", imports
        for module in package.glob("[!_]*.py"):
            yield path / f"{module.stem}.pyi", f"from {successors[0]}.{module.stem} import *\n"


class ReleasedStubs(BuildHookInterface):
    """Adds the stubs to the wheel."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self.scratch = TemporaryDirectory()
        files = dict(stubs(Path(self.root)))
        package = "bioctl"
        if version == "editable":
            # The package stays in the checkout, so its stubs go beside it, as PEP 561 describes.
            package = "bioctl-stubs"
            files[Path("py.typed")] = "partial\n"
        for path, text in files.items():
            file = Path(self.scratch.name, path)
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text)
        build_data["force_include"][self.scratch.name] = package

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.scratch.cleanup()
