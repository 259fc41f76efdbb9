"""A run's spectral measure as point masses, and how far down they can be believed."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .quadrature import Factors
from .spectrum import ExactMeasure, Floats

_DEPTHS = np.exp(-np.arange(0, 33, 0.2))
_SMALL = 32  # up to this size, the QL method takes less time than SciPy's checks and its default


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
    (t, gauss), (u, radau) = _rules(steps)
    depths = t[-1] * _DEPTHS[:, None]
    inverse = 1 / (t + depths)
    q = depths * inverse
    # The two rules enclose the mass below c, in the smooth form ∫ c/(t + c) dμ. The spectrum is
    # resolved at c while they differ by less than half of the mass near c, ∫ c²t/(t + c)³ dμ.
    below, near = q @ gauss, (q * q * inverse) @ (t * gauss)
    rounding = 1e-15 / _DEPTHS * below + 1e-26
    open_ = np.flatnonzero(depths / (u + depths) @ radau - below > near / 2 + rounding)
    depth = depths[max(open_[0] - 1, 0), 0] if open_.size else 0.0
    values, mass = unit * np.sqrt(np.concatenate([t, u])), np.concatenate([gauss, radau]) / 2
    return Nodes(ExactMeasure(values, mass, 0.0), float(depth) * unit * unit)


def mean(measures: Sequence[ExactMeasure]) -> ExactMeasure:
    return ExactMeasure(
        np.concatenate([m.values for m in measures]),
        np.concatenate([m.mass for m in measures]) / len(measures),
        sum(m.rest for m in measures) / len(measures),
    )


def _rules(steps: Sequence[Factors]) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
    """Return the Gauss and the Radau rule, from BBᵀ with and without a last column in B."""
    a2, b2 = np.array([step[:2] for step in steps]).T
    diagonal, below = np.zeros(len(steps) + 1), np.sqrt(a2 * b2)
    diagonal[:-1] = a2
    diagonal[1:] += b2
    radau = _rule(diagonal, below)
    diagonal[-1] += steps[-1].next_a2
    return _rule(diagonal, below), radau


def _rule(diagonal: Floats, below: Floats) -> tuple[Floats, Floats]:
    """Return the nodes and weights of a Jacobi matrix."""
    # Lost orthogonality makes clusters that can defeat SciPy's default, but not the QL method.
    if diagonal.size > _SMALL:
        with contextlib.suppress(scipy.linalg.LinAlgError):
            t, vectors = scipy.linalg.eigh_tridiagonal(diagonal, below)
            return _above_rounding(t), vectors[0] ** 2
    t, vectors, failed = scipy.linalg.lapack.dstev(diagonal, below)
    if failed:
        raise scipy.linalg.LinAlgError("The eigenvalues of the projected problem did not converge.")
    return _above_rounding(t), vectors[0] ** 2


def _above_rounding(t: Floats) -> Floats:
    """Put a node that is zero but for rounding at 0, lest the null space pass for tiny modes."""
    return np.where(t > 1e-15 * t[-1], t, 0.0)
