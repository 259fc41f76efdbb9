"""The penalties ‖Lx‖² of Tikhonov regularisation."""

from __future__ import annotations

import numpy as np

from ..krylov.bidiagonal import Products
from .base import Array, PenaltyTerm
from .differences import Differences, gradient, gradient_adjoint, laplacian_eigenvalues
from .least_squares import SquaredNorm


class Quadratic(SquaredNorm, PenaltyTerm):
    """‖Lx‖². Each subclass gives its L."""

    degree = 2


class Identity(Quadratic):
    """‖x‖², the default."""

    def forward(self, x: Array) -> Array:
        return x.copy()

    adjoint = forward

    def symbol(self, dims: tuple[int, ...]) -> Array:
        return np.ones((1,) * len(dims))


class Gradient(Differences, Quadratic):
    """‖Dx‖²."""

    name = "gradient"


class Laplacian(Quadratic):
    """‖DᵀDx‖²."""

    name = "laplacian"

    def forward(self, x: Array) -> Array:
        return gradient_adjoint(gradient(x, x.ndim - 1))

    adjoint = forward

    def symbol(self, dims: tuple[int, ...]) -> Array:
        return laplacian_eigenvalues(dims) ** 2


class OperatorPenalty(Quadratic):
    """‖Lx‖² for the user's L, whose ``products`` take a flat x. ``shape`` is (columns, *dims)."""

    def __init__(self, products: Products, shape: tuple[int, ...]) -> None:
        self.products = products
        self._shape = shape

    def forward(self, x: Array) -> Array:
        return np.array(self.products.forward(x.reshape(-1)))

    def adjoint(self, v: Array) -> Array:
        return np.array(self.products.adjoint(v)).reshape(self._shape)
