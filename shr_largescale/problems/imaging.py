"""Large problems with the operator errors that real instruments have."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
import pylops
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ..checks import count, number
from ..norms import estimate_eta
from .base import Problem, measured
from .images import phantom
from .rays import fan_projector, parallel_projector

# Profiles in units of the width, all with about the same half-height radius.
_SPREADS: dict[str, Callable[[Any], Any]] = {
    "gaussian": lambda r: np.exp(-(r**2) / 2),
    "moffat": lambda r: (1 + r**2 / 5.3) ** -3.0,
    "disc": lambda r: 1 / (1 + (r / 1.5) ** 16),
}


def deblurring(
    image: int | ArrayLike = 256,
    *,
    width: float = 2.0,
    width_error: float = 0.05,
    true_shape: Literal["gaussian", "moffat", "disc"] = "gaussian",
    noise: float = 0.01,
    dtype: DTypeLike = np.float64,
    rng: Any = None,
) -> Problem:
    """Deblurring with a Gaussian point spread function of the wrong width or shape.

    Parameters
    ----------
    image : int or array_like, optional
        A two-dimensional image, or the size of a `phantom`.
    width : float, optional
        The true width in pixels; for a Gaussian, its standard deviation.
    width_error : float, optional
        The operator to solve with is wider by this fraction.
    true_shape : {"gaussian", "moffat", "disc"}, optional
        The shape that blurred the image. The operator to solve with is always Gaussian.
    noise : float, optional
        The norm of the noise over that of the exact data.
    dtype : dtype, optional
        Type of the operators and the data.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    Problem
    """
    x = _image(image, dtype)
    if true_shape not in _SPREADS:
        raise ValueError(f"true_shape={true_shape!r} is unknown; use one of {list(_SPREADS)}.")
    assumed = number("width × (1 + width_error)", number("width", width) * (1 + width_error))
    reach = math.ceil(4 * max(width, assumed))
    radius = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1])

    def convolution(psf: NDArray[Any]) -> Any:
        kernel = (psf / psf.sum()).astype(dtype)
        return pylops.signalprocessing.Convolve2D(x.shape, kernel, (reach, reach), dtype=dtype)

    true = convolution(_SPREADS[true_shape](radius / width))
    used = convolution(_SPREADS["gaussian"](radius / assumed))
    return measured(used, true, x, estimate_eta(used, true), noise, np.random.default_rng(rng))


def parallel_beam(
    image: int | ArrayLike = 256,
    angles: int | ArrayLike = 180,
    *,
    centre_error: float = 0.25,
    angle_error: float = 0.0,
    noise: float = 0.01,
    dtype: DTypeLike = np.float64,
    rng: Any = None,
) -> Problem:
    """Parallel-beam tomography with a wrong rotation centre or wrong angles.

    Parameters
    ----------
    image : int or array_like, optional
        A square image, or the size of a `phantom`.
    angles : int or array_like, optional
        The nominal angles in radians, or their number, spread over half a turn.
    centre_error : float, optional
        How far the true rotation centre is from the assumed one, in detector bins.
    angle_error : float, optional
        The standard deviation of the true angles about the nominal ones, in radians.
    noise, dtype, rng
        As in `deblurring`.

    Returns
    -------
    Problem
    """
    x, theta = _image(image, dtype), _angles(angles, np.pi)
    return _scan(parallel_projector, x, theta, centre_error, angle_error, noise, rng)


def fan_beam(
    image: int | ArrayLike = 256,
    angles: int | ArrayLike = 180,
    *,
    centre_error: float = 0.25,
    angle_error: float = 0.0,
    noise: float = 0.01,
    dtype: DTypeLike = np.float64,
    rng: Any = None,
) -> Problem:
    """Fan-beam tomography, with the source three image widths from the axis.

    The parameters are those of `parallel_beam`, but a number of angles is spread over a full turn.
    """
    x, theta = _image(image, dtype), _angles(angles, 2 * np.pi)
    projector = partial(fan_projector, source_distance=3 * len(x))
    return _scan(projector, x, theta, centre_error, angle_error, noise, rng)


def _image(image: Any, dtype: DTypeLike) -> NDArray[Any]:
    x = np.array(image if np.ndim(image) else phantom(count("image", image)), dtype)
    if x.ndim != 2:
        raise ValueError(f"image has shape {x.shape}; pass a two-dimensional array or a size.")
    return x


def _angles(angles: Any, span: float) -> NDArray[Any]:
    if np.ndim(angles):
        return np.asarray(angles, float)
    return np.linspace(0, span, count("angles", angles), endpoint=False)


def _scan(
    projector: Any,
    x: NDArray[Any],
    theta: NDArray[Any],
    centre_error: float,
    angle_error: float,
    noise: float,
    rng: Any,
) -> Problem:
    size, rng = len(x), np.random.default_rng(rng)
    if x.shape != (size, size):
        raise ValueError(f"image has shape {x.shape}; tomography needs a square one.")
    # The same parity as the size keeps the rays at 0° off the borders between pixels.
    bins = size + 2 * math.ceil(0.21 * size)
    jitter = number("angle_error", angle_error, zero=True) * rng.standard_normal(len(theta))
    used = projector(size, theta, bins, dtype=x.dtype)
    true = projector(
        size, theta + jitter, bins, centre=(bins - 1) / 2 + centre_error, dtype=x.dtype
    )
    return measured(used, true, x, estimate_eta(used, true), noise, rng)
