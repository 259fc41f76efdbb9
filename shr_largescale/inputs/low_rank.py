"""An operator of low numerical rank, replaced by the two factors that a few products reveal.

The images of random vectors are orthonormalised into a basis U, until the next one adds nothing
but rounding. This is a randomised range finder. Then A = UC with C = U*A, to the precision of A's
own products, and no further product with A is needed.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from ..arrays.vectors import Vector
from ..krylov.bidiagonal import require_finite
from .arrays import is_complex, working_type
from .linear import LinearMap
from .model import Model
from .operator import Operator
from .system import System

_ROUNDING = 8  # What is left of an image is rounding if it is below this many ε times its norm.
_RANK_PROBES = 12
_SMALL_MATRIX = 2**16  # A product with this many entries takes less time than the call around it.


def effective_rank(forward: Callable[[Vector], Vector], like: Vector) -> float:
    """Estimate (Σs²)² / Σs⁴ over the singular values s. No fewer modes can hold all of A.

    The images of random vectors have the mean square norm Σs², and their inner products with each
    other have the mean square Σs⁴. ``like`` shows the shape and the type of x.
    """
    rng = np.random.default_rng(0)
    probes = (rng.standard_normal(like.shape).astype(like.dtype) for _ in range(_RANK_PROBES))
    images = np.array([forward(probe).flatten() for probe in probes])
    images /= require_finite(float(abs(images).max()), "forward", 0) or 1.0
    products = (images @ images.conj().T).real
    mixed = products[np.triu_indices(_RANK_PROBES, 1)]
    return float(np.mean(np.diag(products)) ** 2) / (float(np.mean(mixed**2)) or 1.0)


def _random_image(model: Model, A: LinearMap, rng: np.random.Generator) -> Vector:
    x = rng.standard_normal(A.operator.shape[1])
    return A.forward(x.astype(working_type(model.single, False)))


class Range:
    """An orthonormal basis for all but the share ``tolerance`` of the range of A, for a real x.

    The search gives up at ``most`` vectors.

    Attributes
    ----------
    U
        The basis, as real rows in double precision. Complex data have their parts side by side.
    dtype
        The type that A returns.
    is_complete
        Whether the tolerance was met.
    """

    def __init__(self, model: Model, tolerance: float, most: int) -> None:
        A = model.A.for_one_column()
        rng = np.random.default_rng(0)
        image = _random_image(model, A, rng)
        self.dtype = image.dtype
        self._wide = working_type(False, is_complex(image))
        self.U = np.empty((0, self.as_row(image).size))
        self.is_complete = False
        # The norm of what U lacks of a random image estimates the Frobenius norm of A − UU*A.
        least = max(tolerance, _ROUNDING * A.eps) * A.range.norm(image)
        while len(self.U) < min(most, self.U.shape[1]):
            u = self.as_row(image)
            for _ in range(2):  # A second pass of Gram–Schmidt restores orthogonality.
                u -= (self.U @ u) @ self.U
            length = float(scipy.linalg.norm(u, check_finite=False))
            if require_finite(length, "forward", len(self.U)) <= least:
                self.is_complete = True
                break
            self.U = np.vstack([self.U, u / length])
            image = _random_image(model, A, rng)

    def as_row(self, y: Vector) -> Vector:
        """Return a copy of the data, in the form of a row of U."""
        return np.array(y, self._wide).view(float)

    def as_data(self, row: Vector) -> Vector:
        """The reverse of `as_row`."""
        return row.view(self._wide).astype(self.dtype)


class LowRank:
    """The product UC, as an operator on one real right-hand side."""

    def __init__(self, model: Model) -> None:
        self.shape = model.operator.shape
        self._range = basis = Range(model, 0.0, most=self.shape[1])
        self.dtype = basis.dtype
        self.clinear = not is_complex(basis)
        A = model.A.for_one_column()
        self._C = np.empty((len(basis.U), self.shape[1]))
        for row, u in zip(self._C, basis.U, strict=True):
            row[:] = A.adjoint(basis.as_data(u))

    def matvec(self, x: Vector) -> Vector:
        return self._range.as_data((self._C @ x) @ self._range.U)

    def rmatvec(self, y: Vector) -> Vector:
        along = self._range.U @ self._range.as_row(y)
        return (along @ self._C).astype(y.real.dtype)


def with_factors(system: System) -> System:
    """Return the same system, whose x must be real, with A replaced by its factors.

    A small stored matrix is kept. Its products cost no more than those of the factors, whose
    rounding could tip a rule to another α than it gives without bounds.
    """
    operator = system.model.operator
    if operator.matrix is not None and math.prod(operator.shape) <= _SMALL_MATRIX:
        return system
    model = copy.copy(system.model)
    vars(model).pop("one_column", None)
    factors = Operator("A", LowRank(model))
    model.A = LinearMap(factors, model.y_layout, model.x_layout, model.single, None, model.columns)
    model.A.eps = system.model.A.eps
    return system.under(model)
