"""An operator as ``weights``, against the definition and CVXPY."""

import numpy as np
import pylops
import pytest
import scipy.linalg
import scipy.sparse

import shr_largescale as shr
from shr_largescale.rules import Fixed

from ..helpers import assert_solves, distance, gaussian, make

SIZE = 40
A, Y = make(SIZE, 30)
COVARIANCE = scipy.linalg.toeplitz(0.6 ** np.arange(SIZE))
W = np.linalg.inv(np.linalg.cholesky(COVARIANCE))
FORMS = {
    "array": W,
    "sparse": scipy.sparse.csr_array(W),
    "operator": pylops.FunctionOperator(W.dot, W.T.dot, SIZE),
    "one row fewer": W[1:],
    "complex": scipy.linalg.dft(SIZE, "sqrtn") @ W,
}


@pytest.mark.parametrize("form", FORMS)
def test_the_certificate_is_that_of_the_whitened_problem(solve, form):
    matrix = FORMS[form] @ np.eye(SIZE)
    result = solve(A, Y, weights=FORMS[form])
    assert result.guaranteed
    assert_solves(result, matrix @ A, matrix @ Y)
    exact = shr.dense.solve(matrix @ A, matrix @ Y, rule=result.rule, norm=result.norm)
    low, high = result.alpha_bracket
    assert low * (1 - 1e-6) <= exact.alpha <= high * (1 + 1e-6)
    assert result.residual == pytest.approx(distance(matrix @ Y, matrix @ A @ result.x))


@pytest.mark.parametrize("options", [{}, {"penalty": "tv"}, {"bounds": (0, None)}], ids=str)
@pytest.mark.filterwarnings("ignore::shr_largescale.FitWarning")
def test_eta_is_the_error_of_a_itself(options):
    diagonal = np.linspace(1, 3, SIZE)
    result, array = (
        shr.solve(A, Y, 0.3, weights=w, **options) for w in (np.diag(diagonal), diagonal)
    )
    assert result.eta == pytest.approx(0.9, rel=0.02)
    assert result.alpha == pytest.approx(array.alpha, rel=0.1)
    relative = shr.solve(2 * A, Y, eta_rel=0.15, weights=W, **options)
    assert relative.eta == pytest.approx(0.3 * np.linalg.norm(W, 2), rel=0.04)


def test_eta_sets_a_lower_limit():
    exact = A @ (A.T @ Y)
    free = shr.solve(A, exact, weights=W)
    limited = shr.solve(A, exact, 0.1, weights=W)
    assert limited.alpha >= limited.rule.gamma > 100 * free.alpha


DIFFERENCES = np.diff(np.eye(30), axis=0)
PENALTIES = {
    None: lambda cp, x: cp.sum_squares(x),
    "gradient": lambda cp, x: cp.sum_squares(DIFFERENCES @ x),
    "laplacian": lambda cp, x: cp.sum_squares(DIFFERENCES.T @ DIFFERENCES @ x),
    "tv": lambda cp, x: cp.norm1(DIFFERENCES @ x),
    "l1": lambda cp, x: cp.norm1(x),
}


@pytest.mark.parametrize("low", [None, 0])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_every_penalty_against_cvxpy(penalty, low):
    cp = pytest.importorskip("cvxpy")
    x = cp.Variable(30)
    objective = cp.sum_squares(W @ (A @ x - Y)) + 0.02 * PENALTIES[penalty](cp, x)
    cp.Problem(cp.Minimize(objective), [] if low is None else [x >= low]).solve(cp.CLARABEL)
    result = shr.solve(A, Y, weights=W, penalty=penalty, bounds=(low, None), rule=Fixed(0.02))
    assert result.converged
    assert distance(result.x, x.value) < 0.01


@pytest.mark.parametrize(
    "options",
    [
        {"likelihood": "huber"},
        {"penalty": "hessian"},
        {"penalty": DIFFERENCES},
        {"prior": shr.smoothness_prior(30, 2), "x0": 0.1},
    ],
    ids=["huber", "hessian", "matrix", "prior"],
)
def test_other_objectives_see_the_whitened_problem(options):
    result = shr.solve(A, Y, weights=W, rule=Fixed(0.02), **options)
    assert distance(result.x, shr.solve(W @ A, W @ Y, rule=Fixed(0.02), **options).x) < 0.01


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
def test_shaped_data_in_several_columns(solve, dtype):
    blur = shr.imaging.Blur(
        (5, 8), np.outer([1, 2, 1], [1, 2, 1]) / 16, boundary="reflect", dtype="f4"
    )
    y = gaussian(np.random.default_rng(0), (5, 8, 3), dtype is np.complex128).astype(dtype)
    kept = y.copy()
    result = solve(blur, y, weights=W, rule=Fixed(0.1))
    matrix = W @ blur.todense()
    exact = np.linalg.solve(matrix.T @ matrix + 0.1 * np.eye(SIZE), matrix.T @ W @ y.reshape(-1, 3))
    assert (result.x.shape, result.x.dtype) == (y.shape, dtype)
    assert distance(result.x, exact) < 1e-3
    np.testing.assert_array_equal(y, kept)


def test_a_square_array_is_still_a_weight_for_each_datum_if_y_has_that_shape():
    rng = np.random.default_rng(0)
    y = rng.standard_normal((SIZE, SIZE))
    weights = rng.uniform(1, 2, y.shape)
    result = shr.solve(A, y, weights=weights, rule=Fixed(0.1), rtol=1e-6)
    first = shr.solve(A, y[:, 0], weights=weights[:, 0], rule=Fixed(0.1), rtol=1e-6)
    assert distance(result.x[:, 0], first.x) < 1e-4


def test_it_cures_the_correlated_noise_that_the_warning_names():
    x = np.sin(np.linspace(0, 9, 400))
    whitening = scipy.sparse.diags_array([1, -0.6], offsets=[0, -1], shape=(400, 400))
    noise = np.linalg.solve(whitening.toarray(), np.random.default_rng(0).normal(0, 0.1, 400))
    with pytest.warns(shr.FitWarning, match="looks correlated"):
        plain = shr.solve(np.eye(400), x + noise, penalty="laplacian")
    result = shr.solve(np.eye(400), x + noise, penalty="laplacian", weights=whitening)
    assert distance(x, result.x) < 0.5 * distance(x, plain.x)
    assert result.noise == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"likelihood": "poisson"}, 'operator as weights.*likelihood="poisson"'),
        ({"y": np.ma.masked_greater(Y, 0.3)}, "operator as weights cannot drop"),
        ({"y": np.where(Y > 0.3, np.nan, Y)}, "operator as weights cannot drop"),
        ({"weights": pylops.Identity(7)}, r"weights takes arrays of shape \(7,\)"),
        ({"weights": W * np.nan}, "weights returned NaN"),
        ({"weights": 0 * W}, "weights maps everything to zero"),
        ({"weights": pylops.FunctionOperator(W.dot, W.dot, SIZE)}, "adjoint of weights"),
        ({"weights": W.dot}, "weights is a function"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        shr.solve(**{"A": A, "y": Y, "weights": W} | arguments)


def test_calibrate_takes_it():
    time = np.linspace(0, 4, SIZE)

    def build(rate):
        return np.column_stack([np.exp(-rate * time), np.ones_like(time)])

    y = build(1.0) @ [2, 0.5] + np.linalg.solve(W, np.random.default_rng(0).normal(0, 0.01, SIZE))
    result = shr.calibrate(build, y, {"rate": 1.3}, bounds=(0, None), weights=W)
    same = shr.calibrate(lambda rate: W @ build(rate), W @ y, {"rate": 1.3}, bounds=(0, None))
    assert result.parameters == pytest.approx(same.parameters, rel=1e-3)
    assert result.parameters["rate"] == pytest.approx(1, rel=0.03)
