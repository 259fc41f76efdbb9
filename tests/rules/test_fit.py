"""The fit and its window, on spectra drawn from a known law."""

from dataclasses import replace

import numpy as np
import pytest

from shr_largescale.krylov.spectrum import ExactMeasure
from shr_largescale.rules.bands import bands
from shr_largescale.rules.base import Scales
from shr_largescale.rules.fit import fit
from shr_largescale.rules.noise_search import NoiseSearch

ROWS = 4000
T = np.geomspace(1, 1e-10, ROWS)
MODES = ExactMeasure(T**0.5, np.full(ROWS, 1 / ROWS), 0.0)
SCALES = Scales(1.0, 1.0, 0.0, 1.0, 2e-16)


def descend(y, scales=SCALES):
    data = ExactMeasure(T**0.5, y**2 / (y @ y), 0.0)
    return NoiseSearch().continued(data, MODES, ROWS, scales, 1e-14)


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


def test_eta_widens_the_window_to_its_square_over_the_modes_above():
    y = draw(2, 1e-5)[1]
    low, high = descend(y, replace(SCALES, eta=0.9)).window
    plain = descend(y).window
    assert low == plain[0] <= plain[1] < high / 3
    assert high * np.sum(high < T) == pytest.approx(0.9**2, rel=0.2)


@pytest.mark.parametrize("exponent", [0.5, 1])
def test_where_the_noise_hides_it_the_signal_falls_at_least_like_t(exponent):
    y = draw(exponent, 0.1)[1]
    found = fit(bands(ExactMeasure(T**0.5, y**2 / (y @ y), 0.0), MODES, ROWS, 1e-10))
    hidden = found.ratio < 0
    assert hidden.sum() > 5
    assert (np.diff((found.ratio - np.log(found.bands.t))[hidden]) < 1e-9).all()
