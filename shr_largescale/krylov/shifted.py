"""The spectral measure of a problem with penalty ‖Lx‖², from Tikhonov solves at a few shifts τ.

The map from y to its residual at α = τ is C = I − A(A*A + τL*L)⁻¹A*. It has the eigenvalues
c = τ / (t + τ), where t runs over the spectrum of the standard form, and c = 0 on the null space of
L. So Lanczos on C needs neither an inverse of L nor its null space. It is Golub–Kahan on A in the
inner product of A*A + τL*L, and converges in a few steps for α near τ.

With ρ = α / τ, the filter is q = ρc / (1 − c + ρc). For ρ ≤ 1 all derivatives of qᵖ in c are
positive, so the Gauss rule and the Gauss–Radau rule with a node at 1 enclose its integral. For
ρ > 1 those of (1 − q)ᵖ alternate, and the node goes to 0. The binomial theorem gives the rest.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special

from ..arrays.vectors import Space, Vector
from .spectrum import POWERS, ExactMeasure, Floats

_FURTHEST = 100  # a run says nothing about an α that is more than this factor from its shift
_POWER = np.arange(1, POWERS + 1)
_BINOMIAL = scipy.special.comb(_POWER[:, None], _POWER), scipy.special.comb(*np.ogrid[:5, :5])


@dataclass(frozen=True)
class Jacobi:
    """The Lanczos coefficients at one shift. ``accuracy`` is the relative one of the solves."""

    shift: float
    accuracy: float
    diagonal: tuple[float, ...] = ()
    below: tuple[float, ...] = ()

    def nodes(self, low: float, high: float) -> tuple[Floats, Floats]:
        """Return values of t, and the masses of the three rules' mean between two soft edges.

        What lies far above the shift, the null space of L included, is put at 1000 τ.
        """
        c, mass = np.concatenate(self._rules, axis=1)
        t = self.shift * (1 - c) / np.maximum(c, 1e-3)
        below = [1 / (1 + (t / edge) ** 4) if edge else 0.0 for edge in (low, high)]
        return t, mass / 3 * (below[1] - below[0])

    def estimate(self, alpha: Floats) -> tuple[Floats, Floats]:
        """Return the Gauss values of r_p and n_p, and bounds on their error for exact solves."""
        rho = alpha / self.shift
        (q, mass), (q0, mass0), (q1, mass1) = (
            (rho[:, None] * c / (1 - c + rho[:, None] * c), mass) for c, mass in self._rules
        )
        p = _POWER[:, None, None]
        values = np.stack([q**p @ mass, (q ** (p - 1) * (1 - q)) @ mass], axis=1)
        gap = abs(q1**p @ mass1 - values[:, 0])
        small = np.stack([gap, gap + np.vstack([0 * gap[:1], gap[:-1]])], axis=1)
        gap = abs((1 - q0) ** p @ mass0 - (1 - q) ** p @ mass)
        large = np.stack([table @ gap for table in _BINOMIAL], axis=1)
        return values, np.where(rho <= 1, small, large)

    def bounds(self, alpha: Floats) -> Floats:
        values, gap = self.estimate(alpha)
        # A model, not a proof: the error of the solves counts the more, the further α is from τ.
        distance = np.maximum(alpha / self.shift, self.shift / alpha)
        gap += distance * self.accuracy / 4 * (values + self.accuracy * self.diagonal[0])
        return np.where(distance <= _FURTHEST, [values - gap, values + gap], np.nan)

    @cached_property
    def _rules(self) -> list[tuple[Floats, Floats]]:
        """The Gauss rule in c, then the Gauss–Radau rules with a node at 0 and at 1."""
        diagonal, below = np.array(self.diagonal), np.array(self.below)
        nodes, vectors = scipy.linalg.eigh_tridiagonal(diagonal, below[:-1])
        rules = [(nodes, vectors)]
        # Inexact solves can put a node just outside [0, 1].
        for end in (min(0.0, nodes[0] - 1e-15), max(1.0, nodes[-1] + 1e-15)):
            last = end + below[-1] ** 2 * np.sum(vectors[-1] ** 2 / (nodes - end))
            rules.append(scipy.linalg.eigh_tridiagonal(np.append(diagonal, last), below))
        return [(nodes.clip(0, 1), vectors[0] ** 2) for nodes, vectors in rules]


@dataclass(frozen=True)
class ShiftedMeasure:
    """What the runs at several shifts know together."""

    runs: tuple[Jacobi, ...]

    def moments(self, alpha: Floats) -> Floats:
        out = np.zeros((2, POWERS, 2, alpha.size))
        out[1] = 1
        with np.errstate(all="ignore"):
            for lower, upper in (run.bounds(alpha) for run in self.runs if run.diagonal):
                out = np.stack([np.fmax(out[0], lower), np.fmin(out[1], upper)])
        return np.sort(out, axis=0)

    def nodes(self) -> ExactMeasure:
        """Return point masses, with each part of the spectrum from the shift that is nearest."""
        runs = sorted(self.runs, key=lambda run: run.shift)
        edges = [0.0, *(math.sqrt(a.shift * b.shift) for a, b in pairwise(runs)), math.inf]
        parts = [run.nodes(*ends) for run, ends in zip(runs, pairwise(edges), strict=True)]
        t, mass = np.concatenate(parts, axis=1)
        seen = mass > 1e-20
        return ExactMeasure(np.sqrt(t[seen]), mass[seen] / mass.sum(), 0.0)


class Lanczos(NamedTuple):
    """The recurrence on C. The caller applies C to ``vector``, and passes that to `advanced`."""

    jacobi: Jacobi
    vector: Vector
    previous: Vector | None = None

    @classmethod
    def start(cls, space: Space, start: Vector, shift: float, accuracy: float) -> Lanczos:
        return cls(Jacobi(shift, accuracy), start / space.norm(start))

    @property
    def steps(self) -> int:
        return len(self.jacobi.diagonal)

    @property
    def ended(self) -> bool:
        """Whether the next vector would be nothing but the error of the last solve."""
        run = self.jacobi
        return bool(run.below) and run.below[-1] <= run.accuracy * math.sqrt(run.diagonal[-1]) / 4

    def advanced(self, space: Space, residual: Vector, objective: float) -> Lanczos:
        """``objective`` is ⟨u, Cu⟩. As a minimum, it has twice the digits of the solve."""
        old = self.jacobi
        vector = residual - objective * self.vector
        if self.previous is not None:
            vector -= old.below[-1] * self.previous
        norm = space.norm(vector)
        jacobi = Jacobi(old.shift, old.accuracy, (*old.diagonal, objective), (*old.below, norm))
        return Lanczos(jacobi, vector / (norm or 1.0), self.vector)
