"""Bounds with a quadratic penalty, against SciPy's solvers given the definition."""

import numpy as np
import pytest
import scipy.optimize

import shr_largescale as shr
from benchmarks import bounds as problems
from shr_largescale.rules import Discrepancy, Fixed
from shr_largescale.solvers.proximal import run
from shr_largescale.solvers.proximal.bounded_least_squares import bounded_least_squares

from ..helpers import distance, gaussian, make

POSITIVE = {"bounds": (0, None)}


@pytest.mark.parametrize("penalty", problems.PENALTIES)
@pytest.mark.parametrize("kind", [problems.decays, problems.impedance])
def test_a_smooth_kernel_is_solved_exactly_in_a_few_hundred_products(kind, penalty):
    matrix, x, y = problems.problem(kind, 0)
    A = problems.Counted(matrix, x.shape)
    result = shr.solve(A, y, penalty=penalty, **POSITIVE)
    exact = problems.minimiser(matrix, y, problems.penalty_matrix(penalty, x.shape), result.alpha)
    assert (result.method, result.status, result.x.dtype) == ("active set", "converged", float)
    assert distance(result.x, exact) <= result.x_error_bound < 1e-6
    assert A.products < 250

    dense = shr.dense.solve(matrix, y, penalty=penalty, rule=Fixed(result.alpha), **POSITIVE)
    assert distance(dense.x, exact) <= dense.x_error_bound < 1e-6
    assert dense.iterations == 0


def test_many_unknowns_take_no_more_products():
    matrix = problems.decay_kernel(400, 300)
    y = np.random.default_rng(0).normal(matrix @ problems.peaks(400, np.random.default_rng(0)), 0.1)
    A = problems.Counted(matrix, (400,))
    result = shr.solve(A, y, **POSITIVE)
    assert distance(result.x, problems.minimiser(matrix, y, np.eye(400), result.alpha)) < 1e-6
    assert A.products < 200


def test_an_operator_of_high_rank_is_left_to_conjugate_gradients():
    matrix, _, y = problems.problem(problems.blurred_image, 0)
    result = shr.solve(matrix, y, rule=Fixed(10), **POSITIVE)
    assert result.method == "projected conjugate gradients"


def test_a_few_products_show_that_a_scan_has_a_high_rank():
    beam = shr.problems.parallel_projector(32, np.arange(20) * np.pi / 20, 40)
    A = problems.Counted(beam @ np.eye(32**2), (32, 32))
    shr.Solver(A).setup(A.matrix @ shr.problems.phantom(32).ravel(), **POSITIVE)
    assert A.products < 50


def mean_ratio(count, penalty=None):
    ratios = [
        problems.measure(kind, seed, penalty)[-1]
        for kind in (problems.decays, problems.impedance)
        for seed in range(count)
    ]
    return np.exp(np.mean(np.log(ratios)))


@pytest.mark.slow
def test_alpha_allows_for_the_points_that_are_held(monkeypatch):
    ratio = mean_ratio(12)
    monkeypatch.setattr(run, "for_bounds", lambda chosen, solve: chosen)
    assert ratio < min(1.25, mean_ratio(12))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::shr_largescale.FitWarning")
def test_alpha_within_bounds_under_the_laplacian(request):
    ratio = mean_ratio(24, "laplacian")
    assert ratio < 1.35
    reason = "1.32: alpha is chosen without the bounds, and decays have few modes"
    request.applymarker(pytest.mark.xfail(strict=True, reason=reason))
    assert ratio < 1.25


def test_alpha_falls_with_the_share_of_the_points_that_are_free():
    matrix, _, y = problems.problem(problems.decays, 0)
    unbounded = shr.dense.solve(matrix, y).alpha
    share = np.mean(problems.minimiser(matrix, y, np.eye(100), unbounded) > 0)
    assert share < 0.7
    assert shr.dense.solve(matrix, y, **POSITIVE).alpha == pytest.approx(
        share * unbounded, rel=0.05
    )


def test_bounds_that_hold_no_point_leave_alpha_and_x_alone(solve):
    A, y = make()
    free = solve(A, y, rtol=1e-6)
    result = solve(A, y, bounds=(-1e30, 1e3))
    assert result.alpha == pytest.approx(free.alpha, rel=0.05)
    assert distance(result.x, free.path.solution(result.alpha)) < 1e-5


@pytest.mark.parametrize("seed", range(20))
def test_any_mix_of_bounds(seed):
    rng = np.random.default_rng(seed)
    M, b = make(30, 20, rng.uniform(0, 5), seed=seed)
    low = rng.choice([-np.inf, -1e20, -0.3, 0, 0.1], 20)
    high = np.maximum(low, -0.2) + rng.choice([np.inf, 1e-3, 0.3], 20)
    x, _ = bounded_least_squares(M, b, low, high)
    peer = scipy.optimize.lsq_linear(M, b, (low, high), "bvls", tol=1e-14).x
    assert ((low <= x) & (x <= high)).all()
    assert np.linalg.norm(M @ x - b) <= np.linalg.norm(M @ peer - b) * (1 + 1e-9)


METHODS = {
    "active set": shr.solve,
    "conjugate gradients": lambda *data, **options: shr.solve(*data, max_memory=0, **options),
    "dense": shr.dense.solve,
}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("complex_", ["", "y", "A y", "A y L"])
@pytest.mark.parametrize("method", METHODS)
def test_the_general_form_for_several_right_hand_sides(method, complex_, dtype):
    rng = np.random.default_rng(0)
    A = make(25, 15, 2, complex_="A" in complex_)[0]
    L = gaussian(rng, (18, 15), "L" in complex_)
    y = gaussian(rng, (25, 2), "y" in complex_)
    weights = rng.uniform(0.5, 2, y.shape) * (rng.random(y.shape) > 0.1)
    x0 = rng.random(15)
    low = np.linspace(-0.5, 0.5, 15)

    typed = [
        part.astype(np.result_type(dtype, 1j if np.iscomplexobj(part) else 1)) for part in (A, y)
    ]
    options = {"penalty": L, "weights": weights, "x0": x0, "bounds": (low, 1), "rule": Fixed(0.01)}
    result = METHODS[method](*typed, **options)
    assert (result.status, result.x.dtype) == ("converged", dtype)
    for x, data, w in zip(result.x.T, y.T, weights.T, strict=True):
        M = np.vstack([w[:, None] * A, 0.1 * L])
        b = np.append(w * data, 0.1 * L @ x0)
        parts = np.vstack([M.real, M.imag]), np.append(b.real, b.imag)
        exact = scipy.optimize.lsq_linear(*parts, (low, 1), "bvls").x
        assert distance(x, exact) < (1e-2 if method == "conjugate gradients" else 1e-4)


@pytest.mark.parametrize("penalty", ["tv", "l1"])
def test_complex_data_give_a_real_x_under_any_penalty(penalty):
    A, y = make(30, 20, 1, complex_=True)
    options = {"penalty": penalty, "rule": Fixed(0.05), "rtol": 1e-3, **POSITIVE}
    apart = shr.solve(np.vstack([A.real, A.imag]), np.append(y.real, y.imag), **options)
    assert distance(shr.solve(A, y, **options).x, apart.x) < 5e-3


def test_the_discrepancy_principle(solve):
    matrix, x, y = problems.problem(problems.decays, 1)
    delta = 1.2 * np.linalg.norm(y - matrix @ x)
    result = solve(matrix, y, rule=Discrepancy(delta), **POSITIVE)
    assert np.linalg.norm(y - matrix @ result.x) == pytest.approx(delta, rel=0.03)


@pytest.mark.parametrize("penalty", [None, pytest.param("gradient", marks=pytest.mark.slow)])
def test_the_relaxation_times_of_a_real_battery(scan, solve, penalty):
    frequency, real, imaginary = np.loadtxt(scan("impedance.csv"), delimiter=",").T
    omega = 2 * np.pi * frequency[:, None]
    # Besides its relaxations, the cell has a resistance and an inductance in series.
    kernel = 1 / (1 + 1j * omega * np.geomspace(1e-5, 1e3, 98))
    matrix = np.hstack([1j * omega / omega.max(), np.ones_like(omega), kernel])
    y = real + 1j * imaginary
    result = solve(matrix, y, penalty=penalty, **POSITIVE)
    L = problems.penalty_matrix(penalty, (100,))
    assert result.converged
    assert distance(result.x, problems.minimiser(matrix, y, L, result.alpha)) < 1e-6
    assert result.residual < 0.01
