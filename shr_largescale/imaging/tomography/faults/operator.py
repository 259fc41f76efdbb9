"""The projector of any beam, with the faults that cannot be taken off the data."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft

from ....inputs.operator import Gram, Structure, WeakModes
from ...operators.base import Array, RealOperator, complex_type
from .gram import MeanWeightedGram
from .model import Model


class FaultyBeam(RealOperator):
    """The ``projector``, with its views shifted and the mean of all views weighted.

    The projector has ``margin`` more bins at each end, from which a view may be shifted in.
    """

    def __init__(self, projector: Any, margin: int, model: Model) -> None:
        bins = model.values.shape[-1]
        dimsd = (*projector.dimsd[:-1], bins)
        super().__init__(dtype=projector.dtype, dims=projector.dims, dimsd=dimsd, name="A")
        self._projector = projector
        self._margin = margin
        self._centre = model.centre
        self._stack = model.values.shape
        self._length = scipy.fft.next_fast_len(bins + 2 * margin, real=True)
        self._phases = None
        if model.shifts is not None:
            turns = np.outer(model.shifts, scipy.fft.rfftfreq(self._length))[:, None]
            self._phases = np.exp(-2j * np.pi * turns).astype(complex_type(self.dtype))
        self._weights = model.weights
        self._mean_weights = model.mean_weights
        self._shares: Any = None if model.mean_weights is None else model.shares()

    @property
    def is_plain(self) -> bool:
        """Whether the projector by itself does the same."""
        return self._phases is None and self._mean_weights is None

    def as_seen(self, product: Array) -> Array:
        """Return the (views, rows, bins) that the detector sees of the projector's product."""
        views = product.reshape(*self._stack[:2], -1)
        if self._phases is None:
            return views
        return self._shifted(views, self._phases)[..., self._margin :][..., : self._stack[-1]]

    def discounted(self, views: Array) -> Array:
        """Return (views, rows, bins), with the weights on their mean."""
        if self._mean_weights is None:
            return views
        mean = np.einsum("ijk,ijk->jk", self._shares, views)
        return views - self._mean_weights.discount(mean)

    def shr_structure(self) -> Structure:
        return Structure(weak_modes=self._rings, gram=self._gram)

    def _gram(self) -> Gram:
        """A shift of a view changes nothing that the projector's own approximation knows of."""
        gram = self._projector.shr_structure().gram()._replace(bins=self._stack[-1])
        if self._mean_weights is None:
            return gram
        return MeanWeightedGram.of(gram, self._mean_weights, self._shares, self._weights)

    @cached_property
    def _rings(self) -> WeakModes | None:
        """Rings about the axis show only in the mean of the views, so the weights hide them."""
        if self._mean_weights is None:
            return None
        gains, where = self._mean_weights
        size, spacing = self.dims[-1], self._projector.spacing
        squares = (np.arange(size, dtype=np.float32) - (size - 1) / 2) ** 2
        radius = np.sqrt(squares + squares[:, None])
        reach = abs(np.flatnonzero(where.any(axis=0)) - self._centre).max(initial=0) * spacing
        count = int(max(min(reach, size / 2), 2))
        frequencies = np.arange(count) / count * spacing
        shares = np.interp(frequencies, np.arange(len(gains)) / len(gains), gains) ** 2
        return WeakModes(np.minimum(radius, count).astype(np.min_scalar_type(count)), shares)

    def _forward(self, x: Array) -> Array:
        return self.discounted(self.as_seen(self._projector.matvec(x.ravel())))

    def _backward(self, y: Array) -> Array:
        views = y.reshape(self._stack)
        if self._mean_weights is not None:
            views = views - self._shares * self._mean_weights.discount(views.sum(axis=0))
        return self._projector.rmatvec(self._moved_back(views).ravel())

    def _moved_back(self, views: Array) -> Array:
        """Return the adjoint of the shifts, on the projector's own detector."""
        if self._phases is not None:
            views = np.pad(views, ((0, 0), (0, 0), (self._margin, 0)))
            views = self._shifted(views, self._phases.conj())[..., : self._projector.dimsd[-1]]
        return views.reshape(self._projector.dimsd)

    def _shifted(self, views: Array, phases: Array) -> Array:
        return scipy.fft.irfft(scipy.fft.rfft(views, self._length) * phases, self._length)
