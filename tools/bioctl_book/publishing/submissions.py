"""Giving a submitted notebook the cells of the one that was handed out, with no answer lost."""

from __future__ import annotations

import copy
from collections import defaultdict
from typing import Any

import nbformat


def _name(cell: Any) -> str:
    return cell.metadata.get("nbgrader", {}).get("grade_id", "")


def is_locked(cell: Any) -> bool:
    """Whether the cell is the teacher's: a question, given code or a check."""
    return bool(_name(cell)) and not cell.metadata.nbgrader.get("solution")


def _own(cell_type: str, source: str) -> Any:
    """A cell that nbgrader takes for the student's own."""
    new = nbformat.v4.new_code_cell if cell_type == "code" else nbformat.v4.new_markdown_cell
    return new(source)


def _sections(submitted: list[Any], released: list[Any]) -> dict[str, list[tuple[Any, bool]]]:
    """By each released cell's name: its versions (True) and the student's cells after them."""
    names = {_name(cell) for cell in released}
    # Some editors drop a cell's metadata.
    by_id = {cell.id: _name(cell) for cell in released if "id" in cell}
    by_text = {cell.source: _name(cell) for cell in released if is_locked(cell)}
    sections = defaultdict(list)
    current = ""
    for cell in submitted:
        name = _name(cell) if _name(cell) in names else ""
        name = name or by_id.get(cell.get("id")) or by_text.get(cell.source, "")
        current = name or current
        sections[current].append((cell, bool(name)))
    return sections


def _locked(original: Any, section: list[tuple[Any, bool]]) -> list[Any]:
    """The teacher's cell as it was handed out, and the student's cells after it."""
    cells = [copy.deepcopy(original)]
    for cell, is_version in section:
        added = cell.source.removeprefix(original.source)
        if not is_version:
            cells.append(_own(cell.cell_type, cell.source))
        elif added != cell.source and added.strip():  # the next cell was merged into it
            cells.append(_own(original.cell_type, added.strip("\n")))
    return cells


def _answer(original: Any, section: list[tuple[Any, bool]]) -> list[Any]:
    """Every version of an answer cell that is not blank, in order, and the student's cells."""
    cells, answers = [], []
    for cell, is_version in section:
        if not is_version:
            cells.append(_own(cell.cell_type, cell.source))
        elif cell.source.strip() != original.source.strip():
            cells.append(_own(original.cell_type, cell.source))
            answers.append(cells[-1])
    if original.cell_type == "markdown":  # the marker is shown one cell for it
        cells = [cell for cell in cells if cell not in answers]
        text = "\n\n".join(cell.source for cell in answers)
        return [nbformat.from_dict(original | {"source": text or original.source}), *cells]
    if not answers:  # its placeholders would overwrite an answer in a cell of the student's own
        return [nbformat.from_dict(original | {"source": ""}), *cells]
    answers[-1].update(original | {"source": answers[-1].source})
    return cells


def restored(submitted: list[Any], released: list[Any]) -> list[Any]:
    """The cells to mark: the released ones in their order, with the student's work among them.

    Cells may have been copied, split, merged, deleted, moved or changed to another type. A cell of
    the student's own stays behind the one that it followed.
    """
    sections = _sections(submitted, released)
    cells = [_own(cell.cell_type, cell.source) for cell, _ in sections[""]]
    for original in filter(_name, released):
        restore = _locked if is_locked(original) else _answer
        cells += restore(original, sections[_name(original)])
    return cells
