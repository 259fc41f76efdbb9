"""The compiled loops of `ConeBeam`. Importing this module needs Numba.

A voxel's footprint is a box along each axis of the detector (De Man and Basu, 2004). In each view
the columns of voxels are sorted into layers of nearly equal magnification. A layer is spread over
the bins first, a column at a time, and then over the rows, a block of bins at a time. Both inner
loops run along contiguous memory, so they are vectorised. ``volume`` has the shape (columns,
slices), and each pair of functions shares its weights, so the adjoint is exact.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...arrays.compiled import compiled

BLOCK = 32  # bins
TAPS = 3  # slices that a row takes in one pass
_GROUP = 8  # neighbouring views, which meet nearly the same columns while those are in the cache


@compiled
def transposed(array: Any) -> Any:
    """NumPy's copy is far slower when a length is a power of two."""
    result = np.empty(array.shape[::-1], array.dtype)
    for first in range(0, array.shape[0], BLOCK):
        for start in range(0, array.shape[1], BLOCK):
            for j in range(start, min(start + BLOCK, array.shape[1])):
                for i in range(first, min(first + BLOCK, array.shape[0])):
                    result[j, i] = array[i, j]
    return result


@compiled
def _sort(
    angle: float, centre: float, first: int, geometry: Any, boxes: Any, order: Any, starts: Any
) -> None:
    """Find each column's box on the detector, and list by layer the columns that meet it."""
    size, bins, distance, spacing, least, step = geometry
    size, cosine, sine = int(size), math.cos(angle), math.sin(angle)
    layers = np.empty(len(order), np.int32)
    starts[:] = 0
    for column in range(len(order)):
        row, across = divmod(first + column, size)
        x, y = across - (size - 1) / 2, (size - 1) / 2 - row
        scale = distance / (distance - x * sine + y * cosine)
        u = (x * cosine + y * sine) * scale
        slope = u / distance
        width = scale * max(abs(cosine + slope * sine), abs(sine - slope * cosine)) / spacing
        low = u / spacing + centre + 0.5 - width / 2
        boxes[column, 0], boxes[column, 1] = low, low + width
        boxes[column, 2] = scale / (spacing * width)
        layers[column] = int((scale - least) / step) if low < bins and low + width > 0 else -1
        starts[layers[column] + 2] += layers[column] >= 0
    for layer in range(2, len(starts)):
        starts[layer] += starts[layer - 1]
    for column in range(len(order)):
        if layers[column] >= 0:
            order[starts[layers[column] + 1]] = column
            starts[layers[column] + 1] += 1


@compiled
def _over_bins(volume: Any, layer: Any, columns: Any, boxes: Any, bins: int, back: bool) -> None:
    for column in columns:
        low, high, height = boxes[column, 0], boxes[column, 1], boxes[column, 2]
        voxels = volume[column]
        for place in range(max(int(low), 0), min(int(high) + 1, bins), 2):
            a = volume.dtype.type(height * (min(high, place + 1) - max(low, place)))
            b = volume.dtype.type(height * max(min(high, place + 2, bins) - place - 1, 0))
            one, other = layer[place], layer[place + 1]
            if back:
                for z in range(len(voxels)):
                    voxels[z] += a * one[z] + b * other[z]
            else:
                for z in range(len(voxels)):
                    one[z] += a * voxels[z]
                    other[z] += b * voxels[z]


@compiled
def _over_rows(layer: Any, block: Any, view: Any, firsts: Any, shares: Any, back: bool) -> None:
    """``layer`` has one block of bins, and ``block`` is room for its transpose."""
    slices = layer.shape[1]
    if back:
        block[:] = 0
    else:
        for place in range(0, BLOCK, 4):
            p, q, r, s = layer[place], layer[place + 1], layer[place + 2], layer[place + 3]
            for z in range(slices):
                block[z, place], block[z, place + 1] = p[z], q[z]
                block[z, place + 2], block[z, place + 3] = r[z], s[z]
        layer[:] = 0
    for tap in range(0, shares.shape[1], TAPS):
        for row in range(len(firsts)):
            if firsts[row] < 0:
                continue
            z, line = firsts[row] + tap, view[row]
            a, b, c = shares[row, tap], shares[row, tap + 1], shares[row, tap + 2]
            p, q, r = block[z], block[z + 1], block[z + 2]
            if back:
                for place in range(len(line)):
                    value = line[place]
                    p[place] += a * value
                    q[place] += b * value
                    r[place] += c * value
            else:
                for place in range(len(line)):
                    line[place] += a * p[place] + b * q[place] + c * r[place]
    if back:
        for place in range(0, BLOCK, 4):
            p, q, r, s = layer[place], layer[place + 1], layer[place + 2], layer[place + 3]
            for z in range(slices):
                p[z], q[z] = block[z, place], block[z, place + 1]
                r[z], s[z] = block[z, place + 2], block[z, place + 3]


@compiled
def trace(
    volume: Any,
    first: int,
    views: Any,
    angles: Any,
    centre: float,
    geometry: Any,
    firsts: Any,
    shares: Any,
    back: bool,
) -> None:
    """Add the projections of ``volume`` to ``views``, or go ``back``.

    ``volume`` starts at the column ``first``. ``views`` has the axes (angle, block, row, bin).
    """
    bins, count, slices = int(geometry[1]), len(volume), volume.shape[1]
    boxes, order = np.empty((_GROUP, count, 3)), np.empty((_GROUP, count), np.int32)
    starts = np.empty((_GROUP, len(firsts) + 2), np.int64)
    layer = np.zeros((views.shape[1] * BLOCK + 1, slices), volume.dtype)
    block = np.zeros((slices + shares.shape[2], BLOCK), volume.dtype)
    for lead in range(0, len(angles), _GROUP):
        group = min(_GROUP, len(angles) - lead)
        for i in range(group):
            _sort(angles[lead + i], centre, first, geometry, boxes[i], order[i], starts[i])
        for depth in range(len(firsts)):
            for i in range(group):
                columns = order[i, starts[i, depth] : starts[i, depth + 1]]
                low, high = float(bins), 0.0
                for column in columns:
                    low, high = min(low, boxes[i, column, 0]), max(high, boxes[i, column, 1])
                if not back:
                    _over_bins(volume, layer, columns, boxes[i], bins, back)
                for part in range(max(int(low), 0) // BLOCK, min(int(high), bins - 1) // BLOCK + 1):
                    own = layer[part * BLOCK : (part + 1) * BLOCK]
                    _over_rows(
                        own, block, views[lead + i, part], firsts[depth], shares[depth], back
                    )
                if back:
                    _over_bins(volume, layer, columns, boxes[i], bins, back)
