"""Test images, drawn at any size."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Shepp and Logan's head with Toft's contrasts: value, half-axes, centre, tilt in degrees.
_HEAD = (
    (1.0, 0.69, 0.92, 0.0, 0.0, 0),
    (-0.8, 0.6624, 0.874, 0.0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0.0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0.0, 18),
    (0.1, 0.21, 0.25, 0.0, 0.35, 0),
    (0.1, 0.046, 0.046, 0.0, 0.1, 0),
    (0.1, 0.046, 0.046, 0.0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0.0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
)


def _coordinates(size: int) -> tuple[NDArray[Any], NDArray[Any]]:
    centres = (2 * np.arange(size) + 1) / size - 1
    return centres[None, :], -centres[:, None]


def _ellipse(size: int, a: float, b: float, x0: float, y0: float, tilt: float = 0) -> NDArray[Any]:
    x, y = _coordinates(size)
    turned = (x - x0 + 1j * (y - y0)) * np.exp(-1j * np.radians(tilt))
    return (turned.real / a) ** 2 + (turned.imag / b) ** 2 <= 1


def phantom(size: int) -> NDArray[np.float64]:
    """Return the modified Shepp–Logan head, of shape ``(size, size)`` with values in [0, 1]."""
    image = np.zeros((size, size))
    for value, *geometry in _HEAD:
        image += value * _ellipse(size, *geometry)
    return image.clip(0, 1)


def shapes(size: int) -> NDArray[np.float64]:
    """Return two overlapping ellipses, a triangle and a cross, with the values 1 to 4."""
    x, y = _coordinates(size)
    image = np.zeros((size, size))
    image[_ellipse(size, 0.57, 0.25, 0.2, 0.56)] = 1
    image[_ellipse(size, 0.42, 0.25, 0.2, 0.36)] = 2
    image[(x < -0.28) & (y < 0.2) & (x + y > -0.74)] = 3
    across, up = np.abs(x - 0.4), np.abs(y + 0.56)
    image[(np.minimum(across, up) < max(0.045, 1 / size)) & (np.maximum(across, up) < 0.36)] = 4
    return image
