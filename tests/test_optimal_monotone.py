"""Wider bounds and looser limits never give a worse optimum, or none."""

from dataclasses import dataclass

import numpy as np
import pytest

from bioctl import Plant, Variable, optimal_input


@dataclass(frozen=True)
class Hot(Plant):
    """It can be quenched early or left to ignite, and each is a local optimum."""

    activation: float = 25.5
    price: float = 0.1
    states = (Variable("warm", 0.085), Variable("fuel", 0.1), Variable("cost", 0.0))
    inputs = (Variable("cool", 0.0),)

    def rates(self, x, u):
        (warm, fuel, _), (cool,) = x, u
        burn = (fuel + 0.5) * np.exp(self.activation * warm / (warm + 2))
        cost = warm**2 + fuel**2 + self.price * cool**2
        return burn - (2 + cool) * (warm + 0.25), 0.5 - fuel - burn, cost


@dataclass(frozen=True)
class FedBatch(Plant):
    Ks: float = 0.1
    states = (Variable("X", 0.5, low=0), Variable("S", 10.0, low=0), Variable("V", 1.0, low=0))
    inputs = (Variable("F", 0.0, low=0),)

    def rates(self, x, u):
        (X, S, V), (F,) = x, u
        mu = 0.4 * S / (self.Ks + S)
        return (mu - F / V) * X, -2 * mu * X + F / V * (200 - S), F + 0 * V


def never_worse(values):
    return (np.diff(values) >= -1e-4 * np.abs(values[:-1])).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_wider_bounds(seed):
    plant = Hot(*np.random.default_rng(seed).uniform([24, 0.05], [27, 0.15])) if seed else Hot()
    values = [
        optimal_input(plant, lambda y: -y["cost"], "cool", 0.8, bounds, 20).value
        for bounds in [(0, 6), (-10, 10), (-100, 100)]
    ]
    assert never_worse(values)


@pytest.mark.slow
@pytest.mark.parametrize(
    "Ks, hours, stages, volume, sugar",
    [
        (0.1, 12, 12, 1.5, 12),
        (0.05, 12, 10, 1.3, 12),
        (0.1, 14, 12, 1.3, 11),
        (0.2, 14, 16, 1.2, 12),
    ],
)
def test_looser_limits_reach_what_the_mass_balance_allows(Ks, hours, stages, volume, sugar):
    def best(most_feed, most_sugar):
        limits = {"V": (None, volume), "S": (None, most_sugar)}
        problem = FedBatch(Ks), lambda y: y["X"] * y["V"], "F", hours, (0, most_feed), stages
        return optimal_input(*problem, state_limits=limits).value

    values = [best(0.2, sugar), best(20, 2 * sugar)]
    all_sugar_used = 0.5 + (10 + 200 * (volume - 1)) / 2
    assert never_worse(values) and values == pytest.approx([all_sugar_used] * 2, rel=1e-3)
