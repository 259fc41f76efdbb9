"""The argument ``weights``: the diagonal of W, or W itself as an operator.

An operator W is multiplied into A and y once, so that every method sees the plain problem
(WA)x = Wy. Only η, which bounds the error of A itself, needs W and A apart.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse

from ..arrays.layout import Layout
from ..arrays.ranks import Ranks, is_distributed
from ..arrays.vectors import Vector
from ..krylov.adjoint import require_zero
from ..krylov.bidiagonal import Bidiagonalisation
from ..krylov.norm import steps_for_norm
from .arrays import Shape, in_precision, is_complex
from .linear import LinearMap
from .operator import Operator
from .shapes import Flat, can_spread, reject, same_grid, spread


def is_operator(weights: Any, A: Operator, columns: int) -> bool:
    """Whether ``weights`` is W itself. A matrix is, unless it can hold a weight for each datum."""
    if hasattr(weights, "matvec") or callable(weights):
        return True
    if not (isinstance(weights, np.ndarray) or scipy.sparse.issparse(weights)):
        return False
    multiplies_y = weights.ndim == 2 and weights.shape[1] == A.shape[0]
    return multiplies_y and not can_spread(weights.shape, A.dimsd, columns)


def read_diagonal(
    weights: Any, y: Flat, layout: Layout, dimsd: Shape, single: bool
) -> Vector | None:
    """Return the diagonal of W, which is 0 wherever y or ``weights`` is masked, or None for 1."""
    xp = layout.space.xp
    if weights is None:
        return None if y.mask is None else in_precision(~y.mask, xp, single)
    flat = spread("weights", weights, layout, dimsd, "y", y.columns)
    if is_complex(flat.values):
        raise TypeError(f"weights has type {flat.values.dtype}; pass real numbers.")
    values = in_precision(flat.values, xp, single)
    for mask in (flat.mask, y.mask):
        if mask is not None:
            values = xp.where(mask, 0, values)
    bad = ~((values >= 0) & xp.isfinite(values))
    cure = "Use finite weights of at least 0; a zero drops that entry of y."
    reject("weights", flat, bad, layout, "negative, NaN or infinite", cure)
    return values


class Whitened:
    """The product WA, as an operator on one right-hand side.

    Attributes
    ----------
    A, W
        The products of each factor.
    weight_norm
        An estimate of ‖W‖.
    """

    def __init__(
        self, ranks: Ranks, xp: Any, A: Operator, weights: Any, single: bool, threads: int | None
    ) -> None:
        if is_distributed(A.source) or is_distributed(weights):
            raise TypeError(
                "An operator as weights works in one process, and not with MPI. There, multiply A "
                "and y by it yourself, and eta by its norm."
            )
        W = Operator("weights", weights)
        if not same_grid(W.dims, A.dimsd):
            raise ValueError(
                f"weights takes arrays of shape {W.dims}, but A returns {A.dimsd}; build it for "
                "A.dimsd, the shape of y."
            )
        layout = ranks.layout(xp)
        self.A = LinearMap(A, layout, layout, single, threads)
        self.W = LinearMap(W, layout, layout, single, threads)

        # These are the attributes by which PyLops describes an operator.
        self.shape = W.shape[0], A.shape[1]
        self.dims = A.dims
        self.dimsd = A.dimsd if W.shape[0] == A.shape[0] else W.dimsd
        self.dtype = np.result_type(A.dtype, W.dtype)
        self.clinear = A.complex_linear and W.complex_linear
        self.forceflat = A.flat
        self._single = single
        self.weight_norm = self._norm_of_weights()

    def matvec(self, x: Vector) -> Vector:
        return self.W.forward(self.A.forward(x))

    def rmatvec(self, y: Vector) -> Vector:
        return self.A.adjoint(self.W.adjoint(y))

    def data(self, y: Flat) -> Flat:
        """Return Wy. W mixes the entries of y, so none of them may be missing."""
        layout = self.W.domain_layout
        xp = layout.space.xp
        bad = ~xp.isfinite(y.values)
        if y.mask is not None:
            bad |= y.mask
        cure = (
            "An operator as weights cannot drop an entry. Leave it out of A and y, and build "
            "weights from the covariance of the others."
        )
        reject("y", y, bad, layout, "masked, NaN or infinite", cure)
        values = in_precision(y.values, xp, self._single, self.W.operator.wants_complex)
        columns = [self.W.forward(column).copy() for column in values.reshape(y.columns, -1)]
        return y._replace(values=xp.concatenate(columns), shape=self.dimsd)

    def blank_data(self) -> Vector:
        """Return a vector of the size and type that A returns."""
        xp = self.W.domain.xp
        is_complex_ = self.A.operator.wants_complex or self.W.operator.wants_complex
        return in_precision(xp.zeros(self.A.operator.shape[0]), xp, self._single, is_complex_)

    def _norm_of_weights(self) -> float:
        """Return an estimate of ‖W‖. The adjoint of W is tested on the way."""
        start = self.W.domain_layout.random(np.random.default_rng(0), self.blank_data())
        image = self.W.forward(start).copy()
        size = self.W.range.largest(image)
        if not math.isfinite(size):
            raise ValueError("weights returned NaN or infinity. Check its entries.")
        if not size:
            raise ValueError("weights maps everything to zero, so there is nothing to fit.")
        run = Bidiagonalisation(self.W, image, name="weights")
        run.advance_to(steps_for_norm(start.size))
        if not run.scale:
            require_zero(self.W, start, "weights")
        return run.quadrature.norm()
