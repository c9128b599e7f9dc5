"""Copies of a reader's functions and controllers, which can be tried out with no side effect."""

from __future__ import annotations

import copy
import sys
from functools import partial
from types import BuiltinMethodType, CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from bioctl.simulation import Controller

_LIBRARIES = {*sys.stdlib_module_names, "bioctl", "numpy", "pandas", "scipy"} - {"__main__"}


def _global_names(code: CodeType) -> set[str]:
    inner = (c for c in code.co_consts if isinstance(c, CodeType))
    return set(code.co_names).union(*map(_global_names, inner))


def _function(f: FunctionType, memo: dict[int, Any]) -> FunctionType:
    """The same code, with its own copy of each variable outside it that it uses."""
    cells = tuple(CellType() for _ in f.__closure__ or ())
    new = memo[id(f)] = FunctionType(f.__code__, dict(f.__globals__), f.__name__, None, cells)
    for cell, original in zip(cells, f.__closure__ or (), strict=True):
        cell.cell_contents = isolated(original.cell_contents, memo)
    for name in _global_names(f.__code__) & f.__globals__.keys():
        new.__globals__[name] = isolated(f.__globals__[name], memo)
    new.__defaults__ = isolated(f.__defaults__, memo)
    new.__kwdefaults__ = isolated(f.__kwdefaults__, memo)
    return new


def _controller(c: Controller, memo: dict[int, Any]) -> Controller:
    new = memo[id(c)] = copy.copy(c)
    for kind in reversed(type(c).__mro__):
        for name, value in vars(kind).items():
            if isinstance(value, FunctionType) and not name.startswith("__"):
                vars(new)[name] = MethodType(isolated(value, memo), new)
    vars(new).update(isolated(vars(c), memo))
    return new


def isolated(value: Any, memo: dict[int, Any] | None = None) -> Any:
    """As `copy.deepcopy`, which would leave a function with the very same outer variables.

    Raises TypeError or ValueError if that cannot be done, as for a generator or an open file.
    """
    memo = {} if memo is None else memo
    if id(value) in memo:
        return memo[id(value)]
    if isinstance(value, FunctionType):
        ours = str(value.__module__).partition(".")[0] in _LIBRARIES
        return value if ours else _function(value, memo)
    if isinstance(value, Controller):
        return _controller(value, memo)
    if isinstance(value, partial):
        return partial(*isolated((value.func, *value.args), memo), **isolated(value.keywords, memo))
    if isinstance(value, MethodType):
        return MethodType(isolated(value.__func__, memo), isolated(value.__self__, memo))
    if isinstance(value, BuiltinMethodType) and not isinstance(value.__self__, ModuleType | None):
        return getattr(isolated(value.__self__, memo), value.__name__)  # such as seen.append
    if type(value) is tuple:
        return tuple(isolated(item, memo) for item in value)
    if type(value) is list:
        memo[id(value)] = []
        memo[id(value)].extend(isolated(item, memo) for item in value)
        return memo[id(value)]
    if type(value) is dict:
        memo[id(value)] = {}
        memo[id(value)].update((key, isolated(item, memo)) for key, item in value.items())
        return memo[id(value)]
    return value if isinstance(value, ModuleType) else copy.deepcopy(value, memo)


def can_be_isolated(value: Any) -> bool:
    """Whether it can be tried out. If not, it is left unchecked rather than disturbed."""
    try:
        isolated(value)
    except (TypeError, ValueError, copy.Error):
        return False
    return True
