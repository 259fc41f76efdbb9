"""The warning that the noise is correlated."""

import warnings

import numpy as np
import pylops
import pytest
import scipy.ndimage
import scipy.signal

import shr_largescale as shr
from shr_largescale.inputs import correlation as correlation_module


def signal(size, rng):
    t = np.linspace(0, 1, size)
    return np.sin(rng.uniform(4, 25) * t) + np.exp(-(((t - rng.random()) / 0.1) ** 2))


def noise(shape, correlation, rng):
    white = rng.standard_normal(shape)
    return scipy.signal.lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], white)


def warns(A, y, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        shr.solve(A, y, **options)
    return any("looks correlated" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("penalty", ["gradient", "laplacian"])
def test_autoregressive_noise_is_named_with_its_remedy(solve, penalty):
    rng = np.random.default_rng(0)
    y = signal(400, rng) + 0.1 * noise(400, 0.6, rng)
    with pytest.warns(shr.FitWarning, match=r"correlate by about 0\.[567].*operator.*as weights"):
        solve(np.eye(400), y, penalty=penalty)


def test_it_is_seen_along_the_rows_of_an_image():
    rng = np.random.default_rng(0)
    image = np.outer(signal(16, rng), signal(256, rng))
    y = image + 0.1 * noise(image.shape, 0.6, rng)
    assert warns(pylops.Identity(image.shape), y, penalty="gradient")


@pytest.mark.parametrize("count", [4, pytest.param(100, marks=pytest.mark.slow)])
@pytest.mark.parametrize("correlation", [0, 0.6])
def test_how_often_it_is_given(correlation, count):
    found = []
    for seed in range(count):
        rng = np.random.default_rng(seed)
        y = signal(600, rng) + 10 ** rng.uniform(-2, -0.5) * noise(600, correlation, rng)
        found.append(warns(pylops.Identity(600), y, penalty="gradient"))
    assert np.mean(found) >= 0.75 if correlation else np.mean(found) <= 0.01


def test_spikes_under_an_exponential_kernel_are_not_taken_for_such_noise(monkeypatch):
    rng = np.random.default_rng(1)
    A = scipy.signal.lfilter([0.3], [1, -0.7], np.eye(500), axis=0)
    x = signal(500, rng) + (rng.random(500) < 0.05) * rng.standard_normal(500)
    y = rng.normal(A @ x, 0.002)
    assert not warns(A, y)
    monkeypatch.setattr(correlation_module, "_may_come_from_x", lambda *_: False)
    assert warns(A, y)
