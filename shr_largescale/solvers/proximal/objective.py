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

from ...inputs.operator import Gram
from ...terms import Box, Misfit, PenaltyTerm
from ...terms.base import Array
from ..preconditioner import Preconditioner
from ..preconditioner import Weights as Weights


class Products(NamedTuple):
    """A linear map of arrays of shape (columns, *dims). Both functions return new memory."""

    forward: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]

    def normal(self, x: Array) -> Array:
        """Return B*Bx, for this map B."""
        return self.adjoint(self.forward(x))


class Point(NamedTuple):
    """x with Ax − y and Lx, which are kept to spare products. A move holds Ax in their place."""

    x: Array
    residual: Array
    penalised: Array

    def plus(self, move: Point) -> Point:
        """Return the point that ``move`` leads to, without a product."""
        return Point(*(a + b for a, b in zip(self, move, strict=True)))


class PeriodicForm(NamedTuple):
    """A and L on a periodic ``grid``, where A convolves, cuts and applies ``gains``."""

    grid: tuple[int, ...]
    frame: tuple[int, ...]
    """The shape to which the convolution is cut."""
    transfer: Array
    """The transfer function h, in the layout of `scipy.fft.rfftn`."""
    adjoint_transfer: Array
    """The complex conjugate of h."""
    power: Array
    """|h|²."""
    penalty_symbol: Array
    """The eigenvalues of L*L on the grid."""
    gains: Array | None
    """The weights of the data over the largest of them, or None if there are no weights."""


class ScaledGram(NamedTuple):
    """The operator's `Gram` S, for the objective's A, which has weights and a unit."""

    plain: Gram
    weights: Array | None
    unit: float
    finest: float
    """A typical eigenvalue on the finest detail."""

    def solved(self, values: Array, step: float) -> Array:
        """Return (I + step·S)⁻¹ times ``values``, in new memory."""
        return self.plain.solved(values, self.weights, step / self.unit**2)


@dataclass(frozen=True)
class Objective:
    """misfit(Ax − y) + α·penalty(Lx) within a box. A has a norm near 1, and y entries near 1."""

    A: Products
    y: Array
    L: Products
    box: Box | None
    misfit: Misfit
    penalty: PenaltyTerm
    measured: Callable[[], Preconditioner]
    convolution: PeriodicForm | None = None
    gram: ScaledGram | None = None

    @property
    def preconditioner(self) -> Preconditioner:
        """It takes some products, and is measured when it is first needed."""
        return self.measured()

    def move(self, x: Array) -> Point:
        """Return a change of x with the changes that it makes to Ax and Lx."""
        return Point(x, self.A.forward(x), self.L.forward(x))

    def point(self, x: Array) -> Point:
        """Return x with its residual and Lx."""
        move = self.move(x)
        return move._replace(residual=move.residual - self.y)

    def best_constant(self, like: Array) -> Point:
        """Return the constant that fits each column's data best, moved into the box."""
        x = np.zeros(like.shape, like.dtype)
        images = self.A.forward(x + 1).reshape(len(x), -1)
        for column, image, y in zip(x, images, self.y.reshape(len(x), -1), strict=True):
            # The small term keeps the constant near zero if A hardly sees constants.
            along = np.vdot(image, y) if np.iscomplexobj(x) else dot(image, y)
            column += along / (dot(image, image) + 1e-6 * column.size)
        if self.box:
            x = self.box.prox(x)
        return self.point(x)

    def best_multiple(self, x: Array) -> Point:
        """Return the multiple of x that fits the data best, less what a bound at 0 forbids."""
        if self.box and np.all(self.box.low == 0):
            x = np.maximum(x, 0)
        move = self.move(x)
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
        for part in move:
            part *= length
        if last and carry:
            for part, before in zip(move, last, strict=True):
                part += carry * before
        return move


class Iteration(Protocol):
    """The state of an iteration toward the minimiser. Each method returns a new state."""

    @property
    def at(self) -> Point:
        """The present x."""

    @property
    def alpha(self) -> float:
        """The present α, in the units of the objective."""

    @property
    def weights(self) -> Weights:
        """The weights of the quadratic model on which x is moved."""

    @property
    def sweeps(self) -> int:
        """How often every term has had its turn."""

    @property
    def residual(self) -> Array:
        """The best estimate of Ax − y at the minimiser."""

    def stepped(self, objective: Objective) -> Iteration:
        """Take one product with A and one with its adjoint."""

    def with_alpha(self, alpha: float) -> Self:
        """Return the same state, to go on with another α."""

    def restarted(self, at: Point) -> Self:
        """Return this state as the start of a run for another objective, in which x is ``at``."""

    def distance(self, moved: float, size: float) -> float:
        """Return the distance to the minimiser over ``size``, if x's moves say it is ``moved``."""


def curvature(a: Point, b: Point, weights: Weights) -> float:
    """Return a·Mb for two moves, where M is the matrix of the model with these weights."""
    return sum(w * dot(p, q) for w, p, q in zip(weights, a, b, strict=True) if w)


def _lengths(
    descent: Array, new: Point, old: Point | None, weights: Weights
) -> tuple[float, float]:
    """Return the multiples of two moves whose sum minimises the model.

    They solve the system [[a, b], [b, c]]·lengths = slopes. If the moves are nearly parallel, the
    old one is dropped.
    """
    a = curvature(new, new, weights)
    new_slope = dot(descent, new.x)
    if old:
        b = curvature(new, old, weights)
        c = curvature(old, old, weights)
        old_slope = dot(descent, old.x)
        determinant = a * c - b * b
        if determinant > 1e-4 * a * c:
            new_length = (c * new_slope - b * old_slope) / determinant
            old_length = (a * old_slope - b * new_slope) / determinant
            return new_length, old_length
    if not a:
        return 0.0, 0.0
    return new_slope / a, 0.0


def dot(a: Array, b: Array) -> float:
    """Return the real inner product, which treats a complex entry as two real ones."""
    return float(np.vdot(a, b).real)


def norm(a: Array) -> float:
    return math.sqrt(dot(a, a))
