"""The ways round the optimisers' limits that docs/simulation.md gives, on a level in a tank."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from bioctl import Plant, RecedingHorizon, Variable, optimal_input, simulate


class Tank(Plant):
    states = (Variable("level", 0.0),)
    inputs = (Variable("flow", 0.0),)

    def rates(self, x, u):
        return (u[0] - x[0],)


class SlowValve(Plant):
    states = (Variable("level", 0.0), Variable("flow", 0.0))
    inputs = (Variable("flow_rate", 0.0),)

    def rates(self, x, u):
        return x[1] - x[0], u[0]


def test_a_free_final_time_by_an_outer_search():
    def loss(t_end):  # an hour costs 0.2, so the best time is where exp(-t) is 0.2
        best = optimal_input(Tank(), lambda y: y["level"], "flow", t_end, (0, 1), 2, starts=1)
        return 0.2 * t_end - best.value

    assert minimize_scalar(loss, bounds=(1, 3)).x == pytest.approx(np.log(5), rel=1e-3)


def test_a_limit_on_the_end_point_by_a_penalty():
    def objective(y):
        return y["level"] - 1000 * np.maximum(y["level"] - 0.5, 0) ** 2

    best = optimal_input(Tank(), objective, "flow", 2, (0, 1), 4)
    end = simulate(Tank(), 2, inputs=best.inputs)["level"].iloc[-1]
    assert end == pytest.approx(0.5 + 1 / 2000, abs=1e-4)


def test_a_limit_on_moves_by_making_the_input_a_state():
    law = RecedingHorizon(
        SlowValve(), "level", "flow_rate", 2.0, horizon=2, moves=4, move_penalty=1e-3,
        limits=(-0.25, 0.25), state_limits={"flow": (0, 1)},
    )  # fmt: skip
    flow = simulate(SlowValve(), 6, controller=law)["flow"]
    np.testing.assert_allclose(flow, np.minimum(0.25 * flow.index, 1), atol=1e-3)
