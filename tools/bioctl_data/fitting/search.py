"""The search: SciPy's least squares on a rough solver first, and then on ever finer ones."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, lsq_linear

from bioctl.errors import DivergedError, InputError, SolveError
from bioctl_data.fitting.noise import deviance, estimated_noise
from bioctl_data.fitting.problem import PERTURBATION, Point, Problem

TOLERANCES = (1e-4, 1e-6, 1e-8, 1e-10)
#: The most trial points in one descent; the further starts, and among how many they are sought.
MOST_TRIALS, RESTARTS, SCATTERED = 100, 2, 60
#: A search that can go no further has converged if it is within this many standard errors.
CONVERGED = 0.3


class _Converged(Exception):
    """Ends SciPy's search, whose own tests know nothing of standard errors."""


def gauss_newton_step(
    problem: Problem, point: Point, noise: NDArray, radius: float
) -> tuple[NDArray, float]:
    """The Gauss-Newton step within the bounds, and its length in standard errors.

    It is damped beyond about `radius`. A step that the solver could not resolve has no length.
    """
    jacobian = point.jacobian / noise[:, None]
    residual = (problem.measured - point.fitted) / noise
    scale = np.sqrt(residual @ residual / max(len(residual) - len(point.z), 1)) or 1e-30
    room = [problem.place(limit) - point.z for limit in (problem.low, problem.high)]
    damped = np.vstack([jacobian / scale, np.eye(len(point.z)) / radius])
    step = lsq_linear(damped, np.append(residual / scale, 0 * point.z), room, "bvls").x
    if (np.abs(point.jacobian @ step) < 10 * point.tolerance * problem.size).all():
        return step, 0.0
    gain = residual @ residual - np.sum((residual - jacobian @ step) ** 2)
    return step, float(np.sqrt(max(gain, 0)) / scale)


def _descend(problem: Problem, first: Point, noise: NDArray, near: float) -> Point:
    """Descend until the minimum is `near` standard errors away, or no step gains."""
    best = first
    latest = first
    costs: list[float] = []

    def residual(move: NDArray) -> NDArray:
        nonlocal latest
        if np.abs(move).max() > 1e-9:
            try:
                point = problem.at(first.z + move, first.tolerance)
            except InputError as error:  # the plant refuses these values
                point = None
                problem.failure = error
            if point is None:
                return np.full(len(noise), np.inf)  # SciPy then tries a shorter step
            latest = point
        return (latest.fitted - problem.measured) / noise

    def jacobian_at(move: NDArray) -> NDArray:
        nonlocal best
        best = latest
        step, length = gauss_newton_step(problem, best, noise, radius=100)
        if length < near:
            if np.abs(step).max() < 0.02:  # so short that a straight line will do
                best = best._replace(z=best.z + step, fitted=best.fitted + best.jacobian @ step)
            raise _Converged
        costs.append(np.sum(((best.fitted - problem.measured) / noise) ** 2))
        # Along a flat, curved valley the steps gain nothing that the readings could tell.
        stalled = len(costs) > 8 and costs[-9] - costs[-1] < near * costs[-1] / len(noise)
        if stalled and gauss_newton_step(problem, best, noise, radius=1)[1] < CONVERGED:
            raise _Converged
        return best.jacobian / noise[:, None]

    low, high = (problem.place(limit) - first.z for limit in (problem.low, problem.high))
    room = np.minimum(low, -1e-8), np.maximum(high, 1e-8)  # SciPy cannot start on a bound
    with suppress(_Converged), np.errstate(all="ignore"):
        least_squares(
            residual, 0 * first.z, jacobian_at, room, ftol=first.tolerance, xtol=1e-6, gtol=None,
            max_nfev=MOST_TRIALS,
        )  # fmt: skip
    return best


def _reweighted(
    problem: Problem, point: Point, noise: NDArray, stated: NDArray, near: float
) -> tuple[Point, NDArray]:
    """Descend, and weigh the signals again by their residuals, until the weights stay."""
    for _ in range(12):
        point = _descend(problem, point, noise, near)
        before = noise
        noise = estimated_noise(problem, point, noise, stated)
        if np.ptp(np.log(noise / before)) < near:
            break
    return point, noise


def _failed(problem: Problem, z: NDArray, what: str) -> SolveError:
    values = zip(problem.unknowns, problem.values(z), strict=True)
    cause = f" {problem.failure}".split(" Check the inputs")[0] if problem.failure else ""
    return SolveError(
        f"{what} {', '.join(f'{u.label} = {value:.3g}' for u, value in values)}.{cause} Check x0, "
        "the inputs and the units; start from better values, set bounds, or fit fewer unknowns."
    )


def _from(problem: Problem, z: NDArray, stated: NDArray) -> tuple[Point, NDArray]:
    """The minimum below `z`, and the noise of each reading."""
    noise = np.where(np.isnan(stated), 0.05 * problem.size, stated)
    point = None
    # A large difference does not cancel the solver's error, which must then lie far below it.
    tolerances = TOLERANCES if problem.perturbation == PERTURBATION else TOLERANCES[2:]
    for tolerance in tolerances:
        rougher = point
        point = problem.at(z, tolerance)
        if point is None:
            if tolerance == TOLERANCES[0]:  # a rough solver can itself stray out of range
                continue
            point = rougher
            break
        # If the rougher solver's bias was under a standard error, this one's is a hundredth.
        enough = rougher is not None and gauss_newton_step(problem, point, noise, 1)[1] < 1
        near = 0.3 if tolerance == TOLERANCES[0] else 0.02
        point, noise = _reweighted(problem, point, noise, stated, near)
        z = point.z
        if enough and (noise > 1000 * tolerance * problem.size).all():
            break
    if point is None or point.tolerance == TOLERANCES[0]:
        raise _failed(problem, z, "The model cannot be run with")
    if gauss_newton_step(problem, point, noise, radius=1)[1] > CONVERGED:
        raise _failed(problem, z, "The search did not converge. It stopped at")
    return point, noise


def _is_poor(problem: Problem, point: Point, stated: NDArray) -> bool:
    """Whether some signal is missed by twice its noise, or else by a fifth of its own spread.

    A parameter that has run down to zero is suspect too: that is often a false minimum.
    """
    values = zip(problem.unknowns, problem.values(point.z), strict=True)
    if any(u.batch is None and u.low > 0 and value < 1e-4 * u.start for u, value in values):
        return True
    for i in range(len(problem.signals)):
        own = problem.signal == i
        spread = max(np.std(problem.measured[own]) / 5, 0.01 * problem.size[own][0])
        allowed = np.nan_to_num(2 * stated[own], nan=spread)
        if np.mean(((problem.measured - point.fitted)[own] / allowed) ** 2) > 1:
            return True
    return False


def _other_starts(problem: Problem, z: NDArray, stated: NDArray, inside: NDArray) -> list[NDArray]:
    """Points at which the parameters are up to 100 times larger or smaller, the best first."""
    moves = np.random.default_rng(0).uniform(-1, 1, (SCATTERED, len(z)))
    moves *= np.linspace(1, np.log(100), SCATTERED)[:, None]
    trials = np.clip(z + moves * [u.batch is None for u in problem.unknowns], *inside)
    # The adaptive solver labours over each run that blows up, so after one, try fixed steps first.
    quick = [problem.time.max() / 200] if isinstance(problem.failure, DivergedError) else []
    for step in [*quick, "adaptive"]:
        with suppress(InputError):  # the plant refuses some of the values
            fitted = problem.predict(trials, TOLERANCES[0], step)
            scores = np.array([deviance(problem, column, stated) for column in fitted.T])
            found = [trials[i] for i in scores.argsort() if np.isfinite(scores[i])]
            if found:
                return found
    return []


def _multistart(problem: Problem, stated: NDArray) -> tuple[Point, NDArray]:
    """Search from the first guess, and from other starts if that does ill."""
    low, high = problem.place(problem.low), problem.place(problem.high)
    margin = np.minimum(0.1, (high - low) / 100)
    inside = np.array([low + margin, high - margin])
    queue = [np.clip(problem.place(problem.start), *inside)]
    errors = []
    best = None
    least = np.inf
    for tried, z in enumerate(queue, 1):
        try:
            point, noise = _from(problem, z, stated)
            score = deviance(problem, point.fitted, stated)
            if score < least - 1:
                best = (point, noise)
                least = score
        except SolveError as error:
            errors.append(error)
        if best and not _is_poor(problem, best[0], stated):
            break
        if tried == 1 and any(u.batch is None for u in problem.unknowns):
            queue += _other_starts(problem, z, stated, inside)[:RESTARTS]
    if best is None:
        raise errors[0]
    return best


def _is_smooth(problem: Problem, point: Point | None) -> bool:
    """Whether the Jacobian holds over a larger step. If the rates jump, it misses their effect."""
    other = point and problem.with_large_steps().at(point.z, point.tolerance)
    if not (point and other):
        return True
    small, large = (p.jacobian / problem.size[:, None] for p in (point, other))
    gaps = np.abs(large - small).max(axis=0)
    return bool((gaps <= 0.1 * np.abs(large).max(axis=0) + 1e4 * point.tolerance).all())


def best_fit(problem: Problem, stated: NDArray) -> tuple[Point, NDArray]:
    """The best fit, and the noise of each reading."""
    problem.scale_zero_guesses(TOLERANCES[0])
    try:
        point, noise = _multistart(problem, stated)
        if _is_smooth(problem, point):
            return point, noise
    except SolveError:
        if _is_smooth(problem, problem.at(problem.place(problem.start), TOLERANCES[1])):
            raise
    return _multistart(problem.with_large_steps(), stated)
