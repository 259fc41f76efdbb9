"""From straight rays to a sparse matrix, and the beam geometries built on it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pylops
import scipy.sparse
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .. import checks

# Ray-by-column entries traced at a time: few enough for the temporaries to stay in cache.
_BATCH = 1 << 16


def ray_matrix(
    size: int, points: ArrayLike, directions: ArrayLike, *, dtype: DTypeLike = np.float64
) -> scipy.sparse.csr_array:
    """Return the length of each line inside each cell of a square image.

    Parameters
    ----------
    size : int
        The image has ``size × size`` unit cells and is centred on the origin, with x to the
        right and y upward. Cells are numbered as NumPy does, row by row from the top left.
    points, directions : array_like, shape (rays, 2)
        A point (x, y) on each line, and its direction.
    dtype : dtype, optional
        Type of the entries.

    Returns
    -------
    scipy.sparse.csr_array, shape (rays, size * size)
    """
    start, along = np.asarray(points, float), np.asarray(directions, float)
    if start.ndim != 2 or start.shape[1] != 2 or along.shape != start.shape or not len(start):
        raise ValueError(
            f"points has shape {start.shape} and directions {along.shape}; "
            "both must have shape (rays, 2), with at least one ray."
        )
    if not (np.isfinite(start).all() and np.isfinite(along).all() and along.any(axis=1).all()):
        raise ValueError("points and directions must be finite, and no direction may be zero.")
    # In (column, row) coordinates the image is [0, size]².
    start, along = start * (1, -1) + size / 2, along * (1, -1)
    index = np.int32 if max(2 * len(start), size) * size < 2**31 else np.int64
    batch = max(1, _BATCH // size)
    lengths, cells, counts = [], [], []
    for first in range(0, len(start), batch):
        length, cell = _trace(size, start[first : first + batch], along[first : first + batch])
        hit = length > 1e-12
        lengths.append(length[hit].astype(dtype))
        cells.append(cell[hit].astype(index))
        counts.append(hit.sum(axis=(1, 2)))
    pointer = np.concatenate([[0], *counts]).cumsum().astype(index)
    return scipy.sparse.csr_array(
        (np.concatenate(lengths), np.concatenate(cells), pointer), shape=(len(start), size * size)
    )


def _trace(
    size: int, start: NDArray[Any], along: NDArray[Any]
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Walk along each line's major axis, where every unit step meets at most two cells."""
    steep = (np.abs(along[:, 1]) > np.abs(along[:, 0]))[:, None]
    start, along = np.where(steep, start[:, ::-1], start), np.where(steep, along[:, ::-1], along)
    slope = along[:, 1:] / along[:, :1]
    # cos(π/2) is 6e-17, not 0: without this, a ray on a cell border would weave across it.
    slope[np.abs(slope) < 1e-14] = 0
    major = np.arange(size)
    low = np.round(start[:, 1:] - slope * start[:, :1], 11) + slope * major + np.minimum(slope, 0)
    minor = np.floor(low)
    share = np.minimum((minor + 1 - low) / np.maximum(np.abs(slope), 1e-300), 1)
    step = np.hypot(1, slope)
    major_stride, minor_stride = np.where(steep, size, 1), np.where(steep, 1, size)
    cell = major * major_stride + minor * minor_stride
    near = share * step * ((minor >= 0) & (minor < size))
    far = (1 - share) * step * ((minor >= -1) & (minor < size - 1))
    return np.stack([near, far], axis=-1), np.stack([cell, cell + minor_stride], axis=-1)


def shaped(matrix: Any, dims: tuple[int, ...], dimsd: tuple[int, ...]) -> pylops.MatrixMult:
    """Wrap a matrix as an operator from arrays of shape ``dims`` to ``dimsd``."""
    operator = pylops.MatrixMult(matrix, dtype=matrix.dtype)
    operator.dims, operator.dimsd = dims, dimsd
    return operator


def _detector(
    angles: ArrayLike, bins: int, centre: float | None, spacing: float
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return each bin's place on a detector through the origin, and the beam's direction."""
    theta = checks.angles(angles).reshape(-1, 1, 1)
    offset = (np.arange(bins) - ((bins - 1) / 2 if centre is None else centre)) * spacing
    place = offset[:, None] * np.concatenate([np.cos(theta), np.sin(theta)], axis=-1)
    beam = np.concatenate([-np.sin(theta), np.cos(theta)], axis=-1)
    return place.reshape(-1, 2), np.broadcast_to(beam, place.shape).reshape(-1, 2)


def parallel_projector(
    size: int,
    angles: ArrayLike,
    bins: int,
    *,
    centre: float | None = None,
    spacing: float = 1.0,
    dtype: DTypeLike = np.float64,
) -> pylops.MatrixMult:
    """Return the parallel-beam projector from an image to its sinogram.

    Parameters
    ----------
    size : int
        The image has shape ``(size, size)``.
    angles : array_like
        In radians. At 0 the rays run up the image and the bins count to the right.
    bins : int
        The sinogram has shape ``(len(angles), bins)``.
    centre : float, optional
        The bin, counted from 0, onto which the rotation axis falls. By default the middle.
    spacing : float, optional
        The distance between bins, in image pixels.
    dtype : dtype, optional
        Type of the entries.

    Returns
    -------
    pylops.MatrixMult
        Its attribute ``A`` is the sparse matrix.
    """
    place, beam = _detector(angles, bins, centre, spacing)
    matrix = ray_matrix(size, place, beam, dtype=dtype)
    return shaped(matrix, (size, size), (len(place) // bins, bins))


def fan_projector(
    size: int,
    angles: ArrayLike,
    bins: int,
    source_distance: float,
    *,
    centre: float | None = None,
    spacing: float = 1.0,
    dtype: DTypeLike = np.float64,
) -> pylops.MatrixMult:
    """Return the fan-beam projector for a flat detector.

    Parameters
    ----------
    size, angles, bins, centre, dtype
        As in `parallel_projector`. At angle 0 the source is below the image.
    source_distance : float
        From the source to the rotation axis, in image pixels.
    spacing : float, optional
        The distance between bins as seen at the rotation axis (the true distance over the
        magnification), in image pixels.

    Returns
    -------
    pylops.MatrixMult
        Its attribute ``A`` is the sparse matrix.
    """
    if not source_distance > size / np.sqrt(2):
        raise ValueError(
            f"source_distance={source_distance} puts the source inside the image; give it in "
            f"pixels, above {size / np.sqrt(2):.1f}."
        )
    place, beam = _detector(angles, bins, centre, spacing)
    matrix = ray_matrix(size, place, place + source_distance * beam, dtype=dtype)
    return shaped(matrix, (size, size), (len(place) // bins, bins))
