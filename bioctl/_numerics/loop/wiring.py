"""Mistakes in a chain of controllers that would otherwise pass in silence."""

from __future__ import annotations

from collections.abc import Collection
from difflib import SequenceMatcher

import numpy as np
from numpy.typing import NDArray

from bioctl._numerics.layout import copies
from bioctl._numerics.loop.closed_loop import ClosedLoop, Hold
from bioctl.errors import InputError, check_names, warn


def _misspells(name: str, wanted: str) -> bool:
    """Whether `name` looks like a misspelt `wanted`, and not like ``wanted_error`` or its kin."""
    a, b = (str(text).lower().replace("_", "").replace(" ", "") for text in (name, wanted))
    return a == b or (abs(len(a) - len(b)) < 2 and SequenceMatcher(None, a, b).ratio() >= 0.75)


def _check_instrument(
    label: str, i: int, hold: Hold, laws: list[int], sensed: Collection[str]
) -> None:
    """Warn of a sensor after every law, and of a valve before the law that sets it."""
    names = hold.returned[i]
    late = [name for name in names if name in sensed and laws and i > laws[-1]]
    if late:
        warn(f"No law sees the {late[0]} that {label} returns. List it before the law.")
    early = [name for name in names for j in laws if j > i and name in hold.returned[j]]
    if early:
        warn(f"A later law replaces the {early[0]} that {label} returns. List it after.")


def check_links(loop: ClosedLoop, hold: Hold) -> None:
    """Refuse a misspelt input, and warn of a link whose place leaves it without effect."""
    inputs = loop.inputs.names
    sensed = {*loop.layout.names, *loop.output_names}
    links = list(zip(loop.chain, hold.returned, strict=True))
    laws = [i for i, (c, names) in enumerate(links) if not c.instrument and {*names} & {*inputs}]
    undriven = [name for name in inputs if not any(name in hold.returned[i] for i in laws)]
    for i, (c, names) in enumerate(links):
        label = type(c).__name__
        if c.instrument:
            _check_instrument(label, i, hold, laws, sensed)
            continue
        new = [name for name in names if name not in inputs and name not in sensed]
        same_kind = [other for earlier, other in links[:i] if type(earlier) is type(c)]
        shared = [name for name in new if any(name in other for other in same_kind)]
        misspelt = [name for name in new if any(_misspells(name, u) for u in undriven)]
        states = [name for name in names if name in sensed]
        if shared:
            warn(
                f"Two {label} links return {shared}, and only the later is recorded. Neither "
                "knows the other's plans, so they may fight. Prefer one law with several inputs."
            )
        if misspelt:
            if i not in laws:
                check_names(misspelt, inputs, "input")
            warn(f"{label} returns {misspelt[0]!r}, which is no input. The inputs are {inputs}.")
        elif new and len(new) == len(names) and not laws and not loop.dynamic:
            if not any(name in inputs or name in sensed for _, other in links for name in other):
                check_names(new, inputs, "input")
            warn(f"{label} drives nothing: it returns {new}, and the inputs are {inputs}.")
        elif states and i == len(links) - 1:
            warn(
                f"{label} returns {states[0]}, which changes only what later controllers see. To "
                "change the plant's state, use events=. If this is a sensor, set instrument = True."
            )


def check_signals(loop: ClosedLoop, t: float, z: NDArray, hold: Hold) -> None:
    """Refuse a signal of the wrong length, or a chain that forms an algebraic loop."""
    for name, value in hold.signals.items():
        loop.check_runs(value, f"Signal {name}")
    if not loop.varies:
        return
    y = loop.evaluate(t, z, hold)
    if y.outputs is None:
        return
    actual = loop.plant.outputs(copies(y.x), copies(y.u))
    for name in y.asked:
        if not np.allclose(y.outputs[name], actual[name], rtol=1e-12, atol=0, equal_nan=True):
            raise InputError(
                f"Output {name} depends directly on an input that a continuous "
                "controller sets from it. Give the controller a sample_time."
            )
