"""Reading arguments that name signals, or that give a setting for each."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bioctl.errors import InputError, check_names, check_range


def as_names(given: str | Iterable[str], valid: Iterable[str], kind: str) -> list[str]:
    """One name or several, as a checked list."""
    names = [given] if isinstance(given, str) else list(given)
    check_names(names, valid, kind)
    if not names or len(set(names)) < len(names):
        raise InputError(f"Name each {kind} once, and at least one, not {names}.")
    return names


def by_name(given: Any, names: Sequence[str], what: str) -> list[Any]:
    """A setting for each name, from one setting for all or a dict."""
    if not hasattr(given, "keys"):
        return [given] * len(names)
    check_names(given.keys(), names, f"name in {what}")
    for name in names:
        if name not in given:
            raise InputError(f"{what} has no entry for {name}. Give one for each of {names}.")
    return [given[name] for name in names]


def input_bounds(given: Any, names: Sequence[str], what: str) -> NDArray:
    """A finite row (low, high) for each name."""
    return np.array([check_range(pair, what) for pair in by_name(given, names, what)])


def limit_table(limits: Any, valid: Iterable[str]) -> tuple[list[str], NDArray]:
    """The names in `state_limits`, and a row (low, high) for each."""
    if not hasattr(limits, "keys"):
        raise InputError("state_limits must map names to ranges, as in {'V': (0, 200)}.")
    check_names(limits, valid, "state or output in state_limits")
    rows = [
        check_range(pair, f"The limits on {name}", open_sides=True) for name, pair in limits.items()
    ]
    return list(limits), np.reshape(rows, (-1, 2))


def limit_scales(limits: NDArray, typical: NDArray) -> NDArray:
    """What a violation of each limit is measured against: itself, or its signal's typical size."""
    typical = np.where(typical > 0, typical, 1.0)[:, None]
    has_a_size = np.isfinite(limits) & (limits != 0)
    return np.where(has_a_size, np.maximum(np.abs(limits), 1e-3 * typical), typical)
