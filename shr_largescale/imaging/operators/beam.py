"""What the two beams share: their arguments, and how they are pickled."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ... import checks
from .base import Array, RealOperator, real_type, require_memory
from .gram import BeamGram


class Rays(Protocol):
    """The two products of a projector, on shaped arrays."""

    def forward(self, image: Array) -> Array: ...

    def adjoint(self, sinogram: Array) -> Array: ...


class Beam(RealOperator):
    """A projector from a square image to a sinogram with one row for each angle."""

    _rays: Rays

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
        self.centre = (self.bins - 1) / 2 if centre is None else coordinate("centre", centre)
        self.spacing = checks.number("spacing", spacing)
        dims, dimsd = (self.size, self.size), (len(self.angles), self.bins)
        self.dtype = real_type(dtype)
        self._reserve(math.prod(map(float, dims)) + math.prod(map(float, dimsd)))
        super().__init__(dtype=self.dtype, dims=dims, dimsd=dimsd, name="A")

    @abstractmethod
    def _trace(self) -> Rays:
        """Return the plan for this geometry."""

    def _gram(self) -> BeamGram:
        return BeamGram.of(self.angles, self.size, self.spacing, self.bins)

    def _forward(self, x: Array) -> Array:
        return self._rays.forward(x)

    def _backward(self, y: Array) -> Array:
        return self._rays.adjoint(y)

    # FINUFFT's plans cannot be pickled, and the geometry is far smaller than they are.
    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_rays"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._rays = self._trace()

    def _reserve(self, numbers: float) -> None:
        arguments = (
            f"size={self.size}, {len(self.angles)} angles, bins={self.bins} and "
            f"spacing={self.spacing:g}"
        )
        require_memory(numbers, self.dtype, arguments)


def coordinate(name: str, value: Any) -> float:
    """Return ``value`` as a finite float of either sign."""
    if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf":
        raise TypeError(f"{name}={value!r} is not a real number; pass a float.")
    if not math.isfinite(value):
        raise ValueError(f"{name}={value!r} is out of range; pass a finite number.")
    return float(value)
