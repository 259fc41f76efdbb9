"""Errors and warnings that name their cause."""

import tracemalloc

import numpy as np
import pylops
import pytest
import scipy.sparse.linalg

import shr_largescale as shr
from shr_largescale import rules

from ..helpers import distance, make, tikhonov

A, Y = make()


def changed(array, index, value):
    array = array.copy()
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"y": changed(Y, [7, 9], [np.nan, np.inf])},
            "y has 2 NaN or inf.*nan at index 7.*weights",
        ),
        ({"y": Y[:-1]}, r"y has shape \(39,\).*\(40, 30\).*\(40,\)"),
        ({"y": Y.reshape(5, 8)}, r"y.ravel\(\)"),
        ({"y": [[1, 2], [3]]}, "y is not a rectangular"),
        ({"A": changed(A, (3, 4), np.nan)}, "NaN or infinity.*iteration 0"),
        ({"A": A[0]}, r"A has shape \(30,\)"),
        ({"A": A[:0], "y": []}, "empty"),
        ({"A": np.ma.masked_less(A, 0)}, "A has .* masked"),
        ({"eta": -1}, "eta=-1.0.*at least 0"),
        ({"eta": np.nan}, "eta=nan.*finite"),
        ({"eta_rel": np.inf}, "eta_rel=inf"),
        ({"eta": 0.1, "eta_rel": 0.2}, "eta=0.1 and eta_rel=0.2.*only one"),
        ({"eta": 0.1, "rule": rules.SH1("qo", gamma=2)}, "gamma=2 is above alpha_max=1.*Lower"),
        ({"eta": 0.1, "rule": "hd-sh1", "alpha_max": 1e-5}, "gamma=.* above alpha_max=1e-05"),
        ({"rule": rules.Auto(gamma=0.5), "alpha_max": 0.1}, "gamma=0.5 is above alpha_max=0.1"),
        ({"weights": changed(np.ones(40), 4, -2)}, "weights has 1 negative.*-2.0 at index 4"),
        ({"weights": np.ones(30)}, r"weights has shape \(30,\).*\(40,\)"),
        ({"x0": np.ones(40)}, r"x0 has shape \(40,\).*\(30,\)"),
        ({"x0": np.full(30, np.nan)}, "x0 has 30 NaN"),
        ({"prior": np.eye(40)}, r"prior returns.*\(40,\).*\(30,\)"),
        ({"rtol": 1e-16}, "rtol=1e-16 cannot be reached.*or more"),
        ({"A": A.astype("f4"), "y": Y.astype("f4"), "rtol": 1e-8}, "rtol=1e-08.*float64"),
        ({"alpha_rtol": 1e-15}, "alpha_rtol=1e-15"),
        ({"rtol": 0}, "rtol=0.0.*above 0"),
        ({"norm": -1}, "norm=-1"),
        ({"rule": "quasi"}, "rule='quasi'.*'auto'.*'qo-sh1'.*'lcurve'"),
    ],
)
def test_bad_values(solve, arguments, message):
    with pytest.raises(ValueError, match=message):
        solve(**{"A": A, "y": Y} | arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": ["a"] * 40}, "y is a list.*numbers"),
        ({"y": None}, "y is a NoneType"),
        ({"A": lambda x: x}, "FunctionOperator"),
        ({"eta": "1%"}, "eta='1%' is not a real number"),
        ({"eta": np.ones(2)}, "eta=.* is not a real number"),
        ({"rule": rules.GCV}, "is not a rule"),
        ({"weights": 1j * np.ones(40)}, "weights has type complex128"),
    ],
)
def test_bad_types(solve, arguments, message):
    with pytest.raises(TypeError, match=message):
        solve(**{"A": A, "y": Y} | arguments)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: shr.solve(A, Y, maxiter=2.5), "maxiter=2.5"),
        (lambda: shr.solve(A, Y, max_memory=-1), "max_memory=-1"),
        (lambda: shr.solve(A, Y, threads=0), "threads=0"),
        (lambda: rules.SH1("QO"), "psi='QO'.*'qo'"),
        (lambda: rules.SH2("qo", D=-1), "D=-1"),
        (lambda: rules.SH2("qo", s=2), "s=2"),
        (lambda: rules.Fixed(0), "alpha=0"),
        (lambda: rules.Discrepancy(-1), "delta=-1"),
        (lambda: rules.GCV(seed=-1), "seed=-1"),
        (lambda: shr.smoothness_prior((4, 4), [1, 2, 3]), "length=.*2 axes"),
        (lambda: shr.estimate_eta(A, []), "alternatives is empty"),
        (lambda: shr.estimate_eta(A, [A, A.T]), r"alternatives\[1\] maps \(40,\)"),
    ],
)
def test_bad_options(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_units_beyond_the_floating_point_range(solve):
    with pytest.raises(OverflowError, match=r"norm of A is 1.*e\+200"):
        solve(A * 1e200, Y)
    with pytest.raises(OverflowError, match="x is too large for float32"):
        solve((A * 1e-15).astype("f4"), (Y * 1e30).astype("f4"))


def test_a_transposed_sinogram_is_not_flattened(solve):
    problem = shr.problems.parallel_beam(8, 5, rng=0)
    with pytest.raises(ValueError, match=r"shape \(12, 5\).*needs \(5, 12\).*y\.T"):
        solve(problem.A, problem.y.T)
    with pytest.raises(ValueError, match=r"index \(2, 3\)"):
        solve(problem.A, changed(problem.y, (2, 3), np.nan))


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_nan_from_the_operator_names_the_iteration(solve, value):
    calls = []

    def forward(x):
        calls.append(None)
        return changed(A @ x, 5, value) if len(calls) == 3 else A @ x

    with pytest.raises(ValueError, match="forward product at iteration 3"):
        solve(pylops.FunctionOperator(forward, A.T.dot, 40, 30), Y)


class OnlyForward(pylops.LinearOperator):
    def _matvec(self, x):
        return A @ x


@pytest.mark.parametrize(
    "operator",
    [
        scipy.sparse.linalg.LinearOperator(A.shape, A.dot),
        pylops.FunctionOperator(A.dot, 40, 30),
        OnlyForward(shape=A.shape, dtype=A.dtype),
        2 * OnlyForward(shape=A.shape, dtype=A.dtype),
    ],
)
def test_missing_adjoint(solve, operator):
    with pytest.raises(TypeError, match=r"has no adjoint.*rmatvec"):
        solve(operator, Y)


def test_an_operator_that_truncates_to_integers(solve):
    operator = pylops.FunctionOperator(A.dot, lambda y: (A.T @ y).astype(int), 40, 30)
    with pytest.raises(ValueError, match="adjoint product of A returned 30 entries of type int"):
        solve(operator, Y)


def test_dense_refuses_a_large_problem_before_allocating():
    y = np.broadcast_to(1.0, 10**7)
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"67,108,864 entries\. Use shr\.solve"):
        shr.dense.solve(pylops.Identity(10**7), y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6


def mismatched(matrix, adjoint):
    return pylops.FunctionOperator(matrix.dot, adjoint.dot, *matrix.shape, dtype=matrix.dtype)


def test_a_slightly_wrong_adjoint_warns_with_its_size(solve):
    with pytest.warns(shr.AdjointWarning, match=r"off by at least (1|0\.9\d)%"):
        result = solve(mismatched(A, 1.01 * A.T), Y)
    assert not result.guaranteed
    assert distance(result.x, tikhonov(A, Y, result.alpha)) < 1e-3  # a pure factor is undone


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("max_memory", [None, 0])
def test_an_unmatched_projector_pair_is_noticed(dtype, max_memory):
    problem = shr.problems.parallel_beam(48, 40, centre_error=0.05, dtype=dtype, rng=0)
    operator = mismatched(problem.A.A, problem.A_true.A.T)
    with pytest.warns(shr.AdjointWarning):
        result = shr.solve(operator, problem.y.ravel(), problem.eta, max_memory=max_memory)
    assert not result.guaranteed
    assert problem.error(result.x) < 1.1 * problem.error(shr.solve(problem.A, problem.y).x)


@pytest.mark.parametrize("factor", [-1, 2, 0.5, 0, "no conjugate"])
def test_a_grossly_wrong_adjoint_is_an_error(solve, factor):
    matrix, y = make(complex_=True)
    adjoint = matrix.T if factor == "no conjugate" else factor * matrix.conj().T
    with pytest.raises(ValueError, match="adjoint of A does not match"):
        solve(mismatched(matrix, adjoint), y)


def test_single_precision_hidden_in_an_operator_is_rounding_and_widens_the_bounds():
    single = A.astype("f4")

    def product(matrix):
        return lambda x: (matrix @ x.astype("f4")).astype("f8")

    operator = pylops.FunctionOperator(product(single), product(single.T), 40, 30)
    with pytest.warns(shr.ConvergenceWarning, match="precision"):
        result = shr.solve(operator, Y, rtol=1e-10)
    assert result.guaranteed
    exact = tikhonov(single.astype("f8"), Y, result.alpha)
    assert 1e-10 < distance(result.x, exact) <= result.x_error_bound


@pytest.mark.parametrize("rule", ["auto", "hd-sh1"])
@pytest.mark.parametrize("options", [{"eta": 5}, {"eta": 1}, {"eta_rel": 5}, {"eta": 1e6}], ids=str)
def test_a_percentage_for_eta_warns(solve, options, rule):
    with pytest.warns(shr.InputWarning, match=r"If you meant .*%, pass eta_rel="):
        result = solve(A, Y, rule=rule, **options)
    assert result.converged
    assert result.at_limit == "upper" or result.alpha < result.norm**2


def test_a_norm_that_is_too_small_warns(solve):
    with pytest.warns(shr.InputWarning, match="norm=0.5 is too small"):
        solve(A, Y, norm=0.5)
