"""The uncertainty of a least-squares fit whose residuals are autocorrelated."""

from __future__ import annotations

from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky_banded, orth, solve_banded
from scipy.special import softmax


def column_space(jacobian: NDArray) -> NDArray:
    """Orthonormal columns that span the patterns which a fit with this Jacobian can take up."""
    lengths = np.linalg.norm(jacobian, axis=0)
    return orth(jacobian / np.where(lengths > 0, lengths, 1), 1e-5)


def _is_autocorrelated(residual: NDArray) -> bool:
    """Whether near neighbours are alike, by three standard deviations more than by chance."""
    n = len(residual)
    alike = np.cumsum([residual[k:] @ residual[:-k] for k in range(1, min(n // 20, 20) + 2)])
    chance = residual @ residual * np.sqrt(np.arange(1, len(alike) + 1) / n)
    return bool((alike > 3 * chance).any())


def autocorrelated_covariance(
    gaps: NDArray, residual: NDArray, jacobian: NDArray, influence: NDArray
) -> NDArray | None:
    """The covariance of ``influence @ noise``, or None if the residuals look independent.

    The noise is taken as a white part and a part that forgets exponentially. Its memory, and the
    share of each part, are averaged over a grid by their restricted likelihood, which allows for
    the slow noise that the fit has absorbed.

    `gaps` is the time since the row before, infinite where a record begins. `jacobian` has a column
    for each unknown, and `influence` a row.
    """
    basis = column_space(jacobian)
    residual, free = residual - basis @ (basis.T @ residual), len(residual) - basis.shape[1]
    steps = gaps[np.isfinite(gaps) & (gaps > 0)]
    if free < 8 or not len(steps) or not _is_autocorrelated(residual):
        return None
    memories = np.geomspace(np.median(steps) / 2, steps.sum() / np.isinf(gaps).sum() / 2, 10)
    both = np.column_stack([basis, residual])
    ones = 0 * residual + 1
    scores = []
    covariances = []
    for memory, white in product(memories, [1e-4, 0.003, 0.03, 0.15, 0.4, 0.7, 0.9]):
        # Each row, less what it keeps of the one before, is correlated only with its neighbours.
        kept = np.exp(-gaps / memory)
        diagonal = white * (1 + kept**2) + (1 - white) * (1 - kept**2)
        root = cholesky_banded([diagonal, white * np.append(-kept[1:], 0)], lower=True)
        whitened = solve_banded((1, 0), root, both - kept[:, None] * np.roll(both, 1, axis=0))
        sizes = np.abs(np.diag(np.linalg.qr(whitened, mode="r")))
        scores.append(-np.log(root[0]).sum() - np.log(sizes[:-1]).sum() - free * np.log(sizes[-1]))
        effect = solve_banded((0, 1), np.array([-kept, ones]), influence.T)
        effect = root[0, :, None] * effect + root[1, :, None] * np.roll(effect, -1, axis=0)
        covariances.append(sizes[-1] ** 2 / free * effect.T @ effect)
    # The sizes are averaged in logarithms, or the few longest memories would rule the result.
    weights = softmax(scores)
    variances = np.diagonal(covariances, axis1=1, axis2=2) + 1e-300
    scales = np.sqrt(np.exp(weights @ np.log(variances)) / variances)
    return np.einsum("k,ki,kij,kj->ij", weights, scales, covariances, scales)
