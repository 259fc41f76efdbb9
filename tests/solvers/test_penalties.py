"""ℓ1, the Hessian, a user's own penalty and Huber's misfit, against CVXPY given the definition."""

import itertools
import pickle

import cvxpy as cp
import numpy as np
import pylops
import pytest
import scipy.fft
import scipy.optimize
import scipy.sparse
import scipy.stats

import shr_largescale as shr
from benchmarks.penalty_cases import ElasticNet, HuberVariation
from shr_largescale.imaging import Blur, ParallelBeam
from shr_largescale.penalties import Penalty, Sparse
from shr_largescale.rules import Discrepancy, Fixed

from ..helpers import distance
from .test_proximal import differences, operator, problem

pytestmark = pytest.mark.filterwarnings("ignore::shr_largescale.FitWarning")

KNEE = 0.2
PSF = np.outer([1, 3, 2], [1, 2, 1]) / 24


def second_differences(dims):
    """One matrix for each entry of the Hessian, whose rows are zero where it does not fit."""

    def stencil(n, weights, first):
        offsets = range(first, first + len(weights))
        fits = [i + first >= 0 and i + offsets[-1] < n for i in range(n)]
        rows = sum(w * np.eye(n, k=k) for w, k in zip(weights, offsets, strict=True))
        return rows * np.array(fits)[:, None]

    for pair in itertools.product(range(len(dims)), repeat=2):
        matrix = np.eye(1)
        for axis, n in enumerate(dims):
            weights, first = [([1], 0), ([-1, 1], 0), ([1, -2, 1], -1)][pair.count(axis)]
            matrix = scipy.sparse.kron(matrix, stencil(n, weights, first), "csr")
        yield matrix


def lengths(parts):
    if parts[0].is_complex():
        parts = [take(part) for part in parts for take in (cp.real, cp.imag)]
    return cp.norm(cp.vstack(parts), 2, axis=0)


def frame(n):
    """A transform that is neither square nor orthogonal."""
    return np.vstack([scipy.fft.dct(np.eye(n), axis=0, norm="ortho")[::2], 3 * np.eye(n)[1:]])


# For the shape of x, each gives the option and its value as a function of a CVXPY variable.
PENALTIES = {
    "l1": lambda dims: ("l1", lambda x: cp.sum(cp.abs(x))),
    "Sparse": lambda dims: (
        Sparse(frame(np.prod(dims))),
        lambda x: cp.sum(cp.abs(frame(np.prod(dims)) @ x)),
    ),
    "hessian": lambda dims: (
        "hessian",
        lambda x: cp.sum(lengths([H @ x for H in second_differences(dims)])),
    ),
    "own": lambda dims: (
        HuberVariation(KNEE),
        lambda x: cp.sum(cp.huber(lengths([D @ x for D in differences(dims)]), KNEE)) / (2 * KNEE),
    ),
}
EACH = pytest.mark.parametrize("name", PENALTIES)


def minimiser(A, y, alpha, value, bounds=None, weights=1, x0=0, threshold=None):
    x = cp.Variable(A.shape[1], complex=np.iscomplexobj(y))
    residual = cp.multiply(weights, A @ x - y)
    misfit = (
        cp.sum(cp.huber(cp.abs(residual), threshold)) if threshold else cp.sum_squares(residual)
    )
    limits = [] if bounds is None else [bounds[0] <= x, x <= bounds[1]]
    cp.Problem(cp.Minimize(misfit / alpha + value(x - x0)), limits).solve(solver="CLARABEL")
    return x.value


@EACH
@pytest.mark.parametrize(
    ("kind", "dims"), [("blur", (60,)), ("random", (8, 9)), ("scan", (8, 8)), ("blur", (3, 4, 5))]
)
def test_x_is_the_minimiser_at_the_automatic_alpha(name, kind, dims):
    op, A, y = problem(kind, dims)
    penalty, value = PENALTIES[name](dims)
    result = shr.solve(op, y, penalty=penalty)
    assert result.converged
    assert distance(result.x, minimiser(A, y, result.alpha, value)) <= 1e-2


@EACH
def test_bounds_weights_and_x0(name):
    op, A, y = problem("blur", (7, 8))
    rng = np.random.default_rng(1)
    weights = rng.uniform(0.3, 3, len(y)) * (rng.random(len(y)) > 0.1)
    options = {"bounds": (0.05, 0.6), "weights": weights, "x0": rng.random(56) / 5}
    penalty, value = PENALTIES[name](op.dims)
    result = shr.solve(op, y, penalty=penalty, rule=Fixed(0.5), **options)
    assert 0.05 <= result.x.min() < result.x.max() <= 0.6
    assert distance(result.x, minimiser(A, y, 0.5, value, **options)) <= 1e-2


@EACH
def test_two_complex_right_hand_sides(name):
    op, A, _ = problem("blur", (5, 6))
    parts = [problem("blur", op.dims, seed)[2] for seed in range(4)]
    y = np.transpose(parts[:2]) + 1j * np.transpose(parts[2:])
    penalty, value = PENALTIES[name](op.dims)
    result = shr.solve(op, y, penalty=penalty)
    wanted = [minimiser(A, column, result.alpha, value) for column in y.T]
    assert distance(result.x, np.transpose(wanted)) <= 1e-2


@EACH
def test_deblur_and_reconstruct_reach_the_minimiser(name):
    rng = np.random.default_rng(0)
    A = Blur((7, 8), PSF)
    y = rng.normal(A @ shr.problems.phantom(10)[:9], 0.01)
    penalty, value = PENALTIES[name](A.dims)
    result = shr.deblur(y, PSF, penalty=penalty)
    assert distance(result.x, A.crop(minimiser(A.todense(), y.ravel(), result.alpha, value))) < 0.01

    A = ParallelBeam(10, np.arange(12) * np.pi / 12, 16)
    y = rng.normal(A @ shr.problems.phantom(10), 0.02)
    penalty, value = PENALTIES[name](A.dims)
    result = shr.reconstruct(y, A.angles, size=10, centre=7.5, clean=False, penalty=penalty)
    assert distance(result.x, minimiser(A.todense(), y.ravel(), result.alpha, value, (0, 9))) < 0.01


@EACH
def test_eta_and_the_discrepancy_principle_set_alpha(name):
    op, _, y = problem("scan", (8, 8), noise=0.005)
    penalty = PENALTIES[name](op.dims)[0]
    free, limited = (shr.solve(op, y, eta_rel=eta, penalty=penalty) for eta in (0, 0.3))
    assert (free.at_limit, limited.at_limit) == (None, "lower")
    assert limited.alpha > 2 * free.alpha
    assert shr.solve(op, y, eta_rel=1e-4, penalty=penalty).alpha == free.alpha
    result = shr.solve(op, y, penalty=penalty, rule=Discrepancy(0.1 * np.linalg.norm(y)))
    assert result.residual == pytest.approx(0.1, rel=0.1)


def test_l1_has_exact_zeros():
    y = np.array([5.0, -0.4, 0.9, -3])
    x = shr.solve(np.eye(4), y, penalty="l1", rule=Fixed(2)).x
    assert x.tolist() == [pytest.approx(4, rel=0.01), 0, 0, pytest.approx(-2, rel=0.01)]


@pytest.mark.parametrize("A", [pylops.Identity((6, 7)), Blur((22, 22), PSF)], ids=["plain", "blur"])
def test_no_alpha_bends_a_ramp(A):
    ramp = np.add.outer(np.arange(A.dims[0]), -2.0 * np.arange(A.dims[1]))
    assert distance(shr.solve(A, A @ ramp, penalty="hessian", rule=Fixed(1e4)).x, ramp) <= 1e-2


@EACH
def test_a_shifted_adjoint_reports_only_what_holds(name):
    kernel = np.array([1.0, 3, 4, 4, 3, 1]) / 16
    A = pylops.FunctionOperator(
        lambda x: np.convolve(x, kernel, "same"), lambda r: np.convolve(r, kernel, "same"), 80, 80
    )
    y = np.random.default_rng(0).normal(A @ np.repeat([0.0, 1, 0, 2, 0], 16), 0.03)
    with pytest.warns(shr.SHRWarning) as caught:
        result = shr.solve(A, y, penalty=PENALTIES[name]((80,))[0], maxiter=500)
    assert shr.AdjointWarning in [warning.category for warning in caught]
    assert (result.converged, result.noise) == (False, None)
    assert result.x_error_bound > 0.01


@pytest.mark.parametrize("dims", [(1,), (2,), (1, 5), (2, 1, 3)])
def test_the_hessian_takes_axes_that_are_too_short_for_it(dims):
    op, A, y = problem("blur", dims)
    y = y + np.arange(1, len(y) + 1) ** 2
    result = shr.solve(op, y, penalty="hessian", rule=Fixed(1))
    assert distance(result.x, minimiser(A, y, 1, PENALTIES["hessian"](dims)[1])) <= 1e-2


def test_a_complex_transform_leaves_x_real():
    op, A, y = problem("blur", (32,))
    T = pylops.signalprocessing.FFT(32)
    result = shr.solve(op, y, penalty=Sparse(T), bounds=(0, 9), rule=Fixed(0.5))
    wanted = minimiser(A, y, 0.5, lambda x: cp.sum(cp.abs(T.todense() @ x)), (0, 9))
    assert result.x.dtype == float
    assert distance(result.x, wanted) <= 1e-2


@pytest.mark.parametrize(("gain", "unit"), [(1e-9, 1e12), (1e11, 1e-7)])
def test_a_penalty_that_is_not_homogeneous_is_called_in_the_users_units(gain, unit):
    op, A, y = problem("blur", (7, 8))
    plain = shr.solve(op, y, penalty=HuberVariation(KNEE))
    scaled = operator((gain * A).astype("f4"), op.dims)
    result = shr.solve(scaled, (unit * y).astype("f4"), penalty=HuberVariation(KNEE * unit / gain))
    assert result.x.dtype == np.float32
    assert result.alpha == pytest.approx(plain.alpha * gain * unit, rel=0.1)
    assert distance(plain.x, result.x.astype(float) * gain / unit) <= 1e-2


def test_a_factor_and_a_constant_in_a_penalty_change_only_alpha():
    class Careless(ElasticNet):
        """It also works in place, and has no use for the array that it is given afterwards."""

        def value(self, v):
            return 7 + 50 * super().value(v)

        def prox(self, v, step):
            v[...] = super().prox(v, 50 * step)
            return v

    op, _, y = problem("blur", (60,))
    plain, result = (shr.solve(op, y, penalty=kind(2.0)) for kind in (ElasticNet, Careless))
    assert result.alpha == pytest.approx(plain.alpha / 50, rel=1e-3)
    assert distance(result.x, plain.x) < 1e-3


def faulty(**methods):
    return type("Faulty", (HuberVariation,), methods)(KNEE)


@pytest.mark.parametrize(
    ("penalty", "message"),
    [
        (faulty(adjoint=lambda self, v: -np.diff(v[0], prepend=0)[::-1]), "adjoint of penalty"),
        (faulty(adjoint=lambda self, v: v[0, 1:]), "Faulty.adjoint returned the shape"),
        (faulty(prox=lambda self, v, t: HuberVariation.prox(self, v, 2 * t)), "lost factor"),
        (faulty(prox=lambda self, v, t: v * np.nan), "Faulty.prox must return finite"),
        (faulty(value=lambda self, v: abs(v)), "Faulty.value must return one"),
        (faulty(value=lambda self, v: np.inf), "use bounds"),
        (Sparse(np.eye(29)), "penalty takes arrays of shape"),
        (Sparse(scipy.fft.dct), "penalty is a function"),
        (HuberVariation, "is a class"),
    ],
)
def test_a_faulty_penalty_is_named(penalty, message):
    op, _, y = problem("blur", (30,))
    with pytest.raises((ValueError, TypeError), match=message):
        shr.solve(op, y, penalty=penalty)


@pytest.mark.parametrize(
    "options",
    [{"penalty": PENALTIES[name]((4,))[0]} for name in PENALTIES] + [{"likelihood": "huber"}],
)
def test_what_needs_a_linear_solution_is_refused(options):
    A, y = np.eye(4), np.arange(4.0)
    with pytest.raises(ValueError, match="linear in y"):
        shr.solve(A, y, rule="gcv", **options)
    with pytest.raises(ValueError, match="prior cannot be combined"):
        shr.solve(A, y, prior=A, **options)
    with pytest.raises(ValueError, match="only quadratic"):
        shr.dense.solve(A, y, **options)


def test_a_transform_that_does_not_fit_the_grid_of_deblur_is_refused():
    y = shr.problems.phantom(64)
    with pytest.raises(ValueError, match=r"rim.*\(66, 66\)"):
        shr.deblur(y, PSF, penalty=Sparse(pylops.Identity(y.shape)))
    with pytest.raises(TypeError, match="abstract"):
        Penalty()
    assert pickle.loads(pickle.dumps(Sparse(np.eye(3)))).shape == (3, 3)


def threshold_of(residual):
    """Twice the σ at which the residual, clipped at 2σ, has the mean square that noise would."""
    sizes = abs(residual[abs(residual) < 10])  # without the gross outliers
    noise = scipy.stats.rayleigh(scale=0.5**0.5) if np.iscomplexobj(residual) else scipy.stats.norm
    kept = noise.expect(lambda t: min(t**2, 4))

    def excess(sigma):
        return np.mean(np.minimum(sizes / sigma, 2) ** 2) - kept

    return 2 * scipy.optimize.brentq(excess, 1e-9, sizes.max())


SQUARES = {
    None: cp.sum_squares,
    "tv": lambda x: cp.sum(lengths([D @ x for D in differences((8, 9))])),
}


@pytest.mark.parametrize("penalty", SQUARES)
@pytest.mark.parametrize("variant", ["plain", "fixed", "bounds and weights", "complex", "deblur"])
def test_huber_reaches_the_minimiser_for_a_threshold_of_twice_the_noise(penalty, variant):
    op, A, y = problem("blur", (8, 9))
    options, weights = {}, np.ones(72)
    if variant == "bounds and weights":
        weights = np.random.default_rng(0).uniform(0.5, 2, 72) * (np.arange(72) % 11 > 0)
        options = {"bounds": (0, 0.8), "weights": weights}
    if variant == "complex":
        y = y + 1j * problem("blur", op.dims, seed=1)[2]
    if variant == "deblur":
        op = Blur((8, 9), PSF, boundary="periodic")
        A = op.todense()
    y[3::17] += 30
    given = {"penalty": penalty, "likelihood": "huber", "alpha_rtol": 0.02} | options
    given["rule"] = Fixed(0.3) if variant in ("fixed", "deblur") else "auto"
    if variant == "deblur":
        result = shr.deblur(y.reshape(8, 9), PSF, boundary="periodic", **given)
    else:
        result = shr.solve(op, y, **given)
    threshold = threshold_of((weights * (A @ result.x.ravel() - y))[weights > 0])
    assert result.converged
    assert threshold < 3
    wanted = minimiser(A, y, result.alpha, SQUARES[penalty], threshold=threshold, **options)
    assert distance(result.x, wanted) <= 1e-2


@pytest.mark.parametrize("penalty", ["tv", "gradient"])
def test_huber_without_any_data_keeps_to_the_bounds(penalty):
    op, _, y = problem("blur", (20,))
    with pytest.warns(shr.InputWarning, match="nothing to fit"):
        result = shr.solve(op, y, penalty=penalty, likelihood="huber", weights=0, bounds=(1, 2))
    assert result.x == pytest.approx(1, rel=0.01)


def test_huber_recovers_a_constant_that_the_penalty_leaves_free():
    result = shr.solve(np.eye(30), np.full(30, 3.0), penalty="gradient", likelihood="huber")
    assert result.converged
    assert result.x == pytest.approx(3, rel=0.01)
