"""A control Lyapunov function, Sontag's law, and the terminal constraint built from them."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_continuous_are
from scipy.optimize import brentq, minimize

from bioctl._numerics.mpc.least_squares import Problem
from bioctl._numerics.mpc.predictor import NUDGE, Predictor
from bioctl._numerics.steady_state import in_range, jacobian, zero_near
from bioctl.controllers.receding_horizon import Outcome, RecedingHorizon
from bioctl.errors import InputError, ModelWarning, SolveError, check_names, finite, positive_number
from bioctl.simulation import Plant, Signals, Value


def _operating_point(
    predictor: Predictor, target: float, limits: tuple[float, float], guess: float
) -> tuple[float, NDArray]:
    """The input and the state at which the model rests with its output at `target`."""
    model, width = predictor.model, (limits[1] - limits[0]) / 16

    def rest(move: float) -> NDArray:
        inputs = dict(zip(model.input_names, predictor.shooting.inputs([move]), strict=True))
        return model.steady_state(**inputs).to_numpy()[: model.layout.size]

    def miss(move: float) -> float:
        return predictor.output(rest(move), move) - target

    def unrest(point: NDArray) -> NDArray:
        x, move = point[:-1], point[-1]
        return np.append(predictor.rates(x, move), predictor.output(x, move) - target)

    starts = [np.append(model.layout.values, guess)]
    with suppress(SolveError), warnings.catch_warnings(action="ignore", category=ModelWarning):
        # Widen the search from the present input, since a model may not hold at its limits.
        ends = np.clip([guess - width, guess + width], *limits)
        while (errors := [miss(end) for end in ends])[0] * errors[1] > 0:
            side = int(abs(errors[1]) < abs(errors[0]))
            if ends[side] == limits[side]:
                break
            ends[side] = np.clip(ends[side] + (2 * side - 1) * width, *limits)
        else:
            move = brentq(miss, *ends, xtol=1e-12 * width)
            if abs(miss(move)) <= 1e-6 * np.abs(errors).max():
                return move, rest(move)
        starts += [np.append(rest(end), end) for end in ends]
    # The stable states jump over the target, or never reach it. An unstable one may lie there.
    for start in starts:
        if (found := zero_near(unrest, start, np.append(model.layout.small, width / 60))) is None:
            continue
        if (x := in_range(model.layout, found[:-1])) is not None and limits[0] <= found[
            -1
        ] <= limits[1]:
            return found[-1], x
    raise SolveError(
        f"No input from {limits[0]:g} to {limits[1]:g} gives a steady output of {target:g}."
    )


class ControlLyapunov:
    """``V = (x - x*)' P (x - x*) / (2 R)`` about the steady state whose output is `target`.

    P solves the Riccati equation of the linearised model, with the weight `effort` (R) on the
    input, 1 on the output, and `spread` on each state's relative deviation. So V is a control
    Lyapunov function near x*, and need not be one far away. The model must be affine in the
    input, and have one steady state with that output, stable or not. `margins` bounds the errors
    of parameters, by name; the model must be affine in those too.
    """

    def __init__(
        self,
        predictor: Predictor,
        target: float,
        limits: tuple[float, float],
        guess: float,
        effort: float = 25.0,
        spread: float = 0.01,
        margins: Mapping[str, float] | None = None,
    ) -> None:
        self.predictor, self.limits, model = predictor, limits, predictor.model
        self.mistaken = [
            model.replace(**{name: getattr(model, name) + error})
            for name, error in (margins or {}).items()
        ]
        self.u_rest, x = _operating_point(predictor, target, limits, guess)
        self.x_rest = x
        A = jacobian(lambda x: predictor.rates(x, self.u_rest), x)
        B = predictor.rates(x, self.u_rest + 1) - predictor.rates(x, self.u_rest)
        C = jacobian(lambda x: np.atleast_1d(predictor.output(x, self.u_rest)), x)
        Q = np.diag(spread * (target / np.maximum(np.abs(x), 1e-6)) ** 2) + C.T @ C
        self.P = solve_continuous_are(A, B[:, None], Q, [[effort]]) / effort

    def value(self, x: NDArray) -> Value:
        """V at a state, or at each column of `x`."""
        deviation = x.T - self.x_rest
        return np.sum(deviation @ self.P * deviation, axis=-1) / 2

    def slopes(self, x: NDArray) -> tuple[float, float]:
        """`a` and `b` in ``dV/dt = a + b (u - u*)``, at the worst that the margins allow."""
        gradient, drift = self.P @ (x - self.x_rest), self.predictor.rates(x, self.u_rest)
        inputs = self.predictor.shooting.inputs([self.u_rest])
        margin = sum(abs(gradient @ (m.derivative(x, inputs) - drift)) for m in self.mistaken)
        grip = gradient @ (self.predictor.rates(x, self.u_rest + 1) - drift)
        return gradient @ drift + margin, grip

    def law(self, x: NDArray) -> float:
        """Sontag's input, which gives ``dV/dt = -sqrt(a**2 + b**4)`` unless it is clipped."""
        a, b = self.slopes(x)
        return float(
            np.clip(self.u_rest - ((a + np.hypot(a, b * b)) / b if b else 0.0), *self.limits)
        )

    def rollout(self, x: NDArray, count: int) -> tuple[NDArray, NDArray]:
        """The law's next `count` moves, each held for a sample, and the state that they reach."""
        moves = np.empty(count)
        for k in range(count):
            moves[k] = self.law(x)
            x = self.predictor.stage(x, moves[k])[0]
        return moves, x


@dataclass
class StabilisedHorizon(RecedingHorizon):
    """Receding-horizon control whose plan must end with V no higher than Sontag's law would.

    This is constraint (34) of Igreja, Lemos and Silva. `effort`, `spread` and `margins` are those
    of `ControlLyapunov`, which is designed afresh whenever the set point or an estimate changes.
    The run gains the column ``V``. With `sontag_only` the law itself is applied.
    """

    sontag_only: bool = False
    _: KW_ONLY
    effort: float = 25.0
    spread: float = 0.01
    margins: Mapping[str, float] = field(default_factory=dict)

    def start(self, plant: Plant, y: Signals) -> None:
        super().start(plant, y)
        if len(self.moved) + len(self.outputs) > 2 or self.state_limits or self.correct_bias:
            raise InputError(
                "StabilisedHorizon has one input and one output, and takes neither state_limits "
                "nor correct_bias. Use RecedingHorizon for those."
            )
        self.limits = self.low[0], self.high[0]
        check_names(self.margins, self.fields, "parameter in margins")
        finite(list(self.margins.values()) or 0, "margins", 0)
        self.riccati = (
            positive_number(self.effort, "effort"),
            float(finite(self.spread, "spread", 0)),
        )
        self.design: object = None

    def solve(self, t: float, problem: Problem) -> tuple[NDArray, NDArray, float, int, Outcome]:
        predictor, x = problem.predictor, problem.x
        others = [u for i, u in enumerate(predictor.u) if i != predictor.slot]
        if (design := (self.target(t), predictor.model, others)) != self.design:
            self.lyapunov = ControlLyapunov(
                predictor,
                self.target(t),
                self.limits,
                self.last_move[0],
                *self.riccati,
                self.margins,
            )
            self.design = design
        self.V = self.lyapunov.value(x)
        plan, end = self.lyapunov.rollout(x, self.moves)
        iterations, outcome = 0, Outcome.SONTAG
        if not self.sontag_only:
            free, bound = super().solve(t, problem), self.lyapunov.value(end)
            gap = np.abs(free[0] - plan).max()
            # At rest both plans are the same, and comparing their V would compare round-off.
            if self.lyapunov.value(free[1][-1]) <= bound or gap < self.tolerance * np.ptp(
                self.limits
            ):
                return free
            plan, iterations, outcome = self._constrained(problem, plan, bound, gap, free[2])
        states, outputs = predictor.rollout(x, plan)
        cost = float(np.sum(problem.residuals(outputs[..., None], plan[:, None]) ** 2))
        return plan, states, cost, iterations, outcome

    def _constrained(
        self, problem: Problem, sontag: NDArray, bound: float, gap: float, least_cost: float
    ) -> tuple[NDArray, int, Outcome]:
        """Search from Sontag's feasible moves, in units of their `gap` to the free optimum."""
        (low, high), nudge = self.limits, NUDGE * np.ptp(self.limits)

        @lru_cache(maxsize=4)
        def evaluate(steps: tuple[float, ...]) -> tuple[float, NDArray, float, NDArray]:
            r, J, ends = problem.shoot(sontag + gap * np.array(steps))
            gradient = self.lyapunov.P @ (ends[:, 0] - self.lyapunov.x_rest)
            slope = gradient @ (ends[:, 1:] - ends[:, :1]) / nudge
            return (
                r @ r,
                2 * gap * r @ J,
                1 - self.lyapunov.value(ends[:, 0]) / bound,
                -gap * slope / bound,
            )

        start = np.zeros(len(sontag))
        room = max(evaluate(tuple(start))[0] - least_cost, 1e-300)
        found = minimize(
            lambda s: (evaluate(tuple(s))[0] - least_cost) / room,
            start,
            jac=lambda s: evaluate(tuple(s))[1] / room,
            bounds=list(zip((low - sontag) / gap, (high - sontag) / gap, strict=True)),
            constraints={
                "type": "ineq",
                "fun": lambda s: evaluate(tuple(s))[2],
                "jac": lambda s: evaluate(tuple(s))[3],
            },
            method="SLSQP",
            options={"ftol": 1e-7},
        )
        if found.success and evaluate(tuple(found.x))[2] >= -1e-6:
            return np.clip(sontag + gap * found.x, low, high), found.nit, Outcome.CONSTRAINED
        return sontag, found.nit, Outcome.SONTAG

    def act(self, t: float, y: Signals) -> Signals:
        return {**super().act(t, y), "V": self.V}
