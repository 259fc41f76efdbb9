"""Interpolation between equally spaced samples of a smooth signal, as a sparse matrix."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import scipy.sparse

from .base import Array

TAPS = 8
# The share of the samples' Nyquist frequency up to which the weights are fitted.
BAND = 0.8
# Places between two samples at which the weights are tabulated.
_PLACES = 4096


def stencils(position: Array, dtype: np.dtype[Any]) -> tuple[Array, Array]:
    """Return the first of the `TAPS` samples about each position, and their weights."""
    below, place = np.divmod(np.rint(position * _PLACES).astype(np.int64), _PLACES)
    return below - (TAPS // 2 - 1), _table().astype(dtype).take(place, axis=0)


def matrix(columns: Array, weights: Array, width: int) -> scipy.sparse.csr_array:
    """Return the matrix with one row for each stencil."""
    index = index_type(max(columns.size, width))
    starts = np.arange(0, columns.size + 1, TAPS, dtype=index)
    entries = weights.ravel(), columns.astype(index, copy=False).ravel(), starts
    return scipy.sparse.csr_array(entries, shape=(len(starts) - 1, width))


def index_type(count: int) -> type[np.signedinteger[Any]]:
    """Return the smaller of SciPy's two types of index that can hold ``count``."""
    return np.int32 if count < 2**31 else np.int64


@functools.cache
def _table() -> Array:
    """Fit weights by least squares to waves whose amplitude falls as 1/ω, as that of edges does."""
    omega = (np.arange(64)[:, None] + 0.5) * (BAND * np.pi / 64)

    def waves(at: Array) -> Array:
        return np.vstack([np.cos(omega * at) / omega, np.sin(omega * at) / omega])

    samples = np.arange(TAPS) - (TAPS // 2 - 1)
    weights = np.linalg.pinv(waves(samples)) @ waves(np.arange(_PLACES) / _PLACES)
    return np.ascontiguousarray((weights / weights.sum(axis=0)).T)
