"""The problems of the speed benchmark. All have 1% white noise."""

from typing import NamedTuple

import numpy as np
import pylops
import scipy.signal

import shr_largescale as shr

from .study.images import scene, spread


class Workload(NamedTuple):
    A: pylops.LinearOperator
    y: np.ndarray
    eta: float


def _flat(problem):
    return Workload(problem.A, problem.y.ravel(), problem.eta)


def _noisy(clean):
    noise = np.random.default_rng(0).standard_normal(clean.size, clean.dtype)
    noise *= 0.01 * np.linalg.norm(clean) / np.linalg.norm(noise)
    return clean + noise


def deblurring(size):
    """A photograph, a Gaussian of width 2 pixels by Convolve2D, and a width 5% too large."""
    return _flat(shr.problems.deblurring(scene("camera", size), rng=0))


def sparse_scan(size):
    """The phantom, a sparse matrix for 180 angles, and a centre that is a quarter pixel off."""
    return _flat(shr.problems.parallel_beam(size, rng=0))


def astra(size):
    """CT2D on ASTRA's CPU projector, in float32, with 90 angles that are 0.1° off."""
    angles = np.linspace(0, np.pi, 90, endpoint=False)
    used, true = (
        pylops.medical.CT2D(
            (size, size), 1.0, round(1.42 * size), angles + np.radians(error), "cpu"
        )
        for error in (0, 0.1)
    )
    y = _noisy(true.matvec(shr.problems.phantom(size).astype(np.float32).ravel()))
    return Workload(used, y, shr.estimate_eta(used, true))


def own_blur(size, boundary="unknown"):
    """A frame of a larger photograph, and `Blur` with a width 5% too large."""
    true, psf = (spread("gaussian", width, 0, 8) for width in (2, 2.1))
    whole = scene("camera", size + 16)
    whole = np.pad(whole[8:-8, 8:-8], 8, "symmetric") if boundary == "reflect" else whole
    y = _noisy(scipy.signal.fftconvolve(whole, true, "valid").ravel())
    eta = abs(np.fft.rfft2(psf - true, (256, 256))).max()
    return Workload(shr.imaging.Blur((size, size), psf, boundary=boundary), y, eta)


def _porous_disc(size, angles, distances):
    """Return exact integrals through a disc with 300 round pores. Distances are over ``size``."""
    rng = np.random.default_rng(0)
    middles = 0.4 * np.sqrt(rng.random(300)) * np.exp(2j * np.pi * rng.random(300))
    pores = zip(np.full(300, -0.4), middles, 0.002 * 15 ** rng.random(300), strict=True)
    y, turn = np.zeros((len(angles), size), "f4"), np.exp(-1j * angles)
    for value, middle, radius in [(1.0, 0, 0.46), *pores]:
        offset = distances - (middle * turn).real.astype("f4")
        y += float(2 * size * value) * np.sqrt(np.maximum(float(radius) ** 2 - offset**2, 0))
    return _noisy(y.ravel())


def own_scan(size, degrees=180):
    """Exact integrals through a porous disc, and `ParallelBeam` in float32.

    There are 1,500 angles for 2,048 pixels, and η is 2% of ‖A‖, as for a tenth of a bin.
    """
    angles = np.linspace(0, np.radians(degrees), round(size * 1500 / 2048), endpoint=False)
    y = _porous_disc(size, angles[:, None], (np.arange(size, dtype="f4") + 0.5) / size - 0.5)
    A = shr.imaging.ParallelBeam(size, angles, size, dtype=np.float32)
    return Workload(A, y, 0.02 * np.sqrt(size * len(angles)))


def own_fan(size):
    """The same disc, and `FanBeam` in float32, over a whole turn from three image widths away."""
    angles = np.linspace(0, 2 * np.pi, size, endpoint=False)
    gamma = np.arctan(((np.arange(size, dtype="f4") + 0.5) / size - 0.5) / 3)
    y = _porous_disc(size, angles[:, None] - gamma, 3 * np.sin(gamma))
    A = shr.imaging.FanBeam(size, angles, size, 3 * size, dtype=np.float32)
    return Workload(A, y, 0.02 * size)


def cheap(size):
    """A diagonal operator: Gaussian blur in its own eigenbasis, with a width 5% too large."""
    rng = np.random.default_rng(0)
    frequency = np.sqrt(np.linspace(0, 1, size))
    gain = np.exp(-20 * frequency**2)
    true = gain ** (1 / 1.05**2)
    eta = float(np.abs(gain - true).max())
    true *= rng.standard_normal(size)
    true /= frequency + 0.01  # the spectrum of a photograph falls about as 1 / frequency
    del frequency
    return Workload(pylops.Diagonal(gain), _noisy(true), eta)


WORKLOADS = {
    "Convolve2D, 384²": lambda: deblurring(384),
    "sparse matrix, 192²": lambda: sparse_scan(192),
    "CT2D on ASTRA, 96²": lambda: astra(96),
    "diagonal, 500,000": lambda: cheap(500_000),
    "Blur, 512²": lambda: own_blur(512),
    "ParallelBeam, 512²": lambda: own_scan(512),
    "FanBeam, 320²": lambda: own_fan(320),
}
