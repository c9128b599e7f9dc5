"""Two published problems from outside the book, for the benchmarks and the tests.

Their equations are plain functions, so that CasADi can be given the very same ones.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from bioctl import Plant, RecedingHorizon, Variable
from bioctl.simulation import Value

Values = Sequence[Value]


def van_de_vusse(x: Values, u: Values, exp: Callable = np.exp) -> Values:
    """The cooled reactor A -> B -> C, 2 A -> D, with the constants of Klatt and Engell."""
    (A, B, T, TK), (F, Q) = x, u
    k1, k3 = 1.287e12 * exp(-9758.3 / (T + 273.15)), 9.043e9 * exp(-8560 / (T + 273.15))
    heat = (-4.2 * k1 * A + 11 * k1 * B + 41.85 * k3 * A * A) / (0.9342 * 3.01)
    wall = 4032 * 0.215 * (TK - T)
    return (
        F * (5.1 - A) - k1 * A - k3 * A * A,
        k1 * (A - B) - F * B,
        heat + F * (130 - T) + wall / (0.9342 * 3.01 * 10.01),
        (Q - wall) / 10,
    )


class VanDeVusse(Plant):
    states = tuple(Variable(*pair) for pair in {"A": 0.8, "B": 0.5, "T": 134.1, "TK": 130}.items())
    inputs = (Variable("F", 10.0), Variable("Q", -1000.0))

    def rates(self, x: Values, u: Values) -> Values:
        return van_de_vusse(x, u)


def two_input_planner(hottest: float, tolerance: float = 1e-5) -> RecedingHorizon:
    """Hold A and B by the feed and the cooling, with T no higher than `hottest`."""
    return RecedingHorizon(
        VanDeVusse(), ["A", "B"], ["F", "Q"], [1.2, 1.0], horizon=0.04, moves=8, step=0.00125,
        move_penalty={"F": 1e-3, "Q": 1e-7}, limits={"F": (5, 100), "Q": (-8500, 0)},
        weights={"A": 1, "B": 4}, state_limits={"T": (None, hottest)}, tolerance=tolerance,
    )  # fmt: skip


class Ethanol(Plant):
    """Chen and Hwang's fed-batch."""

    states = tuple(Variable(n, v, low=0) for n, v in {"X": 1, "S": 150, "P": 0, "V": 10}.items())
    inputs = (Variable("u", 0.0, low=0),)

    def rates(self, x: Values, u: Values) -> Values:
        (X, S, P, V), (F,) = x, u
        mu, q = 0.408 / (1 + P / 16) * S / (0.22 + S), S / (0.44 + S) / (1 + P / 71.5)
        return (mu - F / V) * X, F * (150 - S) / V - 10 * mu * X, q * X - F * P / V, F
