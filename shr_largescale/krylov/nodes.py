"""A run's spectral measure as point masses, and how far down they can be believed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .quadrature import Factors
from .spectrum import ExactMeasure, Floats

_DEPTHS = np.exp(-np.arange(0, 33, 0.2))


class Nodes(NamedTuple):
    """The mean of the Gauss and Gauss–Radau rules, which resolves the spectrum above ``depth``."""

    measure: ExactMeasure
    depth: float

    @property
    def unresolved(self) -> float:
        """The mass below the depth, or within rounding of 0."""
        t = self.measure.values**2
        below = t < max(self.depth, _DEPTHS[-1] * t.max(initial=0))
        return float(self.measure.mass[below].sum() + self.measure.rest)


def nodes(unit: float, steps: Sequence[Factors]) -> Nodes:
    """Return what ``steps`` show of the measure of the starting vector. ``unit`` is a_1."""
    if not (unit and steps):
        return Nodes(ExactMeasure(np.empty(0), np.empty(0), 1.0), 0.0)
    (t, gauss), (u, radau) = _rule(steps, steps[-1].next_a2), _rule(steps, 0.0)
    depths = t[-1] * _DEPTHS[:, None]
    q = depths / (t + depths)
    # The two rules enclose the mass below c, in the smooth form ∫ c/(t + c) dμ. The spectrum is
    # resolved at c while they differ by less than half of the mass near c, ∫ c²t/(t + c)³ dμ.
    below, near = q @ gauss, (q * q * (t / (t + depths))) @ gauss
    rounding = 1e-15 / _DEPTHS * below + 1e-26
    open_ = np.flatnonzero(depths / (u + depths) @ radau - below > near / 2 + rounding)
    depth = depths[max(open_[0] - 1, 0), 0] if open_.size else 0.0
    measure = ExactMeasure(unit * np.sqrt(np.append(t, u)), np.append(gauss, radau) / 2, 0.0)
    return Nodes(measure, float(depth) * unit * unit)


def mean(measures: Sequence[ExactMeasure]) -> ExactMeasure:
    return ExactMeasure(
        np.concatenate([m.values for m in measures]),
        np.concatenate([m.mass for m in measures]) / len(measures),
        sum(m.rest for m in measures) / len(measures),
    )


def _rule(steps: Sequence[Factors], last_a2: float) -> tuple[Floats, Floats]:
    """Return the nodes and weights from BBᵀ, with B the square bidiagonal matrix."""
    a2, b2 = np.array([step[:2] for step in steps]).T
    matrix = np.append(a2, last_a2) + np.append(0.0, b2), np.sqrt(a2 * b2)
    try:
        t, vectors = scipy.linalg.eigh_tridiagonal(*matrix)
    except (
        scipy.linalg.LinAlgError
    ):  # lost orthogonality makes clusters that can defeat the default
        t, vectors = scipy.linalg.eigh_tridiagonal(*matrix, lapack_driver="stev")
    return t.clip(0), vectors[0] ** 2
