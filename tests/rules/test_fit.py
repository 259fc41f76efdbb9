"""The fit and its window, on spectra drawn from a known law."""

import numpy as np
import pytest

from shr_largescale.krylov.spectrum import ExactMeasure
from shr_largescale.rules.bands import bands
from shr_largescale.rules.base import Scales
from shr_largescale.rules.descent import Descent

ROWS = 4000
T = np.geomspace(1, 1e-10, ROWS)
MODES = ExactMeasure(T**0.5, np.full(ROWS, 1 / ROWS), 0.0)
SCALES = Scales(1.0, 1.0, 0.0, 1.0, 2e-16)


def descend(y):
    data = ExactMeasure(T**0.5, y**2 / (y @ y), 0.0)
    return Descent().continued(data, MODES, ROWS, SCALES, 1e-14)


def draw(exponent, sigma):
    x, noise = np.random.default_rng(0).standard_normal((2, ROWS))
    x *= T ** ((exponent - 1) / 2)
    return x, T**0.5 * x + sigma * noise


@pytest.mark.parametrize("depth", [0.3, 1e-3, 1e-12])
def test_the_bands_lose_nothing(depth):
    found = bands(MODES, MODES, ROWS, depth)
    assert found.energy.sum() == pytest.approx(1)
    assert found.modes == pytest.approx(ROWS * found.energy, abs=0.01)
    assert found.depth == pytest.approx(depth)


@pytest.mark.parametrize("exponent", [1, 2, 3.5])
@pytest.mark.parametrize("sigma", [1e-4, 1e-2])
def test_the_noise_and_the_best_alpha_are_found(exponent, sigma):
    x, y = draw(exponent, sigma)
    descent = descend(y)
    assert descent.fit.sigma * np.linalg.norm(y) == pytest.approx(sigma, rel=0.25)

    def error(alpha):
        return np.linalg.norm(T**0.5 * y / (T + alpha) - x)

    best = min(map(error, np.geomspace(1e-12, 1, 300)))
    assert max(map(error, descent.window)) < 1.08 * best


@pytest.mark.parametrize("place", [1e-5, 1e-10])
def test_one_loud_mode_in_the_noise_changes_little(place):
    _, y = draw(2, 1e-2)
    before = descend(y).window[0]
    y[np.argmin(abs(np.log(T / place)))] = 3
    assert descend(y).window[0] == pytest.approx(before, rel=0.5)
