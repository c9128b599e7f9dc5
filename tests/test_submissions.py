"""After any ordinary edit, a right answer is still in place when its check runs."""

import copy

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell

from bioctl_book.publishing.submissions import restored


def named(new, name, source, solution=False):
    return new(source, id=name, metadata={"nbgrader": {"grade_id": name, "solution": solution}})


RELEASED = [
    named(new_markdown_cell, "question", "## 1.1 Add"),
    named(new_code_cell, "given", "a = 2"),
    named(new_code_cell, "answer", "b = ...\nc = ...", solution=True),
    named(new_code_cell, "check", "marks.append(c == a + 3)"),
    named(new_markdown_cell, "words", "Write here.", solution=True),
]
RIGHT = "b = 3\nc = a + b"


def twin(cell, source):
    return nbformat.from_dict(copy.deepcopy(cell) | {"id": "twin", "source": source})


def retyped(cell):
    return new_markdown_cell(cell.source, id=cell.id, metadata=cell.metadata)


def stripped(cell):
    return nbformat.from_dict(cell | {"metadata": {}})


EDITS = {
    "none": lambda q, g, a, c, w: [q, g, a, c, w],
    "answer copied": lambda q, g, a, c, w: [q, g, a, twin(a, a.source), c, w],
    "blank copy below": lambda q, g, a, c, w: [q, g, a, twin(a, RELEASED[2].source), c, w],
    "first attempt above": lambda q, g, a, c, w: [q, g, twin(a, "c = 0"), a, c, w],
    "answer split": lambda q, g, a, c, w: [q, g, twin(a, "b = 3"), twin(a, "c = a + b"), c, w],
    "given split": lambda q, g, a, c, w: [q, twin(g, "a ="), twin(g, " 2"), a, c, w],
    "answer in a new cell": lambda q, g, a, c, w: [q, g, new_code_cell(RIGHT), c, w],
    "above the blank": lambda q, g, a, c, w: [
        q,
        g,
        new_code_cell(RIGHT),
        RELEASED[2],
        c,
        w,
    ],
    "check deleted": lambda q, g, a, c, w: [q, g, a, w],
    "check copied": lambda q, g, a, c, w: [q, g, c, a, twin(c, c.source), w],
    "all else deleted": lambda q, g, a, c, w: [a, w],
    "answer moved": lambda q, g, a, c, w: [q, g, c, w, a],
    "merged upwards": lambda q, g, a, c, w: [q, twin(g, f"{g.source}\n\n{RIGHT}"), c, w],
    "retyped": lambda q, g, a, c, w: [q, g, retyped(a), retyped(c), w],
    "metadata dropped": lambda *cells: list(map(stripped, cells)),
    "check rewritten": lambda q, g, a, c, w: [q, g, a, twin(c, "marks.append(None)"), w],
    "words split": lambda q, g, a, c, w: [q, g, a, c, twin(w, "Because"), twin(w, "it adds.")],
}


@pytest.mark.parametrize("edit", EDITS)
def test_a_right_answer_survives(edit):
    cells = copy.deepcopy(RELEASED)
    cells[2].source, cells[4].source = RIGHT, "Because it adds."
    marked, space = restored(EDITS[edit](*cells), RELEASED), {"marks": []}
    nbformat.validate(nbformat.v4.new_notebook(cells=marked))
    for cell in marked:
        if cell.cell_type == "code":
            exec(cell.source, space)
    assert space["marks"] == [True]
    assert [c.id for c in marked if "nbgrader" in c.metadata] == [c.id for c in RELEASED]
    assert marked[-1].source.split() == ["Because", "it", "adds."]
