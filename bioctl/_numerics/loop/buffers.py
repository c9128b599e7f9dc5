"""Each run's own copy of the controllers, and the way back for what they record.

A list, dict or array that a controller holds may be its memory, which must not reach the next run.
Or it may be the caller's record, which must reach the caller. So a run works on a copy, and its
changes are then passed on to the original. The same controller's next run starts from the
contents before those changes, unless the caller has edited the original in between.
"""

from __future__ import annotations

import copy
import io
import random
import weakref
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bioctl.errors import InputError
from bioctl.simulation import Controller, Plant

#: A generator is passed in so that each run draws new numbers, and a plant is frozen.
_SHARED = Plant | np.random.Generator | np.random.RandomState | random.Random | io.IOBase
_CONTAINERS = list | dict | set | deque | np.ndarray


class _Buffer(NamedTuple):
    """An attribute of an `owner`: the caller's object, the run's copy, and its first contents."""

    owner: Any
    name: str
    original: Any
    copy: Any
    first: Any


#: By the id of an owner and the name of a buffer: its contents before and after the last run.
_HISTORY: dict[tuple[int, str], tuple[Any, Any]] = {}


def _is_object(value: Any) -> bool:
    """Whether it is a plain object, whose attributes are all that it holds."""
    special = callable(value) or isinstance(value, _SHARED | pd.DataFrame | pd.Series)
    return hasattr(value, "__dict__") and not special and not isinstance(value, _CONTAINERS)


def _same(a: Any, b: Any, depth: int = 8) -> bool:
    if a is b or not depth:
        return True
    if type(a) is not type(b):
        return False
    if isinstance(a, np.ndarray):
        return a.shape == b.shape and a.tobytes() == b.tobytes()
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(_same(a[key], b[key], depth - 1) for key in a)
    if isinstance(a, list | tuple | deque):
        return len(a) == len(b) and all(_same(x, y, depth - 1) for x, y in zip(a, b, strict=True))
    if _is_object(a):
        return _same(vars(a), vars(b), depth - 1)
    return a == b if isinstance(a, float | int | str | set | np.generic) else True


def _pass_on(original: Any, first: Any, last: Any) -> None:
    """Change the `original` as the run changed its copy, from `first` to `last`."""
    if isinstance(original, np.ndarray):
        if original.flags.writeable and original.shape == last.shape:
            original[...] = last
    elif isinstance(original, set):
        original |= last
    elif isinstance(original, list | deque):
        items = list(last)
        if _same(list(first), items[: len(first)]):
            original.extend(items[len(first) :])
        else:
            original.clear()
            original.extend(items)
    elif isinstance(original, dict):
        for key, value in last.items():
            if key in first and _same(first[key], value):
                continue
            nested = isinstance(value, list | dict | set | deque) or _is_object(value)
            if nested and type(first.get(key)) is type(original.get(key)) is type(value):
                _pass_on(original[key], first[key], value)
            elif type(value) is list and type(original.get(key)) is list:  # as from setdefault
                original[key].extend(value)
            else:
                original[key] = value
    else:
        _pass_on(vars(original), vars(first), vars(last))


def _class_buffers(kind: type) -> Iterator[tuple[type, str, Any]]:
    for base in reversed(kind.__mro__):
        for name, value in vars(base).items():
            if isinstance(value, _CONTAINERS) and not name.startswith("__"):
                yield base, name, value


class OwnChain:
    """The controllers of one run, as `chain`. Call `pass_on` when it has ended."""

    def __init__(self, controller: Any) -> None:
        given = [] if controller is None else controller
        given = given if isinstance(given, list | tuple) else [given]
        if not all(isinstance(c, Controller) for c in given):
            raise InputError("controller must be an instance of bioctl.Controller, or a list.")
        self._buffers: list[_Buffer] = []
        self._memo: dict[int, Any] = {}
        self.chain = [copy.copy(c) for c in given]
        self._controllers = {id(c): own for c, own in zip(given, self.chain, strict=True)}
        self._memo.update(self._controllers)
        for c, own in zip(given, self.chain, strict=True):
            self._copy_attributes(c, own)
        # Two instruments with one seed would make the same errors.
        seeds = [getattr(own, "seed", None) if own.instrument else None for own in self.chain]
        for i, seed in enumerate(seeds):
            if isinstance(seed, int) and seed in seeds[:i]:
                vars(self.chain[i])["seed"] = [seed, i]

    def _copy_attributes(self, c: Controller, own: Controller) -> None:
        ours = type(c).__module__.startswith("bioctl.")  # which record only by returning
        attributes = [*_class_buffers(type(c)), *((c, *item) for item in vars(c).items())]
        for owner, name, value in attributes:
            if isinstance(value, _SHARED):
                continue
            with suppress(TypeError):  # a lock or a queue cannot be copied
                vars(own)[name] = (
                    copy.deepcopy(value, self._memo) if ours else self._copy(owner, name, value)
                )

    def _copy(self, owner: Any, name: str, value: Any) -> Any:
        if id(value) in self._memo:
            return self._memo[id(value)]
        inner = value if isinstance(value, list | tuple) else [value]
        for c in inner:
            if isinstance(c, Controller) and id(c) not in self._memo:
                self._memo[id(c)] = self._controllers[id(c)] = copy.copy(c)
                self._copy_attributes(c, self._memo[id(c)])
        if isinstance(value, Controller) or not (
            isinstance(value, _CONTAINERS) or _is_object(value)
        ):
            return copy.deepcopy(value, self._memo)
        if _is_object(value) and hasattr(value, "__weakref__"):
            owner, name = value, ""  # it may be given to a new controller each time
        before, after = _HISTORY.get((id(owner), name), (value, value))
        contents = before if _same(value, after) else value
        first = self._snapshot(contents)
        self._memo[id(value)] = own = copy.deepcopy(contents, self._memo)
        self._buffers.append(_Buffer(owner, name, value, own, first))
        return own

    def _snapshot(self, value: Any) -> Any:
        return copy.deepcopy(value, dict(self._controllers))

    def pass_on(self) -> None:
        """Give the caller's objects whatever the run has recorded in their copies."""
        for owner, name, original, own, first in self._buffers:
            if _same(first, own):
                continue
            _pass_on(original, first, own)
            key = id(owner), name
            if key not in _HISTORY:
                weakref.finalize(owner, _HISTORY.pop, key, None)
            _HISTORY[key] = first, self._snapshot(original)
