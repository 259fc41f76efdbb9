"""Quadratic penalties, against the stacked least-squares problem and the dense path."""

import pickle
import tracemalloc

import numpy as np
import pylops
import pytest
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

import shr_largescale as shr
from shr_largescale import rules

from ..helpers import Counted, distance, forms, gaussian

DIMS = (5, 8)


def differences(dims):
    cube = np.eye(np.prod(dims)).reshape(*dims, -1)
    return np.vstack([np.diff(cube, axis=a).reshape(-1, cube.shape[-1]) for a in range(len(dims))])


def exact(A, y, L, alpha):
    return scipy.linalg.lstsq(np.vstack([A, alpha**0.5 * L]), np.append(y, 0 * L[:, 0]), 1e-13)[0]


def blurred(dims=DIMS, rows=50, complex_=False, seed=0):
    """A smooth kernel sampled at random places, and noisy data from a smooth x."""
    rng = np.random.default_rng(seed)
    grid = np.indices(dims).reshape(len(dims), -1).T
    places = rng.uniform(0, dims, (rows, len(dims)))
    matrix = np.exp(-((places[:, None] - grid) ** 2).sum(axis=2) / 2)
    matrix = matrix * np.exp(0.2j * grid.sum(axis=1)) if complex_ else matrix
    clean = matrix @ (1 + np.sin(grid.sum(axis=1) / 2))
    A = pylops.MatrixMult(matrix, dtype=matrix.dtype)
    A.dims = dims
    return A, matrix, clean + 0.03 * abs(clean).mean() * gaussian(rng, rows, complex_)


D = differences(DIMS)
PENALTIES = {
    "gradient": ("gradient", D),
    "laplacian": ("laplacian", D.T @ D),
    "sparse": (scipy.sparse.csr_array(D), D),
    "invertible": (np.tri(40) / 9 + np.eye(40),) * 2,
    "large null space": (L := pylops.Laplacian(DIMS), L.todense()),
    "one axis": (L := pylops.SecondDerivative(DIMS, axis=1), L.todense()),
}


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("name", PENALTIES)
def test_the_stated_objective_is_minimised(solve, name, complex_):
    (penalty, L), (A, matrix, y) = PENALTIES[name], blurred(complex_=complex_)
    rng = np.random.default_rng(1)
    w, x0 = rng.uniform(1, 3, 50) * (np.arange(50) != 4), gaussian(rng, 40)
    result = solve(A, y, penalty=penalty, weights=w, x0=x0, rule=rules.Fixed(0.3))
    z = exact(w[:, None] * matrix, w * (y - matrix @ x0), L, 0.3)
    assert result.converged
    assert distance(result.x, x0 + z) <= result.x_error_bound + 1e-11 <= 1e-3
    misfit = np.linalg.norm(w * (matrix @ (x0 + z) - y))
    assert result.residual == pytest.approx(misfit / np.linalg.norm(w * y), rel=0.01)
    for (lower, upper), value in (
        (result.path.residual_norm(0.3), misfit),
        (result.path.solution_norm(0.3), np.linalg.norm(L @ z)),
    ):
        assert lower * (1 - 1e-9) <= value <= upper * (1 + 1e-9)


@pytest.mark.parametrize("rule", ["auto", "qo-sh1", "hd-sh2", rules.Discrepancy(1.0)], ids=str)
@pytest.mark.parametrize("name", PENALTIES)
def test_the_bracket_holds_the_dense_alpha(name, rule):
    (penalty, L), (A, matrix, y) = PENALTIES[name], blurred()
    result = shr.solve(A, y, 0.05, penalty=penalty, rule=rule)
    dense = shr.dense.solve(A, y, 0.05, penalty=penalty, rule=result.rule)
    assert (result.converged, result.guaranteed) == (True, isinstance(penalty, str))
    assert (result.norm, result.eta) == pytest.approx((dense.norm, dense.eta))
    assert result.norm == pytest.approx(np.linalg.norm(matrix, 2) / np.linalg.norm(L, 2), rel=0.03)
    assert result.alpha_bracket[0] <= dense.alpha <= result.alpha_bracket[1]
    assert distance(result.x, exact(matrix, y, L, result.alpha)) <= result.x_error_bound + 1e-13
    alpha = result.alpha * np.logspace(-3, 3, 13)
    bounds = forms(pickle.loads(pickle.dumps(result)).path, alpha)
    values = forms(dense.path, alpha).mean(axis=1)
    assert (bounds[:, 0] <= values).all()
    assert (values <= bounds[:, 1]).all()
    assert distance(result.path.solution(7.0), exact(matrix, y, L, 7.0)) <= 1e-3


def test_dense_gcv_counts_the_null_space():
    A, matrix, y = blurred()
    L = PENALTIES["one axis"][1]

    def gcv(alpha):
        rest = np.eye(50) - matrix @ np.linalg.solve(matrix.T @ matrix + alpha * L.T @ L, matrix.T)
        return np.linalg.norm(rest @ y) / np.trace(rest)

    alpha = shr.dense.solve(A, y, penalty=L, rule="gcv").alpha
    assert gcv(alpha) < min(gcv(alpha * 1.01), gcv(alpha / 1.01))


@pytest.mark.parametrize("name", ["gradient", "sparse"])
def test_columns_with_their_own_masks(solve, name):
    (penalty, L), (A, matrix, y) = PENALTIES[name], blurred()
    w = 1.0 * (np.random.default_rng(0).random((50, 2)) < 0.8)
    data = np.transpose([y, y[::-1]])
    result = solve(A, np.ma.array(data, mask=w == 0), penalty=penalty, rule=rules.Fixed(0.3))
    columns = [exact(v[:, None] * matrix, v * d, L, 0.3) for v, d in zip(w.T, data.T, strict=True)]
    assert distance(result.x, np.transpose(columns)) <= 1e-3


@pytest.mark.parametrize("dims", [(1,), (150,), (3, 4, 3)], ids=str)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(("name", "power"), [("gradient", 1), ("laplacian", 2)])
def test_named_penalties_in_any_shape_and_precision(name, power, dtype, dims):
    _, matrix, y = blurred(dims, 90)
    A, D = pylops.MatrixMult(matrix.astype(dtype), dtype=dtype), differences(dims)
    A.dims = dims
    result = shr.solve(A, y.astype(dtype), penalty=name, rule=rules.Fixed(0.5))
    assert (result.x.dtype, result.converged) == (dtype, True)
    assert distance(result.x, exact(matrix, y, D if power == 1 else D.T @ D, 0.5)) <= 1e-3


@pytest.mark.parametrize("name", ["gradient", "laplacian", "sparse", "one axis"])
def test_a_shared_null_vector_is_named(solve, name):
    (penalty, L), (_, matrix, y) = PENALTIES[name], blurred()
    matrix = matrix - matrix.mean(axis=1, keepdims=True)
    A = pylops.MatrixMult(matrix)
    A.dims = DIMS
    with pytest.warns(shr.InputWarning, match="share a null vector"):
        result = solve(A, y, penalty=penalty, rule=rules.Fixed(0.3))
    assert distance(result.x, exact(matrix, y, L, 0.3)) <= 1e-3


@pytest.mark.parametrize("name", ["gradient", "sparse"])
def test_data_that_need_no_penalty(solve, name):
    A, matrix, y = blurred()
    assert solve(A, 0 * y, penalty=PENALTIES[name][0]).status == "zero_data"
    flat = solve(A, matrix @ np.full(40, 2.0), penalty=PENALTIES[name][0], rule=rules.Fixed(1))
    assert distance(flat.x, np.full(40, 2.0)) <= 1e-3


def test_exact_samples_are_interpolated_without_a_long_search():
    x = np.sin(np.arange(60) / 6)
    A, L = pylops.Restriction(60, [*range(0, 60, 4), 59]), pylops.SecondDerivative(60)
    result = shr.solve(A, A @ x, penalty=L)
    assert (result.converged, result.iterations < 10_000) == (True, True)
    assert distance(result.x, x) < 0.02


@pytest.mark.parametrize("name", ["gradient", "laplacian"])
@pytest.mark.parametrize("kind", ["rim", "wedge"])
def test_a_large_grid_takes_few_steps_to_the_minimiser(kind, name):
    """Without the preconditioner, each of these takes over a thousand steps."""
    A = shr.imaging.Blur((44, 44), np.outer(*[np.hanning(9)] * 2) / 16)
    if kind == "wedge":
        A = shr.imaging.ParallelBeam(52, np.radians(np.arange(0, 130, 4)), 56)
    clean = A @ (1 + shr.problems.phantom(52))
    y = np.random.default_rng(0).normal(clean, 0.01 * clean.mean())
    result = shr.solve(A, y, penalty=name)
    assert (result.method, result.converged) == ("generalised Krylov subspace", True)
    assert result.iterations < (500 if kind == "wedge" else 200)
    assert result.noise == pytest.approx(0.01 * clean.mean(), rel=0.25)
    D = pylops.Gradient(A.dims, kind="forward")
    L = D if name == "gradient" else D.H @ D
    stacked = pylops.VStack([A, result.alpha**0.5 * L])
    data = np.append(y, np.zeros(L.shape[0]))
    x = scipy.sparse.linalg.lsqr(stacked, data, atol=1e-9, btol=1e-9, x0=result.x.ravel())[0]
    assert distance(result.x, x) <= 1e-3


def test_bad_penalty_operators(solve):
    A, _, y = blurred()
    with pytest.raises(ValueError, match="penalty maps everything to zero"):
        solve(A, y, penalty=0 * D)
    with pytest.raises(ValueError, match="adjoint of penalty does not match"):
        solve(A, y, penalty=pylops.FunctionOperator(D.dot, (-D.T).dot, *D.shape))


def test_watching_and_interrupting_the_subspace_method():
    _, matrix, y = blurred()
    options = {"penalty": D, "rule": "qo-sh1", "eta": 0.05}
    clean, bounds = Counted(matrix), []
    expected = shr.solve(clean, y, callback=lambda s: bounds.append(s.iterations), **options)
    assert bounds == list(range(1, expected.iterations + 1))
    for fail_at in np.linspace(120, clean.calls - 5, 4).astype(int):
        solver = shr.Solver(Counted(matrix, fail_at))
        solver.setup(y, **options)
        with pytest.raises(KeyboardInterrupt):
            solver.run()
        partial = solver.finalize()
        assert distance(partial.x, exact(matrix, y, D, partial.alpha)) <= partial.x_error_bound
        solver.run()
        assert np.array_equal(solver.finalize().x, expected.x)
    with pytest.warns(shr.ConvergenceWarning, match="maxiter"):
        assert shr.solve(matrix, y, maxiter=3, **options).iterations == 3


def test_a_general_penalty_keeps_a_fixed_number_of_vectors():
    n = 100_000
    y = np.sin(np.arange(n) / 300) + np.random.default_rng(0).normal(0, 0.1, n)
    solver, L = shr.Solver(pylops.Identity(n)), pylops.FirstDerivative(n, kind="forward")
    tracemalloc.start()
    result = solver.solve(y, penalty=L, rule=rules.Fixed(100))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.converged
    assert peak <= solver.memory_usage() < 100 * y.nbytes
