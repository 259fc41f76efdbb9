"""Checks on the arrays that users pass: y, weights, x0 and explicit matrices."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..arrays.layout import Layout
from ..arrays.ranks import is_distributed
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
    return array, np.ma.getmaskarray(loaded) if np.ma.is_masked(loaded) else None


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


def flatten(name: str, value: Any, layout: Layout, dims: Shape, owner: str) -> Flat:
    """Check that ``value`` is flat or has the shape ``dims``, which is ``owner``'s."""
    array, mask = numeric(name, layout.unwrap(value, name))
    shape = tuple(getattr(value, "global_shape", array.shape))
    if not _fits(shape, dims):
        raise _misfit(name, shape, dims, owner)
    shaped = shape == dims or (len(squeezed(dims)) > 1 and squeezed(shape) == squeezed(dims))
    return Flat(array.reshape(-1), None if mask is None else mask.reshape(-1), shape, shaped)


def spread(name: str, value: Any, layout: Layout, dims: Shape, owner: str) -> Flat:
    """As `flatten`, but ``value`` may also be anything that broadcasts to ``dims``."""
    if is_distributed(value):
        return flatten(name, value, layout, dims, owner)
    array, mask = numeric(name, value)
    if _fits(array.shape, dims):
        dims = array.shape
    elif not _broadcasts(array.shape, dims):
        raise _misfit(name, array.shape, dims, owner)

    def part(whole: Any) -> Vector:
        return layout.part(library_of(whole).broadcast_to(whole, dims))

    return Flat(part(array), None if mask is None else part(mask), dims, True)


def _fits(shape: Shape, dims: Shape) -> bool:
    return squeezed(shape) in (squeezed(dims), squeezed((math.prod(dims),)))


def _broadcasts(shape: Shape, dims: Shape) -> bool:
    pairs = zip(shape[::-1], dims[::-1], strict=False)
    return len(shape) <= len(dims) and all(given in (1, wanted) for given, wanted in pairs)


def _misfit(name: str, shape: Shape, dims: Shape, owner: str) -> ValueError:
    size = math.prod(dims)
    wanted = f"{dims}" if len(dims) == 1 else f"{dims} or {(size,)}"
    if math.prod(shape) != size:
        cure = f"Check that the operator was built for this {name}."
    elif len(dims) == 1:
        cure = f"If its entries are in the operator's order, pass {name}.ravel()."
    elif sorted(shape) == sorted(dims):
        cure = f"Its axes look swapped; transpose it, as in {name}.T."
    else:
        cure = "Reshape it, with its axes in the operator's order."
    return ValueError(f"{name} has shape {shape}, but {owner} needs {wanted}. {cure}")


def reject(name: str, flat: Flat, bad: Vector, layout: Layout, what: str, cure: str) -> None:
    """Raise if any entry is ``bad``, with their count and the first one."""
    found = []
    if bool(bad.any()):
        first = int(bad.argmax())
        found = [(int(bad.sum()), layout.offset + first, flat.values[first].item())]
    found = [entry for part in layout.collect(found) for entry in part]
    if found:
        total, (_, first, value) = sum(entry[0] for entry in found), found[0]
        index = tuple(int(i) for i in np.unravel_index(first, flat.shape))
        raise ValueError(
            f"{name} has {total} {what} {'entry' if total == 1 else 'entries'}; the first is "
            f"{value} at index {index[0] if len(index) == 1 else index}. {cure}"
        )


def squeezed(shape: Shape) -> Shape:
    return tuple(n for n in shape if n != 1)
