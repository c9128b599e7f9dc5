"""Steady states: the one that a plant reaches, and the one beside a guess."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import ODEintWarning, odeint
from scipy.optimize import least_squares, root

from bioctl._numerics.layout import Layout
from bioctl.errors import SolveError, warn


class System(NamedTuple):
    """A plant at constant inputs, with both as messages name them."""

    name: str
    inputs: str
    derivative: Callable[[NDArray], NDArray]
    layout: Layout


def jacobian(
    f: Callable[[NDArray], NDArray], at: NDArray, small: NDArray | float = 1e-3
) -> NDArray:
    """The derivative of a vector function, by central differences.

    Each step is a fixed share of its variable, or of `small` if that is larger.
    """
    steps = np.diag(1e-5 * np.maximum(np.abs(at), small))
    return np.column_stack([(f(at + h) - f(at - h)) / (2 * h.max()) for h in steps])


@np.errstate(all="ignore")
def zero_near(f: Callable[[NDArray], NDArray], guess: NDArray, small: NDArray) -> NDArray | None:
    """A zero of `f` by Newton's method, in units of the guess; None if there is none nearby."""
    size = np.abs(guess) + small
    terms = np.abs(jacobian(f, guess, small)) @ size
    terms = np.where(terms > 0, terms, 1.0)
    for method in ("hybr", "lm"):
        z = size * root(lambda z: f(z * size) / terms, guess / size, method=method, tol=1e-13).x
        if (np.abs(f(z)) <= 1e-10 * np.abs(jacobian(f, z, small)) @ (np.abs(z) + small)).all():
            return z
    return None


def in_range(layout: Layout, x: NDArray | None) -> NDArray | None:
    """The state with round-off below its lower limits taken away; None if it is truly outside."""
    if x is None or not ((x >= layout.low) & (x <= layout.high)).all():
        return None
    return np.maximum(x, [v.low for v in layout.owners])


@np.errstate(all="ignore")
def beside(plant: System, guess: NDArray, named: NDArray) -> NDArray:
    """The steady state nearest to `guess` in the states that are `named`, a mask."""
    small, starts = plant.layout.small, [guess]

    def f(x: NDArray, _: float = 0) -> NDArray:
        return plant.derivative(x)

    if not named.all():
        # Bring the other states into line with the guess: by letting them settle, and by fitting.
        with warnings.catch_warnings(action="ignore", category=ODEintWarning):
            starts.append(odeint(lambda x, _: f(x) * ~named, guess, [0, 1e3], mxstep=5000)[-1])
        size = np.abs(guess) + 1e3 * small
        terms = np.abs(jacobian(f, guess, small)) @ size + 1e-300

        def fill(others: NDArray) -> NDArray:
            return guess + size * (np.eye(len(guess))[:, ~named] @ others)

        with suppress(ValueError):  # the rates are undefined at the guess
            fit = least_squares(lambda v: f(fill(v)) / terms, np.zeros((~named).sum()), gtol=1e-14)
            starts.append(fill(fit.x))

    def distance(x: NDArray) -> float:
        return (np.abs(x - guess) / (np.maximum(np.abs(x), np.abs(guess)) + small))[named].max()

    found = [in_range(plant.layout, zero_near(f, x, small)) for x in starts if np.isfinite(x).all()]
    if (rest := min((x for x in found if x is not None), key=distance, default=None)) is None:
        raise SolveError(
            f"{plant.name} has no steady state in its valid range near that guess at "
            f"{plant.inputs}. Guess more of the states, or try other inputs."
        )
    if distance(rest) > 0.9:
        warn(
            "The nearest steady state that was found is far from the guess, and may be washout. "
            "Check it, and guess more of the states if it is not the one that you meant."
        )
    return rest


@np.errstate(all="ignore")
def settle(plant: System, x: NDArray) -> NDArray:
    """The steady state that the plant reaches from `x`."""
    small = plant.layout.small

    def f(x: NDArray, _: float = 0) -> NDArray:
        return plant.derivative(x)

    for span in (1e2, 1e3, 1e4, 1e5, 1e6):
        before = x
        with warnings.catch_warnings():
            warnings.simplefilter("error", ODEintWarning)
            try:
                x = odeint(f, x, [0, span], atol=1.5e-8 * plant.layout.scale, mxstep=50_000)[-1]
            except ODEintWarning:
                break
        if in_range(plant.layout, x) is None:
            break
        rest = in_range(plant.layout, zero_near(f, x, small))
        if rest is None or (np.abs(rest - x) >= 1e-3 * (np.abs(rest) + small)).any():
            # A batch stops too, but anywhere on a line of steady states, which defeats Newton.
            stopped = span > 1e3 and (np.abs(x - before) < 1e-7 * (np.abs(x) + small)).all()
            rest = in_range(plant.layout, x) if stopped else None
        if rest is not None:
            poles = np.linalg.eigvals(np.nan_to_num(jacobian(f, rest, small)))
            if (growth := poles.real.max()) > 1e-7 * np.abs(poles).max():
                warn(
                    f"{plant.name} stays at this steady state only because it starts "
                    f"there. It is unstable: an upset grows at {growth:.3g} 1/h. Start the plant "
                    "elsewhere (with some cells, say), or choose a state with near={...}."
                )
            return rest
    raise SolveError(
        f"{plant.name} does not come to rest within its valid range at "
        f"{plant.inputs}. Simulate it to see where it goes, or look for an unstable steady "
        "state with near={...}."
    )
