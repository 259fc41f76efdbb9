"""An image with all that its file says of it, and the way between its values and light."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..imaging.io.stacks import Array

SRGB = 0.0  # in the place of an exponent


@dataclass
class Picture:
    """An image or a stack.

    Attributes
    ----------
    axes
        A letter for each axis, from TZCYXS. C is for channels, and S for red, green and blue.
    steps
        The metres of a pixel along X, Y and Z, and the seconds along T, where they are known.
    gamma
        The exponent that turns the values into light, or `SRGB`.
    states_gamma
        Whether the file says so, or that is only what is usual for its format.
    is_planar
        Whether the colours are stored plane by plane, and so may be no colours at all.
    info
        What an output of a like format keeps: "exif", "icc_profile", "dpi", "gamma" or "fits".
    files
        Those that it was read from.
    """

    values: Any
    axes: str
    steps: dict[str, float] = field(default_factory=dict)
    gamma: float = 1.0
    states_gamma: bool = True
    is_planar: bool = False
    opacity: Array | None = None
    info: dict[str, Any] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)

    @property
    def white(self) -> float:
        return float(np.iinfo(self.values.dtype).max) if self.values.dtype.kind in "iu" else 1.0

    @property
    def colour_axis(self) -> int | None:
        return next((self.axes.index(axis) for axis in "SC" if axis in self.axes), None)

    def decoded(self, values: Any) -> Any:
        """Return the light, which is what a blur acts on."""
        if self.gamma == 1:
            return values
        v = np.asarray(values, np.float32).clip(0) / np.float32(self.white)
        if self.gamma == SRGB:
            return np.where(v <= 0.04045, v / 12.92, ((v + 0.055) / 1.055) ** 2.4)
        return v**self.gamma

    def encoded(self, light: Array) -> Array:
        """Return the values for this light, in the units of the file."""
        if self.gamma == 1:
            return light
        v = light.clip(0)
        if self.gamma == SRGB:
            v = np.where(v <= 0.0031308, 12.92 * v, 1.055 * v ** (1 / 2.4) - 0.055)
        else:
            v = v ** (1 / self.gamma)
        return v * np.float32(self.white)


def reordered(values: Any, axes: str, order: str) -> tuple[Any, str]:
    """Return a view whose axes come as they do in ``order``, and their letters."""
    wanted = sorted(axes, key=order.index)
    return values.transpose([axes.index(axis) for axis in wanted]), "".join(wanted)
