"""Isotropic total variation: the sum over all points of the length of the gradient."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray


def lengths(field: NDArray[Any]) -> NDArray[Any]:
    """Return the length at each point of a field of vectors, whose components are on axis 0."""
    if np.iscomplexobj(field):
        field = np.abs(field)
    squares = np.einsum("i...,i...->...", field, field)
    return np.sqrt(squares, out=squares)


def excess(field: NDArray[Any], threshold: float) -> NDArray[Any]:
    """Return what the proximal step of ``threshold`` × TV takes off a gradient field.

    That is each vector cut to a length of at most ``threshold``.
    """
    factor = lengths(field)
    np.maximum(factor, threshold, out=factor)
    return field * np.divide(threshold, factor, out=factor)
