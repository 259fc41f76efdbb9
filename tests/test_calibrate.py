"""`calibrate`, on data from a finer model than the operator that is fitted."""

import pickle

import numpy as np
import pytest
import scipy.ndimage
import scipy.optimize

import shr_largescale as shr
from benchmarks import calibration as problems
from benchmarks.camera import error, kernel, photograph


def missed(request, reason):
    request.applymarker(pytest.mark.xfail(strict=True, raises=AssertionError, reason=reason))


def problem(make, index=0):
    return make("report", index, np.random.default_rng(index))


@pytest.mark.parametrize("index", [0, 1], ids=["no penalty", "total variation"])
@pytest.mark.parametrize("make", [problems.convolution, problems.fan, problems.decay])
def test_the_truth_is_found_within_two_errors(make, index, request):
    build, y, x, true, start = problem(make, index)
    options = {"penalty": "tv"} if index else {}
    result = shr.calibrate(build, y, start, **options)
    assert result.parameters == pytest.approx(true, rel=0.08)
    assert all(problems.covered(result, true))
    assert result.converged
    assert (result.alpha_bracket is None) == bool(index)
    ratio = error(result.x, x) / error(shr.solve(build(**true), y, **options).x, x)
    if make is problems.decay and index:
        assert ratio < 1.9
        missed(request, "1.83: the rate is 3% off, which is much beside 0.4% of noise")
    assert ratio < 1.15


def test_the_rate_of_a_decay_is_found_at_the_alpha_of_the_greatest_evidence():
    """The larger α that keeps the steps of a signal flat would leave these rates undecided."""
    for index in (4, 5):
        build, y, _, true, start = problem(problems.decay, index)
        assert shr.calibrate(build, y, start).parameters == pytest.approx(true, rel=0.02)


@pytest.mark.parametrize("penalty", [None, "laplacian"])
def test_bounds_decide_the_rate_that_damps_a_smooth_kernel(penalty):
    build, y, x, true, start = problem(problems.damped_kernel, 1)
    options = {"penalty": penalty, "bounds": (0, None)}
    result = shr.calibrate(build, y, start, **options)
    assert result.parameters == pytest.approx(true, rel=0.01)
    assert result.parameter_errors["rate"] < 0.02 * true["rate"]
    assert all(problems.covered(result, true))
    assert error(result.x, x) < 1.15 * error(shr.solve(build(**true), y, **options).x, x)


def test_the_fit_takes_the_penalty_of_the_caller():
    """Spikes under a blur, whose width total variation takes for their own."""
    rng = np.random.default_rng(0)
    x = np.zeros(300)
    x[15:-15:27] = rng.uniform(0.5, 1, 10)

    def build(width):
        return scipy.ndimage.gaussian_filter1d(np.eye(300), width, mode="constant")

    y = rng.normal(build(3.0) @ x, 0.002)
    sparse, edges = (shr.calibrate(build, y, {"width": 2.3}, penalty=name) for name in ("l1", "tv"))
    assert sparse.parameters["width"] == pytest.approx(3, rel=0.02)
    assert abs(sparse.parameters["width"] - 3) < abs(edges.parameters["width"] - 3) / 2


@pytest.mark.parametrize("seed", range(2))
def test_where_the_prior_hardly_counts_the_error_is_that_of_least_squares(seed):
    time = np.linspace(0, 4, 300)

    def build(rate):
        return np.column_stack([np.exp(-rate * time), np.ones_like(time)])

    y = np.random.default_rng(seed).normal(build(1.0) @ [2, 0.5], 0.03)
    result = shr.calibrate(build, y, {"rate": 1.3}, bounds=(0, None))
    peer, covariance = scipy.optimize.curve_fit(
        lambda _, rate, *x: build(rate) @ x, time, y, [1.3, 1, 1]
    )
    standard_error = np.sqrt(covariance[0, 0])
    assert result.parameters["rate"] == pytest.approx(peer[0], abs=0.5 * standard_error)
    assert result.parameter_errors["rate"] == pytest.approx(standard_error, rel=0.2)


def test_the_errors_of_a_width_are_no_larger_than_its_misses_need():
    """Errors that are too large make η too large, and so x too smooth."""
    scores = []
    for index in range(6):
        build, y, _, true, start = problem(problems.convolution, index)
        result = shr.calibrate(build, y, start)
        miss = result.parameters["width"] - true["width"]
        scores.append(miss / result.parameter_errors["width"])
    assert 0.85 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_lines_that_are_thinner_than_the_blur(request):
    def build(width):
        return shr.imaging.Blur((64, 64), kernel("gaussian", width), boundary="zero")

    y = np.random.default_rng(0).normal(build(1.5) @ shr.problems.phantom(64), 0.002)
    result = shr.calibrate(build, y, {"width": 1.9}, penalty="tv")
    assert result.parameters["width"] == pytest.approx(1.5, rel=0.15)
    missed(request, "11% too narrow: total variation prefers the phantom's thin rim to be wider")
    assert all(problems.covered(result, {"width": 1.5}))


def test_eta_comes_from_the_errors_and_the_rules_are_those_of_solve(capsys):
    build, y, _, _, start = problem(problems.convolution)
    result = shr.calibrate(build, y, start, rule="qo-sh1", show=True)
    assert "calibrating" in capsys.readouterr().out
    width, doubt = result.parameters["width"], result.parameter_errors["width"]
    eta = shr.estimate_eta(build(width), [build(width - doubt), build(width + doubt)])
    assert result.eta == pytest.approx(eta, rel=0.2)
    assert result.guaranteed
    assert result.alpha == shr.solve(build(width), y, result.eta, rule="qo-sh1").alpha
    assert shr.calibrate(build, y, start, eta=0.1).eta == pytest.approx(result.eta + 0.1)
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.parameters, repr(copy)) == (result.parameters, repr(result))
    assert "width = " in repr(copy)


def test_what_the_data_cannot_decide_stays_and_is_named():
    def build(width, shift, gain, unused):
        psf = np.exp(
            -(np.hypot(np.arange(-9, 10) - shift, np.ogrid[-9:10][:, None]) ** 2) / (2 * width**2)
        )
        return shr.imaging.Blur((80, 80), gain * psf / psf.sum())

    y = photograph("astronaut", 80, kernel("gaussian", 1.6), 0.005, np.random.default_rng(0))[1]
    # The pixels widen the blur to 1.63.
    with pytest.warns(shr.FitWarning, match="'shift', 'gain', 'unused', left at the start"):
        result = shr.calibrate(build, y, {"width": 2, "shift": 0.3, "gain": 1, "unused": 5})
    assert result.parameters == {
        "width": pytest.approx(1.63, rel=0.08),
        "shift": 0.3,
        "gain": 1,
        "unused": 5,
    }


def test_limits_and_refusals_are_respected():
    build, y, _, true, start = problem(problems.convolution)
    least = 1.15 * true["width"]

    def fussy(width):
        if width < least:
            raise ValueError("too narrow")
        return build(width)

    def watched(width):
        assert width >= least
        return build(width)

    refused = shr.calibrate(fussy, y, start)
    limited = shr.calibrate(watched, y, start, limits={"width": (least, None)})
    assert limited.parameters["width"] == least
    assert least <= refused.parameters["width"] < 1.03 * least


@pytest.mark.parametrize("index", [0, 3])
def test_a_smooth_solution_is_no_worse_than_the_start_with_a_true_eta(index, request):
    build, y, x, true, start = problem(problems.integral_equation, index)
    with pytest.warns(shr.FitWarning, match="do not decide 'p'"):
        result = shr.calibrate(build, y, start)
    assert all(problems.covered(result, true))
    guess = shr.solve(build(**start), y, shr.estimate_eta(build(**start), build(**true)))
    assert error(result.x, x) < 1.1 * error(guess.x, x)
    missed(request, "a smooth solution can make up for almost any change of a smoothing kernel")
    assert error(result.x, x) < 1.15 * error(shr.solve(build(**true), y).x, x)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"build": np.eye(3)}, "must be a function"),
        ({"start": [1.0]}, "not a dict"),
        ({"start": {"a": "1"}}, "not a finite real"),
        ({"limits": {"b": (0, 1)}}, r"names \['b'\]"),
        ({"limits": {"a": (2, 3)}}, "not within its limits"),
        ({"build": lambda a: np.tri(9, 9 + (a != 1))}, "Keep the grids"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        shr.calibrate(
            **{"build": lambda a: np.tri(9), "y": np.arange(9.0), "start": {"a": 1}} | arguments
        )


@pytest.mark.parametrize("kind", ["gaussian", "disc", "motion"])
def test_deblur_fits_its_psf(kind, request):
    psf, guess = kernel(kind, 2, 0.5), kernel(kind, 2.55, 0.65)
    x, y = photograph("astronaut", 128, psf, 0.005, np.random.default_rng(0))
    best = error(shr.deblur(y, psf).x, x)
    with pytest.warns(shr.FitWarning, match="contradicts the psf.*refine=True"):
        assert error(shr.deblur(y, guess).x, x) > 1.5 * best
    results = shr.deblur(y, guess, refine=True), shr.deblur(y, kind)
    for result in results:
        assert error(result.x, x) < 0.8 * error(y, x)
        assert result.eta > 0
        again = shr.deblur(y, result.psf, eta=result.eta)
        np.testing.assert_array_equal(again.x, result.x)
    if kind == "gaussian":
        missed(request, "1.12: the soft edges of this scene pass for a wider blur")
    assert max(error(result.x, x) for result in results) < 1.1 * best


@pytest.mark.parametrize("kind", ["gaussian", "disc", "motion"])
def test_a_sharp_image_comes_back_nearly_unchanged(kind):
    y = photograph("astronaut", 128, np.ones((1, 1)), 0.003, np.random.default_rng(0))[1]
    assert error(shr.deblur(y, kind).x, y) < 0.02


@pytest.mark.slow
def test_the_axial_width_of_a_stack():
    rng = np.random.default_rng(0)
    scene = 1.0 * (scipy.ndimage.gaussian_filter(rng.normal(size=(44, 40, 40)), 2) > 0.04)
    y = rng.normal(scipy.ndimage.gaussian_filter(scene, (1.6, 1, 1))[6:-6, 4:-4, 4:-4], 0.003)
    guess = scipy.ndimage.gaussian_filter(np.pad([[[1.0]]], [(6, 6), (3, 3), (3, 3)]), (2.1, 1, 1))
    found = shr.deblur(y, guess, refine=True).parameters
    assert found["stretch_axial"] == pytest.approx(1.6 / 2.1, rel=0.08)
    assert found["stretch"] == pytest.approx(1, abs=0.15)
