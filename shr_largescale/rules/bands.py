"""The spectrum in bands: how much of y lies in each, and over how many modes it is spread.

A mode is an eigenvector of AA*, and t is its eigenvalue.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..krylov.spectrum import ExactMeasure, Floats

WIDTH = 0.8  # in log t: about three bands to a decade
ROUGHNESS = 0.25  # however many modes a band has, its energy may be off by this share
_EMPTY = 0.01  # modes
_SILENT = 1e-12  # of the energy in the remainder


class Bands(NamedTuple):
    """Bands from the top of the spectrum down. The last is the remainder, below all the others.

    ``t`` is the middle of each band, and ``energy`` its share of ‖y‖².
    """

    t: Floats
    energy: Floats
    modes: Floats

    @property
    def depth(self) -> float:
        return float(self.t[-2])

    @property
    def level(self) -> Floats:
        """The logarithm of the energy per mode, which means nothing in a band with no modes."""
        return np.log((self.energy + 1e-200) / (self.modes + 1e-100))

    @property
    def has_data_out_of_range(self) -> bool:
        """Whether y holds more than rounding in modes that A all but lacks. That must be noise."""
        is_null = self.modes[-1] >= 1 and self.t[-1] <= 1e-5 * self.t[0]
        return bool(is_null and self.energy[-1] > 1e-12)

    @property
    def freedom(self) -> Floats:
        """The degrees of freedom of the χ² that describes the energy in each band.

        They are fewer than the modes, which a probe counts with an error of its own.
        """
        return self.modes / (1.5 + self.modes * ROUGHNESS**2 / 2)


def bands(data: ExactMeasure, modes: ExactMeasure, rows: int, depth: float) -> Bands:
    """Sum the measure of y, and that of all ``rows`` modes, over bands down to t = ``depth``.

    That of the modes has the total mass 1.
    """
    top = max(data.values.max(), modes.values.max(initial=0)) ** 2
    count = 1 + max(0, math.ceil(math.log(top / depth) / WIDTH - 1e-9))
    energy = _sums(data, depth, count)
    number = rows * _sums(modes, depth, count)

    # Near rounding, a probe may resolve modes whose part of y the run from y has left in the
    # remainder. Bands at the bottom that are empty beside the remainder therefore join it.
    is_heard = energy[:-1] > _SILENT * energy[-1]
    first_silent = 1 + np.flatnonzero(is_heard).max(initial=0)
    number[-1] += number[first_silent:-1].sum()
    number[first_silent:-1] = 0

    if not (number[:-1] > _EMPTY).any():  # a few signs can be orthogonal to the range of A
        number[energy[:-1].argmax()] = 1

    # The remainder is placed at the mean eigenvalue of its modes, as a share of the depth.
    ratio = np.minimum(modes.values**2 / depth, 1)
    remainder = rows * (modes.mass * (1 - ratio)) @ ratio / max(number[-1], _EMPTY)
    t = depth * np.append(np.exp(WIDTH * np.arange(count)[::-1]), max(remainder, 0.01))
    return Bands(t, energy, np.where(number > _EMPTY, number, 0))


def mean_eigenvalues(found: Bands, modes: ExactMeasure) -> Floats:
    """Return the mean t of the ``modes`` in each band, which may lie off its middle.

    The modes of the remainder have not been resolved, and get the largest t that they may have.
    """
    count = len(found.t) - 1
    weighted = ExactMeasure(modes.values, modes.mass * modes.values**2, 0.0)
    total = _sums(weighted, found.depth, count)
    number = _sums(modes, found.depth, count)
    mean = np.divide(total, number, out=found.t.copy(), where=total > 0)
    mean[-1] = found.depth
    return mean


def _sums(measure: ExactMeasure, depth: float, count: int) -> Floats:
    """Share each mass between its two nearest bands: linearly in log t, or in t below the depth."""
    ratio = measure.values**2 / depth
    inside = measure.mass * np.minimum(ratio, 1)
    place = np.maximum(count - 1 - np.log(np.maximum(ratio, 1)) / WIDTH, 0)
    index = place.astype(int)
    sums = np.zeros(count + 1)
    np.add.at(sums, index, inside * (1 - (place - index)))
    np.add.at(sums, index + 1, inside * (place - index))
    sums[-1] = max((measure.mass - inside).sum() + measure.rest, 0)
    return sums
