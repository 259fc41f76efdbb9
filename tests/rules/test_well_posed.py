"""Where the spectrum cannot tell noise from signal, "auto" does not regularise."""

import numpy as np
import pylops
import pytest
import scipy.linalg

import shr_largescale as shr
from shr_largescale.rules import picard

from ..helpers import distance, gaussian

SIZE = 256
FOURIER = pylops.signalprocessing.FFT(SIZE)
KEPT = np.random.default_rng(0).random(SIZE) < 0.6
ORTHOGONAL = {
    "identity": pylops.Identity(SIZE),
    "Fourier": FOURIER,
    "Hadamard": scipy.linalg.hadamard(SIZE, float),
    "rows of the Fourier matrix": pylops.Restriction(SIZE, np.flatnonzero(KEPT), dtype="c16")
    @ FOURIER,
}


def measured(A, level, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(A.shape[1])
    clean = A @ x
    noise = gaussian(rng, clean.shape, np.iscomplexobj(clean))
    return x, clean + level * np.linalg.norm(clean) / np.linalg.norm(noise) * noise


@pytest.mark.parametrize("name", ORTHOGONAL)
def test_an_orthogonal_operator_is_inverted(solve, name):
    A = ORTHOGONAL[name]
    _, y = measured(A, 0.01)
    result = solve(A, y)
    assert distance(result.x, np.linalg.pinv(A @ np.eye(SIZE)) @ y) < 1e-3
    assert result.converged
    assert result.guaranteed
    assert result.noise is None


@pytest.mark.parametrize("noise_where_masked", [False, True])
def test_a_masked_transform_shows_its_noise_only_where_it_is_masked(solve, noise_where_masked):
    A = pylops.Diagonal(1.0 * KEPT, dtype="c16") @ FOURIER
    x, y = measured(A, 0.01)
    sigma = np.sqrt(np.mean(abs(y - A @ x) ** 2))
    result = solve(A, y if noise_where_masked else y * KEPT)
    assert distance(result.x, A.H @ y) < 2e-3
    assert result.noise == (pytest.approx(sigma, rel=0.2) if noise_where_masked else None)


def small_systems(count):
    for seed in range(count):
        rng = np.random.default_rng([seed, 1])
        size = rng.integers(2, 13)
        A = rng.standard_normal((size, size))
        yield A, measured(A, 1e-4, seed)[1]


@pytest.mark.parametrize("count", [25, pytest.param(400, marks=pytest.mark.slow)])
def test_small_random_systems_are_solved_as_by_elimination(solve, count):
    distances = [distance(np.linalg.solve(A, y), solve(A, y).x) for A, y in small_systems(count)]
    assert np.mean(np.array(distances) > 0.01) <= 0.01


def from_study(family, half, name):
    pytest.importorskip("skimage")
    from benchmarks.study import small, well_posed

    cases = small.cases(getattr(well_posed, family), half, 150)
    return next(case for case in cases if case.name.startswith(name))


def test_modes_that_are_not_yet_resolved_do_not_pass_for_noise():
    case = from_study("well_conditioned", "tune", "condition 16.1, 198 by 198")
    assert case.error(shr.solve(case.operator, case.y).x) < 0.04


@pytest.mark.parametrize("name", ["condition 24.7, 51 by 51", "condition 15.1, 143 by 143"])
def test_a_hint_of_noise_does_not_end_the_search(name):
    case = from_study("well_conditioned", "report", name)
    assert case.error(shr.solve(case.operator, case.y).x) < 0.005


def test_a_rough_signal_about_a_large_mean_under_a_slight_blur(request):
    case = from_study("slight_blur", "tune", "three taps, condition 8.5, 112 by 112")
    assert case.error(shr.dense.solve(case.operator, case.y).x) < 0.002
    error = case.error(shr.solve(case.operator, case.y).x)
    assert error < 0.3
    reason = "0.28: with the probes' rough count of the modes, the detail passes for noise"
    request.applymarker(pytest.mark.xfail(strict=True, reason=reason))
    assert error < 0.002


def test_without_the_test_of_growth_the_identity_would_halve_x(monkeypatch):
    monkeypatch.setattr(picard, "SIGNIFICANCE", 1)
    x, y = measured(ORTHOGONAL["identity"], 0.01)
    assert distance(x, shr.solve(np.eye(SIZE), y).x) == pytest.approx(0.5, abs=0.01)


def test_the_noise_of_a_mildly_ill_posed_problem_is_still_removed(solve):
    t = (np.arange(100) + 0.5) / 100
    A = (t[:, None] >= t) / np.sqrt(abs(t[:, None] - t) + 2e-3)
    x = np.sin(np.pi * t)
    sigma = 0.1 * np.sqrt(np.mean((A @ x) ** 2))
    y = np.random.default_rng(0).normal(A @ x, sigma)
    result = solve(A, y)
    assert distance(x, result.x) < 0.6 * distance(x, np.linalg.solve(A, y))
    assert result.noise == pytest.approx(sigma, rel=0.3)
