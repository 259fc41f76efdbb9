"""Scans and photographs whose data were not made by the operator that is inverted.

The halves "tune" and "report" share no image and no geometry.
"""

import pickle
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import scipy.ndimage
import scipy.signal
import skimage

import shr_largescale as shr
from shr_largescale.imaging import Blur, ParallelBeam
from shr_largescale.problems.images import phantom, shapes

CACHE = Path.home() / ".cache" / "shr_largescale" / "study"
HALVES = ("tune", "report")
COUNT = 24

PHOTOGRAPHS = {
    "tune": ["camera", "coffee", "coins", "brick", "hubble_deep_field", "text", "retina", "cell"],
    "report": [
        "astronaut",
        "chelsea",
        "moon",
        "gravel",
        "rocket",
        "page",
        "immunohistochemistry",
        "grass",
    ],
}
# The number of views, and their span in degrees.
VIEWS = {
    "tune": [(24, 180), (45, 180), (90, 180), (200, 180), (360, 360), (60, 110), (120, 140)],
    "report": [(20, 180), (36, 180), (75, 180), (160, 180), (400, 360), (70, 100), (100, 150)],
}


@dataclass
class Case:
    """What scans and photographs have in common."""

    name: str
    truth: np.ndarray
    y: np.ndarray
    weights: np.ndarray | None
    sigma: float  # the root mean square of the random noise in the weighted data

    def error(self, x):
        """Return ‖x − truth‖ / ‖truth‖, over the middle of x if that is larger than the truth."""
        x = np.asarray(x)
        x = x.reshape(self.truth.shape if x.size == self.truth.size else self.operator.dims)
        rims = (np.array(x.shape) - self.truth.shape) // 2
        frame = tuple(slice(rim, rim + n) for rim, n in zip(rims, self.truth.shape, strict=True))
        return float(np.linalg.norm(x[frame] - self.truth) / np.linalg.norm(self.truth))


@dataclass
class ScanCase(Case):
    """A parallel-beam scan. `operator` has the axis in the middle, and the truth at `centre`."""

    angles: np.ndarray
    centre: float

    @cached_property
    def operator(self):
        return self.projector()

    @cached_property
    def eta(self):
        return shr.estimate_eta(self.operator, self.projector(centre=self.centre))

    def projector(self, **options):
        return ParallelBeam(len(self.truth), self.angles, self.y.shape[1], **options)


@dataclass
class PhotographCase(Case):
    """A blurred frame of a larger scene. `psf` is the one assumed, and has the wrong width."""

    psf: np.ndarray
    eta: float

    @cached_property
    def operator(self):
        return Blur(self.y.shape, self.psf)


def scans(half):
    return _cached(_scan, half)


def photographs(half):
    return _cached(_photograph, half)


def scene(name, size):
    """Return the square middle of one of scikit-image's photographs, in grey from 0 to 1."""
    image = skimage.util.img_as_float(getattr(skimage.data, name)())
    image = skimage.color.rgb2gray(image) if image.ndim == 3 else image
    side = min(image.shape)
    top, left = (np.array(image.shape) - side) // 2
    return skimage.transform.resize(image[top : top + side, left : left + side], (size, size))


def specimen(half, kind, size, rng):
    """Return an object inside the inscribed disc: "drawn", "flat", "grains" or "textured"."""
    v, u = np.ogrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]
    disc = np.hypot(u, v) < 0.92
    if kind == "drawn":
        return (shapes if half == "tune" else phantom)(size)
    if kind == "textured":
        return scene(rng.choice(PHOTOGRAPHS[half]), size) * disc
    if kind == "grains":
        field = rng.standard_normal((size, size))
        field = scipy.ndimage.gaussian_filter(field, size * rng.uniform(0.01, 0.04))
        return (0.3 + 0.7 * (field > 0)) * disc
    image = rng.choice([0.0, 0.2, 0.5]) * disc
    for _ in range(rng.integers(5, 16)):
        (u0, v0), (a, b) = rng.uniform(-0.45, 0.45, 2), rng.uniform(0.03, 0.28, 2)
        turned = (u - u0 + 1j * (v - v0)) * np.exp(1j * rng.uniform(0, np.pi))
        radius = np.linalg.norm([turned.real / a, turned.imag / b], rng.choice([2, np.inf]), 0)
        image = image + rng.uniform(0.2, 1) * (radius < 1)
    return image


def project(fine, angles, bins, centre, rays=1):
    """Return the sinogram of an image given on a grid twice as fine, with `rays` to a bin."""
    options = {"centre": rays * (centre + 0.5) - 0.5, "spacing": 2 / rays}
    views = [
        shr.problems.parallel_projector(len(fine), [angle], rays * bins, **options) @ fine.ravel()
        for angle in angles
    ]
    return np.reshape(views, (len(angles), bins, rays)).mean(axis=2) / 2


def coarse(fine):
    return skimage.transform.downscale_local_mean(fine, 2)


def spread(kind, width, slant, reach):
    """Return a "gaussian", "disc" or "motion" point spread function, averaged over each pixel."""
    offset = (np.arange(5 * (2 * reach + 1)) + 0.5) / 5 - reach - 0.5
    place = (offset + 1j * offset[:, None]) * np.exp(1j * slant)
    if kind == "gaussian":
        psf = np.exp(-(abs(place / width) ** 2) / 2)
    elif kind == "disc":
        psf = np.clip(5 * (1.7 * width - abs(place)) + 0.5, 0, 1)
    else:
        psf = np.clip(5 * (2.5 * width - abs(place.real)) + 0.5, 0, 1) * (abs(place.imag) < 0.5)
    psf = skimage.transform.downscale_local_mean(psf, 5)
    return psf / psf.sum()


def log_uniform(low, high, rng):
    return low * (high / low) ** rng.random()


def _scan(half, index, rng):
    size = 160 if index % 8 == 7 else 128
    views, span = VIEWS[half][index % 7]
    kind = ("drawn", "textured", "flat", "grains", "textured")[index % 5]
    photons = (1e3, 1e4, 1e5)[index % 3]
    weighted = index % 4 >= 2
    angles = np.radians(np.arange(views) * span / views)
    bins = size + 2 * rng.choice([2, round(0.21 * size)])
    centre = (bins - 1) / 2 + rng.uniform(-0.5, 0.5)
    fine = specimen(half, kind, 2 * size, rng)
    clean = project(fine, angles, bins, centre, rays=1 + index // 12)
    scale = rng.uniform(1.5, 4) / clean.max()
    counts = np.maximum(rng.poisson(photons * np.exp(-scale * clean)), 1)
    y = -np.log(counts / photons)
    weights = np.sqrt(counts) if weighted else None
    noise = (y - scale * clean) * (weights if weighted else 1)
    name = f"{kind}, {views} views over {span}°, {photons:g} photons{', weighted' * weighted}"
    return ScanCase(name, scale * coarse(fine), y, weights, noise.std(), angles, centre)


def _photograph(half, index, rng):
    size = (128, 128, 96, 192, 128)[index % 5]
    title, kind = PHOTOGRAPHS[half][index % 8], ("gaussian", "disc", "motion")[index % 3]
    width, slant = log_uniform(1, 3, rng), rng.uniform(0.1, 3)
    level = 0.003 * (0.05 / 0.003) ** ((7 * index % COUNT + rng.random()) / COUNT)
    reach = int(np.ceil({"gaussian": 3.5, "disc": 1.9, "motion": 2.8}[kind] * width))
    true = spread(kind, width, slant, reach)
    psf = spread(kind, width * (1 + rng.uniform(-0.07, 0.07)), slant, reach)
    whole = scene(title, round(size * rng.uniform(1.3, 2)))
    top, left = rng.integers(len(whole) - size - 2 * reach, size=2)
    seen = whole[top : top + size + 2 * reach, left : left + size + 2 * reach]
    clean = scipy.signal.fftconvolve(seen, true, "valid")
    sigma = level * np.sqrt(np.mean(clean**2))
    y = clean + sigma * rng.standard_normal(clean.shape)
    eta = abs(np.fft.rfft2(psf - true, (256, 256))).max()
    name = f"{title}, {kind} of width {width:.1f}, {level:.1%} noise"
    return PhotographCase(name, seen[reach:-reach, reach:-reach], y, None, sigma, psf, eta)


def _cached(build, half):
    """Return the cases of one half. Delete `CACHE` to build them again."""
    file = CACHE / f"{half}{build.__name__}.pickle"
    if not file.exists():
        seed = [HALVES.index(half), build is _scan]
        cases = [build(half, i, np.random.default_rng([*seed, i])) for i in range(COUNT)]
        CACHE.mkdir(parents=True, exist_ok=True)
        file.write_bytes(pickle.dumps(cases))
    return pickle.loads(file.read_bytes())
