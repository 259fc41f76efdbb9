"""A sinogram with its geometry."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import checks
from .counts import Attenuation, real_array


@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """A tomographic scan: what `read_scan` returns and `~shr_largescale.reconstruct` takes.

    Parameters
    ----------
    sinogram : array_like, shape (angles, bins) or (angles, slices, bins)
        Line integrals, that is, minus the logarithm of the share of the beam that came through.
        NaN or a mask marks a value that is missing. An array that is kept on disk, such as an
        h5py dataset, is not read until it is indexed.
    angles : array_like
        In radians.
    source_distance : float, optional
        For a fan beam with a flat detector: from the source to the rotation axis, in units of one
        bin as seen at the axis. By default the beam is parallel.
    cone : bool, optional
        Whether the slices are the rows of a cone beam's detector. Without it, a stack with a
        ``source_distance`` is a stack of fans.
    pixel_size : float, optional
        The width of a bin as seen at the axis, in metres. It is only carried along.
    """

    sinogram: Any
    angles: NDArray[np.float64]
    source_distance: float | None = None
    cone: bool = False
    pixel_size: float | None = None

    # These are not public. The second is the lazy sinogram, if it has left out a flat or a dark.
    is_from_counts = False
    screened = None

    def __post_init__(self) -> None:
        sinogram, angles = real_array("sinogram", self.sinogram), checks.angles(self.angles)
        _check_shape(tuple(sinogram.shape), len(angles))
        object.__setattr__(self, "sinogram", sinogram)
        object.__setattr__(self, "angles", angles)
        for name in ("source_distance", "pixel_size"):
            if (length := getattr(self, name)) is not None:
                object.__setattr__(self, name, checks.number(name, length))
        if self.cone and (self.source_distance is None or len(sinogram.shape) != 3):
            raise ValueError("A cone needs a source_distance, and the shape (angles, rows, bins).")

    @classmethod
    def from_counts(
        cls,
        data: Any,
        flats: Any,
        darks: Any,
        angles: ArrayLike,
        *,
        source_distance: float | None = None,
        cone: bool = False,
        pixel_size: float | None = None,
    ) -> Scan:
        """Make a scan whose sinogram is −log((data − dark) / (flat − dark)).

        Parameters
        ----------
        data : array_like, shape (angles, bins) or (angles, slices, bins)
            The detector's counts. If they are kept on disk, as in a memmap, an h5py dataset or a
            zarr array, the sinogram reads only what is indexed, and the file must stay open.
        flats : array_like
            Counts with the beam on and no object: one frame, a stack of frames along the first
            axis, which are averaged, or a number. A frame that is far from the others, such as one
            with the shutter closed, is left out.
        darks : array_like or None
            The same with the beam off. None means zero.
        angles, source_distance, cone, pixel_size
            As in `Scan`.

        Returns
        -------
        Scan
            Its sinogram is NaN where a count or a flat is not above the dark level.

        Examples
        --------
        >>> import shr_largescale as shr
        >>> scan = shr.imaging.Scan.from_counts([[60, 110], [35, 10]], 110, 10, [0.0, 1.5])
        >>> scan.sinogram.round(2).tolist()
        [[0.69, 0.0], [1.39, nan]]
        """
        data = real_array("data", data)
        sinogram = Attenuation(data, flats, darks)
        in_memory = isinstance(data, np.ndarray) and not isinstance(data, np.memmap)
        scan = cls(
            sinogram[...] if in_memory else sinogram,
            np.asarray(angles),
            source_distance,
            cone,
            pixel_size,
        )
        vars(scan).update(is_from_counts=True, screened=sinogram if sinogram.left_out else None)
        return scan

    def with_angles(self, angles: ArrayLike) -> Scan:
        """:meta private:"""
        scan = replace(self, angles=np.asanyarray(angles))
        vars(scan).update(is_from_counts=self.is_from_counts, screened=self.screened)
        return scan

    def __repr__(self) -> str:
        first, last = np.degrees([self.angles.min(), self.angles.max()])
        *slices, bins = self.sinogram.shape[1:]
        parts = [
            "parallel beam"
            if self.source_distance is None
            else "cone beam"
            if self.cone
            else "fan beam",
            f"{len(self.angles)} angles from {first:.4g}° to {last:.4g}°",
            *(f"{count} slice{'s' * (count != 1)}" for count in slices),
            f"{bins} bins",
        ]
        return f"<Scan: {', '.join(parts)}>"


def _check_shape(shape: tuple[int, ...], angles: int) -> None:
    if len(shape) not in (2, 3) or 0 in shape:
        raise ValueError(
            f"The sinogram has shape {shape}; pass (angles, bins) or (angles, slices, bins)."
        )
    if shape[0] == angles:
        return
    advice = "pass one angle for each entry of its first axis"
    if angles in shape:
        fix = (
            "sinogram.T" if len(shape) == 2 else f"np.moveaxis(sinogram, {shape.index(angles)}, 0)"
        )
        advice = f"it looks transposed. The angles come first, so pass {fix}"
    raise ValueError(f"The sinogram has shape {shape} and there are {angles} angles; {advice}.")
