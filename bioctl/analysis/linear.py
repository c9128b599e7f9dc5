"""A linear model of any plant about an operating point."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bioctl._numerics.differences import jacobian
from bioctl._numerics.layout import Layout
from bioctl.errors import InputError, check_names, finite, warn
from bioctl.simulation import Plant


@dataclass(frozen=True)
class LinearModel:
    """``dx/dt = A x + B u`` and ``y = C x + D u``, in deviations from an operating point.

    `manipulated` and `measured` hold the values of `u` and `y` at that point, by name.
    """

    A: NDArray
    B: NDArray
    C: NDArray
    D: NDArray
    manipulated: pd.Series
    measured: pd.Series

    def poles(self) -> NDArray:
        """The eigenvalues of A, in 1/h. The array is real unless one of them is complex."""
        poles = np.linalg.eigvals(self.A)
        return poles if poles.imag.any() else poles.real

    def response(self, frequency: ArrayLike) -> NDArray:
        """The complex gain matrix at a frequency in rad/h, or a stack of them for an array."""
        s = 1j * finite(frequency, "frequency")[..., None, None]
        poles = self.poles()
        if np.abs(s - poles).min() <= 1e-10 * np.abs(poles).max():
            raise InputError(
                "The plant has a pole at this frequency, so its gain is infinite. If it "
                "integrates (a level with a fixed outflow), ask for a frequency above zero."
            )
        M = s * np.eye(len(self.A)) - self.A
        X = np.linalg.solve(M, self.B)
        # A gain no larger than its own error is zero, or scaling could make much of it.
        slack = 1e-9 * (np.abs(M) @ np.abs(X) + np.abs(self.B)) + 10 * np.abs(M @ X - self.B)
        error = np.abs(self.C @ np.linalg.inv(M)) @ slack + 1e-9 * np.abs(self.C) @ np.abs(X)
        G = self.C @ X + self.D
        return np.where(np.abs(G) > error, G, 0)

    def gain(self) -> pd.DataFrame:
        """The steady-state gain, with a row per output and a column per input."""
        return pd.DataFrame(self.response(0).real, self.measured.index, self.manipulated.index)

    def relative(self) -> LinearModel:
        """The same model with each input and output as a fraction of its operating value."""
        values = pd.concat([self.manipulated, self.measured])
        if (values == 0).any():
            raise InputError(
                f"{list(values.index[values == 0])} are zero here. Scale them by hand."
            )
        u = self.manipulated.to_numpy()
        y = self.measured.to_numpy()[:, None]
        ones = {"manipulated": self.manipulated**0, "measured": self.measured**0}
        return replace(self, B=self.B * u, C=self.C / y, D=self.D * u / y, **ones)


def linearize(
    plant: Plant,
    manipulated: Sequence[str] | None = None,
    measured: Sequence[str] | None = None,
    *,
    inputs: Mapping[str, float] | None = None,
    state: Any = None,
) -> LinearModel:
    """Linearise a plant between the named inputs and the named states or outputs.

    By default all inputs and all states and outputs are kept. `inputs` sets the operating
    point, and `state` is the steady state there unless you give one. A row of a run, or a result
    of `steady_state`, brings its own inputs. There is a warning if the plant is not at rest.

    >>> from bioctl.models import YeastFermenter
    >>> print(linearize(YeastFermenter(), ["Fag"], ["Tr"]).gain().round(3))
          Fag
    Tr -0.206
    """
    names = plant.input_names
    inputs = dict(inputs) if inputs is not None else {}
    if isinstance(state, pd.Series):
        own = {**state.attrs.get("inputs", {}), **state}
        inputs = {name: own[name] for name in names if name in own} | inputs
    x = plant.state_vector(plant.steady_state(**inputs) if state is None else state)
    u = pd.Series(plant.input_values(inputs), names, dtype=float)
    n = len(x)
    y = plant.describe(x, list(u))
    manipulated = list(manipulated or names)
    measured = list(measured or y.index)
    check_names(manipulated, names, "input")
    check_names(measured, y.index, "state or output")

    def rates_and_outputs(point: NDArray) -> NDArray:
        x = point[:n]
        u = list(point[n:])
        return np.concatenate([plant.derivative(x, u), plant.describe(x, u).to_numpy()])

    point = np.concatenate([x, u])
    small = np.append(plant.layout.small, Layout(plant.inputs).small)
    J = finite(jacobian(rates_and_outputs, point, small), "The plant's slope at this point")
    # Each variable's part in each equation shows what is round-off, and what is a true drift.
    terms = np.abs(J) * np.maximum(np.abs(point), small)
    total = terms.sum(axis=1)
    J[terms < 1e-10 * total[:, None]] = 0
    rates = plant.derivative(x, list(point[n:]))
    moving = np.abs(rates) > 1e-4 * total[:n]
    if moving.any():
        warn(
            f"The plant is not at rest here: {plant.layout.columns[moving.argmax()]} changes by "
            f"{rates[moving.argmax()]:.3g} an hour, so its gains describe no steady state. "
            "Give the inputs that belong to this state, or use steady_state(near=...)."
        )
    rows = n + y.index.get_indexer(measured)
    columns = n + u.index.get_indexer(manipulated)
    A = J[:n, :n]
    B = J[:n, columns]
    C = J[rows, :n]
    D = J[np.ix_(rows, columns)]
    return LinearModel(A, B, C, D, u[manipulated], y[measured])
