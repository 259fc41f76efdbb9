"""Gauss and Gauss–Radau bounds from the bidiagonal coefficients, by recurrences.

Let L be lower bidiagonal with squared diagonal q_j and squared subdiagonal e_j. The pivots of
LLᵀ + α are q_j + τ_j, with

    τ_1 = α,    τ_{j+1} = α + e_j τ_j / (q_j + τ_j).

With ω_1 the squared norm of the starting vector and ω_{j+1} = ω_j q_j e_j / (q_j + τ_j)², the
k-point Gauss value of ∫ (t + α)⁻¹ is Σ_{j ≤ k} ω_j / (q_j + τ_j), and the Gauss–Radau rule with a
node at 0 exceeds it by exactly ω_{k+1} / τ_{k+1}. For forms in AA*, L is the Golub–Kahan matrix
B; for forms in A*A it is Rᵀ, with R the triangular QR factor of B.

Higher powers come from running the same recurrence on power series in ε, with α(1 − ε) for α:
the coefficient of ε^(p−1) is ∫ α^(p−1) (t + α)⁻ᵖ. Every operation adds, multiplies or divides
positive numbers, so nothing cancels, and a step costs O(1) for each α.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg.lapack

from .spectrum import POWERS, ExactMeasure, Floats

_REMEMBERED = 6


class Factors(NamedTuple):
    """Step k's squared coefficients, over a_1².

    ``a2``, ``b2`` and ``next_a2`` are a_k², b_{k+1}² and a_{k+1}², from B. ``q`` and ``e`` are
    the diagonal and superdiagonal of R, and ``next_q`` is q_{k+1} before b_{k+2}² joins it.
    """

    a2: float = 0.0
    b2: float = 0.0
    next_a2: float = 1.0
    q: float = 0.0
    e: float = 0.0
    next_q: float = 1.0

    def followed_by(self, b2: float, a2: float) -> Factors:
        """Extend B = QR by one column, with the differential qd recurrence."""
        q = self.next_q + b2
        e, next_q = (a2 * (b2 / q), a2 * (self.next_q / q)) if q else (0.0, 0.0)
        return Factors(self.next_a2, b2, a2, q, e, next_q)


def last(steps: Sequence[Factors]) -> Factors:
    return steps[-1] if steps else Factors()


class _Inverse:
    """Room for the series 1 / (head − tail[0] ε − tail[1] ε² − …), and for products with it.

    The arrays are short, so the time goes to NumPy's calls. The views are therefore made once.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        padded = np.zeros((2 * POWERS - 1, *shape))
        self.series = series = padded[POWERS - 1 :]
        self.first, self.rest = series[0], series[1:]
        self._ratios = ratios = np.empty_like(self.rest)
        self._orders = [(series[n + 1 :], ratios[:-n], series[n]) for n in range(1, POWERS - 1)]
        # Entry (i, j) is the coefficient of ε^(i − j), or zero.
        row, *strides = padded.strides
        self._toeplitz: Floats = np.ndarray(
            (POWERS, *series.shape), float, padded, (POWERS - 1) * row, (row, -row, *strides)
        )

    def invert(self, head: Floats, tail: Floats) -> None:
        np.reciprocal(head, self.first)
        np.multiply(tail, self.first, self._ratios)
        np.multiply(self._ratios, self.first, self.rest)
        for higher, ratios, known in self._orders:
            higher += ratios * known

    def times(self, series: Floats) -> Floats:
        product: Floats = np.einsum("ijma,jma->ima", self._toeplitz, series)
        return product


class Sweep(NamedTuple):
    """The recurrence after ``steps`` steps, for an array of α, with ‖y‖ = a_1 = 1.

    The series have the axes (power, measure, α), with AA* as measure 0 and A*A as measure 1.
    """

    steps: int
    alpha: Floats
    tau: Floats
    tau_tail: Floats
    omega: Floats
    gauss: Floats

    @classmethod
    def start(cls, alpha: Floats) -> Sweep:
        omega, tail = np.zeros((POWERS, 2, alpha.size)), np.zeros((POWERS - 1, 2, alpha.size))
        omega[0], tail[0] = 1, alpha
        both = tail[0].copy()
        return cls(0, both, both, tail, omega, np.zeros(omega.shape))

    def advanced(self, steps: Sequence[Factors]) -> Sweep:
        done, alpha, tau, tail, omega, gauss = self
        inverse = _Inverse(tau.shape)
        table = np.array([(s.a2, s.q, s.b2, s.e, s.a2 * s.b2, s.q * s.e) for s in steps])
        for q, e, qe in table.reshape(-1, 3, 2, 1):
            inverse.invert(q + tau, tail)
            term = inverse.times(omega)
            gauss = gauss + term
            tau = alpha + e * tau * inverse.first
            inverse.series *= qe
            omega, tail = inverse.times(term), inverse.rest
            tail[0] += alpha
        return Sweep(done + len(steps), alpha, tau, tail, omega, gauss)

    def moments(self, next_a2: float) -> Floats:
        """Return bounds on r_p and n_p. a_{k+1} buys the Gauss rule in AA* one more node."""
        # The last terms of that Gauss rule, and of the two Radau rules.
        measures, inverse = [0, 0, 1], _Inverse((3, self.alpha.shape[1]))
        head = self.tau.take(measures, 0)
        head[0] += next_a2
        inverse.invert(head, self.tau_tail.take(measures, 1))
        terms = inverse.times(self.omega.take(measures, 1))
        out = np.array([self.gauss, self.gauss])
        out[0, :, 0] += terms[:, 0]
        out[1] += terms[:, 1:]
        out[:, :, 0] *= self.alpha[0]
        return out


class Quadrature:
    """The measure of a starting vector, as far as ``steps`` reveal it. ``unit`` is a_1.

    It remembers the sweeps over the last few arrays of α and hands them on to its extensions, so
    asking again later in a run costs only the new steps.
    """

    def __init__(self, unit: float, steps: tuple[Factors, ...] = ()) -> None:
        self.unit = unit
        self.steps = steps
        self._sweeps: dict[bytes, tuple[Sweep, Floats]] = {}

    def extended(self, steps: tuple[Factors, ...]) -> Quadrature:
        longer = Quadrature(self.unit, steps)
        longer._sweeps, self._sweeps = self._sweeps, {}
        return longer

    def moments(self, alpha: Floats) -> Floats:
        if not self.unit:
            return ExactMeasure(np.empty(0), np.empty(0), 1.0).moments(alpha)
        key = alpha.tobytes()
        known = self._sweeps.pop(key, None)
        if not known or known[0].steps < len(self.steps):
            with np.errstate(all="ignore"):  # ω underflows, harmlessly, once an α has converged
                sweep = known[0] if known else Sweep.start(alpha / self.unit / self.unit)
                sweep = sweep.advanced(self.steps[sweep.steps :])
                known = sweep, sweep.moments(last(self.steps).next_a2)
        self._sweeps[key] = known
        for stale in list(self._sweeps)[:-_REMEMBERED]:
            del self._sweeps[stale]
        return known[1].copy()

    def norm(self, count: int | None = None) -> float:
        """Return the largest singular value seen in the first ``count`` steps, at most ‖A‖."""
        steps = self.steps[:count]
        if not steps:
            return self.unit
        b2 = np.array([step.b2 for step in steps])
        a2 = np.array([1.0, *(step.next_a2 for step in steps)])
        below, size = np.sqrt(a2[:-1] * b2), len(a2)
        a2[1:] += b2
        # Bisection for the last eigenvalue. SciPy's wrapper would cost ten times the work.
        largest = scipy.linalg.lapack.dstebz(a2, below, 2, 0.0, 0.0, size, size, 0.0, "E")[1][0]
        return self.unit * math.sqrt(largest)
