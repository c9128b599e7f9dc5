"""A two-page book on which the commands run quickly."""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import nbformat
from processes import running

ROOT = Path(__file__).parent.parent
CELL = """
import pandas as pd
from bioctl import book
from setting import VALUE
fig, ax = book.panels("y")
book.draw(ax, pd.Series([0, VALUE]), label="line")
book.show(fig, 1, "A line.")
print("value is", VALUE)
claims = book.Claims("{slug}")
claims.add("It is two.", book.near("", VALUE, 2, 0.1), see=1)
claims.show()
"""


def write_chapter(path, *code, text="# Title", **metadata):
    """Each item of `code` is a cell's source, or its source and then its tags."""
    cells = [nbformat.v4.new_markdown_cell(text)]
    for source, *tags in ([item] if isinstance(item, str) else item for item in code):
        cells.append(nbformat.v4.new_code_cell(source, metadata={"tags": tags}))
    metadata["kernelspec"] = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=metadata), path)


def write_book(folder, config=ROOT / "_config.yml"):
    (chapters := folder / "chapters").mkdir(parents=True)
    shutil.copy(config, folder)
    (folder / "_toc.yml").write_text(
        "format: jb-book\nroot: chapters/01_one\nchapters:\n- file: chapters/02_two\n"
    )
    (chapters / "setting.py").write_text("VALUE = 2")
    write_chapter(chapters / "01_one.ipynb", CELL.format(slug="one"))
    write_chapter(chapters / "02_two.ipynb", CELL.format(slug="two"))
    return folder


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def start(*arguments, **options):
    """A bioctl command in a process of its own, for use in a with statement."""
    command = [sys.executable, "-m", "bioctl", *map(str, arguments)]
    return running(command, stderr=subprocess.PIPE, **options)


def run(*arguments, **options):
    with start(*arguments, **options) as process:
        said = process.communicate()[1]
    assert process.returncode == 0, said


def plain_build(folder, **options):
    command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build", "."]
    result = subprocess.run([*command, "-W"], cwd=folder, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr[-2000:]


def wait_for(condition):
    for _ in range(2400):
        if condition():
            return
        time.sleep(0.05)
    raise AssertionError("it never happened")
