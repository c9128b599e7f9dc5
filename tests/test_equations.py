"""Single terms and limits of the models and controllers, each against a closed form."""

import control
import numpy as np
import pytest

from bioctl import Plant, Variable, simulate
from bioctl.controllers.adaptation import LyapunovAdaptation, OutletObserver
from bioctl.controllers.linear_algebra import LinearAlgebraController
from bioctl.controllers.noise import Pump
from bioctl.controllers.receding_horizon import RecedingHorizon
from bioctl.controllers.switching import Service, SwitchingPI
from bioctl.controllers.tuning import Tuning, imc, luyben_pid, simc
from bioctl.models import ExtractiveFermenter, FedBatchReactor, TubularReactor


class Ramp(Plant):
    """T rises by 1 each hour, whatever the valves do. The level integrates `cold`."""

    states = (Variable("T", 0.0), Variable("level", 0.0))
    inputs = (Variable("cold", 0.0), Variable("hot", 0.0))

    def rates(self, x, u):
        return 1.0 + 0 * x[0], u[0]


def test_the_centrifuge_returns_no_more_cells_than_it_receives():
    plant = ExtractiveFermenter()
    x, u = np.array([v.value for v in plant.states]), [v.value for v in plant.inputs]
    x[plant.layout.names.index("Xv2")] = 1.0  # far too few for the recycle that is asked for
    streams = plant.streams(x, u)
    assert streams.cream * plant.XC == pytest.approx(streams.F2 * 1.0)
    assert streams.purge == 0


def test_luybens_pid_is_set_by_the_ultimate_gain_and_period():
    slope, dead_time = 0.3, 0.7
    model = control.tf(slope, [1, 0]) * control.tf(*control.pade(dead_time, 8))
    ultimate_gain, _, frequency, _ = control.margin(model)
    period = 2 * np.pi / frequency
    # Tyreus and Luyben's PID in its usual form: Ku / 2.2, 2.2 Pu and Pu / 6.3.
    usual = [ultimate_gain / 2.2, 2.2 * period, period / 6.3]
    assert list(vars(luyben_pid(slope, dead_time)).values()) == pytest.approx(usual, rel=0.02)


def test_simc_cancels_a_short_lag():
    gain, lag, dead_time = 2.0, 3.0, 1.0
    tuning = simc(gain / lag, dead_time, time_constant=lag)
    s = 1j * np.logspace(-2, 2, 9)
    loop = tuning.response(s) * gain / (lag * s + 1)
    np.testing.assert_allclose(loop, 1 / (2 * dead_time * s))


@pytest.mark.parametrize("slowness", [1.0, 10**0.5, 8.0])
def test_imc_puts_both_poles_at_the_time_constant_asked_for(slowness):
    slope, dead_time = 0.3, 0.7
    tuning = imc(slope, dead_time, slowness)
    # The rule's model takes the dead time as 1 - L s.
    numerator = tuning.gain * slope * np.polymul([tuning.reset_time, 1], [-dead_time, 1])
    poles = np.roots(np.polyadd([tuning.reset_time, 0, 0], numerator))
    np.testing.assert_allclose(poles, -1 / (slowness * dead_time), rtol=1e-6)


def test_a_switching_pid_adds_its_derivative_and_stops_at_its_limit():
    cooling = Service("cold", Tuning(-2.0, derivative_time=0.5), limit=7)
    pair = SwitchingPI("T", 0.0, cooling, Service("hot", Tuning(1.0), limit=7))
    flow = simulate(Ramp(), 4, controller=pair, dt=0.01).loc[1:, "cold"]
    np.testing.assert_allclose(flow, np.minimum(2 * (flow.index + 0.5), 7), rtol=1e-6)


def test_a_noisy_pump_never_runs_backwards():
    flow = simulate(Ramp(), 20, inputs={"cold": 1.0}, controller=Pump("cold", noise=1.0))["cold"]
    assert flow.min() == 0
    # P(N < -1) is 0.159, and 2,000 samples know it to 0.008.
    assert (flow == 0).mean() == pytest.approx(0.159, abs=4 * 0.008)


def test_the_glucose_target_is_capped_above_the_present_reference():
    plant = FedBatchReactor()
    reference = simulate(plant, 5, inputs={"u": 0.01}, dt=0.1)
    law = LinearAlgebraController(reference, cap=0.2)
    y = reference.iloc[30].to_dict()
    law.start(plant, y)
    assert law.act(3.0, y | {"S": y["S"] + 3})["S_ez"] == pytest.approx(y["S"] + 0.2)


def test_the_outlet_observers_estimates_stop_at_their_bounds():
    tube = TubularReactor.collocation()
    bounds = {"kd_bounds": (tube.kd + 0.01, 0.2), "k1_bounds": (0.1, 0.6 * tube.k1)}
    observer = OutletObserver(tube, kd=0.1, k1=0.5 * tube.k1, **bounds)
    run = simulate(tube, 60, controller=observer)
    assert run["k1_hat"].max() == pytest.approx(0.6 * tube.k1, rel=0.01)


def test_with_true_parameters_each_error_decays_at_its_own_gain():
    tube = TubularReactor.collocation()

    class Mistaken(LyapunovAdaptation):
        def start(self, plant, y):
            return super().start(plant, y) | {"X_hat": y["X"] + 1, "S_hat": y["S"] + 1}

    law = Mistaken(tube, kd=tube.kd, k1=tube.k1, gains=(0.3, 0.9, 0, 0), max_step=0.05)
    end = simulate(tube, 2, controller=law).iloc[-1]
    for name, gain in {"X": 0.3, "S": 0.9}.items():
        assert end[f"{name}_hat1"] - end[f"{name}1"] == pytest.approx(np.exp(-2 * gain), 1e-4)


def test_a_price_on_the_distance_from_a_usual_input_gives_the_least_squares_move():
    class Priced(RecedingHorizon):
        def problem(self, t, y):
            problem = super().problem(t, y)
            problem.usual = np.array([0.6])
            return problem

    law = Priced(Ramp(), "level", "cold", 1.0, horizon=1, moves=1, move_penalty=2, limits=(-5, 5))
    # The integral of (u t - 1)**2 over an hour, plus 2 (u - 0.6)**2, is least at:
    best = (1 / 2 + 2 * 0.6) / (1 / 3 + 2)
    assert simulate(Ramp(), 1, controller=law)["cold"].iloc[0] == pytest.approx(best, rel=1e-4)
