"""Faults that strike a few views, columns or values, which stand out from their neighbours.

So does a plate that is seen edge-on, or a wire. But x can explain those. A suspect is therefore
fitted like any other value, and is a fault only if much of its departure stays in the residual.
"""

from __future__ import annotations

import abc
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from ...operators.base import Array
from ...statistics import is_significant
from .base import Fault, Revision
from .model import Model
from .residual import Residual

# A fit leaves at most about this share of a true feature's departure. Many views hold a column in
# place, so it is fitted more closely than one view or value is.
_SHARE_LEFT, _SHARE_LEFT_OF_A_COLUMN = 0.3, 0.15
# A gross fault spoils the fit all round it. Those with less than this share of its misfit wait.
_BESIDE_THE_WORST = 0.1


def unexplained(
    residual: Residual, departure: Array, suspects: Array, axes: tuple[int, ...]
) -> tuple[Array, float]:
    """Mark the suspects that the fit cannot explain, and return the misfit that they hold.

    Each reaches along ``axes``, which have the length 1 in ``suspects``.
    """

    if not suspects.any():
        return suspects, 0.0

    def total(values: Array) -> Any:
        return np.sum(values, axis=axes, keepdims=True, dtype=float)

    weights = residual.model.weights
    departure = weights * departure
    size = total(departure**2)
    left = total(departure * weights * residual.values)
    share = _SHARE_LEFT_OF_A_COLUMN if 0 in axes else _SHARE_LEFT
    found = suspects & (size > 0) & (left > share * size)
    if not found.any():
        return found, 0.0
    chi_square = total(residual.standardised**2)[found]
    freedom = total(weights > 0)[found]
    found[found] = is_significant(chi_square, freedom, tests=int(suspects.sum()))
    gains = np.divide(left**2, size, out=np.zeros_like(size), where=found)
    found &= gains >= _BESIDE_THE_WORST * gains.max()
    return found, float(gains[found].sum())


@dataclass(frozen=True, eq=False)
class Exclusion(Fault):
    """Suspects that are left out. A subclass says how they stand out."""

    name: ClassVar[str]
    axes: ClassVar[tuple[int, ...]]
    """Those of (views, rows, bins) along which one suspect reaches."""

    suspects: Array
    departure: Array | None
    found: Array

    @classmethod
    @abc.abstractmethod
    def look(cls, model: Model) -> tuple[Array, Array]:
        """Return the suspects, and how each value departs from what its neighbours suggest."""

    @classmethod
    def proposed(cls, model: Model) -> Self:
        suspects, departure = cls.look(model)
        return cls(suspects, departure if suspects.any() else None, np.zeros_like(suspects))

    def applied(self, model: Model) -> Model:
        if not self.found.any():
            return model
        return model._replace(weights=model.weights * ~self.found)

    def revised(self, residual: Residual) -> Revision | None:
        if self.departure is None:
            return None
        new, gain = unexplained(residual, self.departure, self.suspects, self.axes)
        return Revision(replace(self, found=self.found | new), gain) if gain else None

    def repairs(self, model: Model) -> dict[str, Any]:
        return {self.name: self.found}
