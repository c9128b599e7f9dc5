from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from plants import Chemostat, Lag

from benchmarks.problems import Ethanol
from bioctl import InputError, Plant, SolveError, Variable, optimal_input, simulate
from bioctl._numerics.optimal.convergence import ascent_direction
from bioctl._numerics.optimal.problem import ControlProblem, Scales
from bioctl._numerics.optimal.transcription import ShootingProblem
from bioctl._numerics.shooting import LinearRecursion
from bioctl.analysis import optimal
from bioctl.models import FedBatchReactor, YeastFermenter


def harvest(y):
    return y["P"] * y["V"]


class Cart(Plant):
    states = (Variable("place", 0.0), Variable("speed", 0.0), Variable("effort", 0.0))
    inputs = (Variable("a", 0.0), Variable("b", 0.0), Variable("price", 1.0))

    def rates(self, x, u):
        return x[1], u[0] + u[1], u[2] * u[0] ** 2 / 2 + u[1] ** 2

    def outputs(self, x, u):
        return {"profit": x[0] - x[2], "push": u[0] + u[1]}


def test_ethanol_with_a_volume_limit_reaches_ipopts_optimum():
    """IPOPT's best is 20,809. With the last burst of feed a stage earlier, the top is 20,658."""
    best = optimal_input(Ethanol(), harvest, "u", 61.2, (0, 12), 20, state_limits={"V": (0, 200)})
    run = simulate(Ethanol(), 61.2, inputs=best.inputs)
    assert harvest(run.iloc[-1]) == pytest.approx(best.value) and best.value >= 0.999 * 20_809
    assert run["V"].max() == pytest.approx(200, rel=1e-6)


@pytest.mark.parametrize("flow, volume, worth", [(1e6, 1, 1e-9), (1e-3, 1, 1), (1, 1e-3, 1e6)])
def test_the_optimum_does_not_depend_on_units(flow, volume, worth):
    """32.29 is feasible on 15 stages, and a single search from the best constant stops at 32.03."""

    @dataclass(frozen=True)
    class Scaled(FedBatchReactor):
        def rates(self, x, u):
            return super().rates(x, [u[0] / flow])

    bounds, x0 = (0, 2 * flow * volume), {"V": volume}
    best = optimal_input(Scaled(), lambda y: worth * harvest(y), "u", 15, bounds, 15, x0=x0)
    assert best.value / worth / volume == pytest.approx(32.29, abs=0.005)


@pytest.mark.parametrize("price", [{0: 1, 1.1: 2}, lambda t: 1 + (t >= 1.1)])
def test_two_inputs_an_output_and_a_schedule_match_the_closed_form(price):
    """Each stage's push is the time that is left, over the mean price of pushing."""
    bounds = {"a": (0, 1.5), "b": (-1, 1)}
    best = optimal_input(
        Cart(), lambda y: y["profit"], ["a", "b"], 2, bounds, 8, inputs={"price": price}
    )
    left, prices = 2 - np.arange(0.125, 2, 0.25), np.array([1, 1, 1, 1, 1.6, 2, 2, 2])
    np.testing.assert_allclose(best.inputs["a"].values, np.minimum(left / prices, 1.5), atol=1e-5)
    np.testing.assert_allclose(best.inputs["b"].values, left / 2, atol=1e-5)
    assert simulate(Cart(), 2, inputs=best.inputs)["profit"].iloc[-1] == pytest.approx(best.value)


def test_limits_hold_along_the_way_and_on_outputs():
    def farthest(**limits):
        return optimal_input(Cart(), lambda y: y["place"], "a", 2, (-1, 1), 8, state_limits=limits)

    assert farthest(speed=(-1e9, 0.5)).value == pytest.approx(0.125 + 0.5 * 1.5, rel=1e-5)
    assert farthest(push=(-np.inf, 0.3)).value == pytest.approx(0.6, rel=1e-5)
    with pytest.raises(SolveError, match="keeps speed within state_limits"):
        farthest(speed=(1, 2))


def test_a_stiff_plant_needs_no_step():
    best = optimal_input(Lag(tau=1e-4), lambda y: -abs(y["x"] - 1), "u", 10, (0, 3), 2)
    assert best.schedule(10) == pytest.approx(0.5, abs=1e-4)
    yeast = optimal_input(
        YeastFermenter(), lambda y: -((y["Tr"] - 28) ** 2), "Fag", 10, (0, 200), 2
    )
    assert simulate(YeastFermenter(), 10, inputs=yeast.inputs)["Tr"].iloc[-1] == pytest.approx(
        28, abs=0.01
    )


def test_a_search_that_stalls_is_not_a_result(monkeypatch):
    monkeypatch.setattr(
        optimal,
        "_maximise",
        lambda nlp, v, unit, _: SimpleNamespace(x=v / unit, success=True, nit=1),
    )
    with pytest.raises(SolveError, match="stalls short of an optimum"):
        optimal_input(Cart(), lambda y: y["profit"], "a", 2, (0, 1.5), 8)


def test_the_test_of_convergence_tells_a_ridge_from_a_peak():
    nlp = SimpleNamespace(
        gradient=lambda v: -100 * np.sign(v[0] - v[1]) * np.array([1, -1]) - 2 * (v - 0.5),
        constraints=lambda v: np.empty(0),
        jacobian=lambda v: np.empty((0, 2)),
        scales=Scales(1.0, np.empty((0, 2))),
    )
    assert ascent_direction(nlp, np.array([0.5, 0.5])) is None
    assert (ascent_direction(nlp, np.array([0.2 + 1e-9, 0.2])) > 0).all()


@pytest.mark.parametrize(
    "change, message",
    [
        ({"manipulated": ["D", "S_in"], "bounds": {"D": (0, 1)}}, "no entry for S_in"),
        ({"manipulated": ["D", "D"]}, "once"),
        ({"inputs": {"D": 1}}, "take it out of inputs"),
        ({"inputs": {"Sin": 1}}, "Did you mean 'S_in'"),
        ({"state_limits": {"x": (0, 1)}}, "Did you mean 'X'"),
        ({"state_limits": {"X": (2, 1)}}, "low < high"),
        ({"state_limits": {"X": 2}}, r"must be \(low, high\)"),
        ({"objective": lambda y: y["od"]}, "Did you mean 'OD'"),
    ],
)
def test_bad_problems_are_explained(change, message):
    problem = {"objective": lambda y: y["X"], "manipulated": "D", "t_end": 1, "bounds": (0, 0.4)}
    with pytest.raises(InputError, match=message):
        optimal_input(Chemostat(), stages=2, **problem | change)


@pytest.mark.parametrize("plant, step", [(FedBatchReactor(), 0.01), (Ethanol(), None)])
def test_paths_and_gradients_agree_with_plain_simulation(plant, step):
    """Each path starts from the one before, so the schedules are unlike on purpose."""
    limits, edges, rng = np.array([[0, 200.0]]), np.arange(5) * 3.0, np.random.default_rng(0)
    x0, bounds = plant.state_vector(), np.array([[0, 2.0]])
    problem = ControlProblem(plant, harvest, ["u"], bounds, ["V"], limits, x0, 15, {})
    nlp = ShootingProblem(problem, edges, Scales(1.0, np.ones((1, 2))), step, 1e-10)

    def plainly(v):
        feed, how = dict(zip(edges, 2 * v, strict=True)), {"step": step, "tolerance": 1e-12}
        return harvest(simulate(plant, 15, inputs={"u": feed}, dt=3, **how).iloc[-1])

    for v in rng.uniform(0.02, 0.9, (4, 5)):
        assert nlp.objective(v) == pytest.approx(plainly(v), rel=1e-7)
        gradient, normals = nlp.gradient(v), nlp.jacobian(v)
        way = rng.normal(size=5)
        slope = (plainly(v + 1e-4 * way) - plainly(v - 1e-4 * way)) / 2e-4
        assert gradient @ way == pytest.approx(slope, abs=1e-3 * np.abs(gradient).max())
        np.testing.assert_allclose(normals[-2:], [[6] * 5, [-6] * 5], rtol=1e-6)  # V is linear


def test_the_banded_chain_rule_is_the_plain_recursion():
    rng = np.random.default_rng(0)
    for stages, n in [(1, 1), (1, 3), (7, 1), (9, 4)]:
        A, push, worth = (rng.normal(size=(stages, n, *tail)) for tail in ([n], [], []))
        change, changes = np.zeros(n), []
        for k in range(stages):
            changes.append(change := A[k] @ change + push[k])
        np.testing.assert_allclose(LinearRecursion(A).forward(push), changes)
        assert np.sum(LinearRecursion(A).adjoint(worth) * push) == pytest.approx(
            np.sum(worth * changes)
        )
