from itertools import product

import numpy as np
import pytest
from plants import Explosive, Lag

from benchmarks.peers import casadi_law
from bioctl import InputError, Predictor, SolveError, Variable, simulate, simulate_many
from bioctl.analysis.metrics import ise
from bioctl.controllers.receding_horizon import Outcome, Problem, RecedingHorizon
from bioctl.controllers.sontag import ControlLyapunov, StabilisedHorizon
from bioctl.models import TubularReactor, YeastFermenter

tube = TubularReactor.collocation()
TABLE_II = {"horizon": 8, "moves": 8, "move_penalty": 250, "limits": (0.01, 0.5)}


def closed_loop(setpoint, t_end, kind=RecedingHorizon, **changes):
    return simulate(
        tube, t_end, controller=kind(tube, "y", "u", setpoint, **TABLE_II | changes), dt=1
    )


@pytest.mark.parametrize("highest", [0.5, 0.175])
def test_moves_match_ipopt_with_and_without_an_active_bound(highest):
    run, peer = (
        closed_loop({0: 1.0, 15: 0.5}, 30, limits=(0.01, highest)),
        casadi_law(1e-10, highest),
    )
    before = run["u"].shift(fill_value=tube.inputs[0].value)
    expected = [peer(row.to_numpy()[:10], row["setpoint"], before[t]) for t, row in run.iterrows()]
    np.testing.assert_allclose(run["u"], expected, atol=2e-6)
    assert (run["outcome"] == Outcome.CONVERGED).all() and (run["u"].max() == highest) == (
        highest < 0.5
    )


@pytest.mark.parametrize("hours", [0.5, 2])
def test_any_sample_time_applies_ipopts_first_move(hours):
    law = RecedingHorizon(tube, "y", "u", 1.0, sample_time=hours, **TABLE_II)
    run, peer = simulate(tube, 8, controller=law, dt=hours), casadi_law(1e-10, 0.5)
    before = run["u"].shift(fill_value=tube.inputs[0].value)
    expected = [peer(row.to_numpy()[:10], 1.0, before[t]) for t, row in run.iterrows()]
    np.testing.assert_allclose(run["u"], expected, atol=5e-6)


def test_the_fallback_solver_finds_the_same_moves_and_says_so(monkeypatch):
    usual = closed_loop(1.0, 3)
    monkeypatch.setattr(Problem, "gauss_newton", lambda *_, **__: None)
    rescued = closed_loop(1.0, 3)
    np.testing.assert_allclose(rescued[["u", "cost"]], usual[["u", "cost"]], atol=1e-5)
    assert (rescued["outcome"] == Outcome.RESCUED).all()


def hourly_costs(x, plans, target, last, rho):
    """The cost of each column of `plans`, by `simulate_many` alone."""
    inputs = {"u": dict(enumerate(plans))}
    runs = simulate_many(tube, len(plans), x, inputs, runs=plans.shape[1], dt=0.05)
    moving = rho * np.sum(np.diff(plans, axis=0, prepend=last) ** 2, axis=0)
    return ise(runs["y"] - target).to_numpy() + moving


@pytest.mark.slow
@pytest.mark.parametrize("moves, rho, levels", [(1, 0.1, 216), (1, 1, 216), (2, 0.01, 30)])
def test_no_plan_on_a_grid_beats_the_search_but_some_beat_the_first_minimum(moves, rho, levels):
    short = {"horizon": moves, "moves": moves, "move_penalty": rho, "limits": (0.07, 0.5)}
    short["step"] = 0.05  # so that the two ways of integrating agree
    grid = np.array(list(product(np.linspace(0.07, 0.5, levels), repeat=moves))).T

    def beaten(run):
        before = run["u"].shift(fill_value=tube.inputs[0].value)
        least = [
            hourly_costs(row.to_numpy()[:10], grid, row["setpoint"], before[t], rho).min()
            for t, row in run.iterrows()
        ]
        return (run["cost"] > 1.005 * np.array(least) + 1e-5).sum()

    searched = closed_loop({0: 1.0, 15: 0.5}, 25, **short)
    assert beaten(searched) == 0 < beaten(closed_loop({0: 1.0, 15: 0.5}, 25, search=0, **short))
    assert (searched["outcome"] == Outcome.RESTARTED).any()


def test_the_search_seldom_predicts_and_changes_nothing_at_the_papers_settings(monkeypatch):
    plain, rollout, calls = closed_loop({0: 1.0, 50: 0.5}, 100, search=0), Predictor.rollout, []
    monkeypatch.setattr(Predictor, "rollout", lambda *args: calls.append(1) or rollout(*args))
    assert closed_loop({0: 1.0, 50: 0.5}, 100).equals(plain) and len(calls) < 12


def test_a_subclass_may_edit_its_problem():
    class Dearer(RecedingHorizon):
        def problem(self, t, y):
            (problem := super().problem(t, y)).move_weight *= 2
            return problem

    np.testing.assert_allclose(closed_loop(1.0, 2, Dearer), closed_loop(1.0, 2, move_penalty=1000))


def test_a_failed_solve_stops_the_run():
    class Driven(Explosive):
        inputs = (Variable("u", 0.0),)

    with pytest.raises(SolveError, match="t = 0 h could not be solved"):
        simulate(Driven(), 0.1, controller=RecedingHorizon(Driven(), "x", "u", 0, **TABLE_II))


def test_preview_moves_early_and_does_better():
    late, early = (closed_loop({0: 0.5, 12: 1.0}, 30, preview=flag) for flag in (False, True))
    assert np.ptp(late["u"].loc[:11]) < 1e-6 < 0.02 < np.ptp(early["u"].loc[:11])
    assert np.ptp(early["u"].loc[:4]) < 1e-6
    assert ise(early["y"] - early["setpoint"]) < ise(late["y"] - late["setpoint"]) / 2


def test_runs_on_the_stiff_yeast_plant():
    yeast = YeastFermenter()
    law = RecedingHorizon(
        yeast, "Tr", "Fag", 29.0, horizon=3, moves=3, move_penalty=1e-5, limits=(0, 80)
    )
    run = simulate(yeast, 20, inputs={"Tin": 28}, controller=law)
    assert run["Tr"].iloc[-1] == pytest.approx(29, abs=0.005) and run["Fag"].max() == 80


def test_controls_an_output_with_feedthrough():
    law = RecedingHorizon(
        Lag(), "direct", "u", 3, horizon=1, moves=5, move_penalty=0.01, limits=(-5, 5)
    )
    assert simulate(Lag(), 6, controller=law)["u"].iloc[-1] == pytest.approx(1, abs=1e-4)


def test_bad_settings_are_explained():
    for change, message in [
        ({"limits": (1, 0)}, "low < high"),
        ({"moves": 2.5}, "whole number"),
        ({"sample_time": 0}, "sample_time"),
        ({"kind": StabilisedHorizon, "margins": {"k_d": 1}}, "Did you mean 'kd'"),
        ({"kind": StabilisedHorizon, "margins": {"kd": -1}}, "margins"),
        ({"search": -1}, "whole number"),
        ({"sources": {"k_d": 1}}, "Did you mean 'kd'"),
    ]:
        with pytest.raises(InputError, match=message):
            closed_loop(1.0, 1, **change)
    with pytest.raises(InputError, match="one run at a time"):
        simulate_many(tube, 1, controller=RecedingHorizon(tube, "y", "u", 1, **TABLE_II), runs=2)


def test_sontags_law_gives_its_rate_of_descent():
    V = ControlLyapunov(Predictor(tube, "y", "u", [0.13, 5.0], 1, 0.25), 1.0, (0.01, 0.5), 0.13)
    assert V.u_steady == pytest.approx(0.3 / np.log(5), rel=1e-4)
    for x in V.x_steady * np.random.default_rng(0).uniform(0.97, 1.03, (20, 10)):
        (a, b), step = V.lie_derivatives(x), 1e-6 * tube.derivative(x, [V.law(x), 5.0])
        assert (V.value(x + step) - V.value(x - step)) / 2e-6 == pytest.approx(
            -np.hypot(a, b * b), rel=1e-5
        )


def test_margins_give_the_worst_rate_at_the_corners_of_the_parameters():
    predictor = Predictor(tube, "y", "u", [0.13, 5.0], 1, 0.25)
    V = ControlLyapunov(predictor, 1.0, (0.01, 0.5), 0.13, margins={"kd": 0.01, "k1": 0.1})
    corners = [tube.replace(kd=kd, k1=k1) for kd, k1 in product([0.04, 0.06], [0.3, 0.5])]
    for x in V.x_steady * np.random.default_rng(0).uniform(0.9, 1.1, (10, 10)):
        steps = [1e-6 * corner.derivative(x, [V.u_steady, 5.0]) for corner in corners]
        worst = max(V.value(x + step) - V.value(x - step) for step in steps) / 2e-6
        assert V.lie_derivatives(x)[0] == pytest.approx(worst, rel=1e-5)


def test_constraint_rescues_a_short_horizon():
    short = {"horizon": 1, "moves": 1, "move_penalty": 0.1, "limits": (0.07, 0.5)}
    free, held = (
        closed_loop(1.0, 50, kind, **short) for kind in (RecedingHorizon, StabilisedHorizon)
    )
    assert np.ptp(free["y"].loc[35:]) > 0.3 and np.ptp(held["y"].loc[35:]) < 0.02
    assert (held["V"].diff().dropna() < 0).all() and (held["outcome"] == Outcome.CONSTRAINED).any()
