"""The offsets that uneven detector pixels add to every view, which would become rings.

They are unknowns of the model, with a Gaussian prior. Eliminating them leaves a weight w < 1 on
the residual's mean over the views, at each frequency along the detector: w² is the share of that
mean's variance that is noise. An object that is round about the axis also adds the same to every
view, but equally on both sides of the centre. So the variance is read from the odd part alone.
"""

from __future__ import annotations

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.optimize

from ..operators.base import Array
from .shadow import MAD

_LEAST_BINS = 8  # that have a mirror image on the detector


def parts(profile: Array, centre: float) -> tuple[Array, Array]:
    """Return the even and the odd part, from the centre outward, each with the profile's variance.

    If too few bins have a mirror image, the finest detail stands for both.
    """
    side = np.arange(np.ceil(centre + 0.5), min(2 * centre, len(profile) - 1) + 0.01).astype(int)
    if len(side) < _LEAST_BINS:
        return (np.diff(profile, 2) / np.sqrt(6),) * 2
    mirrored = scipy.ndimage.map_coordinates(profile, [2 * centre - side], mode="mirror")
    return (profile[side] + mirrored) / np.sqrt(2), (profile[side] - mirrored) / np.sqrt(2)


def spectrum(part: Array, bins: int) -> Array:
    """Return the variance of ``part`` at each cosine of a detector. Stripes are white, or broad."""
    power = scipy.ndimage.uniform_filter1d(scipy.fft.dct(part, norm="ortho") ** 2, 7, mode="mirror")
    power = scipy.optimize.isotonic_regression(power, increasing=False).x
    return np.interp(np.arange(bins) / bins, np.arange(len(part)) / len(part), power)


def fine_variance(sinogram: Array, centre: float) -> float:
    """Return the variance of the stripes that the data show by themselves, or 0.

    x can take up a narrow stripe almost whole, and so hide it from the residual. It still bends
    most views at its bin, which a round object would do at the mirror image too.
    """
    bends = np.diff(sinogram, 2)
    bend = np.median(bends, axis=0)
    chance = (MAD * np.median(abs(bends - bend), axis=0)) ** 2 * np.pi / 2 / len(bends)
    chance = scipy.ndimage.uniform_filter1d(chance, 3) + (0.002 * np.max(sinogram)) ** 2 + 1e-300
    bins = np.arange(1, len(bend) + 1)
    mirrored = np.interp(2 * centre - bins, bins, scipy.ndimage.maximum_filter1d(bend**2, 3))
    everywhere, lone = (
        np.median((bend - scipy.ndimage.uniform_filter1d(bend, 3)) ** 2 / chance) > 2.5,
        np.max(bend**2 / (chance + mirrored / 4)) > 50,
    )
    return float(np.mean(bend**2) / 6) if everywhere or lone else 0.0


def filtered(profile: Array, gains: Array) -> Array:
    """Multiply each cosine of ``profile`` by its gain."""
    return scipy.fft.idct(gains * scipy.fft.dct(profile, norm="ortho"), norm="ortho")


def fine_stripes(sinogram: Array) -> Array:
    """Return the fine detail that most views share. It holds the edges of a round object too."""
    return np.median(
        sinogram - scipy.ndimage.median_filter(np.median(sinogram, axis=0), 7, mode="mirror"),
        axis=0,
    )
