"""What a solver needs of each term of misfit(Ax − y) + α·penalty(Lx).

x has the shape (columns, *dims), with one column for each right-hand side.
"""

from __future__ import annotations

import abc
from collections.abc import Sequence
from typing import Any, ClassVar

from numpy.typing import NDArray

Array = NDArray[Any]


class Term(abc.ABC):
    """A convex function f of an array."""

    is_quadratic: ClassVar[bool] = False
    """Whether f(v) = ‖v‖²."""

    @abc.abstractmethod
    def value(self, v: Array) -> float: ...

    @abc.abstractmethod
    def prox(self, v: Array, step: Any) -> Array:
        """Return the u that minimises step·f(u) + ½‖u − v‖², in new memory."""


class Misfit(Term):
    """A sum of functions of each entry of the residual Ax − y. Each may take its own step."""

    unit: float = 1.0
    """The factor by which it exceeds the misfit that the user asked for."""

    def divided(self, unit: float) -> Misfit:
        """Return the misfit, over ``unit``², of a residual that is given in that unit."""
        return self


class Penalty(Term):
    """A function of Lx, with the linear map L."""

    name: ClassVar[str]
    degree: ClassVar[int]
    """The p for which f(cv) = cᵖf(v). It sets the units of α."""

    @abc.abstractmethod
    def forward(self, x: Array, /) -> Array:
        """Return Lx, in new memory."""

    @abc.abstractmethod
    def adjoint(self, v: Array, /) -> Array:
        """Return L*v, in new memory."""

    def symbol(self, dims: tuple[int, ...]) -> Array | None:
        """Return the eigenvalues of L*L in the order of the DCT, if that diagonalises it."""
        return None

    def periodic_symbol(self, frequencies: Sequence[Array]) -> Array | None:
        """Return the symbol of a periodic L, at these radians a point along each axis.

        On any grid that holds x, that L must have all the rows of ours.
        """
        return None
