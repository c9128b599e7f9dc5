"""Slips in a chain of controllers that would otherwise pass in silence."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from difflib import SequenceMatcher

from bioctl.errors import check_names, warn
from bioctl.simulation.controller import Controller, Signals


def _misspells(name: str, wanted: str) -> bool:
    """Whether `name` looks like a slip for `wanted`, and not like ``wanted_error`` or its kin."""
    a, b = (str(text).lower().replace("_", "").replace(" ", "") for text in (name, wanted))
    return a == b or (abs(len(a) - len(b)) < 2 and SequenceMatcher(None, a, b).ratio() >= 0.75)


def check_links(
    chain: Sequence[Controller],
    returned: Sequence[Signals],
    inputs: Sequence[str],
    sensed: Collection[str],
    has_states: bool,
) -> None:
    """Refuse a misspelt input, and warn of a link whose place leaves it without effect.

    `sensed` are the names of the states and outputs, and `returned` is what each link gave.
    """
    links = list(zip(chain, returned, strict=True))
    laws = [i for i, (c, names) in enumerate(links) if not c.instrument and {*names} & {*inputs}]
    idle = [name for name in inputs if not any(name in returned[i] for i in laws)]
    for i, (c, names) in enumerate(links):
        label = type(c).__name__
        new = [name for name in names if name not in inputs and name not in sensed]
        twins = [other for earlier, other in links[:i] if type(earlier) is type(c)]
        if not c.instrument and (shared := [n for n in new if any(n in other for other in twins)]):
            warn(
                f"Two {label} links return {shared}, and only the later is recorded. Neither "
                "knows the other's plans, so they may fight. Prefer one law with several inputs."
            )
        if c.instrument:
            if late := [name for name in names if name in sensed and laws and i > laws[-1]]:
                warn(f"No law sees the {late[0]} that {label} returns. List it before the law.")
            if early := [name for name in names for j in laws if j > i and name in returned[j]]:
                warn(f"A later law replaces the {early[0]} that {label} returns. List it after.")
        elif slips := [name for name in new if any(_misspells(name, u) for u in idle)]:
            if i not in laws:
                check_names(slips, inputs, "input")
            warn(f"{label} returns {slips[0]!r}, which is no input. The inputs are {inputs}.")
        elif new and len(new) == len(names) and not laws and not has_states:
            if not any(name in inputs or name in sensed for other in returned for name in other):
                check_names(new, inputs, "input")
            warn(f"{label} drives nothing: it returns {new}, and the inputs are {inputs}.")
        elif i == len(links) - 1 and (states := [name for name in names if name in sensed]):
            warn(
                f"{label} returns {states[0]}, which changes only what later controllers see. To "
                "change the plant's state, use events=. If this is a sensor, set instrument = True."
            )
