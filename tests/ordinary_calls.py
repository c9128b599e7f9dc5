"""A program written for version 0.1, which prints its results under whichever bioctl it finds.

Its argument is a folder for scratch files.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from generated_logs import outcomes

from bioctl import Controller, PCAMonitor, Steps, fit_step, rga, simulate, simulate_many
from bioctl.analysis import metrics
from bioctl.analysis.linear import linearize
from bioctl.analysis.monte_carlo import monte_carlo, uniform_cases
from bioctl.analysis.optimal import optimal_input
from bioctl.analysis.reaction_curve import fit_reaction_curve
from bioctl.controllers.linear_algebra import LinearAlgebraController
from bioctl.controllers.noise import Pump, SensorNoise
from bioctl.controllers.pid import PID
from bioctl.controllers.receding_horizon import RecedingHorizon
from bioctl.controllers.sontag import StabilisedHorizon
from bioctl.controllers.switching import Service, SwitchingPI
from bioctl.controllers.tuning import RULES, Tuning
from bioctl.models import (
    ExtractiveFermenter,
    FedBatchReactor,
    TubularReactor,
    XanthanReactor,
    YeastFermenter,
)

LOGS = 600


class Recorder(Controller):
    sample_time = 1.0

    def __init__(self, seen):
        self.seen, self.own = seen, []

    def act(self, t, y):
        self.seen.append(y["V"])
        self.own.append(t)
        return {"u": 0.1}


def calls():
    """Each result, by name."""
    tank, batch, tube = XanthanReactor(), FedBatchReactor(), TubularReactor.collocation()
    for plant in (tank, YeastFermenter(), ExtractiveFermenter(), batch, tube):
        yield f"open loop, {type(plant).__name__}", simulate(plant, 5, dt=1)
    yield "steady state", YeastFermenter().steady_state(Fag=30)
    gain = linearize(ExtractiveFermenter(), ["R", "F0"], ["S2", "Xv2"]).gain()
    yield "pairing", [gain, rga(gain)]
    yield "tuning", [list(vars(rule(-0.012, 0.17)).values()) for rule in RULES.values()]

    for h in (None, 0.05):
        law = PID("T", "w_cold", {0: 29, 6: 28}, Tuning(-240, 1.5, 0.1), (0, 30), sample_time=h)
        run = simulate(tank, 12, inputs={"w_cold": Steps({0: 0, 3: 5})}, controller=law, dt=0.5)
        yield f"PID, sampled at {h}", run
    yield "metrics", [metrics.iae(run["T"] - 28), metrics.overshoot(run["T"], 28)]
    valves = Service("w_cold", Tuning(-441, 0.56), 200), Service("w_hot", Tuning(153, 0.46), 200)
    chain = [SensorNoise({"T": 0.01}, seed=1), SwitchingPI("T", {0: 28.7, 2: 30}, *valves)]
    yield "switching", simulate(tank, 3, controller=chain, dt=0.5)
    for kind in (RecedingHorizon, StabilisedHorizon):
        law = kind(tube, "y", "u", 1.0, horizon=8, moves=8, move_penalty=250, limits=(0.01, 0.5))
        yield kind.__name__, simulate(tube, 6, controller=law, dt=1)[["u", "y", "cost"]]
    yield "optimum", optimal_input(batch, lambda y: y["P"] * y["V"], "u", 15, (0, 2), 5).value
    reference = simulate(batch, 2, inputs={"u": 0.2}, dt=0.05)
    chain = [LinearAlgebraController(reference), Pump("u", 0.9, sample_time=0.05)]
    yield "tracking", simulate(batch, 2, controller=chain, dt=0.5)

    law = Recorder(seen := [])
    simulate(batch, 3, controller=law)
    yield "a controller's record", [seen, law.own]
    for index, name in [([0, 1, 2], None), ([0, 1.5, 2.5], "u")]:
        feed = pd.Series([0.1, 0.2, 0.3], index, name=name)
        try:
            yield f"a Series at {index}", simulate_many(batch, 5, inputs={"u": feed}, runs=3).final
        except ValueError:
            yield f"a Series at {index}", np.nan

    def study(cases):
        return simulate_many(FedBatchReactor(Y=cases["Y"].to_numpy()), 2, runs=len(cases)).final

    yield "study", monte_carlo(study, uniform_cases({"Y": (6, 8)}, 7, seed=0), chunk=4)

    rng, t = np.random.default_rng(0), np.arange(100.0)
    y = 20 + 3 * (1 - np.exp(-np.maximum(t - 14.5, 0) / 12)) + rng.normal(0, 0.02, 100)
    model = fit_step(t, 2.0 * (t >= 10), y)
    yield "step test", [model.gain, model.time_constant, model.dead_time]
    tests = [simulate(tank, 10, inputs={"w_cold": w}) for w in (20, {0: 20, 4: 30, 6: 10, 8: 20})]
    curve = fit_reaction_curve(*tests, output="T", input="w_cold")
    yield "reaction curve", [curve.slope, curve.dead_time]
    normal = rng.normal(size=(200, 1)) + rng.normal(0, 0.1, (200, 3))
    monitor = PCAMonitor(1).fit(normal)
    yield "monitor", [*monitor.spe(normal[:5]), monitor.spe_limit_, monitor.t2_limit_]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    found = {name: np.asarray(result, dtype=float).tolist() for name, result in calls()}
    print(json.dumps({"calls": found, "logs": list(outcomes(range(LOGS), Path(sys.argv[1])))}))
