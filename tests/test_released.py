"""Version 0.1, taken from the repository's history: its names, books and folders still work."""

import ast
import importlib
import inspect
import io
import os
import subprocess
import sys
import tarfile

import pandas as pd
import pytest
from small_book import contents, plain_build, run, write_book

RELEASED = "b21a97d"


@pytest.fixture(scope="module")
def old(root, tmp_path_factory):
    archive = subprocess.run(["git", "-C", root, "archive", RELEASED], capture_output=True)
    if archive.returncode:
        pytest.skip(f"commit {RELEASED} is not in this checkout; try git fetch --unshallow")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder := tmp_path_factory.mktemp("released"), filter="data")
    return folder


@pytest.fixture(scope="module")
def as_released(old):
    return {**os.environ, "PYTHONPATH": str(old)}


def public(body):
    for node in body:
        targets = getattr(node, "targets", [getattr(node, "target", node)])
        for name in (getattr(t, "name", None) or getattr(t, "id", "_") for t in targets):
            if not name.startswith("_"):
                yield name, node


def check_arguments(node, function):
    now = list(inspect.signature(function).parameters)
    ordered = [a.arg for a in node.args.args if a.arg != "cls"]
    assert now[: len(ordered)] == ordered, function
    assert {a.arg for a in node.args.kwonlyargs} <= set(now), function


def test_every_name_imports_from_the_module_that_defined_it(old):
    count = 0
    for path in (old / "bioctl").rglob("*.py"):
        if path.name in ("_lazy.py", "__main__.py"):
            continue
        dotted = ".".join(path.relative_to(old).with_suffix("").parts).removesuffix(".__init__")
        module = importlib.import_module(dotted)
        for name, node in public(ast.parse(path.read_text()).body):
            found, count = getattr(module, name), count + 1
            if isinstance(node, ast.FunctionDef):
                check_arguments(node, found)
            # The loop's wiring was never offered to callers.
            elif isinstance(node, ast.ClassDef) and name != "ClosedLoop":
                fields = {*getattr(found, "__dataclass_fields__", ()), *dir(found)}
                for member, definition in public(node.body):
                    assert member in fields, f"{name}.{member}"
                    if inspect.isfunction(method := getattr(found, member, None)):
                        check_arguments(definition, method)
    assert count > 200


def test_the_front_doors_offer_what_they_did(as_released, tmp_path):
    listing = "import bioctl, bioctl.book as b; print(*bioctl.__all__); print(*b.__all__)"
    top, book = subprocess.check_output(
        [sys.executable, "-c", listing], env=as_released, cwd=tmp_path, text=True
    ).splitlines()
    assert "PID" not in top, "the released package was not the one imported"
    uses = [f"bioctl.{name}" for name in top.split()] + [f"bioctl.book.{n}" for n in book.split()]
    uses += ["bioctl.closed_loop.Controller", "bioctl.schedules.Steps", "bioctl.errors.InputError"]
    uses += ["bioctl.models.base.Plant", "bioctl.book.figures.render"]
    subprocess.run([sys.executable, "-c", "import bioctl; " + ";".join(uses)], check=True)


def test_a_book_copied_with_it_still_builds(as_released, tmp_path):
    run("copy", "mine", cwd=tmp_path, env=as_released)
    assert "bioctl.book.sphinx_ext" in (tmp_path / "mine/_config.yml").read_text()
    run("build", cwd=tmp_path / "mine")
    pages = tmp_path / "mine/_build/html/chapters"
    assert "all 77 claims" in (pages / "appendix/scorecard.html").read_text()
    assert "bioctl.book.show" in (pages / "appendix/api.html").read_text()


@pytest.mark.parametrize("plain", [False, True])
def test_its_output_folders_are_updated_in_place(old, as_released, tmp_path, plain):
    write_book(tmp_path, old / "_config.yml")
    if plain:
        plain_build(tmp_path, env=as_released)
    else:
        run("build", cwd=tmp_path, env=as_released)
    run("figures", cwd=tmp_path, env=as_released)
    (mine := tmp_path / "_build/html/mine.txt").write_text("mine")
    kept = contents(tmp_path / "figures/two")
    (tmp_path / "chapters/setting.py").write_text("VALUE = 30")
    run("build", cwd=tmp_path)
    run("figures", "one", cwd=tmp_path)
    assert "value is 30" in (tmp_path / "_build/html/chapters/01_one.html").read_text()
    claims = pd.read_csv(tmp_path / "figures/claims.csv")
    assert list(claims["verdict"]) == ["not reproduced", "reproduced"]
    assert pd.read_csv(tmp_path / "figures/one/fig01.csv")["y"].max() == 30
    assert contents(tmp_path / "figures/two") == kept and mine.read_text() == "mine"


def test_the_log_readers_steps_can_still_be_called_one_by_one(tmp_path):
    from bioctl.logs import layout, numbers, sources

    (path := tmp_path / "log.csv").write_text("t,T\n" + "".join(f"{i},{i}.5\n" for i in range(99)))
    rows, lines, separator = sources.read_rows(path, None, None, None, notes := [])
    assert (rows[50], lines[50], separator) == (("49", "49.5"), 51, ",")
    table = layout.find_table([tuple(row) for row in rows], lines, separator, None, notes)
    assert table.columns["T"][49] == "49.5"
    table = layout.Table(table.columns, table.lines, {})
    assert numbers.numeric_columns(table, {"T"}, None, separator, notes)["T"][49] == 49.5
