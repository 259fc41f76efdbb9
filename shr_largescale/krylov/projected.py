"""The projected problem for one α: the coefficients of x_α in the basis, and its error.

Let M = A*A + α and let x_k be the Galerkin solution in V_k. Its residual is ρ v_{k+1}, so its
error is ρ times the column M⁻¹ v_{k+1}. That column is unknown, but the Schur complement S of
V_k* M V_k is at least α + (σ − α) e₁e₁ᵀ, where σ is the next pivot of the projected matrix with
the unknown b_{k+2} set to zero. Hence w = S⁻¹e₁ obeys α ‖w_⊥‖² ≤ w₁ (1 − σ w₁), and w₁ lies in
[0, 1/σ]. Taking the middle, w₁ = 1/(2σ), leaves

    ‖x_α − x‖² ≤ ρ² / (4 σ α),

because ‖(V_k* M V_k)⁻¹ V_k* M v_{k+1}‖² + 1 = dσ/dα ≤ σ/α, σ being concave in α. Since ρ²/σ is
at most the gap U − G between the Radau and Gauss values of c* M⁻¹ c, this is at most half the
bound √((U − G)/α) on x_k itself, for one more term in the sum.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from .quadrature import Factors, last


class Projection(NamedTuple):
    coefficients: list[float]
    norm: float
    error: float


def project(steps: Sequence[Factors], alpha: float) -> Projection:
    """Solve with ‖y‖ = a_1 = 1. There is one coefficient more than steps."""
    rho, tau = 1.0, alpha
    forward, links = [], []
    for step in steps:
        pivot = step.q + tau
        forward.append(rho / pivot)
        links.append(-math.sqrt(step.q * step.e) / pivot)
        rho *= links[-1]
        tau = alpha + step.e * tau / pivot
    sigma = last(steps).next_q + tau
    z = [rho / (2 * sigma)]
    for value, link in zip(reversed(forward), reversed(links), strict=True):
        z.append(value + link * z[-1])
    norm = math.hypot(*z)
    error = abs(rho) / 2 / math.sqrt(sigma) / math.sqrt(alpha)
    return Projection(z[::-1], norm, error)


class Watch(NamedTuple):
    """The relative error of `project` at one α, kept up to date at O(1) a step.

    ‖x_k‖² is −d/dα of the Gauss sum Σ ρ_j² / (q_j + τ_j), so it needs no back substitution.
    ``slope`` is dτ/dα and ``decay`` is −d log|ρ| / dα.
    """

    alpha: float
    tau: float
    steps: int = 0
    rho2: float = 1.0
    slope: float = 1.0
    decay: float = 0.0
    squares: float = 0.0
    error: float = math.inf

    @classmethod
    def start(cls, alpha: float) -> Watch:
        return cls(alpha, alpha)

    def advanced(self, steps: Sequence[Factors]) -> Watch:
        """Take in those of ``steps`` that are new."""
        alpha, tau, done, rho2, slope, decay, squares, _ = self
        for step in steps[done:]:
            pivot = step.q + tau
            squares += rho2 / pivot * (2 * decay + slope / pivot)
            decay += slope / pivot
            link2 = step.q / pivot * step.e / pivot
            rho2, slope, tau = rho2 * link2, 1 + slope * link2, alpha + step.e * tau / pivot
        sigma = last(steps).next_q + tau
        norm2 = squares + rho2 / sigma * (decay + slope / sigma / 4)
        error = math.sqrt(rho2 / sigma / alpha / norm2) / 2 if norm2 else math.inf
        return Watch(alpha, tau, len(steps), rho2, slope, decay, squares, error)
