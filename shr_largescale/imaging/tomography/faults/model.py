"""The data and the geometry, with the faults as they are now estimated."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from ...operators.base import Array


class MeanWeights(NamedTuple):
    """Weights of at most 1 on the residual's mean over the views.

    ``gains`` has one for each cosine along the detector. They act on the bins that ``where`` marks
    in each row, and the other bins keep the weight 1.
    """

    gains: Array
    where: Array

    def filtered(self, profiles: Array, factors: Array) -> Array:
        """Multiply each cosine of the marked bins by its factor."""
        coefficients = scipy.fft.dct(self.where * profiles, norm="ortho")
        result = self.where * scipy.fft.idct(factors * coefficients, norm="ortho")
        return result.astype(profiles.dtype)

    def discount(self, profiles: Array) -> Array:
        """Return the part of a mean over the views that the weights take away."""
        return self.filtered(profiles, 1 - self.gains)


class Model(NamedTuple):
    """Each fault changes some of this. The large arrays have the shape (views, rows, bins).

    Attributes
    ----------
    values
        The line integrals, less the offsets that are known. All are finite.
    weights
        One over each value's noise, up to a factor. A value that is left out has 0.
    centre, centre_error, is_centre_free
        The rotation centre and its standard error, in bins, and whether it may be moved.
    shifts, shift_error
        How many bins each view has moved, or None, and the standard error of that.
    """

    values: Array
    weights: Array
    angles: Array
    centre: float = 0.0
    centre_error: float = 0.0
    is_centre_free: bool = False
    shifts: Array | None = None
    shift_error: float = 0.0
    mean_weights: MeanWeights | None = None

    @property
    def seen_views(self) -> Any:
        return self.weights.any(axis=(1, 2))

    def shares(self) -> Array:
        """Return the share that each value has in the weighted mean of its column."""
        squares = self.weights**2
        return squares / np.maximum(squares.sum(axis=0), np.finfo(squares.dtype).tiny)
