"""The sum of the lengths of the vectors in a field, on which several penalties are built."""

from __future__ import annotations

import numpy as np

from .base import Array, PenaltyTerm


class SumOfLengths(PenaltyTerm):
    """f(v) = Σ |vᵢ|, where vᵢ is the vector at point i. Its components lie along axis 0 of v.

    The penalty prefers a field in which most vectors are exactly zero.
    """

    degree = 1

    def value(self, v: Array) -> float:
        return float(np.sum(lengths(v)))

    def prox(self, v: Array, step: float) -> Array:
        """Shorten each vector by ``step``, or to zero: u = v·(1 − step / max(|v|, step))."""
        factor = lengths(v)
        np.maximum(factor, step, out=factor)
        np.divide(step, factor, out=factor)
        np.subtract(1, factor, out=factor)
        return v * factor

    def summands(self, v: Array) -> int:
        return int(v[0].size)


def lengths(field: Array) -> Array:
    """Return the length at each point of a field of vectors, whose components are on axis 0."""
    if len(field) == 1:
        return np.abs(field[0])
    if np.iscomplexobj(field):
        field = np.abs(field)
    squares = np.einsum("i...,i...->...", field, field)
    return np.sqrt(squares, out=squares)
