"""One instant stays one instant, also where it has no finite decimal."""

import numpy as np
import pandas as pd
import pytest
from plants import Lag, Tank

from bioctl import PID, Delay, ModelWarning, Plant, Replay, Steps, Tuning, Variable, simulate
from bioctl.models import FedBatchReactor
from bioctl_data import fit_parameters

pytestmark = pytest.mark.filterwarnings("error::bioctl.ModelWarning")
awkward = pytest.mark.parametrize("h", [0.2, 1 / 6, 1 / 7, 1 / 60, 1 / 3600, np.pi / 30])


@awkward
@pytest.mark.parametrize("late", [(1, 0), (0, 1), (2, 3)])
def test_delays_of_whole_samples_give_the_difference_equation(h, late):
    sensor, valve = late
    law = PID("x", "u", 1.0, Tuning(0.4), sample_time=h)
    chain = [Delay("x", sensor * h), law, Delay("u", valve * h)]
    run = simulate(Lag(tau=3 * h), 40 * h, controller=chain, dt=h)
    x, u, kept = [0.0], [], np.exp(-1 / 3)
    for k in range(41):
        u.append(0.4 * (1 - x[max(k - valve - sensor, 0)]) if k >= valve else 0)
        x.append(kept * x[-1] + (1 - kept) * 2 * u[-1])
    np.testing.assert_allclose(run[["x", "u"]], np.column_stack([x[:-1], u]), atol=1e-6)


@awkward
def test_a_step_on_a_sample_is_seen_at_that_sample(h):
    for k in range(1, 7):
        assert Steps({0: 0, k * h: 1})(k * h) == 1
        for setpoint in ({0: 0, k * h: 1}, lambda t, k=k: float(t >= round(k * h, 12))):
            law = PID("x", "u", setpoint, Tuning(1), sample_time=h)
            u = simulate(Lag(), round(k * h, 10), controller=law, dt=h)["u"]
            assert u.tolist() == [0] * k + [1]


def test_a_tracker_samples_on_the_rows_of_its_reference():
    feed = {k / 6: 0.01 * k for k in range(30)}
    reference = simulate(FedBatchReactor(), 5, inputs={"u": feed}, dt=1 / 6)
    again = simulate(FedBatchReactor(), 5, controller=Replay(reference), dt=1 / 6)
    assert again["u"].equals(reference["u"])


def test_a_reading_at_an_event_comes_after_it_whatever_the_start():
    log = pd.DataFrame({"V": [3.0, 3.0, 3.0]}, np.round([1 / 3, 2 / 3, 1], 10))
    bolus = {1 / 3: lambda y: {"V": y["V"] + 1}}
    fit = fit_parameters(Tank(), log, "V", noise=0.01, events=bolus, t0=1 / 6)
    assert fit.values["V"] == pytest.approx(2, abs=1e-3)


def test_a_delay_resolves_a_fast_function_of_time():
    wave = {"u": lambda t: np.sin(2 * np.pi * t / 1.0)}
    run = simulate(Lag(), 200, inputs=wave, controller=Delay("u", 2.0), dt=0.05)
    np.testing.assert_allclose(run["u"].loc[2:], run["u_command"].loc[2:], atol=0.02)


def test_a_delay_warns_if_a_state_is_too_fast_for_it():
    class Swing(Plant):
        states = Variable("x", 0.0), Variable("v", 1.0), Variable("z", 0.0)
        inputs = (Variable("u", 0.0),)

        def rates(self, x, u):
            return 2000 * np.pi * x[1], -2000 * np.pi * x[0], u[0]  # a period of 0.001 h

    chain = [Delay("x", 0.01), PID("x", "u", 0, Tuning(1))]
    with pytest.warns(ModelWarning, match="too fast for its Delay"):
        simulate(Swing(), 1, controller=chain, tolerance=1e-4)
