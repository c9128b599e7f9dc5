"""Which input should control which output: the relative gain array and its relatives.

Each function takes a square gain matrix, with a row per output and a column per input. It may
be complex, and a DataFrame keeps its labels.
"""

from __future__ import annotations

from itertools import permutations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bioctl.errors import InputError, finite, warn

if TYPE_CHECKING:
    from bioctl.analysis.linear import LinearModel


def _square(gain: Any) -> NDArray:
    try:
        G = np.asarray(gain, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(
            "The gain must be a matrix of numbers, with rows of equal length."
        ) from None
    if G.ndim != 2 or G.shape[0] != G.shape[1] or not G.size:
        raise InputError(f"The gain has shape {G.shape}. Choose as many inputs as outputs.")
    finite(np.abs(G), "The gain")
    return G if G.imag.any() else G.real


def _invertible(gain: Any) -> NDArray:
    G = scaled = _square(gain)
    for axis in (1, 0):  # so that the test does not depend on units
        scaled = scaled / np.maximum(np.abs(scaled).max(axis=axis, keepdims=True), 1e-300)
    if np.linalg.svd(scaled, compute_uv=False)[-1] < 1e-10:
        raise InputError(
            "The gain matrix is singular: these inputs cannot move these outputs independently. "
            "Replace an input or output that has no effect or merely repeats another."
        )
    for axis, kind in [(1, "row"), (0, "column")]:
        sizes = np.abs(G).max(axis=axis)
        if sizes.min() < 1e-12 * sizes.max():
            warn(
                f"The gain's {kind} {sizes.argmin()} is tiny beside the rest. If it is round-off, "
                "the matrix is singular and the result means nothing. If it is units, rescale it."
            )
    return G


def rga(gain: Any) -> Any:
    """The relative gain array: each gain with the other loops open, over that with them closed.

    >>> rga([[12.8, -18.9], [6.6, -19.4]]).round(2).tolist()
    [[2.01, -1.01], [-1.01, 2.01]]
    """
    G = _invertible(gain)
    array = G * np.linalg.inv(G).T
    return (
        pd.DataFrame(array, gain.index, gain.columns) if isinstance(gain, pd.DataFrame) else array
    )


def dynamic_rga(model: LinearModel, frequencies: ArrayLike) -> NDArray:
    """The complex relative gain array at each frequency (rad/h), stacked."""
    return np.array([rga(G) for G in model.response(np.atleast_1d(frequencies))])


def prga(gain: Any) -> Any:
    """The performance RGA, ``diag(G) inv(G)``, which also shows one-way interaction.

    Its rows and columns are both outputs. Scale the outputs first.
    """
    G = _invertible(gain)
    array = np.diag(G)[:, None] * np.linalg.inv(G)
    return pd.DataFrame(array, gain.index, gain.index) if isinstance(gain, pd.DataFrame) else array


def condition_number(gain: Any) -> float:
    """The plant's strongest direction over its weakest. It depends on scaling."""
    return float(np.linalg.cond(_invertible(gain)))


def morari_index(gain: Any) -> float:
    """The smallest singular value: the gain in the weakest direction. It depends on scaling."""
    return float(np.linalg.svd(_square(gain), compute_uv=False)[-1])


def niederlinski_index(gain: Any) -> float:
    """``det(G) / prod(diag(G))`` at steady state, for the pairing on the diagonal.

    If it is negative, a stable plant with integral action in every loop becomes unstable.
    """
    G = _invertible(gain)
    if np.iscomplexobj(G) or not np.diag(G).all():
        raise InputError("This index needs a real gain with no zero on its diagonal. Pair anew.")
    return float(np.linalg.det(G) / np.prod(np.diag(G)))


def pairings(gain: Any) -> pd.DataFrame:
    """Every pairing of a real gain, the largest ``least`` relative gain first.

    There is a column for each output, which names its input. Up to 8 loops are allowed.
    """
    array = pd.DataFrame(rga(gain))
    n = len(array)
    if n > 8:
        raise InputError(f"{n} loops have too many pairings to list. Read rga(gain) instead.")
    orders = np.array(list(permutations(range(n))))
    table = pd.DataFrame(array.columns.to_numpy()[orders], columns=array.index)
    table["least"] = array.to_numpy()[np.arange(n), orders].min(axis=1)
    return table.sort_values("least", ascending=False, kind="stable", ignore_index=True)
