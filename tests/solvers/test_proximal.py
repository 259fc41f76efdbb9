"""Total variation and bounds, against CVXPY and SciPy's active-set solver given the definition."""

import cvxpy as cp
import numpy as np
import pylops
import pytest
import scipy.optimize
import scipy.sparse

import shr_largescale as shr
from shr_largescale.rules import Discrepancy, Fixed

from ..helpers import distance, gaussian

# To make the bounds bind, they are often tighter than the true x.
pytestmark = pytest.mark.filterwarnings("ignore::shr_largescale.FitWarning")


def differences(dims):
    """One sparse matrix for each axis."""
    index = np.arange(np.prod(dims)).reshape(dims)
    eye = scipy.sparse.identity(index.size, format="csr")
    following = (index.take(np.r_[1:n, n - 1], axis).ravel() for axis, n in enumerate(dims))
    return [eye[rows] - eye for rows in following]


def minimiser(A, y, alpha, dims, penalty="tv", bounds=None, weights=1, x0=0):
    A, y, x0 = np.reshape(weights, (-1, 1)) * A, weights * y, np.ravel(x0) + np.zeros(A.shape[1])
    low, high = (end if end is None else np.ravel(end) + 0 * x0 for end in bounds or (None, None))
    if isinstance(penalty, str) and penalty == "tv":
        return _by_interior_points(A, y, alpha, dims, low, high, x0)
    D = scipy.sparse.vstack(differences(dims))
    named = {None: scipy.sparse.identity(len(x0)), "gradient": D, "laplacian": D.T @ D}
    L = alpha**0.5 * (penalty if scipy.sparse.issparse(penalty) else named[penalty]).toarray()
    ends = low, np.inf if high is None else high
    stacked = np.vstack([A, L]), np.r_[y, L @ x0]
    return scipy.optimize.lsq_linear(*stacked, ends, "bvls", tol=1e-14, max_iter=5000).x


def _by_interior_points(A, y, alpha, dims, low, high, x0):
    x = cp.Variable(len(x0), complex=np.iscomplexobj(y))
    parts = [d @ (x - x0) for d in differences(dims)]
    if np.iscomplexobj(y):
        parts = [take(part) for part in parts for take in (cp.real, cp.imag)]
    value = cp.sum_squares(A @ x - y) / alpha + cp.sum(cp.norm(cp.vstack(parts), 2, axis=0))
    constraints = ([] if low is None else [x >= low]) + ([] if high is None else [x <= high])
    cp.Problem(cp.Minimize(value), constraints).solve(solver="CLARABEL")
    return x.value


def matrix(kind, dims, rng):
    n = int(np.prod(dims))
    points = np.indices(dims).reshape(len(dims), n)
    apart = np.linalg.norm(points[:, :, None] - points[:, None], axis=0)
    if kind == "blur":
        return np.exp(-(apart**2) / 3) * (apart < 4)
    if kind == "varying blur":
        width = np.linspace(0.3, 3, n)
        return np.exp(-((apart / width) ** 2)) * (apart < 4) * np.logspace(0, -1, n)
    if kind == "samples":
        return np.eye(n)[rng.random(n) < 0.6]
    if kind == "sums":
        return np.tril(np.ones((n, n)))
    if kind == "random":
        return rng.normal(size=(n // 2, n))
    return shr.problems.parallel_projector(dims[0], np.linspace(0, 2, 9), dims[0] + 4).todense()


def problem(kind="blur", dims=(10, 12), seed=0, noise=0.05):
    """Return the operator, its matrix, and data from overlapping boxes."""
    rng = np.random.default_rng(seed)
    x = np.zeros(dims)
    for _ in range(5):
        x[tuple(slice(*np.sort(rng.choice(n + 1, 2, replace=False))) for n in dims)] += rng.random()
    A = np.asarray(matrix(kind, dims, rng), float)
    y = A @ x.ravel()
    return operator(A, dims), A, y + noise * y.std() * rng.normal(size=len(y))


def operator(A, dims):
    wrapped = pylops.MatrixMult(A, dtype=A.dtype)
    wrapped.dims = dims
    return wrapped


def assert_minimises(result, *arguments, rtol=1e-2, **options):
    assert result.converged
    A, y, dims = arguments
    assert distance(result.x, minimiser(A, y, result.alpha, dims, **options)) <= rtol


@pytest.mark.parametrize("bounds", [None, (0.1, 0.9)])
@pytest.mark.parametrize(
    ("kind", "dims"),
    [
        ("blur", (80,)),
        ("sums", (60,)),
        ("random", (100,)),
        ("blur", (10, 12)),
        ("varying blur", (12, 11)),
        ("scan", (12, 12)),
        ("random", (9, 13)),
        ("blur", (4, 5, 6)),
        ("samples", (5, 4, 6)),
    ],
)
def test_total_variation_is_within_one_per_cent_at_its_own_alpha(kind, dims, bounds):
    op, A, y = problem(kind, dims)
    assert_minimises(shr.solve(op, y, penalty="tv", bounds=bounds), A, y, dims, bounds=bounds)


@pytest.mark.parametrize("alpha", [1e-3, 0.1, 10, 1e4])
def test_any_fixed_alpha(alpha):
    op, A, y = problem()
    result = shr.solve(op, y, penalty="tv", bounds=(0, None), rule=Fixed(alpha))
    assert result.alpha == alpha
    assert_minimises(result, A, y, op.dims, bounds=(0, None))


def test_an_edge_that_creeps_is_not_taken_for_convergence():
    """Without the margin on the moves of x, this run ends after 31 steps, 3% from the minimiser."""
    op, A, y = problem("blur", (80,), seed=2)
    assert_minimises(shr.solve(op, y, penalty="tv", rule=Fixed(3)), A, y, op.dims)


@pytest.mark.parametrize("rule", ["auto", Fixed(0.02)])
@pytest.mark.parametrize("kind", ["scan", "varying blur"])
@pytest.mark.parametrize("penalty", [None, "gradient", "laplacian", "matrix"])
def test_bounds_with_each_quadratic_penalty(penalty, kind, rule):
    op, A, y = problem(kind, (12, 12))
    if penalty == "matrix":
        penalty = 30 * scipy.sparse.vstack(differences(op.dims)).multiply(np.linspace(0.1, 1, 144))
    options = {"penalty": penalty, "bounds": (0, 0.8)}
    result = shr.solve(op, y, rule=rule, **options)
    assert 0 <= result.x.min() <= result.x.max() <= 0.8
    assert_minimises(result, A, y, op.dims, **options)


@pytest.mark.parametrize("dims", [(50,), (12, 14)])
@pytest.mark.parametrize("penalty", [None, "gradient", "laplacian"])
def test_gaps_that_only_a_tiny_alpha_fills(penalty, dims):
    op, A, y = problem("samples", dims, seed=108, noise=0)
    options = {"penalty": penalty, "bounds": (0.1, 0.8)}
    assert_minimises(shr.solve(op, y, rule=Fixed(1e-6), **options), A, y, dims, **options)


def test_the_rim_beyond_the_frame_of_a_photograph_settles_too():
    rng, profile = np.random.default_rng(0), np.exp(-(np.arange(-4, 5) ** 2) / 2.5)
    op = shr.imaging.Blur((16, 16), np.outer(profile, profile))
    A = op.todense()
    y = A @ (1 + 0.3 * np.kron(rng.random((6, 6)), np.ones((4, 4)))).ravel()
    y += 0.01 * y.mean() * rng.normal(size=len(y))
    assert_minimises(shr.solve(op, y, penalty="tv"), A, y, op.dims)


@pytest.mark.parametrize("kind", ["random", "scan"])
def test_exact_data(kind):
    op, A, y = problem(kind, (14, 14), noise=0)
    assert_minimises(shr.solve(op, y, penalty="tv"), A, y, op.dims)


@pytest.mark.parametrize("penalty", ["tv", "gradient"])
def test_weights_masks_x0_and_arrays_of_bounds(penalty):
    op, A, y = problem()
    rng = np.random.default_rng(1)
    x0, low = rng.random(op.dims) / 3, rng.uniform(-0.2, 0.3, op.dims)
    weights, lost = rng.uniform(0.3, 3, len(y)), rng.random(len(y)) < 0.2
    masked = np.ma.array(np.where(lost, np.nan, y), mask=lost)
    options = {"penalty": penalty, "bounds": (low, low + 0.7), "x0": x0}
    result = shr.solve(op, masked, weights=weights, rule=Fixed(0.5), **options)
    x = result.x.reshape(op.dims)
    assert ((low <= x) & (x <= low + 0.7)).all()
    assert_minimises(result, A, y, op.dims, weights=weights * ~lost, **options)


def test_single_precision_obeys_bounds_given_in_double():
    _, A, y = problem()
    op = operator(A.astype(np.float32), (10, 12))
    result = shr.solve(op, y.astype(np.float32), penalty="tv", bounds=(0.1, 0.3))
    assert result.x.dtype == np.float32
    assert 0.1 <= float(result.x.min()) < float(result.x.max()) <= 0.3
    assert_minimises(result, A, y, op.dims, bounds=(0.1, 0.3))


@pytest.mark.parametrize("complex_operator", [False, True])
def test_complex_total_variation(complex_operator):
    op, A, y = problem()
    y = y + 1j * problem(seed=1)[2]
    if complex_operator:
        A = A * np.exp(1j * gaussian(np.random.default_rng(0), (len(A), 1)))
        y = y * np.diag(A)
    assert_minimises(shr.solve(operator(A, op.dims), y, penalty="tv"), A, y, op.dims)


@pytest.mark.parametrize("penalty", ["tv", None])
def test_a_tighter_tolerance_is_met(penalty):
    op, A, y = problem("scan", (12, 12))
    options = {"penalty": penalty, "bounds": (0, None)}
    result = shr.solve(op, y, rtol=1e-4, rule=Fixed(0.5), **options)
    assert_minimises(result, A, y, op.dims, rtol=1e-4, **options)


def test_several_right_hand_sides_share_alpha_and_nothing_else():
    op, A, _ = problem()
    y = np.stack([problem(seed=seed)[2] for seed in range(3)], axis=-1)
    result = shr.solve(op, y, penalty="tv", bounds=(0, None))
    wanted = [minimiser(A, column, result.alpha, op.dims, bounds=(0, None)) for column in y.T]
    assert distance(result.x, np.stack(wanted, axis=-1)) <= 1e-2


@pytest.mark.parametrize("share", [0.05, 0.3])
@pytest.mark.parametrize("penalty", ["tv", None, "laplacian"])
def test_discrepancy(penalty, share):
    op, A, y = problem()
    delta, options = share * np.linalg.norm(y), {"penalty": penalty, "bounds": (0, None)}
    result = shr.solve(op, y, rule=Discrepancy(delta), **options)
    assert_minimises(result, A, y, op.dims, **options)
    below, above = (
        np.linalg.norm(A @ minimiser(A, y, result.alpha * factor, op.dims, **options) - y)
        for factor in (0.8, 1.25)
    )
    assert below < delta < above


@pytest.mark.parametrize("penalty", ["tv", None, "gradient"])
def test_bounds_that_exclude_zero_move_x_without_any_data(penalty):
    op, A, y = problem()
    options = {"penalty": penalty, "bounds": (np.linspace(-1, 1, 120), None)}
    assert_minimises(shr.solve(op, 0 * y, rule=Fixed(1), **options), A, 0 * y, op.dims, **options)
