"""Several inputs, limits on states and model error, on plants from outside the book."""

import numpy as np
import pytest
from plants import Chemostat, Haldane, Lag

from benchmarks.peers import do_mpc_two_inputs
from benchmarks.problems import VanDeVusse, two_input_planner
from bioctl import (
    Controller,
    InputError,
    ModelWarning,
    Outcome,
    Plant,
    RecedingHorizon,
    SensorNoise,
    SolveError,
    StabilisedHorizon,
    Variable,
    simulate,
)
from bioctl._numerics.mpc.linearisation import LinearisationCache
from bioctl.models import ExtractiveFermenter, YeastFermenter

pytestmark = pytest.mark.filterwarnings("error::bioctl.ModelWarning")
SETTINGS = {"horizon": 4, "moves": 8, "move_penalty": 5, "limits": (0.05, 0.4)}


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("hottest", [150, 134.5])
def test_two_inputs_and_a_limit_match_do_mpc(hottest):
    run = simulate(VanDeVusse(), 0.15, controller=two_input_planner(hottest), dt=0.005)
    peer = do_mpc_two_inputs(hottest, 1e-12)
    moves = [peer(row[:4]) for row in run.to_numpy()]
    assert (np.abs(run[["F", "Q"]] - np.array(moves)).max() < 1e-4 * np.array([95, 8500])).all()
    assert (run["T"].max() == pytest.approx(hottest, abs=0.01)) == (hottest < 150)
    assert (run["outcome"] == Outcome.CONVERGED).all() and (run["B_setpoint"] == 1).all()


@pytest.mark.parametrize("unit", [1e-8, 1e7])
def test_moves_do_not_depend_on_units(unit):
    def moves(unit):
        plant = Chemostat(unit=unit)
        law = RecedingHorizon(
            plant, ["S", "X"], ["D", "S_in"], {"X": 5 * unit, "S": 3 * unit}, horizon=4, moves=4,
            move_penalty={"D": 5 * unit**2, "S_in": 0.01}, state_limits={"OD": (0, 9.5 * unit)},
            limits={"D": (0.05, 0.4), "S_in": (5 * unit, 20 * unit)},
        )  # fmt: skip
        return simulate(plant, 20, controller=law, dt=1)[["D", "S_in", "X"]] / [1, unit, unit]

    np.testing.assert_allclose(found := moves(unit), moves(1.0), rtol=1e-4)
    assert found["X"].iloc[-1] == pytest.approx(4.75, rel=1e-4)


def test_a_limit_that_cannot_be_met_is_reported_and_regained_at_full_speed():
    limited = SETTINGS | {"limits": (0, 1), "horizon": 0.8, "state_limits": {"x": (-1e9, 1)}}
    with pytest.warns(ModelWarning, match="t = 0 h, x is or will be 2 beyond its limit"):
        run = simulate(
            Lag(), 3, {"x": 3}, controller=RecedingHorizon(Lag(), "x", "u", 2, **limited), dt=0.1
        )
    broken = run["outcome"] == Outcome.LIMIT_BROKEN
    assert list(run.index[broken]) == list(run.index[run.index < np.log(3) / 2])
    assert (run["u"].loc[:0.4] < 1e-6).all() and run["x"].iloc[-1] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("measured, target", [("S", 2.0), ("OD", 7.0)])
@pytest.mark.parametrize("share", [True, 0.2])
def test_bias_correction_removes_the_offset_of_a_wrong_model(measured, target, share):
    class Real(Chemostat):
        def outputs(self, x, u):
            return {"OD": 1.9 * x[0]}

    def end(**options):
        law = RecedingHorizon(Chemostat(), measured, "D", target, **SETTINGS, **options)
        return simulate(Real(mu_max=0.4), 50, controller=law, dt=50)[measured].iloc[-1]

    assert abs(end() - target) > 0.1
    assert end(correct_bias=share) == pytest.approx(target, rel=1e-3)


def test_a_sensor_on_the_measured_output_is_heeded():
    law = RecedingHorizon(Chemostat(), "OD", "D", 7.0, **SETTINGS)
    clean, noisy = (
        simulate(Chemostat(), 10, controller=[SensorNoise({"OD": size}, 0.5), law], dt=0.5)
        for size in (0, 0.5)
    )
    assert clean["D"].equals(simulate(Chemostat(), 10, controller=law, dt=0.5)["D"])
    assert (noisy["OD_measured"] - noisy["OD"]).corr(noisy["D"] - clean["D"]) > 0.5


def test_two_planners_see_each_others_moves():
    second = SETTINGS | {"move_penalty": 0.5, "limits": (5, 20)}
    chain = [
        RecedingHorizon(Chemostat(), "S", "D", 3.0, **SETTINGS),
        RecedingHorizon(Chemostat(), "X", "S_in", 5.0, **second),
    ]
    with pytest.warns(ModelWarning, match="Prefer one law with several inputs"):
        end = simulate(Chemostat(), 60, controller=chain, dt=60).iloc[-1]
    assert (end["S"], end["X"]) == pytest.approx((3, 5), abs=0.01)


def test_a_horizon_shorter_than_an_inverse_response_is_reported():
    plant, short = ExtractiveFermenter(), {"horizon": 6, "moves": 6, "move_penalty": 1e-3}
    law = RecedingHorizon(plant, "Conv", "F0", 93, limits=(50, 150), search=0, **short)
    with pytest.warns(ModelWarning, match="settled away from a set point"):
        simulate(plant, 48, controller=law, dt=48)


def test_sontags_law_aims_at_an_unstable_steady_state():
    S = np.roots([0.3 * 0.4545, 0.3 - 0.53, 0.036]).max()
    law = StabilisedHorizon(Haldane(), "S", "D", S, True, **SETTINGS | {"limits": (0, 0.6)})
    end = simulate(Haldane(), 60, controller=law, dt=60).iloc[-1]
    assert (end["S"], end["D"]) == pytest.approx((S, 0.3), abs=1e-3)


@pytest.mark.parametrize(
    "arguments, change, message",
    [
        ((["S", "X"], "D", 2.0), {}, "one set point for each"),
        ((["S", "X"], "D", [1, 2, 3]), {}, "one set point for each"),
        (("S", ["D", "S_in"], 2.0), {"move_penalty": {"D": 1}}, "no entry for S_in"),
        (("S", ["D", "S_in"], 2.0), {"move_penalty": [1, 2]}, "one number, or a dict"),
        (("S", "D", 2.0), {"state_limits": {"od": (0, 1)}}, "Did you mean 'OD'"),
        (("S", "D", 2.0), {"correct_bias": 2}, "at most 1"),
    ],
)
def test_bad_settings_are_explained(arguments, change, message):
    with pytest.raises(InputError, match=message):
        simulate(
            Chemostat(), 1, controller=RecedingHorizon(Chemostat(), *arguments, **SETTINGS | change)
        )


def test_a_linear_model_is_kept_only_while_the_plant_and_its_inputs_stay_put():
    """At rest it is reused. After a step of an input it must plan as a new controller would."""

    class Forgetful(RecedingHorizon):
        def act(self, t, y):
            self._cache = LinearisationCache()
            return super().act(t, y)

    feed = {"S_in": {0: 10, 10: 12}}
    kept, fresh = (
        simulate(
            Chemostat(), 30, None, feed, kind(Chemostat(), "S", "D", {0: 2, 20: 3}, **SETTINGS)
        )
        for kind in (RecedingHorizon, Forgetful)
    )
    np.testing.assert_allclose(kept["D"], fresh["D"], atol=1e-5 * 0.35)  # its tolerance
    assert np.ptp(kept["D"].loc[:9.9]) < 1e-9 < 0.01 < np.ptp(kept["D"].loc[10:19])


def test_a_step_too_long_for_the_model_is_a_solve_error():
    plant = YeastFermenter()
    rest, settings = plant.steady_state(), {"step": 0.05, "search": 0, "tolerance": 1e-3}
    law = RecedingHorizon(
        plant, "Tr", "Fag", {0: rest["Tr"] + 1, 10: rest["Tr"]}, horizon=6, moves=12,
        move_penalty=2e-5, limits=(0, 200), **settings,
    )  # fmt: skip
    with pytest.raises(SolveError, match="smaller step"):
        simulate(plant, 20, rest, controller=law)


def test_a_limit_that_is_broken_only_between_two_steps_is_reported():
    """x = sin(t + phase) peaks at 1 halfway through a step, at whose ends it is 0.992."""

    class Swing(Plant):
        states = Variable("x", np.cos(0.375)), Variable("v", np.sin(0.375)), Variable("z", 0.0)
        inputs = (Variable("u", 0.0),)

        def rates(self, x, u):
            return x[1], -x[0], u[0]

    def outcome(highest):
        law = RecedingHorizon(
            Swing(), "z", "u", 0.0, horizon=1, moves=1, move_penalty=1, limits=(-1, 1),
            state_limits={"x": (None, highest)},
        )  # fmt: skip
        return simulate(Swing(), 0.1, controller=law)["outcome"].iloc[0]

    assert outcome(1.001) == Outcome.CONVERGED
    with pytest.warns(ModelWarning, match="beyond its limit"):
        assert outcome(0.996) == Outcome.LIMIT_BROKEN


def test_bias_correction_behind_an_estimator_reads_the_truth_only_openly():
    """An estimator that never measures must lead to the same input on any plant."""

    class Blind(Controller):
        def start(self, plant, y):
            return {"x_hat": 0.0}

        def rates(self, t, y):
            return Lag().rates([y["x_hat"]], [y["u"]])

        def act(self, t, y):
            return {"twice_hat": 2 * y["x_hat"]}

    def last_input(measured, **sources):
        settings = {"horizon": 2, "moves": 4, "move_penalty": 1e-3, "limits": (0, 5)}
        sources = {"x": "x_hat"} | sources
        law = RecedingHorizon(Lag(), measured, "u", 2, sources=sources, correct_bias=1, **settings)
        return simulate(Lag(gain=1), 15, controller=[Blind(), law], dt=15)["u"].iloc[-1]

    assert last_input("x") == pytest.approx(1, rel=1e-3)
    assert last_input("twice", twice="twice_hat") == pytest.approx(0.5, rel=1e-3)
    assert last_input("twice", twice="twice") == pytest.approx(1, rel=1e-3)
    with pytest.warns(ModelWarning, match="reads the plant's true twice"):
        last_input("twice")
