"""AA* for a beam whose mean over the views has weights of its own.

The weighted data split into their mean over the views and the rest. The rest meets the beam as it
is. The mean meets g(ω)²·s(ω), for the gains g and the beam's symbol s. The gains rise with the
frequency, so that is at most g(0)²·s(ω) plus a constant, which has the form of a beam's again.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...operators.base import Array
from ...operators.gram import BeamGram
from .model import MeanWeights


class MeanWeightedGram(NamedTuple):
    """It follows the protocol `Gram`, for the weights with which it was made.

    Attributes
    ----------
    profile
        The (views, rows, bins) that the same offset in every view adds to the weighted data. Each
        column has the norm 1.
    gains, constant
        For each (row, bin), the weight of the mean at low frequencies, and the constant above.
    """

    beam: BeamGram
    profile: Array
    gains: Array
    constant: Array

    @classmethod
    def of(
        cls, beam: BeamGram, mean_weights: MeanWeights, shares: Array, weights: Array
    ) -> MeanWeightedGram:
        gains, where = mean_weights
        symbol = beam.symbol(np.pi * np.arange(len(gains)) / len(gains))
        least = gains.min()
        constant = np.max((gains**2 - least**2) * symbol)
        squares = np.einsum("ijk,ijk,ijk->jk", shares, weights, weights) / weights.max() ** 2
        own = np.sqrt(squares) * np.where(where, least, 1)
        return cls(beam, np.sqrt(shares), own, constant * squares * where)

    @property
    def finest(self) -> float:
        return self.beam.finest

    def solved(self, values: Array, weights: Array | None, step: float) -> Array:
        stack = values.reshape(self.profile.shape)
        mean = self._along(stack)
        result = self.beam.solved(stack - self.profile * mean, weights, step)

        # With E = I + step·constant, the matrix E + step·GSG is E^½(I + step·E^-½GSGE^-½)E^½.
        scale = (1 / np.sqrt(1 + step * self.constant)).astype(values.dtype)
        one_view = self.beam._replace(variances=self.beam.variances.mean(axis=0, keepdims=True))
        mean = scale * one_view.solved(scale * mean, scale * self.gains, step)
        result += self.profile * (mean - self._along(result))
        return result.reshape(values.shape)

    def _along(self, stack: Array) -> Array:
        return np.einsum("ijk,ijk->jk", self.profile, stack)
