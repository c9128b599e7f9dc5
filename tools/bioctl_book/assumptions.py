"""What a chapter has to assume, and what else it might have assumed."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Sequence
from numbers import Real
from typing import Any, Literal, NamedTuple, TypeVar, get_args

import numpy as np
import pandas as pd

from bioctl.errors import InputError, check_names
from bioctl_book import mode
from bioctl_book.figures import show_markdown
from bioctl_book.tables import markdown_table
from bioctl_book.text import markdown_text

T = TypeVar("T")
Kind = Literal["assumed", "unconfirmed", "calibrated", "reading"]


class Assumption(NamedTuple):
    """One value, the others that it might have, and why those."""

    value: Any
    alternatives: list[Any]
    reason: str
    kind: str


def _text(value: Any) -> str:
    """A value as it appears in an alternative's name, which must be the same in every run."""
    if isinstance(value, list | tuple):
        return f"({', '.join(map(_text, value))})"
    if not (value is None or isinstance(value, Real | str)):
        raise InputError(
            f"An assumption must be a number, a word or a tuple of them, not {value!r:.40}. "
            "Name the choice with a word, and build the object from that word."
        )
    return f"{value:.10g}" if isinstance(value, float) else str(value)


class Assumptions:
    """The values that a paper does not give. Call it once for each, in the ``parameters`` cell.

    A call returns the value. Under ``bioctl audit`` the chapter is run again for each
    alternative, and then that one call returns the alternative.

    Examples
    --------
    >>> assume = Assumptions()
    >>> valve = assume("valve", 200, [100, 400], "Largest flow in kg/h: half and double.")
    >>> control = assume.null("control", 1, 0, "Multiplies every gain, so 0 is no controller.")
    >>> valve, assume.alternatives(), assume.nulls()
    (200, ['valve = 100', 'valve = 400'], {'control': 'control = 0'})
    """

    def __init__(self) -> None:
        self.entries: dict[str, Assumption] = {}

    def __call__(
        self, name: str, value: T, alternatives: Sequence[T], reason: str, kind: Kind = "assumed"
    ) -> T:
        """Declare a value, its plausible `alternatives`, and the `reason` for their range."""
        check_names([kind], get_args(Kind), "kind")
        if isinstance(alternatives, str) or not np.iterable(alternatives):
            raise InputError(f"Give the alternatives to {name} as a list: [{alternatives!r}].")
        return self._declare(name, Assumption(value, list(alternatives), reason, kind))

    def null(self, name: str, value: T, null: T, reason: str) -> T:
        """Declare a switch whose `null` value takes a controller away.

        A claim that names it, as ``Claims.add(..., null=name)``, has to fail there.
        """
        return self._declare(name, Assumption(value, [null], reason, "null case"))

    def _declare(self, name: str, entry: Assumption) -> Any:
        if name in self.entries:
            raise InputError(f"Two assumptions are named {name!r}. Rename one.")
        texts = [_text(value) for value in (entry.value, *entry.alternatives)]
        if len(texts) < 2 or len(set(texts)) < len(texts):
            raise InputError(
                f"{name} needs one or more alternatives, which differ from its value, {texts[0]}, "
                "and from each other. If you made one of them the value, take it off the list."
            )
        self.entries[name] = entry
        return self._cases(name).get(os.environ.get(mode.AUDIT, ""), entry.value)

    def _cases(self, name: str) -> dict[str, Any]:
        return {f"{name} = {_text(value)}": value for value in self.entries[name].alternatives}

    def alternatives(self) -> list[str]:
        """The name of each alternative, as ``firmness.csv`` has it."""
        names = [name for name in self.entries if name not in self.nulls()]
        return [case for name in names for case in self._cases(name)]

    def nulls(self) -> dict[str, str]:
        """The same for the null cases, by the name of their switch."""
        names = [name for name, entry in self.entries.items() if entry.kind == "null case"]
        return {name: next(iter(self._cases(name))) for name in names}

    def fingerprint(self) -> str:
        """A short hash of the values assumed, which the audit's files have in their ``code``."""
        values = sorted(f"{name} = {_text(entry.value)}" for name, entry in self.entries.items())
        return hashlib.sha256("\n".join(values).encode()).hexdigest()[:12]

    def show(self) -> None:
        """Show every assumption with its alternatives and their reason, in a folded table."""
        rows = [
            {
                "Assumption": f"`{name}` = {markdown_text(_text(entry.value))} ({entry.kind})",
                "Also tried": markdown_text(", ".join(map(_text, entry.alternatives))),
                "What it is, and why this range": markdown_text(entry.reason),
            }
            for name, entry in self.entries.items()
        ]
        title = f"What we assumed, with {len(self.alternatives())} alternatives"
        table = markdown_table(pd.DataFrame(rows), markup=True)
        show_markdown(f"<details><summary>{title}</summary>\n\n{table}\n\n</details>")
