"""What the dot tests of a bidiagonalisation say about the adjoint."""

from __future__ import annotations

from ..arrays.vectors import Vector
from .bidiagonal import Bidiagonalisation, Products


def relative_mismatch(process: Bidiagonalisation, norm: float) -> float:
    """Return a lower bound on the error of the adjoint, as a share of the operator's ``norm``."""
    return max(process.mismatch / norm, abs(1 / process.gain - 1))


def mismatch_message(name: str, share: float) -> str:
    return (
        f"The adjoint of {name} is off by at least {100 * share:.2g}% of the norm of {name}, by "
        "dot tests along the run."
    )


def require_zero(products: Products, x: Vector, name: str = "A") -> None:
    """For an operator whose adjoint returns zeros: raise unless it maps the random x to zero."""
    if products.range.largest(products.forward(x)):
        raise ValueError(
            f"The adjoint of {name} does not match {name}: it returns only zeros, and {name} does "
            "not. Check that rmatvec fills its output; pylops.utils.dottest tests it."
        )
