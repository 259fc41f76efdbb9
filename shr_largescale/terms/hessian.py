"""The norm of the Hessian, for smooth objects that total variation would turn into terraces."""

from __future__ import annotations

import itertools
import math

import numpy as np

from .base import Array
from .differences import along, laplacian_eigenvalues
from .lengths import SumOfLengths

_ROOT_TWO = math.sqrt(2)


class Hessian(SumOfLengths):
    """The sum over all points of the Frobenius norm of the matrix of second differences.

    In an image that norm is √(x_uu² + x_vv² + 2·x_uv²), with

        x_uu[i, j] = x[i + 1, j] − 2·x[i, j] + x[i − 1, j],
        x_uv[i, j] = x[i + 1, j + 1] − x[i + 1, j] − x[i, j + 1] + x[i, j].

    A difference that would reach beyond the grid is zero, so a ramp costs nothing. Lx has one
    component for each pair of axes. A mixed one stands twice in the matrix, and has the factor √2.

    It offers no periodic form. On a periodic grid a ramp has a jump, and would hardly move.
    """

    name = "hessian"

    def forward(self, x: Array) -> Array:
        pairs = _pairs_of_axes(x.ndim - 1)
        field = np.zeros((len(pairs), *x.shape), x.dtype)
        for component, (first, second) in zip(field, pairs, strict=True):
            differences = np.diff(np.diff(x, axis=first), axis=second)
            if first != second:
                differences *= _ROOT_TWO
            _defined_part(component, first, second)[...] = differences
        return field

    def adjoint(self, v: Array) -> Array:
        pairs = _pairs_of_axes(v.ndim - 2)
        x = np.zeros(v.shape[1:], v.dtype)
        for component, (first, second) in zip(v, pairs, strict=True):
            differences = _defined_part(component, first, second)
            if not differences.size:
                continue
            if first != second:
                differences = _ROOT_TWO * differences
            x += _diff_adjoint(_diff_adjoint(differences, second), first)
        return x

    def symbol(self, dims: tuple[int, ...]) -> Array:
        """Away from the edges, L*L is the square of the Laplacian."""
        return laplacian_eigenvalues(dims) ** 2

    def free_patterns(self, dims: tuple[int, ...]) -> list[Array]:
        """Return the ramp along each axis."""
        ramps = np.ix_(*(np.arange(length) - (length - 1) / 2 for length in dims))
        return [ramp for ramp in ramps if ramp.size > 1]


def _pairs_of_axes(ndim: int) -> list[tuple[int, int]]:
    """Return the places in the upper triangle of the Hessian, with axes counted from the end."""
    return list(itertools.combinations_with_replacement(range(-ndim, 0), 2))


def _defined_part(component: Array, first: int, second: int) -> Array:
    """Return a view of the points at which the difference along these two axes fits the grid."""
    if first == second:
        return component[along(first, slice(1, -1))]
    return component[along(first, slice(-1))][along(second, slice(-1))]


def _diff_adjoint(differences: Array, axis: int) -> Array:
    """Apply the transpose of `numpy.diff`, which gives one more entry along ``axis``."""
    shape = list(differences.shape)
    shape[axis] += 1
    result = np.zeros(shape, differences.dtype)
    result[along(axis, slice(1, None))] = differences
    result[along(axis, slice(-1))] -= differences
    return result
