"""x0, weights and prior."""

import itertools

import numpy as np
import pylops
import pytest

import shr_largescale as shr
from shr_largescale import rules

from .helpers import distance, gaussian, make, tikhonov


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("used", list(itertools.product([False, True], repeat=3)), ids=str)
def test_the_stated_functional_is_minimised(solve, used, complex_):
    rng = np.random.default_rng(1)
    A, y = make(complex_=complex_)
    x0 = 0.1 * gaussian(rng, 30, complex_) if used[0] else np.zeros(30)
    w = rng.uniform(5, 20, 40) * (np.arange(40) != 6) if used[1] else np.ones(40)
    P = 3 * np.eye(30, 25) + 0.2 * gaussian(rng, (30, 25), complex_) if used[2] else np.eye(30)
    given = dict(itertools.compress({"x0": x0, "weights": w, "prior": P}.items(), used))
    copies = {name: value.copy() for name, value in given.items()}
    result = solve(A, np.where(w > 0, y, np.nan), 0.01, rule="qo-sh1", **given)

    WAP, data = w[:, None] * A @ P, w * (y - A @ x0)
    z = tikhonov(WAP, data, result.alpha)
    assert distance(result.x, x0 + P @ z) <= result.x_error_bound + 1e-13 <= 1e-3
    assert result.eta == pytest.approx(0.01 * w.max() * np.linalg.norm(P, 2), rel=0.02)
    assert result.norm == pytest.approx(np.linalg.norm(WAP, 2), rel=0.01)
    standard = shr.dense.solve(WAP, data, result.eta, rule="qo-sh1", norm=result.norm)
    assert result.alpha_bracket[0] <= standard.alpha_bracket[1]
    assert standard.alpha_bracket[0] <= result.alpha_bracket[1]
    assert result.path.solution_norm(result.alpha)[0] == pytest.approx(np.linalg.norm(z), rel=0.01)
    assert all(np.array_equal(given[name], copies[name]) for name in given)


def test_eta_rel_is_relative_to_the_users_operator(solve):
    A, y = make()
    result = solve(4 * A, y, eta_rel=0.01, weights=np.linspace(1, 10, 40), prior=2 * np.eye(30))
    assert result.eta == pytest.approx(0.04 * 10 * 2, rel=0.02)


def test_one_large_weight_is_not_taken_for_a_percentage(solve):
    A, y = make()
    result = solve(A, y, 0.5, weights=np.where(np.arange(40), 1, 1000))
    assert result.eta > result.norm


@pytest.mark.parametrize("max_memory", [None, 0])
def test_the_bound_is_relative_to_x_even_when_x0_cancels(max_memory):
    A, y = make(decay=1)
    x0 = 50 * np.ones(30)
    result = shr.solve(A, y, x0=x0, rule=rules.Fixed(1e-5), max_memory=max_memory)
    exact = x0 + tikhonov(A, y - A @ x0, 1e-5)
    assert distance(result.x, exact) <= result.x_error_bound <= 1e-3


def test_a_perfect_x0_or_no_weight_gives_x0(solve):
    A, x0 = np.diag([1.0, 2, 4]), np.array([1.0, 2, 4])
    for options in ({"y": A @ x0}, {"y": np.full(3, np.nan), "weights": np.zeros(3)}):
        result = solve(A, x0=x0, **options)
        assert result.status == "zero_data"
        assert np.array_equal(result.x, x0)


def test_a_complex_x0_with_a_real_problem(solve):
    A, y = make()
    x0 = 0.1j * np.ones(30)
    result = solve(pylops.MatrixMult(A.T).H, y, x0=x0)
    assert distance(result.x, x0 + tikhonov(A, y - A @ x0, result.alpha)) <= 1e-3


@pytest.mark.parametrize(("dims", "length"), [(7, 2), ((4, 5), 3), ((3, 4, 2), (1, 2, 0))], ids=str)
def test_smoothness_prior_is_the_inverse_root(dims, length):
    shape = np.atleast_1d(dims)
    size = shape.prod()
    cube, target = np.eye(size).reshape(*shape, size), np.eye(size)
    for axis, scale in enumerate(np.broadcast_to(length, len(shape))):
        gradient = scale * np.diff(cube, axis=axis).reshape(-1, size)
        target += gradient.T @ gradient
    prior = shr.smoothness_prior(dims, length)
    P = np.array([prior.matvec(column) for column in np.eye(size)])
    assert pytest.approx(P) == P.T
    assert pytest.approx(np.eye(size)) == P @ P @ target
    assert pylops.utils.dottest(prior, rtol=1e-4)


@pytest.mark.parametrize("length", [1, 10])
def test_auto_copes_with_a_smoothness_prior(length):
    problem = shr.problems.parallel_beam(32, 45, noise=0.02, rng=0)
    prior = shr.smoothness_prior((32, 32), length)
    result = shr.solve(problem.A, problem.y, problem.eta, prior=prior)
    path = shr.dense.solve(problem.A, problem.y, prior=prior).path
    best = min(problem.error(path.solution(a)) for a in result.norm**2 * np.logspace(-8, 0, 50))
    assert problem.error(result.x) < 1.3 * best
