"""The arguments that the two beams share."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .. import checks
from .base import RealOperator, real_type, require_memory


class Beam(RealOperator):
    """A projector from a square image to a sinogram with one row for each angle."""

    def __init__(
        self,
        size: int,
        angles: ArrayLike,
        bins: int,
        centre: float | None,
        spacing: float,
        dtype: DTypeLike,
    ) -> None:
        self.size, self.bins = checks.count("size", size), checks.count("bins", bins)
        self.angles = checks.angles(angles)
        self.angles.flags.writeable = False
        self.centre = (self.bins - 1) / 2 if centre is None else _coordinate("centre", centre)
        self.spacing = checks.number("spacing", spacing)
        dims, dimsd = (self.size, self.size), (len(self.angles), self.bins)
        shape = math.prod(dimsd), math.prod(dims)
        self._require_memory(sum(shape), real_type(dtype))
        super().__init__(dtype=real_type(dtype), dims=dims, dimsd=dimsd, name="A")

    def _require_memory(self, numbers: float, dtype: np.dtype[Any]) -> None:
        arguments = (
            f"size={self.size}, {len(self.angles)} angles, bins={self.bins} and "
            f"spacing={self.spacing:g}"
        )
        require_memory(numbers, dtype, arguments)


def _coordinate(name: str, value: Any) -> float:
    """Return ``value`` as a finite float of either sign."""
    if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf":
        raise TypeError(f"{name}={value!r} is not a real number; pass a float.")
    if not math.isfinite(value):
        raise ValueError(f"{name}={value!r} is out of range; pass a finite number.")
    return float(value)
