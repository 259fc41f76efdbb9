"""The problems of the speed benchmark. All have 1% white noise."""

import importlib.util
from typing import NamedTuple

import numpy as np
import pylops
import skimage

import shr_largescale as shr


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


def deblurring(size, dtype=np.float64):
    """A photograph, a Gaussian of width 2 pixels by Convolve2D, and a width 5% too large."""
    image = skimage.transform.resize(skimage.data.camera() / 255, (size, size))
    return _flat(shr.problems.deblurring(image, dtype=dtype, rng=0))


def tomography(size, dtype=np.float64):
    """The phantom, a sparse matrix for 180 angles, and a centre that is a quarter pixel off."""
    return _flat(shr.problems.parallel_beam(size, dtype=dtype, rng=0))


def astra(size):
    """CT2D on ASTRA's CPU projector, in float32, with 180 angles that are 0.1° off."""
    angles = np.linspace(0, np.pi, 180, endpoint=False)
    used, true = (
        pylops.medical.CT2D(
            (size, size), 1.0, round(1.42 * size), angles + np.radians(error), "cpu"
        )
        for error in (0, 0.1)
    )
    y = _noisy(true.matvec(shr.problems.phantom(size).astype(np.float32).ravel()))
    return Workload(used, y, shr.estimate_eta(used, true))


def cheap(size, dtype=np.float64, noise=0.01):
    """A diagonal operator: Gaussian blur in its own eigenbasis, with a width 5% too large."""
    rng = np.random.default_rng(0)
    frequency = np.sqrt(np.linspace(0, 1, size, dtype=dtype))
    gain = np.exp(-20 * frequency**2)
    true = gain ** (1 / 1.05**2)
    eta = float(np.abs(gain - true).max())
    true *= rng.standard_normal(size, dtype)
    true /= frequency + 0.01  # the spectrum of a photograph falls about as 1 / frequency
    del frequency
    true += noise * np.linalg.norm(true) / size**0.5 * rng.standard_normal(size, dtype)
    return Workload(pylops.Diagonal(gain, dtype=dtype), true, eta)


WORKLOADS = {
    "blur-512": lambda: deblurring(512),
    "blur-2048": lambda: deblurring(2048),
    "tomo-256": lambda: tomography(256),
    "tomo-512": lambda: tomography(512),
    "astra-256": lambda: astra(256),
    "cheap-16M": lambda: cheap(16_000_000),
}
if not importlib.util.find_spec("astra"):
    del WORKLOADS["astra-256"]
