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
_BIN, _BINS = 0.05, 700  # in log t, and enough of them to reach rounding
_GRADED = 1e-5
_LARGE = 400  # above this size, a Jacobi matrix is reduced before its eigenvectors are found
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


def without_mass_at_zero(steps: Sequence[Factors], share: float) -> Sequence[Factors]:
    """Return the steps of a start that lacks this ``share`` of its square, in the null space of A*.

    B*B is the same for both starts, and only its factor B differs.
    """
    if not (share and steps):
        return steps
    changed, excess = [], share / (1 - share)
    for step in steps:
        a2, b2 = step.a2 + excess, max(step.b2 - excess, 0)
        excess = step.next_a2 * excess / b2 if b2 else -step.next_a2
        changed.append(Factors(a2, b2, step.next_a2 + excess))
        if not b2:
            break
    return changed


def mean(measures: Sequence[ExactMeasure]) -> ExactMeasure:
    return ExactMeasure(
        np.concatenate([m.values for m in measures]),
        np.concatenate([m.mass for m in measures]) / len(measures),
        sum(m.rest for m in measures) / len(measures),
    )


def histogram(values: Floats, counts: Floats, depth: float) -> Nodes:
    """Merge singular values that are close. ``depth`` is a share of the largest one's square."""
    top = float(values.max())
    with np.errstate(all="ignore"):
        place = np.fmin(np.log(values / top) * (-2 / _BIN) + 0.5, _BINS).astype(np.intp)
    sums = np.bincount(place.ravel(), np.broadcast_to(counts, place.shape).ravel(), _BINS + 1)
    mass = sums.astype(float) / sums.sum()
    filled = np.flatnonzero(mass[:-1])
    measure = ExactMeasure(top * np.exp(filled * (-_BIN / 2)), mass[filled], float(mass[-1]))
    return Nodes(measure, depth * top * top)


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
    if diagonal.size > _LARGE:
        return _reduced_rule(diagonal, below)
    # Lost orthogonality makes clusters that can defeat SciPy's default, but not the QL method.
    # The default also drops small couplings, and with them the faint masses of nearly exact data.
    if diagonal.size > _SMALL and np.min(below) > _GRADED * np.max(below):
        with contextlib.suppress(scipy.linalg.LinAlgError):
            t, vectors = scipy.linalg.eigh_tridiagonal(diagonal, below)
            return _above_rounding(t), vectors[0] ** 2
    t, vectors, failed = scipy.linalg.lapack.dstev(diagonal, below)
    if failed:
        raise scipy.linalg.LinAlgError("The eigenvalues of the projected problem did not converge.")
    return _above_rounding(t), vectors[0] ** 2


def _reduced_rule(diagonal: Floats, below: Floats) -> tuple[Floats, Floats]:
    """Return a shorter rule with the same ∫ (t + c)⁻¹ at each of the depths c, in linear time.

    It is the Jacobi matrix projected on a rational Krylov subspace (Ruhe, 1984).
    """
    basis = np.zeros((1 + _DEPTHS.size, diagonal.size))
    basis[0, 0] = 1
    for k, depth in enumerate(diagonal.max() * _DEPTHS, 1):
        vector = scipy.linalg.lapack.dgtsv(below, diagonal + depth, below, basis[k - 1])[3]
        for _ in range(2):
            vector -= (basis[:k] @ vector) @ basis[:k]
        basis[k] = vector / np.linalg.norm(vector)
    images = basis * diagonal
    images[:, 1:] += basis[:, :-1] * below
    images[:, :-1] += basis[:, 1:] * below
    t, vectors = scipy.linalg.eigh(images @ basis.T, driver="ev")
    return _above_rounding(t), vectors[0] ** 2


def _above_rounding(t: Floats) -> Floats:
    """Put a node that is zero but for rounding at 0, lest the null space pass for tiny modes."""
    return np.where(t > 1e-15 * t[-1], t, 0.0)
