"""The method for scans, and its parts, against CVXPY, ADMM and dense matrices."""

import subprocess
import sys

import numpy as np
import pytest

import shr_largescale as shr
from shr_largescale.imaging import ConeBeam, FanBeam, ParallelBeam
from shr_largescale.imaging.operators import gram, gram_kernels
from shr_largescale.inputs.system import Hints
from shr_largescale.rules import Fixed
from shr_largescale.solver import GuidedSolver
from shr_largescale.solvers.proximal.denoising import denoised
from shr_largescale.terms import Box

from ..helpers import distance
from ..imaging.ellipses import half_turn, noisy, project, specimen
from .test_proximal import minimiser

pytestmark = pytest.mark.filterwarnings("ignore::shr_largescale.FitWarning")

BEAMS = {
    "parallel": lambda: ParallelBeam(14, half_turn(12), 18, centre=8.2),
    "a missing wedge": lambda: ParallelBeam(14, half_turn(10, 100), 12, spacing=1.5),
    "fan": lambda: FanBeam(14, half_turn(16, 360), 24, 25, spacing=0.8),
    "cone": lambda: ConeBeam((3, 8, 8), half_turn(9, 360), (4, 11), 20),
}


def matrix(A):
    return np.transpose([A.matvec(column) for column in np.eye(A.shape[1])])


@pytest.mark.parametrize("has_extras", [False, True], ids=["plain", "weights, bounds and x0"])
@pytest.mark.parametrize("beam", BEAMS)
def test_it_finds_the_minimiser(beam, has_extras):
    rng, A = np.random.default_rng(0), BEAMS[beam]()
    truth = np.broadcast_to(shr.problems.phantom(A.dims[-1]), A.dims)
    y = rng.normal(A.matvec(truth.ravel()), 0.1)
    extras = {}
    if has_extras:
        weights = rng.uniform(0.2, 2, len(y)) * (rng.random(len(y)) > 0.1)
        high = rng.uniform(0.3, 1, truth.size)
        extras = {"weights": weights, "bounds": (0, high), "x0": 0.1 * truth.ravel()}
    result = shr.solve(A, y, penalty="tv", rule=Fixed(0.3), rtol=1e-3, **extras)
    assert (result.method, result.converged) == ("primal–dual", True)
    assert distance(minimiser(matrix(A), y, 0.3, A.dims, **extras), result.x.ravel()) < 1e-3


def scan(views=90, degrees=180):
    angles = half_turn(views, degrees)
    return ParallelBeam(64, angles, 64), noisy(project(specimen(27), angles, 64))


@pytest.mark.parametrize("geometry", [(90, 180), (20, 180), (60, 120)], ids=str)
def test_it_is_within_rtol_in_half_the_steps_of_admm(geometry):
    A, y = scan(*geometry)
    options = {"penalty": "tv", "bounds": (0, None)}
    result, black_box = shr.solve(A, y, **options), shr.solve(1 * A, y, **options)
    exact = shr.solve(1 * A, y, rule=Fixed(result.alpha), rtol=2e-3, **options)
    assert exact.method == "ADMM"
    assert distance(exact.x, result.x) < 0.01
    assert result.alpha == pytest.approx(black_box.alpha, rel=0.15)
    assert result.iterations <= black_box.iterations / 2


def test_a_filter_that_is_far_too_weak_costs_only_steps(monkeypatch):
    A, y = scan()
    options = {"penalty": "tv", "bounds": (0, None), "rule": Fixed(0.1)}
    right = shr.solve(A, y, **options)
    monkeypatch.setattr(gram, "_MARGIN", 0.3)
    result = shr.solve(A, y, **options)
    assert result.converged
    assert distance(right.x, result.x) < 0.015


def test_without_numba_a_scan_is_solved_by_admm(tmp_path):
    A, y = scan()
    np.save(tmp_path / "y.npy", y)
    program = (
        "import sys; sys.modules['numba'] = None\n"
        "import numpy as np, shr_largescale as shr\n"
        "result = shr.reconstruct(np.load('y.npy'), np.arange(90) * np.pi / 90)\n"
        "assert result.method == 'ADMM'\n"
        "np.save('x.npy', result.x)"
    )
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    assert distance(shr.reconstruct(y, A.angles).x, np.load(tmp_path / "x.npy")) < 0.02


@pytest.mark.parametrize("dims", [(9, 7), (1, 6), (4, 5, 6), (1, 5, 1)], ids=str)
def test_the_proximal_step(dims):
    v = np.random.default_rng(0).normal(size=(2, *dims))
    x, _, _ = denoised(v, 0.2, Box(-0.5, None), np.zeros((len(dims), *v.shape)), 5000)
    for found, given in zip(x, v, strict=True):
        exact = minimiser(np.eye(given.size), given.ravel(), 0.4, dims, bounds=(-0.5, None))
        assert distance(exact, found.ravel()) < 1e-3


def test_the_filter_solves_its_system():
    rng, lines, bins = np.random.default_rng(0), 70, 20
    values, weights = rng.normal(size=(lines, bins)), rng.random((lines, bins)).round(1)
    variances, decays = rng.uniform(0, 50, (lines, 2)), np.array([0.95, 0.4])
    found = gram_kernels.solved(values, weights, 3.0, variances, decays)
    lags = abs(np.arange(bins) - np.arange(bins)[:, None])
    for line in range(lines):
        S = 3 * np.eye(bins) + decays ** lags[..., None] @ variances[line]
        M = np.eye(bins) + np.outer(weights[line], weights[line]) * S
        np.testing.assert_allclose(M @ found[line], values[line], atol=1e-9)


@pytest.mark.parametrize("geometry", [(40, 180), (8, 180), (30, 90), (41, 360)], ids=str)
def test_the_filter_is_a_close_bound_on_the_beam(geometry):
    A = ParallelBeam(24, half_turn(*geometry), 24)
    B, step = matrix(A), 1 / 24
    M = np.eye(len(B)) + step * B @ B.T
    filtered = A.shr_structure().gram().solved(M, None, step)
    assert 0.75 < np.linalg.eigvals(filtered).real.max() < 1.25


def test_a_restart_does_not_hide_a_slow_drift():
    A, y = scan(40, 100)
    solver = GuidedSolver(A, Hints())
    solver.setup(y, penalty="tv", bounds=(0, None), rule=Fixed(0.02), rtol=1e-4)
    solver.run_until(0, 60)
    before = solver.progress.x_error_bound
    solver.revise(A, y, {})
    solver.run_until(0, 5)
    assert before / 2 < solver.progress.x_error_bound < 2 * before
