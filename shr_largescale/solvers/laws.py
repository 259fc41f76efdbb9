"""Operators whose modes can be counted from a formula, which spares the probe its products.

Such a law describes the inside of a large frame. The modes that the edges make are few, but they
can be all that there is far down the spectrum. So a law says how deep it holds.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..inputs.model import Model
from ..krylov.nodes import Nodes
from ..krylov.spectrum import ExactMeasure, Floats

Law = Callable[[Any], Nodes | None]

LAWS: dict[type, Law] = {}
"""By exact type, since a subclass may change the products. A law returns None if it is unsure."""

_LEAST_ROWS = 4096
_BIN, _BINS = 0.05, 700  # in log t, and enough of them to reach rounding


def known_modes(model: Model) -> Nodes | None:
    """Return the share of the modes at each singular value, if a law gives it."""
    law = LAWS.get(type(model.operator.source))
    if law and model.is_plain and model.rows >= _LEAST_ROWS:
        return law(model.operator.source)
    return None


def histogram(values: Floats, counts: Floats, depth: float) -> Nodes:
    """Merge singular values that are close. ``depth`` is a share of the largest one's square."""
    top = float(values.max())
    with np.errstate(all="ignore"):
        place = np.fmin(np.log(values / top) * (-2 / _BIN) + 0.5, _BINS).astype(np.intp)
    sums = np.bincount(place.ravel(), np.broadcast_to(counts, place.shape).ravel(), _BINS + 1)
    mass = sums.astype(float) / sums.sum()
    filled = np.flatnonzero(mass[:-1])
    measure = ExactMeasure(top * np.exp(filled * (-_BIN / 2)), mass[filled], float(mass[-1]))
    return Nodes(measure, depth * top * top)
