"""An exercise's numbers: those in the book, and the others that homework may have."""

from __future__ import annotations

import ast
import random
import re
from collections.abc import Callable
from typing import Any

from bioctl.errors import InputError

#: An assignment of constants, and under it the lines that list other values for homework.
VARIANTS = re.compile(r"^([\w, ]+) = ([^#\n]*[^#\s])(.*)((?:\n### VARIANTS .*)+)", re.M)
#: A number of the question's text that follows the variable named in its title.
QUOTED = re.compile(r'<span title="(\w+)">(.*?)</span>')
#: Chooses among the variants of an assignment, given its names.
Pick = Callable[[str, list[Any]], Any]


def seeded(seed: int) -> Pick:
    """Pick variants by a seed, in the same way on every computer."""
    return lambda names, all_: all_[int(random.Random(f"{seed} {names}").random() * len(all_))]


def _read(match: re.Match) -> tuple[Any, list[Any]]:
    """The book's value, and the others."""
    try:
        listed = match[4].replace("### VARIANTS", "")
        return ast.literal_eval(match[2]), ast.literal_eval(f"[{listed}]")
    except (SyntaxError, ValueError):
        raise InputError(
            f"{match[1]} and its VARIANTS must be constants, with commas between them."
        ) from None


def _as_text(names: str, value: Any) -> dict[str, str]:
    """Each name's value, as the question quotes it."""
    keys = names.replace(",", " ").split()
    values = value if len(keys) > 1 and isinstance(value, tuple) else [value]
    if len(values) != len(keys):
        raise InputError(f"The variant {value} must have one value for each of {names}.")
    return {key: str(v).replace("-", "−") for key, v in zip(keys, values, strict=True)}


def check_variants(cells: list[Any]) -> None:
    """Refuse a slip in a list of variants, and a question whose numbers are not the code's."""
    given: dict[str, str] = {}
    for cell in cells:
        stray = re.search(r"^ *#+ *VARIANT.*", VARIANTS.sub("", cell.source), re.M)
        if stray:
            raise InputError(
                f"{stray[0]!r} must start with ### VARIANTS, right under a one-line assignment."
            )
        for match in VARIANTS.finditer(cell.source):
            own, others = _read(match)
            texts = _as_text(match[1], own)
            for other in others:
                _as_text(match[1], other)  # which refuses one of the wrong length
            twice = given.keys() & texts
            if twice:
                raise InputError(f"{twice.pop()} has VARIANTS in two places. Rename one.")
            given |= texts
    for name, text in QUOTED.findall("".join(cell.source for cell in cells)):
        if text.replace("-", "−") != given.get(name):
            code = f"gives {given[name]}" if name in given else "has no VARIANTS for it"
            raise InputError(f"The text has {name} as {text}, but the code {code}. Mend one.")


def vary(cells: list[Any], pick: Pick | None) -> None:
    """Put the variants picked, or else the book's own numbers, into the code and the text."""
    texts: dict[str, str] = {}

    def assign(match: re.Match) -> str:
        own, others = _read(match)
        value = pick(match[1], others) if pick else own
        texts.update(_as_text(match[1], value))
        return f"{match[1]} = {repr(value)[1:-1] if ',' in match[1] else repr(value)}{match[3]}"

    for cell in cells:
        cell.source = VARIANTS.sub(assign, cell.source)
    for cell in cells:
        cell.source = QUOTED.sub(lambda match: texts[match[1]], cell.source)
