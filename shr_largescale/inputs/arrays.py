"""Checks on the arrays that users pass: y, weights, x0 and explicit matrices."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..arrays.team import Side
from ..arrays.vectors import Vector, library_of

Shape = tuple[int, ...]


def numeric(name: str, value: Any) -> tuple[Any, Any]:
    """Return ``value`` as an array of numbers, and its mask or None. It may share memory."""
    if library_of(value) is not np:
        return value, None
    if scipy.sparse.issparse(value):
        value = value.toarray()
    nested = isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value))
    try:
        if nested or np.ma.isMaskedArray(value):
            value = np.ma.asarray(value)
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(
            f"{name} is a {type(value).__name__} with entries of type {array.dtype}; "
            "pass an array of real or complex numbers."
        )
    return array, np.ma.getmaskarray(value) if np.ma.is_masked(value) else None


def unmasked(name: str, value: Any) -> Any:
    array, mask = numeric(name, value)
    if mask is not None:
        raise ValueError(
            f"{name} has {mask.sum()} masked entries, and only y and weights may have any; "
            f"say what they stand for, as in {name}.filled(0)."
        )
    return array


def is_complex(x: Any) -> bool:
    return np.dtype(x.dtype).kind == "c"


def is_single(dtype: Any) -> bool:
    """Whether ``dtype`` is a floating type of no more than single precision."""
    dtype = np.dtype(dtype)
    return dtype.kind in "fc" and np.finfo(dtype).bits <= 32


def working_type(single: bool, complex_: bool) -> np.dtype[Any]:
    return np.dtype([["f8", "c16"], ["f4", "c8"]][single][complex_])


class Flat(NamedTuple):
    """A user's array as a flat vector. ``shaped`` says that it came in the operator's shape."""

    values: Vector
    mask: Vector | None
    shape: Shape
    shaped: bool


def flatten(name: str, value: Any, side: Side, dims: Shape, owner: str) -> Flat:
    """Check that ``value`` is flat or has the shape ``dims``, which is ``owner``'s."""
    array, mask = numeric(name, side.unwrap(value, name))
    shape = tuple(getattr(value, "global_shape", array.shape))
    size = math.prod(dims)
    if squeezed(shape) not in (squeezed(dims), squeezed((size,))):
        wanted = f"{dims}" if len(dims) == 1 else f"{dims} or {(size,)}"
        if math.prod(shape) != size:
            cure = f"Check that the operator was built for this {name}."
        elif len(dims) == 1:
            cure = f"If its entries are in the operator's order, pass {name}.ravel()."
        elif sorted(shape) == sorted(dims):
            cure = f"Its axes look swapped; transpose it, as in {name}.T."
        else:
            cure = "Reshape it, with its axes in the operator's order."
        raise ValueError(f"{name} has shape {shape}, but {owner} needs {wanted}. {cure}")
    shaped = shape == dims or (len(squeezed(dims)) > 1 and squeezed(shape) == squeezed(dims))
    return Flat(array.reshape(-1), None if mask is None else mask.reshape(-1), shape, shaped)


def reject(name: str, flat: Flat, bad: Vector, side: Side, what: str, cure: str) -> None:
    """Raise if any entry is ``bad``, with their count and the first one."""
    found = []
    if bool(bad.any()):
        first = int(bad.argmax())
        found = [(int(bad.sum()), side.offset + first, flat.values[first].item())]
    found = [entry for part in side.collect(found) for entry in part]
    if found:
        total, (_, first, value) = sum(entry[0] for entry in found), found[0]
        index = tuple(int(i) for i in np.unravel_index(first, flat.shape))
        raise ValueError(
            f"{name} has {total} {what} {'entry' if total == 1 else 'entries'}; the first is "
            f"{value} at index {index[0] if len(index) == 1 else index}. {cure}"
        )


def squeezed(shape: Shape) -> Shape:
    return tuple(n for n in shape if n != 1)
