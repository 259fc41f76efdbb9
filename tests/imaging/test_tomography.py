"""One slice, from scans as scanners leave them, against objects known in closed form."""

import pickle

import numpy as np
import pytest

import shr_largescale as shr
from shr_largescale.imaging import Scan

from .ellipses import error, half_turn, noisy, picture, project, specimen

ANGLES, BINS, CENTRE = half_turn(72), 96, 47.8
OBJECT = specimen(38)
TRUTH = picture(OBJECT, BINS)
EXACT = project(OBJECT, ANGLES, BINS, CENTRE)
COUNTS = np.random.default_rng(0).poisson(1e4 * np.exp(-EXACT)).astype(float)
SINOGRAM = -np.log(COUNTS / 1e4)


@pytest.fixture(scope="module")
def clean():
    return shr.reconstruct(SINOGRAM, ANGLES)


def test_a_clean_scan(clean):
    assert clean.converged
    assert error(clean.x, TRUTH) < 0.05
    assert (clean.x.dtype, clean.x.min(), clean.repairs) == (np.float32, 0, {})
    assert clean.centre == pytest.approx(CENTRE, abs=0.05)


def test_eta_is_what_the_doubt_about_the_centre_could_change():
    quadratic = {"penalty": None, "bounds": None}
    A, B = (shr.imaging.ParallelBeam(BINS, ANGLES, BINS, centre=CENTRE + d) for d in (0, 0.1))
    result = shr.reconstruct(SINOGRAM, ANGLES, centre=CENTRE, **quadratic)
    assert result.eta == pytest.approx(shr.estimate_eta(A, B), rel=0.3)
    direct = shr.solve(A, SINOGRAM, result.eta)
    assert result.alpha == pytest.approx(direct.alpha, rel=0.25)
    assert error(result.x, direct.path.solution(result.alpha)) < 3e-3


def test_the_loose_centre_of_a_limited_angle_does_not_raise_alpha():
    with pytest.warns(shr.InputWarning, match="cannot fix"):
        result = shr.reconstruct(SINOGRAM[:20], ANGLES[:20], rtol=0.1)
    assert result.at_limit is None


def spoil(kind):
    rng, counts = np.random.default_rng(1), COUNTS.copy()
    if kind == "missing values":
        counts.flat[rng.choice(counts.size, 30)] = [0, np.nan, np.inf] * 10
    elif kind == "lost projections":
        counts[20], counts[50] = 0, 1e4
    elif kind == "dead columns":
        counts[:, 60] = 1e-2
    elif kind == "zingers":
        counts[rng.random(counts.shape) < 0.005] += 3e4
    elif kind == "stripes":
        counts *= 1 + 0.01 * rng.standard_normal(BINS)
    return Scan.from_counts(counts, 1e4, None, ANGLES)


@pytest.mark.parametrize(
    "kind", ["missing values", "lost projections", "dead columns", "zingers", "stripes"]
)
def test_a_fault_costs_little_and_is_named(clean, kind):
    scan = spoil(kind)
    before = scan.sinogram.copy()
    result = shr.reconstruct(scan)
    assert error(result.x, TRUTH) < 1.3 * error(clean.x, TRUTH)
    assert list(result.repairs) == [kind]
    assert kind in repr(result)
    np.testing.assert_array_equal(scan.sinogram, before)


def test_values_of_weight_zero_play_no_part(clean):
    weights = np.ones(SINOGRAM.shape)
    weights[:36, 30:38] = 0
    result = shr.reconstruct(np.where(weights, SINOGRAM, 3), ANGLES, weights=weights)
    assert result.centre == pytest.approx(CENTRE, abs=0.15)
    assert error(result.x, TRUTH) < 2 * error(clean.x, TRUTH)


def test_cleaning_can_be_turned_off():
    assert not shr.reconstruct(spoil("stripes"), clean=False, penalty=None, bounds=None).repairs


def test_a_centre_far_off_the_middle(clean):
    result = shr.reconstruct(noisy(project(OBJECT, ANGLES, BINS, 57.3)), ANGLES)
    assert error(result.x, TRUTH) < 1.3 * error(clean.x, TRUTH)


def test_a_fan_beam_on_a_coarser_grid():
    angles = half_turn(90, 360)
    scan = Scan(noisy(project(OBJECT, angles, BINS, 50.2, 150)), angles, 150)
    result = shr.reconstruct(scan, size=48, spacing=0.5)
    assert error(result.x, 2 * TRUTH.reshape(48, 2, 48, 2).mean(axis=(1, 3))) < 0.05


def test_a_small_picture_is_the_middle_of_the_large_one(clean):
    result = shr.reconstruct(SINOGRAM, ANGLES, size=40, bounds=(0, np.full((40, 40), 0.5)))
    assert result.repairs == {"widened slices": 1}
    assert error(result.x, clean.x[28:68, 28:68]) < 0.03


def test_an_object_wider_than_the_detector():
    x = shr.reconstruct(SINOGRAM[:, 26:70], ANGLES).x
    truth, radius = TRUTH[26:70, 26:70], np.hypot(*np.ogrid[-21.5:22, -21.5:22])
    inside, rim = radius < 21, (radius > 18) & (radius < 21)
    offset = np.mean((x - truth)[inside])
    assert error(x[inside] - offset, truth[inside]) < 0.08
    assert abs(np.mean((x - truth)[rim]) - offset) < 0.05 * truth[inside].mean()


def test_the_result_can_be_stored(clean):
    stored = pickle.dumps(clean)
    copy = pickle.loads(stored)
    assert repr(copy) == repr(clean)
    np.testing.assert_array_equal(copy.x, clean.x)
    assert b"shr_largescale.imaging" not in stored


SQUARE = noisy(project(OBJECT, half_turn(BINS), BINS))


@pytest.mark.parametrize(
    ("sinogram", "angles", "message"),
    [
        (SINOGRAM, np.degrees(ANGLES), "in degrees"),
        (SQUARE.T, half_turn(BINS), "transposed"),
        (COUNTS.astype("u2"), ANGLES, "raw counts"),
        (COUNTS / 1e4, ANGLES, "raw counts or transmission"),
        (-SINOGRAM, ANGLES, "negative"),
    ],
)
def test_mistakes_are_named(sinogram, angles, message):
    with pytest.raises(shr.InputWarning, match=message):  # the tests make warnings errors
        shr.reconstruct(sinogram, angles)


@pytest.mark.parametrize(
    ("arguments", "options", "kind", "message"),
    [
        ((SINOGRAM.T, ANGLES), {}, ValueError, "transposed"),
        ((SINOGRAM,), {}, TypeError, "needs its angles"),
        (("tooth.h5",), {}, TypeError, "read_scan"),
        ((np.nan * SINOGRAM, ANGLES), {}, ValueError, "no finite value"),
        ((SINOGRAM, ANGLES), {"centre": -2.5}, ValueError, "not from the middle"),
        ((SINOGRAM, ANGLES), {"size": 0}, ValueError, "size"),
        ((SINOGRAM, ANGLES), {"x0": np.ones((9, 9))}, ValueError, r"x0 has shape \(9, 9\)"),
        ((SINOGRAM, ANGLES), {"center": 48}, TypeError, "center"),
    ],
)
def test_refusals(arguments, options, kind, message):
    with pytest.raises(kind, match=message):
        shr.reconstruct(*arguments, **options)
