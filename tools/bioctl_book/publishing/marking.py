"""Additions to nbgrader, so that ordinary edits cost no marks and unmarked work is named.

A course's ``nbgrader_config.py`` calls `configure`. No other module needs nbgrader.
"""

from __future__ import annotations

import csv
import re
from pathlib import Path
from typing import Any

import nbformat
from nbclient.exceptions import DeadKernelError
from nbgrader import preprocessors
from nbgrader.converters import Autograde
from nbgrader.coursedir import CourseDirectory
from nbgrader.plugins import CsvExportPlugin

from bioctl_book.publishing.submissions import is_locked, restored

#: In a marked notebook's metadata: where the student's code killed the kernel.
KILLED = "bioctl_killed"


def _folder(course: CourseDirectory, step: str, student: str, assignment: str) -> Path:
    return Path(course.format_path(step, student, assignment))


class RestoreCells(preprocessors.NbGraderPreprocessor):
    """Gives a submission the cells that were handed out."""

    def preprocess(self, nb: Any, resources: Any) -> tuple[Any, Any]:
        about = resources["nbgrader"]
        course = CourseDirectory(parent=self)
        folder = _folder(course, course.release_directory, ".", about["assignment"])
        path = folder / f"{about['notebook']}.ipynb"
        if not path.is_file():
            raise FileNotFoundError(
                f"Marking needs {path}. Run: nbgrader generate_assignment {about['assignment']}"
            )
        released = nbformat.read(path, as_version=4)
        nb.cells = restored(nb.cells, released.cells)
        nb.nbformat_minor = released.nbformat_minor  # which decides whether cells have an id
        return nb, resources


def _exercise(cells: list[Any], index: int) -> str:
    """The exercise to which a cell belongs."""
    headings = [re.match(r"## (\d+\.\d+) ", c.source) for c in cells[:index] if is_locked(c)]
    return next((f"exercise {h[1]}" for h in reversed(headings) if h), "the set-up")


class Execute(preprocessors.Execute):
    """Runs a submission. If a cell of the student's kills the kernel, runs it again without."""

    def preprocess(self, nb: Any, resources: Any = None, km: Any = None) -> tuple[Any, Any]:
        nb.metadata[KILLED] = []
        while True:
            self.reached = -1
            try:
                return super().preprocess(nb, resources, km)
            except DeadKernelError:
                self._leave_out(nb, resources["nbgrader"]["student"])

    def preprocess_cell(self, cell: Any, resources: Any, index: int) -> tuple[Any, Any]:
        self.reached = index  # a dying kernel may not have reported that it started the cell
        return super().preprocess_cell(cell, resources, index)

    def _leave_out(self, nb: Any, student: str) -> None:
        """Skip the student's cell that ran last, or one whose exit() took effect later."""
        ran = [
            i
            for i, cell in enumerate(nb.cells[: self.reached + 1])
            if cell.cell_type == "code" and cell.source.strip() and not is_locked(cell)
            if self.skip_cells_with_tag not in cell.metadata.get("tags", [])
        ]
        if not ran:
            raise DeadKernelError("The kernel died before any of the student's code had run.")
        exits = [i for i in ran if re.search(r"^[^#.\n]*\b(exit|quit)\(", nb.cells[i].source, re.M)]
        index = (exits or ran)[-1]
        cell = nb.cells[index]
        cell.metadata["tags"] = [self.skip_cells_with_tag]
        cell.execution_count = None
        text = "This cell killed the kernel, so the notebook was marked without it.\n"
        cell.outputs = [nbformat.v4.new_output("stream", name="stderr", text=text)]
        where = _exercise(nb.cells, index)
        nb.metadata[KILLED].append(where)
        self.log.warning("%s: a cell in %s killed the kernel, and was not marked.", student, where)


class Export(CsvExportPlugin):
    """nbgrader's table of marks, with a column that names work which could not be marked."""

    def export(self, gradebook: Any) -> None:
        super().export(gradebook)
        path = Path(self.to or "grades.csv")
        with path.open(newline="") as file:
            header, *rows = csv.reader(file)
        for row in rows:
            assignment = row[header.index("assignment")]
            student = row[header.index("student_id")]
            marked, remark = self._state(student, assignment)
            if not marked:
                row[header.index("raw_score")] = row[header.index("score")] = ""
            if remark:
                self.log.warning("%s, %s: %s", student, assignment, remark)
            row.append(remark)
        with path.open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows([[*header, "not_marked"], *rows])

    def _state(self, student: str, assignment: str) -> tuple[bool, str]:
        """Whether the score means anything, and what was not marked."""
        course = CourseDirectory(parent=self)
        submitted = _folder(course, course.submitted_directory, student, assignment)
        if not submitted.is_dir():
            return True, ""
        marked = list(
            _folder(course, course.autograded_directory, student, assignment).glob("*.ipynb")
        )
        if not marked:
            return False, (
                "Handed in but not marked. See that the notebook has the name that was handed "
                "out and that it opens. Then run nbgrader autograde again."
            )
        killed = [w for path in marked for w in nbformat.read(path, 4).metadata.get(KILLED, [])]
        if killed:
            return True, f"A cell killed the kernel in {' and '.join(dict.fromkeys(killed))}."
        return True, ""


def configure(c: Any) -> None:
    """Put these additions into nbgrader's settings."""
    steps = Autograde.class_traits()
    c.Autograde.sanitize_preprocessors = [RestoreCells, *steps["sanitize_preprocessors"].default()]
    c.Autograde.autograde_preprocessors = [
        Execute if step is preprocessors.Execute else step
        for step in steps["autograde_preprocessors"].default()
    ]
    c.ExportApp.plugin_class = Export
