"""What a solver needs of each term of the objective

    misfit(Ax − y) + α·penalty(Lx),   for x within bounds.

Each term is a convex function f, which a solver knows only by its value and its proximal step.
x has the shape (columns, *dims), with one column for each right-hand side.
"""

from __future__ import annotations

import abc
from collections.abc import Sequence
from typing import Any, ClassVar

from numpy.typing import NDArray

Array = NDArray[Any]

LEAST_SIZE = 1e-12
"""The size that stands in for an Lx of zero. The solvers work in units where x is near 1."""


class Term(abc.ABC):
    """A convex function f of an array."""

    is_quadratic: ClassVar[bool] = False
    """Whether f(v) = ‖v‖²."""

    @abc.abstractmethod
    def value(self, v: Array) -> float:
        """Return f(v)."""

    @abc.abstractmethod
    def prox(self, v: Array, step: Any) -> Array:
        """Return the u that minimises step·f(u) + ½‖u − v‖², in new memory."""


class Misfit(Term):
    """A sum of functions of each entry of the residual Ax − y, each about r² for a small r.

    The ``step`` of `prox` may be an array, with one step for each entry.
    """

    unit: float = 1.0
    """The factor by which this misfit exceeds the one that the user asked for."""

    def divided(self, unit: float) -> Misfit:
        """Return the misfit, over ``unit``², of a residual that is given in that unit."""
        return self

    def noise_energy(self, v: Array) -> float:
        """Return the sum of the squares of the noise that the residual v holds."""
        return self.value(v)


class PenaltyTerm(Term):
    """A function f of v = Lx, with the linear map L.

    The methods that are not abstract hold for an f that is homogeneous: f(cv) = cᵖf(v).
    """

    name: ClassVar[str]
    """What the user passes as ``penalty``."""
    degree: ClassVar[int]
    """The power p."""
    is_pointwise: ClassVar[bool] = False
    """Whether Lx is x itself, under one more axis, and f makes it sparse."""

    @abc.abstractmethod
    def forward(self, x: Array, /) -> Array:
        """Return Lx, in new memory."""

    @abc.abstractmethod
    def adjoint(self, v: Array, /) -> Array:
        """Return L*v, in new memory."""

    def symbol(self, dims: tuple[int, ...]) -> Array | None:
        """Return the eigenvalues of L*L in the order of the DCT, or None if they are not known.

        A quadratic penalty must give them exactly. Any other may leave out the effect of the edges.
        """
        return None

    def periodic_symbol(self, frequencies: Sequence[Array]) -> Array | None:
        """Return the eigenvalues of L*L on a periodic grid, or None if L has no periodic form.

        ``frequencies`` are in radians a point, along each axis. On any grid that holds x, the
        periodic L must have all the rows of this one.
        """
        return None

    def free_patterns(self, dims: tuple[int, ...]) -> list[Array]:
        """Return the patterns that L maps to zero although `symbol` does not say so."""
        return []

    def in_unit(self, unit: float, sample: Array | None) -> tuple[PenaltyTerm, float]:
        """Return a penalty g and a factor k, such that f(unit·v) = unit·k·g(v).

        If L is the user's, ``sample`` is an Lx with entries near 1, on which g is about 1 for each.
        """
        return self, unit ** (self.degree - 1)

    def summands(self, v: Array) -> int:
        """Return the number of terms in the sum that makes f(v)."""
        return v.size

    def quadratic_model(self, v: Array) -> tuple[float, float]:
        """Return the slope v·∇f(v), and the c for which f acts like c‖·‖² on arrays like v.

        If f sums the pth powers of lengths whose typical size is g, the slope is p·f(v). The
        parabola that touches |t|ᵖ at t = g has c = p·gᵖ⁻²/2.
        """
        value = self.value(v)
        typical = (value / self.summands(v)) ** (1 / self.degree)
        curvature = self.degree / 2 * max(typical, LEAST_SIZE) ** (self.degree - 2)
        return self.degree * value, curvature
