"""The measure in paths of pickle format 2, which came from Tikhonov solves at a few shifts τ.

Nothing makes such a measure any more. This module evaluates its bounds for those that were stored.

The map from y to its residual at α = τ is C = I − A(A*A + τL*L)⁻¹A*. It has the eigenvalues
c = τ / (t + τ), where t runs over the spectrum of the standard form, and c = 0 on the null space of
L. A run is Lanczos on C.

With ρ = α / τ, the filter is q = ρc / (1 − c + ρc). For ρ ≤ 1 all derivatives of qᵖ in c are
positive, so the Gauss rule and the Gauss–Radau rule with a node at 1 enclose its integral. For
ρ > 1 those of (1 − q)ᵖ alternate, and the node goes to 0. The binomial theorem gives the rest.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.special

from .spectrum import POWERS, Floats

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
