"""Steady states: the one that a plant reaches, and the one nearest to a guess."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, root

from bioctl._numerics.differences import Function, jacobian
from bioctl._numerics.integrators import integrate
from bioctl._numerics.layout import Layout
from bioctl.errors import SolveError, warn


class System(NamedTuple):
    """A plant at constant inputs, with both as messages name them."""

    name: str
    inputs: str
    derivative: Function
    layout: Layout


@np.errstate(all="ignore")
def newton(f: Function, guess: NDArray, small: NDArray) -> NDArray | None:
    """A root of `f`, sought in units of the guess; None if there is none nearby."""
    scale = np.abs(guess) + small
    terms = np.abs(jacobian(f, guess, small)) @ scale
    terms = np.where(terms > 0, terms, 1.0)
    for method in ("hybr", "lm"):
        z = scale * root(lambda z: f(z * scale) / terms, guess / scale, method=method, tol=1e-13).x
        if (np.abs(f(z)) <= 1e-10 * np.abs(jacobian(f, z, small)) @ (np.abs(z) + small)).all():
            return z
    return None


def in_range(layout: Layout, x: NDArray | None) -> NDArray | None:
    """The state with round-off below its lower limits taken away; None if it is truly outside."""
    if x is None or layout.outside(x).any():
        return None
    return np.maximum(x, [v.low for v in layout.owners])


def _completed(system: System, guess: NDArray, named: NDArray) -> list[NDArray]:
    """The guess, with the states that it does not name left to settle, and fitted."""
    f = system.derivative
    small = system.layout.small
    hours = [0, 1e3, 1e6, 1e9, 1e12]  # the plant may be slow, or may drift away in the end
    settled, solved = integrate(lambda _, x: f(x) * ~named, hours, guess, mxstep=5000)
    starts = list(settled[1 : solved + 1])
    scale = np.abs(guess) + 1e3 * small
    terms = np.abs(jacobian(f, guess, small)) @ scale + 1e-300

    def fill(others: NDArray) -> NDArray:
        return guess + scale * (np.eye(len(guess))[:, ~named] @ others)

    with suppress(ValueError):  # the rates are undefined at the guess
        fit = least_squares(lambda v: f(fill(v)) / terms, np.zeros((~named).sum()), gtol=1e-14)
        starts.append(fill(fit.x))
    return starts


@np.errstate(all="ignore")
def nearest(system: System, guess: NDArray, named: NDArray) -> NDArray:
    """The steady state nearest to `guess` in the states that are `named`, a mask."""
    small = system.layout.small

    def distance(x: NDArray) -> float:
        return (np.abs(x - guess) / (np.maximum(np.abs(x), np.abs(guess)) + small))[named].max()

    starts = [guess] if named.all() else [guess, *_completed(system, guess, named)]
    roots = [newton(system.derivative, x, small) for x in starts if np.isfinite(x).all()]
    valid = [in_range(system.layout, x) for x in roots]
    steady = min((x for x in valid if x is not None), key=distance, default=None)
    if steady is None:
        raise SolveError(
            f"{system.name} has no steady state in its valid range near that guess at "
            f"{system.inputs}. Guess more of the states, or try other inputs."
        )
    if distance(steady) > 0.9:
        warn(
            "The nearest steady state that was found is far from the guess, and may be washout. "
            "Check it, and guess more of the states if it is not the one that you meant."
        )
    return steady


def _warn_if_unstable(system: System, x: NDArray) -> None:
    poles = np.linalg.eigvals(np.nan_to_num(jacobian(system.derivative, x, system.layout.small)))
    growth = poles.real.max()
    if growth > 1e-7 * np.abs(poles).max():
        warn(
            f"{system.name} stays at this steady state only because it starts "
            f"there. It is unstable: an upset grows at {growth:.3g} 1/h. Start the plant "
            "elsewhere (with some cells, say), or choose a state with near={...}."
        )


@np.errstate(all="ignore")
def reached(system: System, x: NDArray) -> NDArray:
    """The steady state that the plant reaches from `x`."""
    f = system.derivative
    layout = system.layout
    # A very slow plant is given more time, or it would seem to have stopped.
    fastest = np.abs(np.linalg.eigvals(np.nan_to_num(jacobian(f, x, layout.small)))).max()
    slowness = np.clip(1e-2 / fastest, 1, 1e9) if fastest else 1
    for hours in (1e2, 1e3, 1e4, 1e5, 1e6):
        before = x
        path = integrate(lambda _, x: f(x), [0, hours * slowness], x, atol=1.5e-8 * layout.scale)
        x = path.states[-1]
        if not path.complete or in_range(layout, x) is None:
            break
        steady = in_range(layout, newton(f, x, layout.small))
        if steady is None or (np.abs(steady - x) >= 1e-3 * (np.abs(steady) + layout.small)).any():
            # A batch stops too, but anywhere on a line of steady states, which defeats Newton.
            stopped = (np.abs(x - before) < 1e-7 * (np.abs(x) + layout.small)).all()
            steady = in_range(layout, x) if hours > 1e3 and stopped else None
        if steady is not None:
            _warn_if_unstable(system, steady)
            return steady
    raise SolveError(
        f"{system.name} does not come to rest within its valid range at {system.inputs}. Simulate "
        "it to see where it goes, or look for an unstable steady state with near={...}."
    )
