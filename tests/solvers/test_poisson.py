"""The deviance, and ADMM in the Fourier basis, against CVXPY given the definition."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.ndimage

import shr_largescale as shr
from shr_largescale.imaging import Blur
from shr_largescale.inputs.photons import baseline
from shr_largescale.rules import Discrepancy, Fixed

from ..helpers import distance
from .test_proximal import differences

pytestmark = pytest.mark.filterwarnings("ignore::shr_largescale.FitWarning")

PSF = np.outer([1, 3, 2], [1, 2, 4, 1]) / 48
RNG = np.random.default_rng(0)
SCENE = 30 * shr.problems.phantom(14).clip(0)[:12] + 0.3
WEIGHTS = RNG.uniform(0.5, 2, (10, 11)) * (RNG.random((10, 11)) > 0.1)
CASES = {
    "plain": {},
    "bounds": {"bounds": (0.5, 12)},
    "weights": {"weights": WEIGHTS},
    "x0": {"x0": 2.0},
    "gradient": {"penalty": "gradient", "bounds": (0, None)},
}


def minimiser(A, y, alpha, likelihood, penalty="tv", bounds=None, weights=1, x0=0):
    x, y, w = cp.Variable(A.shape[1]), y.ravel(), np.ravel(weights * np.ones(y.shape))
    fitted = A.todense()[w > 0] @ x
    y, w = y[w > 0], w[w > 0]
    terms = 2 * cp.kl_div(y, fitted) if likelihood == "poisson" else cp.square(fitted - y)
    slopes = cp.vstack([d @ (x - x0) for d in differences(A.dims)])
    rough = cp.sum(cp.norm(slopes, 2, axis=0)) if penalty == "tv" else cp.sum_squares(slopes)
    low, high = bounds or (None, None)
    limits = ([] if low is None else [x >= low]) + ([] if high is None else [x <= high])
    cp.Problem(cp.Minimize(w**2 @ terms + alpha * rough), limits).solve(solver="CLARABEL")
    return x.value.reshape(A.dims)


@pytest.mark.parametrize("options", CASES.values(), ids=CASES)
@pytest.mark.parametrize("likelihood", ["gaussian", "poisson"])
def test_both_solvers_reach_the_minimiser(likelihood, options):
    A = Blur((10, 11), PSF)
    y = 1.0 * np.random.default_rng(1).poisson(A @ SCENE)
    assert (y == 0).any()
    alpha = 0.2 if likelihood == "poisson" else 1.0
    expected = minimiser(A, y, alpha, likelihood, **options)
    options = {"penalty": "tv", "rule": Fixed(alpha), "rtol": 1e-3} | options
    assert distance(shr.solve(A, y, likelihood=likelihood, **options).x, expected) < 2e-3
    assert distance(shr.deblur(y, PSF, likelihood=likelihood, **options).x, A.crop(expected)) < 2e-3


@pytest.mark.parametrize("boundary", ["periodic", "reflect", "zero", "unknown"])
@pytest.mark.parametrize("psf", [PSF, np.array([[0.25], [0.5], [0.25]])], ids=["both", "one axis"])
def test_every_boundary(boundary, psf):
    A = Blur((12, 10), psf, boundary=boundary)
    y = np.random.default_rng(0).normal(SCENE[:, 2:12], 0.1)
    result = shr.deblur(y, psf, boundary=boundary, rule=Fixed(1), rtol=1e-3)
    assert ("Fourier" in result.method) == (boundary in ("periodic", "unknown"))
    assert distance(result.x, A.crop(minimiser(A, y, 1, "gaussian"))) < 2e-3


def test_the_gain_changes_only_the_units():
    A = Blur((32, 32), PSF, boundary="reflect")
    y = np.random.default_rng(0).poisson(A @ (20 * shr.problems.phantom(32) + 1))
    one, other = (shr.solve(A, g * y, penalty="tv", likelihood="poisson") for g in (1, 7.5))
    assert other.alpha == pytest.approx(one.alpha, rel=0.01)
    assert distance(other.x, 7.5 * one.x) < 1e-3
    assert other.noise == pytest.approx(7.5 * np.sqrt(y.mean()), rel=0.2)
    delta = 1.1 * one.residual * np.linalg.norm(y)
    result = shr.solve(A, y, penalty="tv", likelihood="poisson", rule=Discrepancy(delta))
    assert result.residual == pytest.approx(1.1 * one.residual, rel=0.03)


@pytest.mark.parametrize(
    ("offset", "gain", "read"), [(0, 1, 0), (100, 2, 0), (100, 2, 3), (0, 1, 2)]
)
def test_the_baseline_is_where_the_variance_would_vanish(offset, gain, read):
    rng = np.random.default_rng(0)
    light = scipy.ndimage.gaussian_filter(40 * shr.problems.phantom(256).clip(0), 3) + 1
    y = rng.normal(offset + gain * rng.poisson(light), read)
    assert baseline(y[None]) == pytest.approx(
        offset - read**2 / gain, abs=0.7 * gain * bool(offset + read)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"likelihood": "Poisson"}, "is not"),
        ({"rule": "gcv"}, "linear in y"),
        ({"prior": np.eye(4)}, "prior cannot"),
        ({"y": 1j * np.ones(4)}, "real counts"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        shr.solve(**{"A": np.eye(4), "y": np.ones(4), "likelihood": "poisson"} | options)
    with pytest.raises(ValueError, match="poisson"):
        shr.dense.solve(np.eye(4), np.ones(4), likelihood="poisson")
