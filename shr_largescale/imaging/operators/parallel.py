"""The parallel-beam projector."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ...inputs.operator import Structure
from .beam import Beam
from .beam_modes import beam_modes
from .fourier_slice import Projections, cutoff_for


class ParallelBeam(Beam):
    """The parallel-beam projector from an image to its sinogram, with no stored matrix.

    It needs the extra ``imaging``.

    Parameters
    ----------
    size : int
        The image has shape ``(size, size)``, and the rotation axis is at its middle.
    angles : array_like
        In radians, in any order. At 0 the rays run up the image and the bins count to the right.
        The beam turns anticlockwise.
    bins : int
        The sinogram has shape ``(len(angles), bins)``.
    centre : float, optional
        The bin, counted from 0, onto which the rotation axis falls. By default the middle.
    spacing : float, optional
        The distance between bins, in image pixels.
    dtype : {numpy.float64, numpy.float32}, optional
        The precision in which products are computed and returned.

    Attributes
    ----------
    size, angles, bins, centre, spacing
        The geometry. To change it, build another operator.

    Notes
    -----
    With x to the right and y upward, entry (i, j) is the integral along the line
    x cos θᵢ + y sin θᵢ = (j − centre) · spacing through an image of unit square pixels. Detail
    finer than the pixels is left out: the response falls smoothly from 1 at 0.4 cycles per pixel
    to 0 at 0.6. Bins closer than the pixels move that fall up, by at most 0.21.

    A product is a non-uniform FFT onto a polar grid and an FFT for each angle, so it takes
    O(n² log n) time for n² pixels and O(n) angles. The adjoint is exact to rounding. While one
    operator is alive, another that differs by a small move of the centre usually shares its plan,
    and is then quick to build.

    Examples
    --------
    >>> import numpy as np, shr_largescale as shr
    >>> A = shr.imaging.ParallelBeam(64, np.radians([0, 45, 90]), 101)
    >>> (A @ np.ones((64, 64)))[:, 50].round()
    array([64., 90., 64.])
    """

    def __init__(
        self,
        size: int,
        angles: ArrayLike,
        bins: int,
        *,
        centre: float | None = None,
        spacing: float = 1.0,
        dtype: DTypeLike = np.float64,
    ) -> None:
        super().__init__(size, angles, bins, centre, spacing, dtype)
        self._rays = self._trace()

    def _trace(self) -> Projections:
        return Projections(
            self.size,
            self.angles,
            self.bins,
            start=-self.centre * self.spacing,
            spacing=self.spacing,
            cutoff=cutoff_for(self.spacing),
            dtype=self.dtype,
            reserve=self._reserve,
        )

    def shr_structure(self) -> Structure:
        return Structure(modes=lambda: beam_modes(self), gram=self._gram)
