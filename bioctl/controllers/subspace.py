"""Control of a principal-component score: Damarla and Kundu's law, and two repairs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bioctl.errors import InputError, check_names, finite
from bioctl.simulation import Controller, Plant, Signals, Value
from bioctl.simulation.controller import clip

if TYPE_CHECKING:
    from bioctl.analysis.pca import PCAMonitor

LAWS = ("printed", "signed", "linear")


@dataclass
class SubspaceController(Controller):
    """Move one input according to `e`, the set point's scores minus the plant's scores.

    Parameters
    ----------
    monitor
        A `PCAMonitor` fitted on columns that are signals of the plant.
    setpoint
        The wanted value of each of those signals, such as a steady state.
    manipulated
        The input to move. Its value without this loop is the bias ``u_s``.
    gain
        ``Kc``, in the input's units.
    law
        ``"printed"`` is ``u_s + Kc * sum(e**2)``, equations (5) to (9) of the paper.
        ``"signed"`` is ``u_s - Kc * e * abs(e)`` and ``"linear"`` is ``u_s - Kc * e``; these
        need a single component, and a negative gain if the input raises its score. A list gives
        one law per run.
    limits
        The input's range.
    sample_time
        Hours between samples, or None for a continuous loop.
    """

    monitor: PCAMonitor
    setpoint: Mapping[str, float]
    manipulated: str
    gain: Value
    law: Any = "printed"
    limits: tuple[float, float] = (0.0, np.inf)
    sample_time: float | None = None

    def start(self, plant: Plant, y: Signals) -> None:
        check_names([self.manipulated], plant.input_names, "input")
        check_names(np.ravel(self.law).tolist(), LAWS, "law")
        check_names(self.monitor.columns_, self.setpoint.keys(), "name in the set point")
        self.wanted = np.array([self.setpoint[name] for name in self.monitor.columns_])
        self.weights = self.monitor.loadings_ / self.monitor.scale_[:, None]
        gain = finite(self.gain, "gain")
        law = np.asarray(self.law)
        self.printed, self.signed, self.linear = ((gain * (law == name))[()] for name in LAWS)
        if self.weights.shape[1] > 1 and np.any(law != "printed"):
            raise InputError("The signed and linear laws need a monitor with one component.")

    def act(self, t: float, y: Signals) -> Signals:
        measured = np.array([y[name] for name in self.monitor.columns_]).T
        errors = ((self.wanted - measured) @ self.weights).T  # equations (5) to (7)
        e, squares = errors[0], sum(errors * errors)  # equation (8)
        u = y[self.manipulated] + self.printed * squares - (self.signed * abs(e) + self.linear) * e
        return {self.manipulated: clip(u, *self.limits)}
