"""The spectrum in bands: how much of y lies in each, and over how many modes it is spread.

A mode is an eigenvector of AA*, and t is its eigenvalue.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..krylov.spectrum import ExactMeasure, Floats

WIDTH = 0.8  # in log t: about three bands to a decade
_EMPTY = 0.01  # modes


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


def bands(data: ExactMeasure, modes: ExactMeasure, rows: int, depth: float) -> Bands:
    """Sum the measure of y, and that of all ``rows`` modes, over bands down to t = ``depth``.

    That of the modes has the total mass 1.
    """
    top = max(data.values.max(), modes.values.max(initial=0)) ** 2
    count = 1 + max(0, math.ceil(math.log(top / depth) / WIDTH - 1e-9))
    energy, number = _sums(data, depth, count), rows * _sums(modes, depth, count)
    if not (number[:-1] > _EMPTY).any():  # a few signs can be orthogonal to the range of A
        number[energy[:-1].argmax()] = 1
    ratio = np.minimum(modes.values**2 / depth, 1)
    below = rows * (modes.mass * (1 - ratio)) @ ratio / max(number[-1], _EMPTY)
    t = depth * np.append(np.exp(WIDTH * np.arange(count)[::-1]), max(below, 0.01))
    return Bands(t, energy, np.where(number > _EMPTY, number, 0))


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
