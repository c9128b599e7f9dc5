"""A plan with two inputs and binding limits is IPOPT's, in any units."""

from dataclasses import dataclass

import casadi
import numpy as np
import pytest

from bioctl import Plant, RecedingHorizon, Variable, simulate

pytestmark = pytest.mark.filterwarnings("error::bioctl.ModelWarning")
MOVES, DT = 8, 0.5


@dataclass(frozen=True)
class Culture(Plant):
    """`x_unit` and `s_unit` are the sizes of 1 g/L of biomass and of substrate."""

    mu_max: float = 0.5
    Ks: float = 0.3
    x_unit: float = 1.0
    s_unit: float = 1.0

    @property
    def states(self):
        return Variable("X", 4 * self.x_unit, low=0), Variable("S", 0.2 * self.s_unit, low=0)

    @property
    def inputs(self):
        return Variable("D", 0.2, low=0), Variable("S_in", 10 * self.s_unit, low=0)

    def rates(self, x, u):
        mu = self.mu_max * x[1] / (self.Ks * self.s_unit + x[1])
        return (mu - u[0]) * x[0], u[0] * (u[1] - x[1]) - 2 * mu * x[0] / self.x_unit * self.s_unit


def ipopt(plant, targets, highest, steps=20):
    """The first move and the cost, by direct multiple shooting on a finer grid than ours."""
    x, u, h = casadi.SX.sym("x", 2), casadi.SX.sym("u", 2), DT / steps

    def f(x):
        return casadi.vertcat(*plant.rates(x, u), casadi.sumsqr(x - targets))

    k1 = f(x)
    k2 = f(x + h / 2 * k1[:2])
    k3 = f(x + h / 2 * k2[:2])
    change = h / 6 * (k1 + 2 * k2 + 2 * k3 + f(x + h * k3[:2]))
    step = casadi.Function("step", [x, u], [x + change[:2], change[2]]).map(MOVES * steps)
    problem = casadi.Opti()
    X, U = problem.variable(2, MOVES * steps), problem.variable(2, MOVES)
    ends, costs = step(casadi.horzcat([4, 0.2], X[:, :-1]), casadi.kron(U, np.ones((1, steps))))
    changes = casadi.diff(casadi.horzcat([0.2, 10], U), 1, 1)
    moving = 5 * casadi.sumsqr(changes[0, :]) + 0.01 * casadi.sumsqr(changes[1, :])
    problem.minimize(casadi.sum2(costs) + DT * moving)
    problem.subject_to(ends == X)
    for row, low, high in [(X[0, :], 0, highest[0]), (X[1, :], 0, highest[1])]:
        problem.subject_to(problem.bounded(low, row, high))
    for row, low, high in [(U[0, :], 0.01, 0.45), (U[1, :], 1, 30)]:
        problem.subject_to(problem.bounded(low, row, high))
    problem.set_initial(X, np.tile([[4], [0.2]], MOVES * steps))
    problem.set_initial(U, np.tile([[0.2], [10]], MOVES))
    problem.solver("ipopt", {"print_time": 0}, {"print_level": 0, "sb": "yes"})
    solution = problem.solve()
    return solution.value(U)[:, 0], solution.value(problem.f)


def planned(plant, targets, highest):
    units = np.array([plant.x_unit, plant.s_unit])
    law = RecedingHorizon(
        plant,
        ["X", "S"],
        ["D", "S_in"],
        list(targets * units),
        horizon=MOVES * DT,
        moves=MOVES,
        move_penalty={"D": 5, "S_in": 0.01 / units[1] ** 2},
        limits={"D": (0.01, 0.45), "S_in": (units[1], 30 * units[1])},
        weights=dict(zip("XS", units**-2, strict=True)),
        state_limits={name: (None, v) for name, v in zip("XS", highest * units, strict=True)},
    )
    first = simulate(plant, 0.1, controller=law, dt=0.1).iloc[0]
    return np.array([first["D"], first["S_in"] / units[1]]), first["cost"]


@pytest.mark.parametrize("seed", range(10))
def test_random_plants_in_random_units(seed):
    rng = np.random.default_rng(seed)
    plant = Culture(*rng.uniform([0.4, 0.2], [0.7, 0.8])) if seed else Culture()
    targets = rng.uniform([6, 0.3], [8, 1.5]) if seed else np.array([7, 0.5])
    highest = rng.uniform([5.5, 0.5], [7, 1.2]) if seed else np.array([6.5, 0.7])
    move, cost = ipopt(plant, targets, highest)
    for x_unit, s_unit in [(1e-6, 1e9), (1e9, 1e-6), 10 ** rng.uniform(-6, 9, 2)]:
        ours = planned(plant.replace(x_unit=x_unit, s_unit=s_unit), targets, highest)
        # The two impose the limits on different grids.
        assert ours[1] == pytest.approx(cost, rel=2e-3)
        assert (np.abs(ours[0] - move) < 0.02 * np.array([0.44, 29])).all()
