"""What a solver needs of each term of misfit(Ax − y) + α·penalty(Lx).

x has the shape (columns, *dims), with one column for each right-hand side.
"""

from __future__ import annotations

import abc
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
    def prox(self, v: Array, step: float) -> Array:
        """Return the u that minimises step·f(u) + ½‖u − v‖², in new memory."""


class Misfit(Term):
    """A function of the residual Ax − y."""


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
