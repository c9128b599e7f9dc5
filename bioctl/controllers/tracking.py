"""What the fed-batch tracking laws share: a reference run, read one sample at a time."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bioctl.errors import InputError, check_names, finite, positive
from bioctl.models import FedBatchReactor
from bioctl.simulation import Controller, Plant, Signals, Value
from bioctl.simulation.controller import clip

TRACKED = ["P", "PT", "X", "S"]


@dataclass
class Tracker(Controller):
    """A law that follows a `reference` run, sampling at the spacing of its rows.

    `model` is the plant as the controller believes it to be, and `limit` is the largest feed
    that it may ask for, in L/h.
    """

    reference: pd.DataFrame
    model: FedBatchReactor = field(default_factory=FedBatchReactor, kw_only=True)
    limit: Value = field(default=np.inf, kw_only=True)

    def start(self, plant: Plant, y: Signals) -> None:
        check_names(TRACKED, self.reference.columns, "column of the reference")
        times = self.reference.index.to_numpy()
        if len(times) < 2 or not np.allclose(times, np.arange(len(times)) * times[1]):
            raise InputError("The reference needs evenly spaced rows from time 0, one per sample.")
        positive(np.minimum(self.limit, 1.0), "limit")  # it may be infinite
        self.dt = self.sample_time = float(times[1])
        if abs(self.dt * (len(times) - 1) - times[-1]) > 1e-11:  # its rounding adds up
            self.dt = self.sample_time = float(times[-1] / (len(times) - 1))
        rows = finite(self.reference[TRACKED], "The reference")
        # The last sample looks one row past the end.
        self.rows = np.vstack([rows, 2 * rows[-1] - rows[-2]]).tolist()

    def targets(self, t: float) -> tuple[list[float], list[float]]:
        """The reference's P, PT, X and S at this sample and at the next."""
        n = round(t / self.dt)
        if n >= len(self.reference):
            raise InputError(
                f"The reference ends at {self.reference.index[-1]:g} h. Shorten t_end."
            )
        return self.rows[n], self.rows[n + 1]

    def feed(self, wanted: Value) -> Value:
        """The feed nearest to `wanted` that the pump can give."""
        return clip(wanted, 0.0, self.limit)


@dataclass
class Replay(Tracker):
    """No feedback: `scale` times the reference's own feed, whatever the batch does.

    The column ``S_ez`` is the reference's glucose, so the run can be scored like any other.
    """

    scale: Value = 1.0

    def start(self, plant: Plant, y: Signals) -> None:
        super().start(plant, y)
        check_names(["u"], self.reference.columns, "column of the reference")
        self.scale = finite(self.scale, "scale", low=0)[()]
        self.feeds = finite(self.reference["u"], "The reference's feed")

    def act(self, t: float, y: Signals) -> Signals:
        (*_, glucose), _ = self.targets(t)
        return {"u": self.feed(self.scale * self.feeds[round(t / self.dt)]), "S_ez": glucose}
