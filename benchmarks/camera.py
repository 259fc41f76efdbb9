"""Simulated photographs, cut from larger scenes, and the real files that benchmarks read."""

import os
from pathlib import Path

import numpy as np
import scipy.ndimage
import scipy.signal

from .study.images import scene, spread

DATA = Path(os.environ.get("SHR_DATA", Path(__file__).parents[2] / "shared" / "data"))


def shake(size, rng):
    """A curved path at an uneven speed, with its centre of mass in the middle."""
    velocity = scipy.ndimage.gaussian_filter1d(rng.standard_normal((2, 2000)), 200)
    path = np.cumsum(velocity, axis=1)
    path -= path.mean(axis=1, keepdims=True)
    path *= (size / 2 - 2) / abs(path).max()
    psf = np.histogram2d(*path, 4 * size, [[-size / 2, size / 2]] * 2)[0]
    psf = scipy.ndimage.gaussian_filter(psf, 1.5).reshape(size, 4, size, 4).sum(axis=(1, 3))
    return psf / psf.sum()


def kernel(kind, width, slant=0.0):
    reach = int(np.ceil({"gaussian": 3.5, "disc": 1.9, "motion": 2.8}[kind] * width))
    return spread(kind, width, slant, reach)


def blurred(whole, psf):
    """Return the frame that the scene fills with light, sharp and blurred."""
    frame = tuple(
        slice(k // 2, n - (k - 1) // 2) for n, k in zip(whole.shape, psf.shape, strict=True)
    )
    return whole[frame], scipy.signal.fftconvolve(whole, psf, "valid").clip(0)


def photograph(title, size, psf, noise, rng, grain=0.0):
    """``noise`` is a share of the root mean square, and is smoothed over ``grain`` pixels."""
    side = size + len(psf) - 1
    whole = scene(title, min(512, round(1.5 * side)))
    whole = np.pad(whole, (0, max(side - len(whole), 0)), "symmetric")
    top, left = rng.integers(len(whole) - side + 1, size=2)
    truth, clean = blurred(whole[top : top + side, left : left + side], psf)
    random = scipy.ndimage.gaussian_filter(rng.standard_normal(clean.shape), grain)
    return truth, clean + noise * np.sqrt(np.mean(clean**2)) * random / random.std()


def stars(size, psf, rng):
    """Points of 10³ to 10⁶ counts on a sky of 100. Also return where there is only sky."""
    whole = np.full((size + len(psf) - 1,) * 2, 100.0)
    whole.flat[rng.choice(whole.size, size // 5)] += 10 ** rng.uniform(3, 6, size // 5)
    truth, clean = blurred(whole, psf)
    return truth, rng.poisson(clean).astype(float), clean < 101


def spectrum(rng):
    """Lines on 1,000 points, under a Gaussian of width 8."""
    psf = scipy.signal.windows.gaussian(65, 8)
    lines = np.zeros(1064)
    lines[rng.choice(1064, 14)] = rng.uniform(0.2, 1, 14)
    truth, clean = blurred(scipy.ndimage.gaussian_filter1d(lines, 1.5), psf / psf.sum())
    return truth, rng.normal(clean, 0.005 * clean.max()), psf / psf.sum()


def error(x, truth):
    return float(np.linalg.norm(x - truth) / np.linalg.norm(truth))
