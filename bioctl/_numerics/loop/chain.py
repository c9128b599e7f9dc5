"""Looking into a chain of controllers."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any, TypeVar

from bioctl.errors import warn
from bioctl.simulation import Controller, Delay

T = TypeVar("T")


def attributes(c: Controller, kind: type[T]) -> list[T]:
    """The controller's attributes of one kind, and those in its lists and dicts."""
    found: list[Any] = []
    for value in ({**vars(type(c)), **vars(c)}).values():
        value = list(value.values()) if isinstance(value, dict) else value
        found += value[:100] if isinstance(value, list | tuple) else [value]
    return [value for value in found if isinstance(value, kind)]


def acts_continuously(c: Controller) -> bool:
    """Whether the controller's signals can change between two samples."""
    return c.sample_time is None and type(c).act is not Controller.act


def delay_times(
    chain: Sequence[Controller], functions: Collection[str], end: float, longest: float
) -> list[tuple[float, float | None]]:
    """Each delay, and how often its signal must be stored; None if that moves only in steps.

    `longest` is the step that resolves the loop's functions of time.
    """
    found = []
    after_continuous_law = False
    for c in chain:
        if isinstance(c, Delay) and c.hours:
            stepped = c.is_input and c.name not in functions and not after_continuous_law
            interval = c.resolution or min(c.hours / 10, end / 1000 or c.hours, longest)
            found.append((c.hours, None if stepped else interval))
        else:
            after_continuous_law |= acts_continuously(c)
    return found


def check_delays(chain: Sequence[Controller], dynamic: Collection[int]) -> None:
    """After a run, warn of a delay whose default resolution was too coarse for its signal."""
    for i, c in enumerate(chain):
        if not isinstance(c, Delay) or c.resolution:
            continue
        laws = [later for later in chain[i + 1 :] if not isinstance(later, Delay)]
        continuous = c.is_input or dynamic or any(map(acts_continuously, laws))
        if continuous and c.history.is_too_coarse():
            warn(
                f"{c.name} changes too fast for its Delay, which joins stored values by straight "
                "lines, so the delayed signal is wrong by over 2 % of its range. Give the Delay a "
                "shorter resolution, such as a fiftieth of the signal's fastest period."
            )
