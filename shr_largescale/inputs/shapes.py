"""From the shapes of the user's arrays to flat vectors.

Several right-hand sides come as one more axis at the end. Their vectors are laid end to end.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays.layout import Layout
from ..arrays.ranks import is_distributed
from ..arrays.vectors import Vector, library_of
from .arrays import Shape, numeric


class Flat(NamedTuple):
    """A user's array as a flat vector, which holds ``columns`` arrays of the given ``shape``.

    ``shaped`` says that it came in the operator's shape, and not flat.
    """

    values: Vector
    mask: Vector | None
    shape: Shape
    shaped: bool
    columns: int = 1


def flatten(name: str, value: Any, layout: Layout, dims: Shape, owner: str) -> Flat:
    """Check that ``value`` is flat or has ``owner``'s shape ``dims``, or is several such."""
    array, mask = numeric(name, layout.unwrap(value, name))
    shape = tuple(getattr(value, "global_shape", array.shape))
    columns = 1
    if not _fits(shape, dims):
        has_columns = len(shape) > 1 and shape[-1] and _fits(shape[:-1], dims)
        if not has_columns or is_distributed(value):
            raise _misfit(name, shape, dims, owner)
        columns = shape[-1]
        shape = shape[:-1]
    shaped = shape == dims or (len(squeezed(dims)) > 1 and squeezed(shape) == squeezed(dims))
    if mask is not None:
        mask = _end_to_end(mask, columns)
    return Flat(_end_to_end(array, columns), mask, shape, shaped, columns)


def can_spread(shape: Shape, dims: Shape, columns: int) -> bool:
    """Whether `spread` takes an array of this shape."""
    if _fits(shape, dims) or _broadcasts(shape, dims):
        return True
    fits_each = shape[-1:] == (columns,) and _fits(shape[:-1], dims)
    return columns > 1 and (fits_each or _broadcasts(shape, (*dims, columns)))


def spread(
    name: str, value: Any, layout: Layout, dims: Shape, owner: str, columns: int = 1
) -> Flat:
    """Broadcast ``value`` to ``dims``, for each of the ``columns`` or for all of them at once."""
    if is_distributed(value):
        return flatten(name, value, layout, dims, owner)
    array, mask = numeric(name, value)
    shape = array.shape
    if not can_spread(shape, dims, columns):
        raise _misfit(name, shape, dims, owner)

    # One array may be shared by all the columns, or its last axis may set them apart.
    shared = _broadcasts(shape, dims)
    apart = columns > 1 and _broadcasts(shape, (*dims, columns))
    if _fits(shape, dims):
        dims = shape
        apart = False
    elif columns > 1 and shape[-1:] == (columns,) and _fits(shape[:-1], dims):
        dims = shape[:-1]
        apart = True
    elif shared and apart and squeezed(shape):
        raise ValueError(
            f"{name} has shape {shape}, which broadcasts both to {dims}, for one right-hand side, "
            f"and to {(*dims, columns)}, for all. Give it as many axes as the second."
        )

    def vector(part: Any) -> Vector:
        if not apart:
            part = part[..., None]
        whole = library_of(part).broadcast_to(part, (*dims, columns))
        return layout.part(whole if columns == 1 else _end_to_end(whole, columns))

    return Flat(vector(array), None if mask is None else vector(mask), dims, True, columns)


def reject(name: str, flat: Flat, bad: Vector, layout: Layout, what: str, cure: str) -> None:
    """Raise if any entry is ``bad``, with their count and the first one."""
    found = []
    if bool(bad.any()):
        first = int(bad.argmax())
        found = [(int(bad.sum()), layout.offset + first, flat.values[first].item())]
    found = [entry for part in layout.collect(found) for entry in part]
    if not found:
        return
    total = sum(count for count, _, _ in found)
    _, first, value = found[0]
    column, *index = map(int, np.unravel_index(first, (flat.columns, *flat.shape)))
    if flat.columns > 1:
        index.append(column)
    entries = "entry" if total == 1 else "entries"
    where = index[0] if len(index) == 1 else tuple(index)
    raise ValueError(
        f"{name} has {total} {what} {entries}; the first is {value} at index {where}. {cure}"
    )


def same_grid(first: Shape, second: Shape) -> bool:
    """Whether two shapes agree, or one is the other laid flat."""
    return _fits(first, second) or _fits(second, first)


def squeezed(shape: Shape) -> Shape:
    """Return the shape without its axes of length 1."""
    return tuple(n for n in shape if n != 1)


def _end_to_end(array: Any, columns: int) -> Vector:
    """Lay the columns, which are on the last axis, one after the other."""
    return array.reshape(-1, columns).T.reshape(-1)


def _fits(shape: Shape, dims: Shape) -> bool:
    """Whether ``shape`` is ``dims`` or ``dims`` laid flat, but for axes of length 1."""
    return squeezed(shape) in (squeezed(dims), squeezed((math.prod(dims),)))


def _broadcasts(shape: Shape, dims: Shape) -> bool:
    """Whether NumPy would broadcast ``shape`` to ``dims``."""
    pairs = zip(shape[::-1], dims[::-1], strict=False)
    return len(shape) <= len(dims) and all(given in (1, wanted) for given, wanted in pairs)


def _misfit(name: str, shape: Shape, dims: Shape, owner: str) -> ValueError:
    """Return the error for a wrong shape, with the likeliest cure."""
    size = math.prod(dims)
    wanted = f"{dims}" if len(dims) == 1 else f"{dims} or {(size,)}"
    if len(shape) > 1 and shape[0] > 1 and _fits(shape[1:], dims):
        cure = f"Several right-hand sides go on the last axis: np.moveaxis({name}, 0, -1)."
    elif math.prod(shape) != size:
        cure = f"Check that the operator was built for this {name}."
    elif len(dims) == 1:
        cure = f"If its entries are in the operator's order, pass {name}.ravel()."
    elif sorted(shape) == sorted(dims):
        cure = f"Its axes look swapped; transpose it, as in {name}.T."
    else:
        cure = "Reshape it, with its axes in the operator's order."
    return ValueError(f"{name} has shape {shape}, but {owner} needs {wanted}. {cure}")
