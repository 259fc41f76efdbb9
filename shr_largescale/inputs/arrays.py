"""From whatever holds the user's numbers to an array of a known type, and its mask."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import scipy.sparse

from ..arrays.vectors import Vector, library_of

Shape = tuple[int, ...]


def _loaded(value: Any) -> Any:
    """Read an array that lives in a file or a task graph, with the mask that it may then have.

    NumPy's own conversion would drop that mask, and leave the fill value as data.
    """
    if isinstance(value, list | tuple):
        if not any(hasattr(item, "__len__") or np.ma.isMaskedArray(item) for item in value):
            return value
        items = [item if isinstance(item, str | bytes) else _loaded(item) for item in value]
        if any(map(np.ma.isMaskedArray, items)):
            return np.ma.stack([np.ma.asarray(item) for item in items])
        return items
    if hasattr(value, "__dask_graph__"):
        value = value.compute()
    if np.ma.isMaskedArray(value):
        return value
    mask = getattr(value, "mask", None)
    if isinstance(mask, np.ndarray) and mask.dtype == bool:  # as Astropy's arrays carry it
        return np.ma.array(np.asarray(getattr(value, "unmasked", value)), mask=mask)
    return np.asanyarray(value) if hasattr(value, "__array__") else value


def numeric(name: str, value: Any) -> tuple[Any, Any]:
    """Return ``value`` as an array of numbers, and its mask or None. It may share memory."""
    if library_of(value) is not np:
        return value, None
    if scipy.sparse.issparse(value):
        value = value.toarray()
    try:
        loaded = _loaded(value)
        array = np.asarray(loaded)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(
            f"{name} is a {type(value).__name__} with entries of type {array.dtype}; "
            "pass an array of real or complex numbers."
        )
    if np.ma.is_masked(loaded):
        return array, np.ma.getmaskarray(loaded)
    return array, None


def unmasked(name: str, value: Any) -> Any:
    """Return ``value`` as an array of numbers, and refuse it if any entry is masked."""
    array, mask = numeric(name, value)
    if mask is not None:
        raise ValueError(
            f"{name} has {mask.sum()} masked entries, and only y and weights may have any; "
            f"say what they stand for, as in {name}.filled(0)."
        )
    return array


def is_complex(x: Any) -> bool:
    """Whether an array, a sparse matrix or an operator has a complex type."""
    return x.dtype.kind == "c"


def is_single(dtype: Any) -> bool:
    """Whether ``dtype`` is a floating type of no more than single precision."""
    dtype = np.dtype(dtype)
    return dtype.kind in "fc" and np.finfo(dtype).bits <= 32


@functools.cache
def working_type(single: bool, complex_: bool) -> np.dtype[Any]:
    """Return one of the four types in which the solvers work."""
    if complex_:
        return np.dtype(np.complex64 if single else np.complex128)
    return np.dtype(np.float32 if single else np.float64)


def in_precision(values: Vector, xp: Any, single: bool, complex_: bool = False) -> Vector:
    """Return a copy in the working precision."""
    with np.errstate(all="ignore"):
        return xp.array(values, working_type(single, complex_ or is_complex(values)))
