"""Unusual input that must give the answer of clean input, and the cases with an exact answer."""

import functools

import h5py
import numpy as np
import pylops
import pytest
import scipy.sparse
import scipy.sparse.linalg

import shr_largescale as shr
from shr_largescale import rules

from ..helpers import PAPER_RULES, assert_same, assert_solves, distance, make, tikhonov, unitary

# Small whole numbers, which every type holds exactly.
A = np.round(9 * np.exp(-(((np.arange(24)[:, None] - 1.2 * np.arange(20)) / 3) ** 2)))
Y = np.round(A @ (2 + np.sin(np.arange(20) / 3)) + np.random.default_rng(0).normal(0, 2, 24))


@functools.cache
def clean_result(solve, eta, rule="auto"):
    """Return the answer for the clean input, which many tests share."""
    return solve(A, Y, eta, rule=rule)


def read_only(y, folder):
    y = y.copy()
    y.flags.writeable = False
    return y


def memory_mapped(y, folder):
    np.save(folder / "y.npy", y)
    return np.load(folder / "y.npy", mmap_mode="r")


DATA = {
    "list": lambda y, folder: y.tolist(),
    **{t: lambda y, folder, t=t: y.astype(t) for t in ("u1", "u2", "i8", "f2", "f4", ">f4", ">f8")},
    "long double": lambda y, folder: y.astype(np.longdouble),
    "column": lambda y, folder: y[:, None],
    "sparse column": lambda y, folder: scipy.sparse.csc_array(y[:, None]),
    "strided": lambda y, folder: np.repeat(y[::-1], 2)[::-2],
    "nothing masked": lambda y, folder: np.ma.array(y),
    "read-only": read_only,
    "memory-mapped": memory_mapped,
}


@pytest.mark.parametrize("form", DATA)
def test_data_in_any_form(solve, form, tmp_path):
    result = solve(A, DATA[form](Y, tmp_path), 0.1)
    assert type(result.x) is np.ndarray
    assert result.x.dtype == np.float64
    assert np.array_equal(result.x, clean_result(solve, 0.1).x)


def test_shaped_data_in_fortran_order_or_hdf5(solve, tmp_path):
    operator = pylops.MatrixMult(A)
    operator.dims, operator.dimsd = (4, 5), (4, 6)
    expected = solve(A, Y).x
    assert np.array_equal(solve(operator, Y).x, expected)
    with h5py.File(tmp_path / "y.h5", "w") as file:
        dataset = file.create_dataset("y", data=Y.reshape(4, 6))
        for y in (np.asfortranarray(Y.reshape(4, 6)), dataset, Y.reshape(4, 6, 1)):
            assert np.array_equal(solve(operator, y).x, expected.reshape(4, 5))


def one_buffer(matrix):
    buffer = np.empty(max(matrix.shape))

    def product(M):
        return lambda x: np.matmul(M, x, out=buffer[: len(M)])

    return pylops.FunctionOperator(product(matrix), product(matrix.T), *matrix.shape)


def declared(matrix, dtype):
    return scipy.sparse.linalg.LinearOperator(
        matrix.shape, lambda x: matrix @ x, lambda y: matrix.conj().T @ y, dtype=dtype
    )


OPERATORS = {
    "nested list": A.tolist(),
    "np.matrix": A.view(np.matrix),
    "Fortran": np.asfortranarray(A),
    **{t: A.astype(t) for t in ("u1", "i8", "f2", "f4", ">f8")},
    **{
        f"{layout}_{kind}": getattr(scipy.sparse, f"{layout}_{kind}")(A.astype("i1"))
        for layout in ("csr", "csc", "coo", "bsr", "dia", "dok", "lil")
        for kind in ("array", "matrix")
    },
    "SciPy": scipy.sparse.linalg.aslinearoperator(A),
    "PyLops": pylops.MatrixMult(A.T).H,
    "one buffer": one_buffer(A),
    **{f"declared {t}": declared(A, t) for t in ("f4", "i8", "c16")},
}


@pytest.mark.parametrize("form", OPERATORS)
def test_operators_in_any_form(solve, form):
    result = solve(OPERATORS[form], Y, 0.1)
    assert type(result.x) is np.ndarray
    assert result.alpha == pytest.approx(clean_result(solve, 0.1).alpha, rel=1e-3)
    assert_solves(result, A, Y)


def test_duplicate_sparse_integers_do_not_overflow(solve):
    matrix = scipy.sparse.coo_array((np.full(2, 200, "u1"), ([0, 0], [0, 0])))
    assert solve(matrix, [800.0], rule=rules.Fixed(1e-3)).x == pytest.approx([2])


@pytest.mark.parametrize("layout", ["csr", "csc"])
@pytest.mark.parametrize("threads", [1, 2, 3, 50])
def test_sparse_products_on_any_number_of_threads(layout, threads):
    matrix, y = make(complex_=True)
    matrix[[0, 1, 17, 39]] = 0
    result = shr.solve(
        scipy.sparse.csr_array(matrix).asformat(layout), y, rule="qo-sh1", eta=0.1, threads=threads
    )
    assert_solves(result, matrix, y)


@pytest.mark.parametrize("wrap", [np.array, scipy.sparse.csr_array, lambda M: declared(M, "f8")])
@pytest.mark.parametrize("types", [("c16", "f8"), ("f8", "c16"), ("c8", "f8"), ("f4", "c16")])
def test_real_with_complex(solve, wrap, types):
    matrix = (A * np.exp(0.3j * np.arange(20)) if "c" in types[0] else A).astype(types[0])
    y = Y + 1j * Y[::-1] if "c" in types[1] else Y
    result = solve(wrap(matrix), y)
    assert result.x.dtype == np.complex128
    assert_solves(result, matrix.astype(complex), y)


def test_real_operator_that_would_drop_an_imaginary_part(solve):
    operator = pylops.FirstDerivative(24) @ one_buffer(A)
    y = Y + 1j * Y[::-1]
    assert_solves(solve(operator, y), pylops.FirstDerivative(24).todense() @ A, y)


@pytest.mark.parametrize("max_memory", [None, 0])
@pytest.mark.parametrize("form", ["forward", "adjoint", "declared real", "real data"])
def test_real_linear_operators(form, max_memory):
    fft = pylops.signalprocessing.FFT(24, real=True)
    operator = fft @ pylops.MatrixMult(A)
    columns = np.array([operator @ column for column in np.eye(20)]).T
    matrix, y = np.vstack([columns.real, columns.imag]), fft @ Y
    if form == "declared real":
        operator = pylops.FunctionOperator(operator.matvec, operator.rmatvec, *operator.shape)
    y = y.real if form == "real data" else y
    for result in (
        shr.solve(operator.H, Y[:20], max_memory=max_memory) if form == "adjoint" else None,
        shr.dense.solve(operator.H, Y[:20]) if form == "adjoint" else None,
    ):
        if result:
            expected = tikhonov(matrix.T, Y[:20], result.alpha)
            assert distance(np.concatenate([result.x.real, result.x.imag]), expected) < 1e-3
    for result in (shr.solve(operator, y, max_memory=max_memory), shr.dense.solve(operator, y)):
        assert result.x.dtype == np.float64
        assert_solves(result, matrix, np.concatenate([y.real, y.imag]))


def test_single_precision_stays_single(solve):
    for y in (Y.astype("f4"), Y.astype("u2")):
        result = solve(A.astype("f4"), y, 0.1)
        assert result.x.dtype == np.float32
        assert_solves(result, A, Y)


@pytest.mark.parametrize("max_memory", [None, 0])
def test_operators_that_return_their_input(max_memory):
    y = Y.copy()
    result = shr.solve(pylops.Identity(24), y, rule=rules.Fixed(0.25), max_memory=max_memory)
    assert result.x == pytest.approx(Y / 1.25)
    result = shr.solve(A, y, prior=pylops.Identity(20), max_memory=max_memory)
    assert_solves(result, A, Y)
    assert np.array_equal(y, Y)


@pytest.mark.parametrize("rule", ["auto", "qo-sh1", "hr-sh2", "hd", "lcurve", "gcv"])
@pytest.mark.parametrize(("dtype", "a", "b"), [("f8", 1e100, 1e160), ("f4", 1e15, 1e15)])
@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (-1, 1), (-1, -1)], ids=str)
def test_any_units(solve, rule, dtype, a, b, signs):
    a, b = a ** signs[0], b ** signs[1]
    clean = clean_result(solve, 1.0, rules.Heuristic("hd", 0.1) if rule == "hd" else rule)
    if rule == "hd":
        rule = rules.Heuristic("hd", 0.1 * a * a)
    result = solve((A * a).astype(dtype), (Y * b).astype(dtype), a, rule=rule)
    assert result.converged
    assert result.alpha / a / a == pytest.approx(clean.alpha, rel=0.05)
    assert distance(result.x.astype(float) * (a / b), tikhonov(A, Y, result.alpha / a / a)) < 1e-3


@pytest.mark.parametrize("rule", ["auto", "qo-sh1", "gcv"])
def test_masked_entries_are_dropped(solve, rule):
    y = Y.copy()
    y[[3, 11]] = np.nan, np.inf
    keep = np.isfinite(y)
    for masked in (np.ma.masked_invalid(y), list(np.ma.masked_invalid(y[:, None]))):
        result = solve(A, masked, 0.1, rule=rule)
        assert_solves(result, A[keep], Y[keep])
        if result.guaranteed:
            assert_same(result, solve(A[keep], Y[keep], 0.1, rule=rule))


@pytest.mark.parametrize("rule", ["auto", "hd-sh2", "gcv", rules.Fixed(2.0)], ids=str)
@pytest.mark.parametrize(
    ("matrix", "y", "status"),
    [
        (A, 0 * Y, "zero_data"),
        (0 * A, Y, "zero_operator"),
        (scipy.sparse.csr_array(A.shape), Y, "zero_operator"),
        (np.eye(24, 20), np.eye(24)[22], "orthogonal_data"),
        (A, np.linalg.qr(A, "complete")[0][:, -1], "orthogonal_data"),
    ],
)
def test_zero_cases(solve, matrix, y, status, rule):
    result = solve(matrix, y, 0.1, rule=rule)
    assert (result.status, result.converged, result.x_error_bound) == (status, True, 0)
    assert np.array_equal(result.x, np.zeros(20))
    assert np.array_equal(result.path.solution(1.0), np.zeros(20))
    assert result.path.residual_norm(1.0) == pytest.approx((np.linalg.norm(y),) * 2)
    assert "nan" not in repr(result)


_Q = unitary(np.random.default_rng(0), 24)
BREAKDOWNS = {
    "identity": (np.eye(24), Y),
    "rank one": (np.outer(Y[::-1], A[5]), Y),
    "1×1": (np.array([[2.0]]), np.array([3.0])),
    "one row": (A[5:6], Y[:1]),
    "one column": (A[:, 5:6], Y),
    "repeated": (_Q * np.repeat([3, 1, 0.1], 8) @ _Q.T, Y),
    "singular vector": (A, np.linalg.svd(A)[0][:, 2]),
}


@pytest.mark.parametrize("rule", ["auto", *PAPER_RULES, "lcurve"])
@pytest.mark.parametrize("name", BREAKDOWNS)
def test_breakdown(solve, name, rule):
    matrix, y = BREAKDOWNS[name]
    result = solve(matrix, y, eta_rel=0.01, rule=rule)
    assert result.converged
    assert result.iterations <= 8
    assert distance(result.x, tikhonov(matrix, y, result.alpha)) < 1e-9


def test_the_identity_gives_the_data_back(solve):
    assert distance(solve(np.eye(24), Y).x, Y) < 2e-6
