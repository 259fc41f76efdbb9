"""The cone-beam projector for a circular orbit and a flat detector."""

from __future__ import annotations

import functools
import importlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ... import checks
from ...arrays.threads import side_by_side, thread_count
from ...extras import require
from ...inputs.operator import Structure
from .base import Array, RealOperator, real_type, require_memory
from .beam import coordinate
from .gram import BeamGram

MOST_SMEAR = 0.6  # the rows by which the magnifications within a layer may differ, at the top
_SHARE = 2**24  # the pairs of a voxel and a view that are worth a thread


class ConeBeam(RealOperator):
    """The cone-beam projector for a circular orbit and a flat detector, with no stored matrix.

    It needs the extra ``imaging``. The first product in each precision is compiled, and cached.

    Parameters
    ----------
    shape : (slices, size, size)
        That of the volume. The plane of the source passes through its middle.
    angles, source_distance, centre, spacing, dtype
        As in `FanBeam`, which is the geometry in that plane. Bins are square.
    detector : (rows, bins)
        ``dimsd`` is (angles, rows, bins). Rows and slices count in the same direction.
    height : float, optional
        The row, counted from 0, at which the plane of the source meets the detector. By default
        the middle.

    Attributes
    ----------
    angles, detector, source_distance, centre, height, spacing
        The geometry. To change it, build another operator.

    Notes
    -----
    An entry is the mean, over a bin, of the line integrals through cubic voxels, with each voxel's
    shadow taken to be a rectangle. That shadow may lie up to 0.3 voxels from its place in the top
    and bottom slices, and less in proportion toward the middle. The adjoint is exact to rounding.

    Examples
    --------
    >>> import numpy as np, shr_largescale as shr
    >>> A = shr.imaging.ConeBeam((16, 32, 32), np.radians([0, 90]), (21, 51), source_distance=200)
    >>> (A @ np.ones(A.dims))[:, 10, 25].round()
    array([32., 32.])
    """

    def __init__(
        self,
        shape: Sequence[int],
        angles: ArrayLike,
        detector: Sequence[int],
        source_distance: float,
        *,
        centre: float | None = None,
        height: float | None = None,
        spacing: float = 1.0,
        dtype: DTypeLike = np.float64,
    ) -> None:
        require("numba", "imaging", "ConeBeam")
        if np.shape(shape) != (3,) or shape[1] != shape[2]:
            raise ValueError(f"shape={shape!r} is not (slices, size, size).")
        if np.shape(detector) != (2,):
            raise ValueError(f"detector={detector!r} is not (rows, bins).")
        dims = tuple(checks.count("shape", n) for n in shape)
        self.detector = rows, bins = tuple(checks.count("detector", n) for n in detector)
        self.angles = checks.angles(angles)
        self.angles.flags.writeable = False
        self.centre = (bins - 1) / 2 if centre is None else coordinate("centre", centre)
        self.height = (rows - 1) / 2 if height is None else coordinate("height", height)
        self.spacing = checks.number("spacing", spacing)
        self.source_distance = checks.number("source_distance", source_distance)
        if not self.source_distance > dims[1] / math.sqrt(2):
            raise ValueError(
                f"source_distance={self.source_distance:g} puts the source inside the volume; give "
                f"it in voxels, above {dims[1] / math.sqrt(2):.1f}."
            )
        dimsd, dtype = (len(self.angles), rows, bins), real_type(dtype)
        numbers = 2 * sum(math.prod(map(float, each)) for each in (dims, dimsd))
        require_memory(numbers, dtype, f"shape={dims} and {dimsd} data")
        super().__init__(dtype=dtype, dims=dims, dimsd=dimsd, name="A")
        self._lift = 0.0

    def lifted(self, lift: float) -> ConeBeam:
        """:meta private:

        Raise the volume by ``lift`` slices. Call it before any product.
        """
        self._lift = lift
        return self

    def shr_structure(self) -> Structure:
        return Structure(gram=self._gram)

    def _gram(self) -> BeamGram:
        rows, bins = self.detector
        return BeamGram.of(self.angles, self.dims[1], self.spacing, bins, rows)

    def _forward(self, x: Array) -> Array:
        volume = _kernels().transposed(np.require(x, None, ["C", "W"]).reshape(len(x), -1))
        views = self._blocks()
        self._run([(volume, 0, views[part], part) for part in self._parts(len(views))], back=False)
        y = views.swapaxes(1, 2).reshape(*self.dimsd[:2], -1)[..., : self.dimsd[2]]
        return y * self._obliquity

    def _backward(self, y: Array) -> Array:
        views, volume = self._blocks(), np.zeros((self.dims[1] ** 2, self.dims[0]), self.dtype)
        for index, first in enumerate(range(0, self.dimsd[2], width := views.shape[-1])):
            part = slice(first, first + width)
            block = views[:, index, :, : self.dimsd[2] - first]
            np.multiply(y[..., part], self._obliquity[:, part], out=block)
        jobs = [(volume[part], part.start, views, slice(None)) for part in self._parts(len(volume))]
        self._run(jobs, back=True)
        return _kernels().transposed(volume)

    def _blocks(self) -> Array:
        (views, rows, bins), width = self.dimsd, _kernels().BLOCK
        return np.zeros((views, -(-bins // width), rows, width), self.dtype)

    def _parts(self, length: int) -> list[slice]:
        count = min(thread_count(), 1 + self.shape[1] * len(self.angles) // _SHARE, length)
        return [slice(i * length // count, (i + 1) * length // count) for i in range(count)]

    def _run(self, jobs: list[tuple[Array, int, Array, slice]], back: bool) -> None:
        trace = _kernels().trace
        rest = self.centre, *self._tables, back
        side_by_side(
            [functools.partial(trace, *job, self.angles[part].copy(), *rest) for *job, part in jobs]
        )

    @functools.cached_property
    def _obliquity(self) -> Array:
        """The length of each ray, over that of the central one."""
        v, u = np.ogrid[: self.dimsd[1], : self.dimsd[2]]
        off = np.hypot(v - self.height, u - self.centre) * self.spacing / self.source_distance
        return np.hypot(1, off).astype(self.dtype)

    @functools.cached_property
    def _tables(self) -> tuple[tuple[float, ...], Array, Array]:
        """The geometry, and for each layer and row its first slice and its shares of the next."""
        (slices, size, _), (_, rows, bins), distance = self.dims, self.dimsd, self.source_distance
        reach = (size - 1) / math.sqrt(2) + 1e-6
        least, most = distance / (distance + reach), distance / (distance - reach)
        top = slices / 2 + abs(self._lift)
        # Very near the source, the magnification would ask for more layers than there are columns.
        count = min(math.ceil((most - least) * top / MOST_SMEAR), 64 * size) | 1
        step = (most - least) / count * (1 + 1e-9)
        scales = least + step * (np.arange(count)[:, None] + 0.5)
        widths = self.spacing / scales
        lows = (np.arange(rows) - self.height - 0.5) * widths + slices / 2 - self._lift
        taps = _kernels().TAPS * math.ceil(min(widths.max() + 1, slices) / _kernels().TAPS)
        firsts = np.floor(lows).clip(0, slices - 1)
        edges = np.minimum(firsts[..., None] + np.arange(taps + 1), slices)
        shares = np.diff(np.clip((edges - lows[..., None]) / widths[..., None], 0, 1))
        firsts[~shares.any(axis=-1)] = -1
        geometry = tuple(map(float, (size, bins, distance, self.spacing, least, step)))
        return geometry, firsts.astype(np.int32), shares.astype(self.dtype)

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("_tables", "_obliquity")}


def _kernels() -> Any:
    return importlib.import_module(".cone_kernels", __package__)
