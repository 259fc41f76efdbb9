"""What the two iterations for total variation and bounds share: the problem, and a descent step.

No array is changed once it is part of a state, so an interruption leaves every state whole.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..penalties.box import Box
from .response import Array, Response, from_cosines, to_cosines


class Term(NamedTuple):
    """A linear map of arrays of shape (columns, *dims). Its products return fresh memory."""

    forward: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]
    response: Response

    @property
    def stiffness(self) -> float:
        """A typical eigenvalue of its normal operator."""
        return float(np.mean(self.response.spectrum)) or 1.0


class Images(NamedTuple):
    """A move x with Ax and Lx, or a point x with Ax − y and Lx. They are kept to spare products."""

    x: Array
    data: Array
    penalised: Array

    def plus(self, move: Images) -> Images:
        return Images(*(a + b for a, b in zip(self, move, strict=True)))


@dataclass(frozen=True)
class Objective:
    """‖Ax − y‖² + α·penalty(Lx) within a box. A has a norm near 1, and y entries near 1.

    The methods serve a quadratic model of it, whose matrix is K = A*A + ρL*L + μI.
    """

    A: Term
    y: Array
    L: Term
    box: Box | None

    def images(self, x: Array) -> Images:
        return Images(x, self.A.forward(x), self.L.forward(x))

    def best_constant(self, like: Array) -> Images:
        """Return the constant that fits each column's data best, moved into the box."""
        x = np.zeros(like.shape, like.dtype)
        images = self.A.forward(x + 1).reshape(len(x), -1)
        for column, image, y in zip(x, images, self.y.reshape(len(x), -1), strict=True):
            column += np.vdot(image, y) / (dot(image, image) + 1e-6 * column.size)
        at = self.images(self.box.project(x) if self.box else x)
        return at._replace(data=at.data - self.y)

    def diagonal(self, rho: float, mu: float) -> Array:
        """Return about the row sums of K."""
        least = mu + float(np.finfo(self.y.dtype).eps) * rho
        return self.A.response.coverage + (rho * self.L.response.coverage + least)

    def preconditioned(self, descent: Array, rho: float, mu: float) -> Array:
        """Return roughly K⁻¹ ``descent``: the sum of the inverses of both parts of the response."""
        least = mu + float(np.finfo(self.y.dtype).eps) * rho
        waves = to_cosines(descent)
        waves /= self.A.response.spectrum + (rho * self.L.response.spectrum + least)
        direction = from_cosines(waves)
        direction += descent / self.diagonal(rho, mu)
        return direction

    def best_move(
        self, descent: Array, direction: Array, last: Images | None, rho: float, mu: float
    ) -> Images:
        """Minimise the model over the plane of ``direction``, which this uses up, and ``last``.

        ``descent`` is minus half the gradient. While the model stays the same, such moves are the
        method of conjugate gradients.
        """
        move = self.images(direction)
        length, carry = _lengths(descent, move, last, (mu, 1.0, rho))
        for part, before in zip(move, last or move, strict=True):
            part *= length
            if carry:
                part += carry * before
        return move


def curvature(a: Images, b: Images, weights: Sequence[float]) -> float:
    return sum(w * dot(p, q) for w, p, q in zip(weights, a, b, strict=True) if w)


def _lengths(
    descent: Array, new: Images, old: Images | None, weights: Sequence[float]
) -> tuple[float, float]:
    a, first = curvature(new, new, weights), dot(descent, new.x)
    if old:
        b, c = curvature(new, old, weights), curvature(old, old, weights)
        second = dot(descent, old.x)
        if (determinant := a * c - b * b) > 1e-4 * a * c:
            return (c * first - b * second) / determinant, (a * second - b * first) / determinant
    return first / a if a else 0.0, 0.0


def dot(a: Array, b: Array) -> float:
    return float(np.vdot(a, b).real)


def norm(a: Array) -> float:
    return math.sqrt(dot(a, a))
