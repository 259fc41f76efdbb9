"""What the iterations share: the objective, and a step of conjugate gradients on a model of it.

The objective has three terms: the bounds on x, the misfit of Ax − y, and the penalty on Lx. Every
triple in this package is in that order. No array is changed once it is part of a state, so an
interruption leaves every state whole.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np

from ...terms import Box, Misfit, Penalty, Term
from ...terms.base import Array
from ..preconditioner import Preconditioner

Weights = tuple[float, float, float]
"""Those of I, A*A and L*L in the matrix of a quadratic model."""


class Products(NamedTuple):
    """A linear map of arrays of shape (columns, *dims). Both functions return new memory."""

    forward: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]


class Point(NamedTuple):
    """x with Ax − y and Lx, which are kept to spare products. A move holds Ax in their place."""

    x: Array
    residual: Array
    penalised: Array

    def plus(self, move: Point) -> Point:
        return Point(*(a + b for a, b in zip(self, move, strict=True)))


class PeriodicForm(NamedTuple):
    """A and L on a periodic ``grid``, where A convolves, cuts and applies ``gains``."""

    grid: tuple[int, ...]
    frame: tuple[int, ...]
    transfer: tuple[Array, Array]
    """That of the convolution, and that of its adjoint."""
    symbols: tuple[Array, Array]
    """Those of its normal operator and of L*L."""
    gains: Array | None


@dataclass(frozen=True)
class Objective:
    """misfit(Ax − y) + α·penalty(Lx) within a box. A has a norm near 1, and y entries near 1."""

    A: Products
    y: Array
    L: Products
    box: Box | None
    misfit: Misfit
    penalty: Penalty
    preconditioner: Preconditioner
    convolution: PeriodicForm | None = None

    @property
    def terms(self) -> tuple[Term | None, Term, Term]:
        return self.box, self.misfit, self.penalty

    def move(self, x: Array) -> Point:
        return Point(x, self.A.forward(x), self.L.forward(x))

    def point(self, x: Array) -> Point:
        move = self.move(x)
        return move._replace(residual=move.residual - self.y)

    def best_constant(self, like: Array) -> Point:
        """Return the constant that fits each column's data best, moved into the box."""
        x = np.zeros(like.shape, like.dtype)
        images = self.A.forward(x + 1).reshape(len(x), -1)
        for column, image, y in zip(x, images, self.y.reshape(len(x), -1), strict=True):
            column += np.vdot(image, y) / (dot(image, image) + 1e-6 * column.size)
        return self.point(self.box.prox(x) if self.box else x)

    def best_multiple(self, x: Array) -> Point:
        """Return the multiple of x that fits the data best, less what a bound at 0 forbids."""
        move = self.move(np.maximum(x, 0) if self.box and np.all(self.box.low == 0) else x)
        factor = dot(move.residual, self.y) / (dot(move.residual, move.residual) or 1.0)
        return Point(factor * move.x, factor * move.residual - self.y, factor * move.penalised)

    def best_move(
        self, descent: Array, direction: Array, last: Point | None, weights: Weights
    ) -> Point:
        """Minimise the model over the plane of ``direction``, which this uses up, and ``last``.

        ``descent`` is minus half the gradient. While the model stays the same, such moves are the
        method of conjugate gradients.
        """
        move = self.move(direction)
        length, carry = _lengths(descent, move, last, weights)
        for part, before in zip(move, last or move, strict=True):
            part *= length
            if carry:
                part += carry * before
        return move


class Iteration(Protocol):
    """The state of an iteration toward the minimiser. Each method returns a new state."""

    @property
    def at(self) -> Point: ...
    @property
    def alpha(self) -> float: ...
    @property
    def weights(self) -> Weights: ...
    @property
    def sweeps(self) -> int:
        """How often every term has had its turn."""

    @property
    def residual(self) -> Array:
        """The best estimate of Ax − y at the minimiser."""

    def stepped(self, objective: Objective) -> Iteration:
        """Take one product with A and one with its adjoint."""

    def with_alpha(self, alpha: float) -> Self: ...

    def restarted(self, at: Point) -> Self:
        """Return this state as the start of a run for another objective, in which x is ``at``."""

    def distance(self, moved: float, size: float) -> float:
        """Return the distance to the minimiser over ``size``, if x's moves say it is ``moved``."""


def curvature(a: Point, b: Point, weights: Weights) -> float:
    return sum(w * dot(p, q) for w, p, q in zip(weights, a, b, strict=True) if w)


def _lengths(
    descent: Array, new: Point, old: Point | None, weights: Weights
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
