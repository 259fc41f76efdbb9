"""Systems whose singular values do not fall away: orthogonal, well-conditioned, tiny, wide, tall.

The best α is often 0 here, and the spectrum may say nothing of the noise.
"""

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.stats

from .case import SmallCase, noisy
from .images import log_uniform


def _solution(size, rng):
    """Return random values, random values about a mean, or a smooth curve."""
    kind = rng.integers(3)
    if kind == 0:
        return rng.standard_normal(size)
    if kind == 1:
        return rng.random(size)
    return np.sin(np.linspace(0, rng.uniform(2, 12), size) + rng.uniform(0.3, 1))


def _case(name, operator, rng):
    x = _solution(operator.shape[1], rng)
    level = log_uniform(1e-4, 0.1, rng)
    y, sigma = noisy(operator @ x, level, rng)
    rows, columns = operator.shape
    return SmallCase(f"{name}, {rows} by {columns}, {level:.2%} noise", operator, x, y, sigma=sigma)


def _gaussian(rows, columns, rng):
    return _case("Gaussian", rng.standard_normal((rows, columns)), rng)


def orthogonal(half, index, rng):
    """All the singular values that are not 0 are equal."""
    size = int(rng.choice([16, 64, 256]))
    fourier = scipy.fft.fft(np.eye(size), norm="ortho")
    kept = rng.random(size) < rng.uniform(0.4, 0.9)
    operators = {
        "identity": np.eye(size),
        "Fourier": fourier,
        "masked Fourier": fourier[kept],
        "Hadamard": scipy.linalg.hadamard(size, float),
        "mask": np.diag(1.0 * kept),
        "two bases": np.vstack([np.eye(size), scipy.fft.dct(np.eye(size), norm="ortho")]),
    }
    return _case(*list(operators.items())[index % len(operators)], rng)


def well_conditioned(half, index, rng):
    """A square system with a condition number from 1.1 to 30."""
    size = int(log_uniform(10, 200, rng))
    condition = log_uniform(1.1, 30, rng)
    left, right = scipy.stats.ortho_group.rvs(size, 2, rng)
    operator = left * np.geomspace(1, 1 / condition, size) @ right
    return _case(f"condition {condition:.1f}", operator, rng)


def slight_blur(half, index, rng):
    """Three taps, and a condition number from 1.1 to 10. The mean of x lies in the top mode."""
    size = int(log_uniform(10, 200, rng))
    condition = log_uniform(1.1, 10, rng)
    taps = np.zeros(size)
    taps[[1, -1]] = (1 - 1 / condition) / 4
    taps[0] = 1 - taps.sum()
    return _case(f"three taps, condition {condition:.1f}", scipy.linalg.circulant(taps), rng)


def tiny(half, index, rng):
    size = rng.integers(1, 9)
    return _gaussian(size, size, rng)


def square(half, index, rng):
    size = int(log_uniform(9, 100, rng))
    return _gaussian(size, size, rng)


def wide(half, index, rng):
    rows = int(log_uniform(2, 100, rng))
    return _gaussian(rows, int(rows * log_uniform(1.1, 4, rng)) + 1, rng)


def tall(half, index, rng):
    columns = int(log_uniform(2, 100, rng))
    return _gaussian(int(columns * log_uniform(1.1, 4, rng)) + 1, columns, rng)
