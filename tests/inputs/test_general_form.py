"""x0, weights and prior."""

import itertools

import numpy as np
import pylops
import pytest

import shr_largescale as shr
from shr_largescale import rules
from shr_largescale.arrays.layout import Layout
from shr_largescale.arrays.ranks import Ranks
from shr_largescale.inputs.model import Model
from shr_largescale.inputs.operator import Operator
from shr_largescale.inputs.options import Options
from shr_largescale.inputs.shapes import flatten
from shr_largescale.inputs.system import System
from shr_largescale.solvers import methods

from ..helpers import Counted, assert_solves, distance, gaussian, make, tikhonov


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


def test_a_perfect_x0_gives_x0(solve):
    A, x0 = np.diag([1.0, 2, 4]), np.array([1.0, 2, 4])
    result = solve(A, A @ x0, x0=x0)
    assert result.status == "zero_data"
    assert np.array_equal(result.x, x0)


@pytest.mark.parametrize(
    "arguments",
    [
        {"y": np.full(3, np.nan), "weights": np.zeros(3)},
        {"y": np.ma.masked_all(3)},
        {"y": np.ma.array([1, 2, 3], mask=[1, 0, 1]), "weights": [1, 0, 1]},
    ],
)
def test_no_data_at_all_gives_x0_and_a_warning(solve, arguments):
    with pytest.warns(shr.InputWarning, match="Every entry of y is masked or has weight 0"):
        result = solve(np.eye(3), x0=[1.0, 2, 4], **arguments)
    assert result.status == "zero_data"
    assert np.array_equal(result.x, [1, 2, 4])


@pytest.mark.parametrize("shape", [(), (8,), (5, 1), (1, 8)], ids=str)
def test_weights_and_x0_broadcast(solve, shape):
    matrix, y = make()
    A = pylops.MatrixMult(matrix)
    A.dims, A.dimsd = (5, 6), (5, 8)
    weights = np.random.default_rng(0).uniform(1, 3, shape)
    w = np.broadcast_to(weights, (5, 8)).ravel()
    for x0 in (0.2, np.linspace(0, 1, 6)):
        guess = np.broadcast_to(x0, (5, 6)).ravel()
        exact = guess + tikhonov(w[:, None] * matrix, w * (y - matrix @ guess), 0.01)
        result = solve(A, y.reshape(5, 8), weights=weights, x0=x0, rule=rules.Fixed(0.01))
        assert distance(result.x, exact) <= 1e-3


def test_one_prepared_operator_serves_many_data():
    matrix, y = make()
    counted, options = Counted(matrix), Options(eta_rel=0.01, rule="hd-sh1")
    weights = np.linspace(1, 2, 40)
    model = Model(Ranks(), Operator("A", counted), Layout(np), False, weights)
    calls = []
    for data in (y, -y):
        system = System(model, flatten("y", data, model.y_layout, (40,), "A"))
        result = methods.start(system, options).complete()
        assert_solves(result, weights[:, None] * matrix, weights * data)
        calls.append(counted.calls - sum(calls))
    assert calls[1] == 2 * result.iterations + 2 < calls[0]  # ‖A‖ was estimated once


def test_smoothness_prior_keeps_double_precision_inside_other_operators():
    A, y = make()
    half = shr.smoothness_prior(15, 2)
    P = np.kron(np.eye(2), [half @ column for column in np.eye(15)])
    result = shr.solve(A, y, prior=pylops.BlockDiag([half, half]), rtol=1e-9)
    assert distance(result.x, P @ tikhonov(A @ P, y, result.alpha)) < 1e-9
    single = shr.solve(A.astype("f4"), y.astype("f4"), 0.01, prior=shr.smoothness_prior(30))
    assert single.x.dtype == np.float32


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
