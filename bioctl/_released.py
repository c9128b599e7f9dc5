"""The import paths of earlier releases, which keep working.

This table is the only way from `bioctl` to the tools, and a module is imported only when its old
name is used. ``tools/released_stubs.py`` turns the same table into stubs for editors and mypy.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

#: Each old module, and those that hold its names now. A package takes its modules along.
MOVED = {
    "bioctl.analysis.ascent": ["bioctl._numerics.optimal.convergence"],
    "bioctl.analysis.batch_problem": ["bioctl._numerics.optimal.problem"],
    "bioctl.analysis.columns": ["bioctl._numerics.columns", "bioctl_data.tags"],
    "bioctl.analysis.fitting": ["bioctl_data.fitting"],
    "bioctl.analysis.fitting.slips": ["bioctl_data.fitting.diagnostics"],
    "bioctl.analysis.residuals": ["bioctl_data.residuals"],
    "bioctl.analysis.shooting": ["bioctl._numerics.shooting"],
    "bioctl.analysis.step_test": ["bioctl_data.step_test"],
    "bioctl.analysis.terrain": ["bioctl._numerics.optimal.transcription"],
    "bioctl.book": ["bioctl_book"],
    "bioctl.book.commands": ["bioctl_book.publishing.commands"],
    "bioctl.book.execute": ["bioctl_book.publishing.execute"],
    "bioctl.book.latex": ["bioctl_book.publishing.latex"],
    "bioctl.book.publish": ["bioctl_book.publishing.publish"],
    "bioctl.book.sphinx_ext": ["bioctl_book.publishing.sphinx_ext"],
    "bioctl.cli": ["bioctl_book.publishing.cli"],
    "bioctl.closed_loop": ["bioctl._numerics.loop.closed_loop"],
    "bioctl.controllers.bounded_squares": ["bioctl._numerics.mpc.bounded_squares"],
    "bioctl.controllers.prediction": [
        "bioctl.controllers.receding_horizon",
        "bioctl._numerics.mpc.predictor",
    ],
    "bioctl.controllers.predictor": ["bioctl._numerics.mpc.predictor"],
    "bioctl.controllers.safeguards": ["bioctl._numerics.mpc.state_limits"],
    "bioctl.ensemble": ["bioctl.simulation.ensemble"],
    "bioctl.integrators": ["bioctl._numerics.integrators"],
    "bioctl.logs": ["bioctl_data.logs"],
    "bioctl.models.base": ["bioctl.simulation.plant"],
    "bioctl.publishing": ["bioctl_book.publishing"],
    "bioctl.schedules": ["bioctl.simulation.schedules"],
    "bioctl.simulation.batches": ["bioctl._numerics.vectorisation"],
    "bioctl.simulation.closed_loop": ["bioctl._numerics.loop.closed_loop"],
    "bioctl.simulation.features": ["bioctl._numerics.discontinuities"],
    "bioctl.simulation.integrators": ["bioctl._numerics.integrators"],
    "bioctl.simulation.readings": ["bioctl._numerics.loop.readings"],
    "bioctl.simulation.record": ["bioctl._numerics.loop.record"],
    "bioctl.simulation.rest": ["bioctl._numerics.steady_state"],
    "bioctl.simulation.solver": ["bioctl._numerics.loop.solver"],
    "bioctl.simulation.survey": ["bioctl._numerics.loop.preflight"],
    "bioctl.simulation.timetable": ["bioctl._numerics.timetable"],
    "bioctl.simulation.wiring": ["bioctl._numerics.loop.wiring"],
}


def _successors(name: str) -> list[str]:
    """The modules that replace `name`; none if it has not moved."""
    if name in MOVED:
        return MOVED[name]
    package, _, module = name.rpartition(".")
    if package in MOVED and hasattr(sys.modules[package], "__path__"):
        successor = f"{MOVED[package][0]}.{module}"
        if find_spec(successor):
            return [successor]
    return []


class _Redirect(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if _successors(name) else None

    def exec_module(self, module: ModuleType) -> None:
        successors = [import_module(name) for name in _successors(module.__name__)]
        if len(successors) == 1:
            sys.modules[module.__name__] = successors[0]
            return
        for successor in successors:
            for name, value in vars(successor).items():
                if not name.startswith("_"):
                    setattr(module, name, value)


sys.meta_path.insert(0, _Redirect())


def attributes(package: str, find: Callable[[str], Any] | None = None) -> Callable[[str], Any]:
    """A package's ``__getattr__``: what `find` gives, or else a module, by its old or new name."""

    def attribute(name: str) -> Any:
        if find and name in import_module(package).__all__:
            return find(name)
        if name.isidentifier() and not name.startswith("_") and find_spec(f"{package}.{name}"):
            return import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return attribute
