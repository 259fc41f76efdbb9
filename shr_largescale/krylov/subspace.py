"""A generalised Krylov subspace for ‖Ax − y‖² + α‖Lx‖² (Lampe, Reichel and Voss, 2012).

The subspace V is grown with preconditioned gradients of that objective, at many values of α. The
generalised singular values of the small pair (AV, LV) then give a measure of y for all those α.
Unlike Gauss quadrature, it comes with no bounds. Its error is estimated by how far the integrals
over it have lately moved.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays.vectors import Vector
from .spectrum import ExactMeasure, Floats

Product = Callable[[Vector], Vector]

_SPACING = 0.25  # in log t
_DECONVOLUTION_STEPS = 20


@dataclass(frozen=True)
class ProjectedMeasure(ExactMeasure):
    """Point masses, and the estimated ``error`` of their integrals at the rising ``alphas``."""

    alphas: Floats
    error: Floats

    def moments(self, alpha: Floats) -> Floats:
        place = np.interp(np.log(alpha), np.log(self.alphas), np.arange(len(self.alphas)))
        error = self.error[..., place.round().astype(int)]
        error[..., (alpha < self.alphas[0]) | (alpha > self.alphas[-1])] = 1
        lower, upper = super().moments(alpha)
        return np.array([lower - error, upper + error]).clip(0, 1)


def smoothed(measure: ExactMeasure, least: float, most: float) -> ExactMeasure:
    """Return a smooth measure with about the same integrals, less the mass above t = ``most``.

    The integrals are accurate long before the single masses are, but they blur the spectrum over
    a decade. Steps of Richardson–Lucy deconvolution undo most of that, down to t = ``least``.
    """
    kept = measure.values**2 <= most
    nodes, mass = measure.values[kept] ** 2, measure.mass[kept]
    t = np.exp(np.arange(np.log(least), np.log(nodes.max(initial=least)) + _SPACING, _SPACING))

    def kernel(at: Floats) -> Floats:  # q²(1 − q)², which sums to 1 over α
        return 6 * _SPACING * (t[:, None] * at / (t[:, None] + at) ** 2) ** 2

    blur, seen = kernel(t), kernel(nodes) @ mass + 1e-100
    density = seen
    for _ in range(_DECONVOLUTION_STEPS):
        density = density * (seen / (blur @ density) @ blur) / blur.sum(axis=0)
    # What is left lies at 0. It is set so that the residual is right a little above the least t.
    below = [m @ (10 * least / (at + 10 * least)) ** 2 for at, m in ((nodes, mass), (t, density))]
    return ExactMeasure(np.sqrt(t), density, max(float(measure.rest + below[0] - below[1]), 0))


class Pair(NamedTuple):
    """The products of A and of L*L, and ``precondition(gradient, alpha)``. ‖A‖ is about ‖L‖."""

    forward: Product
    adjoint: Product
    penalty: Product
    precondition: Callable[[Vector, float], Vector]


class Subspace(NamedTuple):
    """V with AV = UR, for a y of norm 1. V and U are orthonormal, but for rows of zeros in U.

    Their vectors are the rows of two buffers, as real numbers. A step writes only beyond the rows
    in use, so it leaves the subspace that it started from whole.
    """

    pair: Pair
    like: Vector
    """Any x."""
    V: Any
    U: Any
    R: Floats
    gram: Floats
    """(LV)*LV."""
    along: Floats
    """U*y."""
    rest: Vector
    """y − UU*y."""

    @classmethod
    def start(cls, pair: Pair, like: Vector, y: Vector) -> Subspace:
        V, U = (np.empty((0, _real(v).size), like.real.dtype) for v in (like, y))
        none = np.empty((0, 0))
        return cls(pair, like, V, U, none, none, np.empty(0), y / np.linalg.norm(y))

    @property
    def size(self) -> int:
        return len(self.along)

    def solution(self, alpha: float) -> Vector:
        return self._x(self._coefficients(alpha))

    def grown(self, alpha: float, capacity: int) -> Subspace:
        """Add the preconditioned gradient at ``alpha``, with one product by A and one by A*."""
        k, pair, rest = self.size, self.pair, self.rest
        c = self._coefficients(alpha)
        residual = _real(rest) + _combination(self.along - self.R @ c, self.U)
        descent = pair.adjoint(residual.view(rest.dtype)) - alpha * pair.penalty(self._x(c))
        v, _, length = _orthogonalised(_real(pair.precondition(descent, alpha)), self.V[:k], 0.01)
        if not length:
            return self
        x = v.view(self.like.dtype).reshape(self.like.shape)
        image = _real(pair.forward(x).astype(rest.dtype, copy=False))
        u, column, length = _orthogonalised(image, self.U[:k], 0.3)
        V, U = (_with_room(buffer, k, capacity) for buffer in (self.V, self.U))
        V[k], U[k] = v, u
        R, gram = np.zeros((2, k + 1, k + 1))
        R[:k, :k], R[:k, k], R[k, k], gram[:k, :k] = self.R, column, length, self.gram
        gram[k] = gram[:, k] = V[: k + 1] @ _real(pair.penalty(x))
        share = u @ _real(rest)
        rest = rest - share * u.view(rest.dtype)
        return Subspace(pair, self.like, V, U, R, gram, np.append(self.along, share), rest)

    def restarted(self, alphas: Floats) -> Subspace:
        """Return the span of the solutions at ``alphas``, and of the last steps to the last one."""
        k = self.size
        kept = [self._coefficients(alpha) for alpha in alphas]
        kept += [np.pad(self._coefficients(alphas[-1], k - back), (0, back)) for back in (1, 2)]
        right = np.linalg.qr(np.transpose(kept))[0]
        left, R = np.linalg.qr(self.R @ right)
        along = left.T @ self.along
        dropped = _combination(self.along - left @ along, self.U).view(self.rest.dtype)
        V, U = np.empty_like(self.V), np.empty_like(self.U)
        for new, old, change in ((V, self.V, right), (U, self.U, left)):
            np.matmul(change.T.astype(old.dtype), old[:k], out=new[: len(along)])
        gram = right.T @ self.gram @ right
        return Subspace(self.pair, self.like, V, U, R, gram, along, self.rest + dropped)

    def measure(self) -> ExactMeasure:
        """Return that of the projected problem, by the CS decomposition."""
        k, rest = self.size, float(np.linalg.norm(self.rest)) ** 2
        if not k:
            return ExactMeasure(np.empty(0), np.empty(0), rest)
        squares, vectors = np.linalg.eigh(self.gram)
        root = np.sqrt(np.maximum(squares, np.finfo(float).eps ** 1.5))[:, None] * vectors.T
        stacked = np.linalg.qr(np.vstack([self.R, root]))[0]
        left, cosines, right = np.linalg.svd(stacked[:k])
        sines = np.linalg.norm(stacked[k:] @ right.T, axis=0)
        return ExactMeasure(cosines / sines, (self.along @ left) ** 2, rest)

    def _coefficients(self, alpha: float, size: int | None = None) -> Floats:
        R = self.R[:, :size]
        normal = R.T @ R + alpha * self.gram[:size, :size]
        # A and L may share a null vector.
        normal[np.diag_indices_from(normal)] += np.finfo(float).eps * normal.diagonal().max(
            initial=0
        )
        return np.asarray(np.linalg.solve(normal, self.along @ R), float)

    def _x(self, coefficients: Floats) -> Vector:
        return _combination(coefficients, self.V).view(self.like.dtype).reshape(self.like.shape)


def _real(vector: Vector) -> Vector:
    return np.ascontiguousarray(vector).reshape(-1).view(vector.real.dtype)


def _combination(coefficients: Floats, rows: Any) -> Vector:
    return coefficients.astype(rows.dtype) @ rows[: coefficients.shape[-1]]


def _with_room(buffer: Any, used: int, capacity: int) -> Any:
    if used < len(buffer):
        return buffer
    larger = np.empty((min(max(3 * used, 24), capacity), buffer.shape[1]), buffer.dtype)
    larger[:used] = buffer
    return larger


def _orthogonalised(vector: Vector, rows: Any, enough: float) -> tuple[Vector, Floats, float]:
    """Return the unit vector that is left, the parts along ``rows``, and the length that was left.

    Gram–Schmidt is repeated if less than the share ``enough`` is left, and gives zero if that
    happens twice.
    """
    parts, before = np.zeros(len(rows)), float(np.linalg.norm(vector))
    for _ in range(2):
        along = rows @ vector
        vector, parts = vector - along @ rows, parts + along
        if (length := float(np.linalg.norm(vector))) > enough * before:
            return vector / length, parts, length
        before = length
    return 0 * vector, parts, 0.0
