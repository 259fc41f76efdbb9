"""The projector of a cone that is so flat that each row of its detector sees one slice."""

from __future__ import annotations

import numpy as np

from ...inputs.operator import Structure
from .base import Array, RealOperator
from .fan import FanBeam
from .gram import BeamGram


class FanStack(RealOperator):
    """The same ``fan`` for each of some ``rows``, in the layout of a `ConeBeam`.

    The loops of a `ConeBeam` run along the axis, so with few slices this is many times as fast.
    """

    def __init__(self, fan: FanBeam, rows: int) -> None:
        views, bins = fan.dimsd
        super().__init__(
            dtype=fan.dtype, dims=(rows, *fan.dims), dimsd=(views, rows, bins), name="A"
        )
        self._fan = fan
        self.spacing = fan.spacing

    def shr_structure(self) -> Structure:
        return Structure(gram=self._gram)

    def _gram(self) -> BeamGram:
        fan = self._fan
        return BeamGram.of(fan.angles, fan.size, fan.spacing, fan.bins)._replace(rows=self.dims[0])

    def _forward(self, x: Array) -> Array:
        return np.stack([self._fan @ image for image in x], axis=1)

    def _backward(self, y: Array) -> Array:
        return np.stack([self._fan.H @ sinogram for sinogram in y.swapaxes(0, 1)])
