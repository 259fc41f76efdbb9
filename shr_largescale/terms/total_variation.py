"""Isotropic total variation (Rudin, Osher and Fatemi, 1992)."""

from __future__ import annotations

import numpy as np

from .base import Array
from .differences import Differences


class TotalVariation(Differences):
    """The sum over all points of the length of the gradient."""

    name = "tv"
    degree = 1

    def value(self, v: Array) -> float:
        return float(np.sum(_lengths(v)))

    def prox(self, v: Array, step: float) -> Array:
        """Shorten each vector by ``step``, or to zero."""
        factor = _lengths(v)
        np.maximum(factor, step, out=factor)
        np.divide(step, factor, out=factor)
        return v * np.subtract(1, factor, out=factor)


def _lengths(field: Array) -> Array:
    """Return the length at each point of a field of vectors, whose components are on axis 0."""
    if np.iscomplexobj(field):
        field = np.abs(field)
    squares = np.einsum("i...,i...->...", field, field)
    return np.sqrt(squares, out=squares)
