"""Working a solution notebook's exercises in this process, one at a time."""

import ast
import contextlib
import inspect
import io
import linecache
import re
import runpy
from dataclasses import dataclass
from pathlib import Path

from bioctl_book.publishing import workbooks

ROOT = Path(__file__).parent.parent
SOLUTIONS = workbooks.sources(ROOT)


def run(source, space):
    """Run a cell, and return all that it printed, on one line."""
    name = f"<cell {hash(source)}>"
    linecache.cache[name] = (0, None, source.splitlines(True), name)
    out = io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(out):
        exec(compile(source, name, "exec"), space)
    return " ".join(out.getvalue().split())


@dataclass
class Exercise:
    label: str
    question: str
    given: list[str]
    answer: str = ""
    check: str = ""

    def start(self):
        space = {"__name__": "__main__"}
        for source in self.given:
            run(source, space)
        return space

    def solved(self):
        run(self.answer, space := self.start())
        return space

    @property
    def names(self):
        """The variables that the student hands in."""
        judge = next(n for n in ast.parse(self.check).body if isinstance(n, ast.FunctionDef))
        return [argument.arg for argument in judge.args.args]

    def judge(self, space):
        """The check's words on the answers in `space`, which may be those to another variant."""
        return run(self.check, self.start() | {name: space[name] for name in self.names})


def exercises(name, pick=None):
    """The homework's exercises by label, each with the set-up and nothing of the others."""
    found, set_up, current = {}, [], None
    for cell in workbooks.homework(SOLUTIONS[name], pick).cells[1:]:
        marks = cell.metadata.nbgrader
        if heading := re.match(r"## (\d+\.\d+) ", cell.source):
            current = found[heading[1]] = Exercise(heading[1], cell.source, list(set_up))
        elif cell.cell_type == "code" and marks.solution:
            current.answer += cell.source + "\n"
        elif cell.cell_type == "code" and marks.grade:
            current.check = cell.source
        elif cell.cell_type == "code":
            (current.given if current else set_up).append(cell.source)
    return found


def variants(name, label):
    """Every form that an exercise can take in homework."""
    given = exercises(name)[label].given[-1]
    offered = {}
    exercises(name, lambda names, options: offered.setdefault(names, options)[0])
    counts = [len(options) for names, options in offered.items() if f"\n{names} = " in "\n" + given]
    assert len(counts) == 1, "give each exercise one list of VARIANTS, in its last given cell"
    return [exercises(name, lambda _, o, i=i: o[i % len(o)])[label] for i in range(counts[0])]


def wrong_answers(name):
    """By label: code that spoils the right answer, and words that the check should then use."""
    wrong = runpy.run_path(str(ROOT / "tests/wrong_answers" / f"{Path(name).stem[3:]}.py"))
    return tuple(
        {
            label: [(inspect.cleandoc(code), words) for code, words in cases]
            for label, cases in wrong[kind].items()
        }
        for kind in ("WRONG", "ALSO_RIGHT")
    )
