"""Sound scans whose sinograms look faulty, and faults that are hard to tell from an object."""

import functools
from dataclasses import replace

import numpy as np
import pytest
import scipy.ndimage

import shr_largescale as shr
from benchmarks import shapes
from benchmarks.random_scans import FAULTS, draw, trial
from benchmarks.scanner import FAN, Scanner
from shr_largescale.imaging import Scan, statistics
from shr_largescale.imaging.tomography import aliasing

from . import ellipsoids
from .ellipses import error, half_turn, noisy, project, specimen

pytestmark = pytest.mark.filterwarnings("ignore::shr_largescale.SHRWarning")


@pytest.mark.parametrize("name", ["plate", "wire", "pin", "rings", "layers", "tube", "fringes"])
def test_awkward_objects(scan, name):
    with np.load(scan("sound_scans.npz")) as file:
        counts, flat, angles, distance, centre, truth = (
            file[f"{name}_{key}"]
            for key in ("counts", "flat", "angles", "source_distance", "centre", "truth")
        )
    data = Scan.from_counts(counts, flat, 0, angles, source_distance=float(distance) or None)
    result = shr.reconstruct(data)
    plain = shr.reconstruct(data, centre=float(centre), clean=False)
    assert error(result.x, truth) < 1.1 * error(plain.x, truth)
    assert result.repairs.keys() <= {"zingers"}
    assert result.centre == pytest.approx(centre, abs=0.06)


@pytest.mark.parametrize("kind", ["plate", "wire", "rings"])
def test_a_sound_scan_that_looks_faulty_is_left_alone(kind):
    found = trial(draw(2000, kind=kind, beam="parallel", bins=64, views=90, photons=1e5), True)
    assert found.ratio < 1.1
    assert (found.loses_data, "stripes" in found.repairs) == (False, False)


@pytest.mark.slow
def test_sound_scans_at_random():
    trials = [trial(draw(seed), is_sound=True) for seed in range(1000, 1052)]
    assert np.mean([each.ratio > 1.25 for each in trials]) <= 0.05
    assert all(each.ratio <= 1.5 or each.warnings for each in trials)
    assert np.mean([bool(each.warnings) for each in trials]) <= 0.2
    assert not any(each.loses_data for each in trials)


@pytest.mark.slow
def test_faulty_scans_at_random(request):
    drawn = (draw(seed, FAULTS[seed % len(FAULTS)]) for seed in range(1000, 1040))
    ratios = np.array([trial(each, is_sound=False).ratio for each in drawn])
    assert np.median(ratios) < 0.85
    assert np.sum(ratios > 1.25) <= 3
    reason = "3 of 40: a fault raises α, which happens to hide fringes; and stripes among rings"
    request.applymarker(pytest.mark.xfail(strict=True, reason=reason))
    assert np.mean(ratios > 1.25) <= 0.05


@functools.cache
def foam_errors(seed, degrees):
    """Return the errors with and without cleaning, over that of the scan without stripes."""
    rng, angles = np.random.default_rng(seed), half_turn(160, degrees)
    foam = shapes.foam(rng, 55)
    y = noisy(0.02 * shapes.project(foam, angles, 1, 128, 64.2, None)[:, 0], 2e4)
    truth = 0.02 * shapes.volume(foam, 1, 128)[0]
    stripes = rng.choice([-0.15, 0.15], 128) * (rng.random(128) < 1 / 12)
    clean, striped = (shr.reconstruct(each, angles) for each in (y, y + stripes))
    plain = shr.reconstruct(y + stripes, angles, clean=False)
    return [error(each.x, truth) / error(clean.x, truth) for each in (striped, plain)]


@pytest.mark.parametrize(("seed", "degrees"), [(3, 180), (3, 360), (8, 360)])
def test_lone_stripes_on_a_round_foam(seed, degrees):
    cleaned, plain = foam_errors(seed, degrees)
    assert cleaned < 1.2
    assert plain > 1.5


MISSED = pytest.mark.xfail(
    strict=True, reason="2.2: over half a turn, a stripe on the rim of a round object is missed"
)


@pytest.mark.parametrize("limit", [pytest.param(1.2, marks=MISSED), 2.4])
def test_the_worst_of_ten_round_foams_over_half_a_turn(limit):
    assert foam_errors(9, 180)[0] < limit


def test_half_a_turn_is_one_however_its_angles_are_numbered():
    angles = np.radians(np.arange(-90, 90, 2))
    y = noisy(project(specimen(34), angles, 64, 24.3))  # The near end cuts it off.
    given, wrapped = (shr.reconstruct(y, each, size=64) for each in (angles, angles % (2 * np.pi)))
    assert given.repairs == wrapped.repairs
    assert error(wrapped.x, given.x) < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_twelve_views_take_no_longer_for_being_cleaned(seed):
    y = noisy(project(specimen(27, seed), half_turn(12), 64, 32.1), 1e5, seed)
    result, plain = (shr.reconstruct(y, half_turn(12), clean=clean) for clean in (True, False))
    assert result.iterations < 2 * plain.iterations


def test_a_fan_that_turns_the_other_way_about_an_object_that_is_cut_off():
    scanner = Scanner(ellipses=tuple(map(tuple, specimen(90, 2))), offset=0, **FAN)
    result = shr.reconstruct(replace(scanner, backward=True).scan())
    assert "reversed angles" in result.repairs
    assert result.centre == pytest.approx(63.5, abs=0.15)


def test_the_fit_finds_a_centre_that_the_sinogram_does_not_show():
    drawn = draw(37)  # A fan of 20 views, whose detector cuts the object off.
    assert abs(shr.imaging.find_centre(drawn.scan) - drawn.centre) > 1
    assert shr.reconstruct(drawn.scan).centre == pytest.approx(drawn.centre, abs=0.1)


def test_an_estimate_of_shifts_does_not_run_away():
    y = -noisy(project(specimen(27), half_turn(60), 64))
    assert abs(shr.reconstruct(y, half_turn(60), maxiter=200).shifts).max() < 64


ANGLES = half_turn(90, 360)


def test_a_cones_counts_weight_the_rays_through_metal():
    pins = [(0.9, 3, 3, 1e4, 9, 4, 0, 0), (0.9, 2.5, 2.5, 1e4, -10, -3, 0, 0)]
    solid = [*ellipsoids.specimen(20, 1e4), *pins]
    counts = np.random.default_rng(0).poisson(
        2e4 * np.exp(-ellipsoids.project(solid, ANGLES, (6, 48), 150))
    )
    scan = Scan.from_counts(counts, 2e4, 0, ANGLES, source_distance=150, cone=True)
    counted = shr.reconstruct(scan, centre=23.5)
    plain = shr.reconstruct(Scan(scan.sinogram, ANGLES, 150, cone=True), centre=23.5)
    truth = ellipsoids.volume(solid, (6, 48, 48))
    beside = ~scipy.ndimage.binary_dilation(truth > 0.4, iterations=2)
    assert "weighted views" in counted.repairs.keys() - plain.repairs.keys()
    assert error(counted.x[beside], truth[beside]) < 0.8 * error(plain.x[beside], truth[beside])


def test_a_cones_eta_is_what_the_error_of_its_centre_could_change():
    y = noisy(ellipsoids.project(ellipsoids.specimen(13, 1e4), ANGLES, (6, 32), 150), 1e6)
    A, B = (shr.imaging.ConeBeam((6, 32, 32), ANGLES, (6, 32), 150, centre=c) for c in (15.5, 15.6))
    result = shr.reconstruct(Scan(y, ANGLES, 150, cone=True), centre=15.5, clean=False)
    assert result.eta == pytest.approx(shr.estimate_eta(A, B), rel=0.4)


@pytest.mark.parametrize(("freedom", "tests"), [(1, 1), (20, 1), (1, 10)])
def test_the_rate_of_false_alarms(freedom, tests):
    """It is the stated one if the errors are 1.5 times as large as we take them to be."""
    chi_square = 1.5**2 * np.random.default_rng(0).chisquare(freedom, (300_000, tests))
    rate = statistics.is_significant(chi_square, freedom, tests).any(axis=1).mean()
    assert rate == pytest.approx(statistics.FALSE_ALARMS, rel=0.2)


def test_an_even_part_of_a_wide_object_is_not_taken_for_air():
    assert "levelled views" not in shr.reconstruct(draw(297).scan).repairs


def test_the_centre_of_a_thin_wire_does_not_swing_to_and_fro():
    drawn = draw(263)
    result = shr.reconstruct(drawn.scan)
    assert result.centre == pytest.approx(drawn.centre, abs=0.03)
    assert result.iterations < 150


@functools.cache
def plain_scan():
    y = noisy(project(specimen(27), half_turn(60), 64, 32.2))
    return y, shr.reconstruct(y, half_turn(60))


@pytest.mark.parametrize(
    ("where", "value"),
    [
        ((7, 30), 1e3),
        ((7, 30), 65535),
        ((7, 30), -9999),
        ((..., 30), 120),
        ((..., 30), 3e3),
        (7, 0),
    ],
    ids=str,
)
def test_a_gross_value_of_any_size_leaves_no_trace(where, value):
    y, clean = plain_scan()
    y = y.copy()
    y[where] = value or np.random.default_rng(0).uniform(0, 90, 64)
    result = shr.reconstruct(y, half_turn(60))
    assert result.alpha == pytest.approx(clean.alpha, rel=0.2)
    assert error(result.x, clean.x) < 0.03


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_dead_row_of_a_cone_is_left_out(value):
    solid = [
        (0.05, 13, 10, 1e4, 1, 0, 0, 0),
        (0.05, 4, 3, 1e4, -4, 2, 0, 0),
    ]  # Its slices are alike.
    y = noisy(ellipsoids.project(solid, ANGLES[::2], (8, 32), 100))
    y[:, 4] = value
    x = shr.reconstruct(Scan(y, ANGLES[::2], 100, cone=True)).x
    assert error(x[4], x[2]) < 0.05


def test_the_peak_of_a_plate_is_not_taken_for_clipping_in_any_units():
    y = noisy(project([(0.1, 40, 1, 0, 5, 0)], half_turn(60), 96, 49.3))
    assert "missing values" not in shr.reconstruct(y, half_turn(60)).repairs


def test_the_centre_of_a_round_object_without_noise():
    y = project([(0.02, 17, 17, 0, 0, 0), (0.1, 2, 2, 0, 0, 0)], half_turn(60), 40, 21.27)
    assert shr.imaging.find_centre(y, half_turn(60)) == pytest.approx(21.27, abs=0.1)


def test_a_pixel_whose_bounds_are_equal():
    low, high = np.zeros((64, 64)), np.ones((64, 64))
    low[30, 30] = high[30, 30] = 0.03
    x = shr.reconstruct(plain_scan()[0], half_turn(60), bounds=(low, high)).x
    assert x[30, 30] == pytest.approx(0.03, rel=1e-6)


def test_the_centre_of_a_wire_that_fills_one_bin_in_every_view():
    y = np.random.default_rng(0).normal(0, 0.02, (30, 300, 48))
    y[..., 23] += 0.9
    centres = [shr.imaging.find_centre(each, half_turn(300)) for each in y]
    assert centres == pytest.approx([23] * 30, abs=0.3)


@pytest.mark.parametrize(("photons", "low", "high"), [(3e6, 0, 0.7), (300, 0.95, 1.02)])
def test_aliasing_counts_as_noise_where_it_is_the_larger(photons, low, high, monkeypatch):
    drawn = draw(35, photons=photons, bins=64, views=200)
    result = shr.reconstruct(drawn.scan)
    monkeypatch.setattr(aliasing, "_SHARE", 0)
    assert low < drawn.error(result.x) / drawn.error(shr.reconstruct(drawn.scan).x) < high
