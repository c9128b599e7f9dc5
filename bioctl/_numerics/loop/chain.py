"""Preparing a chain of controllers for a run, and looking into it."""

from __future__ import annotations

import copy
import random
from collections import deque
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from bioctl.errors import InputError
from bioctl.simulation import Controller, Delay, Plant

T = TypeVar("T")
#: A generator is passed in so that each run draws new numbers, and a plant is frozen.
_SHARED = Plant | np.random.Generator | np.random.RandomState | random.Random
_BUFFERS = list | dict | set | deque | np.ndarray


def _class_buffers(kind: type) -> dict[str, Any]:
    found = {name: value for base in reversed(kind.__mro__) for name, value in vars(base).items()}
    return {
        name: value
        for name, value in found.items()
        if isinstance(value, _BUFFERS) and not name.startswith("__")
    }


def own_chain(controller: Any) -> list[Controller]:
    """The controllers as a list, with copies of their buffers, so that runs share no memory."""
    chain = [] if controller is None else controller
    chain = chain if isinstance(chain, list | tuple) else [chain]
    if not all(isinstance(c, Controller) for c in chain):
        raise InputError("controller must be an instance of bioctl.Controller, or a list.")
    copies = [copy.copy(c) for c in chain]
    memo: dict[int, Any] = {id(c): own for c, own in zip(chain, copies, strict=True)}
    for own in copies:
        for name, value in (_class_buffers(type(own)) | vars(own)).items():
            if not isinstance(value, _SHARED):
                with suppress(TypeError):  # an open file or a lock cannot be copied
                    vars(own)[name] = copy.deepcopy(value, memo)
    # Two instruments with one seed would make the same errors.
    seeds = [getattr(own, "seed", None) if own.instrument else None for own in copies]
    for i, seed in enumerate(seeds):
        if isinstance(seed, int) and seed in seeds[:i]:
            vars(copies[i])["seed"] = [seed, i]
    return copies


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
    chain: Sequence[Controller], functions: Collection[str], end: float
) -> list[tuple[float, float | None]]:
    """Each delay, and how often its signal must be stored; None if that moves only in steps."""
    found = []
    after_continuous_law = False
    for c in chain:
        if isinstance(c, Delay) and c.hours:
            stepped = c.is_input and c.name not in functions and not after_continuous_law
            interval = c.resolution or min(c.hours / 10, end / 1000 or c.hours)
            found.append((c.hours, None if stepped else interval))
        else:
            after_continuous_law |= acts_continuously(c)
    return found
