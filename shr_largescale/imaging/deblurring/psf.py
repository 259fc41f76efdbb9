"""From a point spread function as people store it to the one that `Blur` expects."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.typing import ArrayLike

from ...exceptions import InputWarning, warn
from ..operators.base import Array
from ..operators.blur import as_kernel
from ..statistics import robust_std

_SYMMETRIC = 0.8  # the share of a psf that its mirror image covers


def prepare_psf(psf: ArrayLike) -> Array:
    """Return the same psf without its background, centred, of odd size, and summing to 1.

    Parameters
    ----------
    psf : array_like
        The image of one point, in any number of dimensions and with no axis for the colours. It may
        be a bead with the camera's offset and noise, or have its peak in a corner, as after
        `numpy.fft.ifftshift`.

    Returns
    -------
    numpy.ndarray
        A psf that is symmetric about a point has that point in the middle. Any other has its peak
        there if that was at n // 2, and else the pixel of its centre of mass.

    Examples
    --------
    >>> import shr_largescale as shr
    >>> shr.imaging.prepare_psf([4, 2, 0, 0, 0, 2]).tolist()
    [0.25, 0.5, 0.25]
    """
    kernel = np.array(as_kernel(psf, np.ndim(psf) or 1))
    kernel = scipy.fft.fftshift(kernel) if _is_wrapped(kernel) else kernel
    level, noise = _background(kernel)
    if level or kernel.min() < 0 < noise:
        kernel = _above_noise(kernel - level, noise)
    if not kernel.sum() > 0:
        raise ValueError("psf has no light above its background; pass the image of a bright point.")
    point = _point(kernel)
    highest = np.array(np.unravel_index(kernel.argmax(), kernel.shape))
    whole = np.where(abs(highest - point) < 0.75, highest, np.round(point)).astype(int)
    if abs(point - whole).max() > 0.1 and _is_smooth(kernel):
        kernel = scipy.ndimage.shift(kernel, whole - point, order=5, mode="grid-constant").clip(0)
    reach = [int(abs(at - i).max()) for at, i in zip(np.nonzero(kernel), whole, strict=True)]
    window = tuple(slice(i, i + 2 * n + 1) for i, n in zip(whole, reach, strict=True))
    kernel = np.pad(kernel, [(n, n) for n in reach])[window]
    return kernel / kernel.sum()


def warn_about_psf(psf: Array) -> None:
    """Name what would give a wrong picture."""
    faults, middle = [], np.array(psf.shape) // 2
    wrapped = _is_wrapped(psf)
    if wrapped:
        faults.append("has its peak in a corner, which moves the picture")
    level = _background(scipy.fft.fftshift(psf) if wrapped else psf)[0]
    if level * psf.size > 0.02 * psf.sum():
        faults.append(f"stands on a background of {level:.3g}, which acts as a wide blur")
    spot = (psf - level).clip(0)
    if not wrapped and spot.any() and any(n % 2 == 0 for n in psf.shape):
        peaked = psf[tuple(middle)] == psf.max() and _symmetry(spot, _peak(spot)) > _SYMMETRIC / 2
        if (peaked or _symmetry(spot, middle) > 0.99) and abs(_peak(spot) - middle).max() < 0.25:
            faults.append(
                "has an even size and its peak at n // 2, which moves the picture a pixel"
            )
    if abs(psf.sum() - 1) > 0.02:
        faults.append(f"sums to {psf.sum():.4g}, which divides the brightness by that")
    if faults:
        warn(f"psf {'; it '.join(faults)}. Pass shr.imaging.prepare_psf(psf).", InputWarning)


def _is_wrapped(psf: Array) -> bool:
    """Whether the light lies in the corners, about the first entry."""
    spot = psf - psf.min()
    if not spot.any() or max(psf.shape) < 4:
        return False
    moved, middle = scipy.fft.fftshift(spot), np.array(psf.shape) // 2
    radius, strong = _radius(psf.shape), 0.2 * spot.max()
    spreads = [np.average(radius**2, weights=(each - strong).clip(0)) for each in (spot, moved)]
    # A kernel that only starts in the corner, as a causal one does, has no light at the far ends.
    ends = all(spot.take(-1, a).max() > 0.2 * spot.take(1, a).max() for a in _long_axes(psf))
    return bool(spreads[1] < spreads[0] / 3 and moved[tuple(middle)] > strong and ends)


def _long_axes(psf: Array) -> list[int]:
    return [axis for axis, n in enumerate(psf.shape) if n > 2]


def _radius(shape: tuple[int, ...]) -> Array:
    """Return the distance from the middle, as a share of the half width."""
    return np.sqrt(
        sum(axis**2 for axis in np.ix_(*(np.linspace(-1, 1, n) * (n > 1) for n in shape)))
    )


def _background(psf: Array) -> tuple[float, float]:
    """Return the level and the noise of the outer part. The level is 0 if it falls like a tail."""
    outer = psf.flat[np.argsort(_radius(psf.shape), axis=None)[-int(0.3 * psf.size) :]]
    if psf.size < 14 or any(1 < n < 7 for n in psf.shape):
        return 0.0, 0.0
    near, far = np.array_split(outer, 2)
    level = float(np.median(far))
    noise = float(robust_std(far - level))
    level = float(np.mean(far[abs(far - level) <= 4 * noise]))
    flat = abs(np.median(near) - level) < 0.15 * abs(level) + 3 * noise / np.sqrt(len(far))
    stands_out = psf.max() - level > max(8 * noise, 0.05 * abs(level))
    is_level = flat and stands_out and abs(level) > 1.5 * noise
    return level if is_level else 0.0, noise


def _above_noise(psf: Array, noise: float) -> Array:
    """Set to zero all but the patch about the peak that stands out from the noise."""
    smooth = scipy.ndimage.uniform_filter(psf, 3)
    least = 2 * noise / np.sqrt(3 ** len(_long_axes(psf))) + 1e-9 * psf.max()
    patches = scipy.ndimage.label(smooth > least)[0]
    return np.where(patches == patches.flat[smooth.argmax()], psf, 0).clip(0)


def _peak(psf: Array) -> Array:
    return np.array(scipy.ndimage.center_of_mass((psf - psf.max() / 4).clip(0)))


def _symmetry(psf: Array, point: Any) -> float:
    mirrored = scipy.ndimage.affine_transform(psf, -np.eye(psf.ndim), 2 * point, order=1)
    return float(np.minimum(psf, mirrored).sum() / psf.sum())


def _point(psf: Array) -> Array:
    spot, middle = psf.clip(0), np.array(psf.shape) // 2
    if abs(_peak(spot) - middle).max() > 0.1 and _symmetry(spot, _peak(spot)) > _SYMMETRIC:
        return _peak(spot)
    if psf[tuple(middle)] == psf.max() or abs(_peak(spot) - middle).max() <= 0.1:
        return middle.astype(float)
    return np.round(scipy.ndimage.center_of_mass(spot))


def _is_smooth(psf: Array) -> bool:
    """Whether it has so little fine detail that it can be moved by a part of a pixel."""
    return all(
        np.sum(np.diff(np.pad(psf, 1), 2, a) ** 2) < 0.4 * np.sum(psf**2) for a in _long_axes(psf)
    )
