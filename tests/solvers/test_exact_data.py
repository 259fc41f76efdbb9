"""Data with little or no noise: "auto" goes on while none is in sight, or says why it cannot."""

import warnings

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import shr_largescale as shr
from shr_largescale.krylov.nodes import _reduced_rule

from ..helpers import distance, make, split


def blurred(size, width, noise, x=None, seed=0):
    bell = scipy.signal.windows.gaussian(9, width)
    A = shr.imaging.Blur((size, size), np.outer(bell, bell) / bell.sum() ** 2, boundary="reflect")
    x = shr.problems.phantom(size) if x is None else x
    return A, x, noisy(A @ x, noise, seed)


def noisy(y, noise, seed):
    return y + noise * np.sqrt(np.mean(y**2)) * np.random.default_rng(seed).normal(size=y.shape)


def test_the_last_of_the_signal_does_not_pass_for_noise():
    A, x, y = blurred(48, 0.8, 1e-6)
    result = shr.solve(A, y)
    assert result.converged
    assert distance(x, result.x) < 1e-4


def test_maxiter_before_any_noise_is_reported():
    A, _, y = blurred(48, 1.5, 1e-8)
    with pytest.warns(shr.ConvergenceWarning, match="no noise was in sight"):
        result = shr.solve(A, y, maxiter=300)
    assert (result.status, result.guaranteed) == ("maxiter", False)


def test_the_precision_before_any_noise_is_reported(solve):
    A, y = make(30, 30, 6, noise=0)
    with pytest.warns(shr.ConvergenceWarning, match="precision.*the data ask for an alpha below"):
        result = solve(A.astype("f4"), y.astype("f4"), rtol=0.1)
    assert (result.status, result.at_limit, result.guaranteed) == ("precision", "lower", False)


def problem(seed):
    rng = np.random.default_rng(seed)
    noise, t = 10 ** rng.uniform(-8, -1), np.linspace(0, 1, 100)
    if seed % 3 == 0:
        x = rng.random((14, 14)) if seed % 2 else None
        return blurred(14, rng.uniform(0.5, 1.2), noise, x, seed)
    if seed % 3 == 1:
        A = 1 / (1 + ((t[:, None] - t) / rng.uniform(0.1, 0.4)) ** 2)
        x = np.sin(rng.uniform(2, 8) * t) + (t > 0.4) * (seed % 2)
    else:
        A = make(*rng.integers(30, 120, 2), rng.uniform(1, 4), seed=seed)[0]
        x = A.T @ rng.normal(size=len(A))
    return A, x, noisy(A @ x, noise, seed)


@pytest.mark.parametrize("seeds", split(range(36), every=5))
def test_a_guaranteed_alpha_is_as_good_as_that_of_the_dense_path(seeds):
    ratios = []
    for A, x, y in map(problem, seeds):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", shr.ConvergenceWarning)
            result, dense = shr.solve(A, y, maxiter=600), shr.dense.solve(A, y)
        if result.guaranteed:  # each path has fitted a window of its own
            ours, theirs = (distance(x, each.x) + 1e-3 for each in (result, dense))
            ratios.append(ours / theirs)
    assert len(ratios) > len(seeds) / 2
    assert 1 / 2 < min(ratios) <= max(ratios) < 2


def test_a_long_jacobi_matrix_is_reduced_without_loss():
    rng = np.random.default_rng(0)
    a, b = np.geomspace(1, 1e-4, 700) * rng.uniform(0.5, 1, (2, 700))
    diagonal, below = a**2 + np.append(0, b[:-1] ** 2), (a * b)[:-1]
    t, vectors = scipy.linalg.eigh_tridiagonal(diagonal, below, lapack_driver="stev")
    nodes, mass = _reduced_rule(diagonal, below)
    c = np.geomspace(1e-10, 1, 23)[:, None]
    assert len(nodes) < 200
    assert (c / (nodes + c)) ** 2 @ mass == pytest.approx(
        (c / (t + c)) ** 2 @ vectors[0] ** 2, 1e-4
    )
