import control
import numpy as np
import pandas as pd
import pytest
from plants import Lag

from bioctl import InputError, simulate, simulate_many
from bioctl.analysis import metrics
from bioctl.controllers.pid import PID
from bioctl.controllers.switching import SCHEMES, Service, SwitchingPI
from bioctl.controllers.tuning import RULES, Tuning, simc, tyreus_luyben, ziegler_nichols
from bioctl.models import XanthanReactor


@pytest.mark.parametrize("sample_time, within", [(None, 1e-6), (0.0005, 3e-3)])
@pytest.mark.parametrize("derivative_time", [0, 0.1])
def test_pid_matches_python_control(sample_time, within, derivative_time):
    loop = PID("x", "u", 1, Tuning(1.2, 0.4, derivative_time), sample_time=sample_time)
    run = simulate(Lag(), 3, controller=loop, dt=0.01, step=0.0005)
    s = control.tf("s")
    pi, derivative = 1.2 * (1 + 1 / (0.4 * s)), 1.2 * derivative_time * s / (0.01 * s + 1)
    closed = pi * control.feedback(2 / (0.5 * s + 1), pi + derivative)
    expected = control.step_response(closed, run.index.to_numpy()).outputs
    np.testing.assert_allclose(run["x"], expected, atol=within)


def test_anti_windup_lets_go_of_the_limit_at_once():
    loop = PID("x", "u", {0: 5, 5: 1}, Tuning(1, 0.5), (0, 1), anti_windup=np.array([True, False]))
    u = simulate_many(Lag(), 8, controller=loop, runs=2)["u"]
    assert u.max().tolist() == [1, 1]
    assert u.loc[5.1, 0] < 0.5 and u.loc[8.0, 1] == 1


def test_rules_meet_their_published_properties():
    heating = ziegler_nichols(0.042, 0.14)
    assert (heating.gain, heating.reset_time) == pytest.approx((153.0, 0.466), rel=1e-3)
    s = 1j * np.geomspace(1e-3, 50, 5000)
    plant = 0.3 * np.exp(-2 * s) / s
    assert metrics.peak_log_modulus(tyreus_luyben(0.3, 2).response(s) * plant) == pytest.approx(
        2, abs=0.1
    )
    loop = simc(0.3, 2).response(s) * plant
    margin = control.stability_margins(control.frd(loop, s.imag))[2]
    assert metrics.peak_sensitivity(loop) == pytest.approx(1 / margin, rel=1e-3)


@pytest.mark.parametrize("rule", RULES.values())
def test_rules_do_not_depend_on_units(rule):
    hours, minutes = rule(-0.6, 0.2), rule(-0.01, 12)
    assert minutes.response(0.05j) == pytest.approx(hours.response(3j))
    with pytest.raises(InputError, match="dead_time must be positive"):
        rule(1, 0)


def test_only_halting_at_saturation_cycles():
    cooling = Service("w_cold", Tuning(-441.2, 0.56), 200, list(SCHEMES))
    heating = Service("w_hot", Tuning(153, 0.46), 200, list(SCHEMES))
    pair = SwitchingPI("T", {0: 28.7, 24: 33}, cooling, heating)
    runs = simulate_many(XanthanReactor(), 35, controller=pair, runs=5)
    free, clamp, freeze, window, reset = runs["heating"].diff().abs().sum()
    assert max(free, window, reset) <= 12 and min(clamp, freeze) > 30
    assert (runs["w_cold"] * runs["w_hot"] == 0).all(axis=None)
    error, switched = runs["setpoint"] - runs["T"], runs["heating"].diff()
    assert error[switched > 0].min(axis=None) > 0.1
    assert error[switched < 0].max(axis=None) < -0.1


def test_metrics_of_a_second_order_response():
    t, zeta = np.linspace(0, 60, 60001), 0.3
    y = pd.Series(control.step_response(control.tf(1, [1, 2 * zeta, 1]), t).outputs, t)
    assert metrics.overshoot(-y, -1) == pytest.approx(np.exp(-np.pi * zeta / np.sqrt(1 - zeta**2)))
    assert metrics.ise(1 - y) == pytest.approx(zeta + 1 / (4 * zeta))
    assert metrics.settling_time(y.loc[:3], 1, 0.02) == np.inf


@pytest.mark.parametrize("begin", [0.0, 1.0])
def test_the_integral_follows_the_error_while_a_subclass_is_in_manual(begin):
    class Manual(PID):
        def act(self, t, y):
            return {"u": 5.0} if t >= begin else super().act(t, y)

    run = simulate(Lag(), 2, controller=Manual("x", "u", 1, Tuning(1.2, 0.4)), dt=1e-3).loc[1:]
    gained = run["u_integral"].iloc[-1] - run["u_integral"].iloc[0]
    assert gained == pytest.approx(1.2 / 0.4 * metrics.integral(1 - run["x"]), rel=1e-5)


def test_a_subclass_may_rebuild_what_act_receives_or_returns():
    """Each is the plain loop in disguise, with feedforward and a limit that binds."""

    class Shifted(PID):
        def act(self, t, y):
            return super().act(t, {**y, "x": y["x"] + 1})

    class Rebuilt(PID):
        def act(self, t, y):
            return {"u": super().act(t, y)["u"]}

    plain, shifted, rebuilt = (
        simulate(Lag(), 3, inputs={"u": 0.3}, controller=kind("x", "u", r, Tuning(2, 0.4), (0, 1)))
        for kind, r in [(PID, 1), (Shifted, 2), (Rebuilt, 1)]
    )
    np.testing.assert_allclose(shifted, plain, atol=1e-7)
    assert rebuilt.equals(plain) and plain["u"].max() == 1
