"""An operator of low numerical rank, replaced by the two factors that a few products reveal.

The images of random vectors are orthonormalised into a basis U, until the next one adds nothing
but rounding (Halko, Martinsson and Tropp, 2011). Then A = UC with C = U*A, to the precision of A's
own products, and no further product with A is needed.
"""

from __future__ import annotations

import copy

import numpy as np
import scipy.linalg

from ..arrays.vectors import Vector
from ..krylov.bidiagonal import require_finite
from .arrays import is_complex, working_type
from .linear import LinearMap
from .operator import Operator
from .system import System

_ROUNDING = 8  # what is left of an image is rounding if it is below this many ε times its norm


class LowRank:
    """The factors of an operator ``A`` on one real right-hand side.

    The rows of ``U`` and ``C`` are real. Complex data have their two parts side by side.
    """

    def __init__(self, A: LinearMap, single: bool) -> None:
        self.shape = rows, unknowns = A.operator.shape
        rng = np.random.default_rng(0)
        real = working_type(single, False)

        def random_image() -> Vector:
            return A.forward(rng.standard_normal(unknowns).astype(real))

        image = random_image()
        self.dtype = image.dtype
        self.clinear = not is_complex(image)
        self._wide = working_type(False, is_complex(image))
        least = _ROUNDING * A.eps * A.range.norm(image)

        self.U = np.empty((0, rows * (1 + is_complex(image))))
        self.C = np.empty((0, unknowns))
        while True:
            u = self._parts(image)
            for _ in range(2):  # a second pass of Gram–Schmidt restores orthogonality
                u -= (self.U @ u) @ self.U
            length = require_finite(
                float(scipy.linalg.norm(u, check_finite=False)), "forward", len(self.U)
            )
            if length <= least:
                break
            u /= length
            self.U = np.vstack([self.U, u])
            self.C = np.vstack([self.C, A.adjoint(u.view(self._wide).astype(self.dtype))])
            if len(self.U) == min(self.U.shape[1], unknowns):
                break
            image = random_image()

    def matvec(self, x: Vector) -> Vector:
        return ((self.C @ x) @ self.U).view(self._wide).astype(self.dtype)

    def rmatvec(self, y: Vector) -> Vector:
        return ((self.U @ self._parts(y)) @ self.C).astype(y.real.dtype)

    def _parts(self, y: Vector) -> Vector:
        """Return a copy of the data as real numbers in double precision."""
        return np.array(y, self._wide).view(float)


def with_factors(system: System) -> System:
    """Return the same system, whose x must be real, with A replaced by its factors."""
    model = copy.copy(system.model)
    vars(model).pop("one_column", None)
    factors = Operator("A", LowRank(model.A.for_one_column(), model.single))
    model.A = LinearMap(factors, model.y_layout, model.x_layout, model.single, None, model.columns)
    model.A.eps = system.model.A.eps
    return system.under(model)
