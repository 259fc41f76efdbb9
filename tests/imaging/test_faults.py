"""The faults of a scanner, on counts from objects that are known in closed form."""

import functools
import pickle
from dataclasses import replace

import numpy as np
import pylops
import pytest
import scipy.io
import scipy.ndimage

import shr_largescale as shr
from benchmarks.scanner import FAN, FAULTS, TUBE, Scanner
from shr_largescale.imaging import ParallelBeam, Scan
from shr_largescale.imaging.tomography.faults.model import MeanWeights, Model
from shr_largescale.imaging.tomography.faults.operator import FaultyBeam

from .ellipses import error, noisy, picture, project, specimen

SCANNERS = {"parallel": Scanner(seed=5), "fan": Scanner(seed=6, **FAN)}
REPAIRS = {
    "brightness": "levelled views",
    "fade": "levelled views",
    "gains": "stripes",
    "broad": "stripes",
    "jitter": "shifted views",
    "swapped_frames": "bad darks",
    "flats_at_ends": "lost projections",
}

quietly = pytest.mark.filterwarnings("ignore::shr_largescale.SHRWarning")


def missed(reason):
    return pytest.mark.xfail(strict=True, raises=AssertionError, reason=reason)


@functools.cache
def clean_error(scanner):
    return scanner.error(shr.reconstruct(scanner.scan()).x)


@pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)
@pytest.mark.parametrize("scanner", SCANNERS.values(), ids=SCANNERS)
def test_a_fault_costs_little_and_is_named(scanner, fault, request):
    if "broad" in fault and scanner is SCANNERS["fan"]:
        request.applymarker(missed("1.7: broad stripes hide an inclusion that lies on the axis"))
    faulty = replace(scanner, **fault)
    result = shr.reconstruct(faulty.scan())
    limit = 1.3 if fault.keys() & {"gains", "broad"} else 1.2
    assert scanner.error(result.x) < limit * clean_error(scanner)
    assert {REPAIRS[name] for name in fault.keys() & REPAIRS} <= result.repairs.keys()
    assert result.converged
    if not faulty.flats_at_ends:
        assert np.std(result.shifts - faulty.shifts) < 0.1


@quietly
@pytest.mark.parametrize("fault", list(FAULTS.values())[:7], ids=list(FAULTS)[:7])
def test_without_cleaning_the_fault_stays(fault):
    scanner = SCANNERS["parallel"]
    result = shr.reconstruct(replace(scanner, **fault).scan(), clean=False, maxiter=100)
    assert scanner.error(result.x) > 1.5 * clean_error(scanner)
    assert result.repairs.keys() <= {"missing values", "widened slices"}


@pytest.mark.parametrize("others", [{}, {"jitter": 1.5, "gains": 0.03}], ids=str)
def test_a_fan_that_turns_the_other_way(others):
    scanner = SCANNERS["fan"]
    result = shr.reconstruct(replace(scanner, backward=True, **others).scan())
    assert "reversed angles" in result.repairs
    assert scanner.error(result.x) < 1.2 * clean_error(scanner)


@pytest.mark.parametrize("distance", [np.inf, 400])
def test_an_axis_near_the_edge_is_found_and_the_size_is_given(distance):
    scanner = Scanner(views=320, degrees=360, distance=distance, offset=57.5)
    scanner = replace(scanner, ellipses=tuple(map(tuple, specimen(100))))
    with pytest.warns(shr.InputWarning, match=r"Pass size=\d+") as caught:
        assert shr.reconstruct(scanner.scan(), rtol=0.3).x.shape == (128, 128)
    size = int(str(caught[0].message).partition("size=")[2].split()[0])
    result = shr.reconstruct(scanner.scan(), size=size)
    assert 180 < size < 210
    assert result.centre == pytest.approx(121, abs=0.1)
    assert scanner.error(result.x) < 0.04


@pytest.mark.parametrize(
    "changes",
    [
        {"ellipses": TUBE},
        {"ellipses": TUBE, **FAN},
        {"ellipses": (*map(tuple, specimen(54)), (0.3, 2, 2, 0, 0, 0))},
        {"views": 20},
        {"degrees": 140, "views": 60},
        {"photons": 1e7},
        {"photons": 500},
        {"ellipses": tuple(map(tuple, specimen(80, 2)))},
        {"ellipses": tuple(map(tuple, specimen(75))), **FAN},
        {"ellipses": tuple(map(tuple, specimen(80, 3))), "views": 15},
    ],
    ids=[
        *("tube", "tube in a fan", "pin", "few views", "limited angle", "bright", "dim"),
        *("cut off", "cut off in a fan", "cut off with few views"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*cannot fix the rotation centre")
def test_a_clean_scan_comes_to_no_harm(changes):
    scanner = Scanner(seed=7, **changes)
    result, plain = (shr.reconstruct(scanner.scan(), clean=clean) for clean in (True, False))
    assert result.repairs.keys() <= {"zingers"} | plain.repairs.keys()
    assert scanner.error(result.x) < 1.05 * scanner.error(plain.x)
    has_gained = scanner.error(result.x) < 0.9 * scanner.error(plain.x)  # by a better centre
    assert has_gained or result.iterations < 1.3 * plain.iterations
    assert (result.tilt, result.shifts.any()) == (0, False)


@pytest.mark.parametrize("fault", [{"gains": 0.03}, {"broad": 0.08}], ids=str)
@pytest.mark.filterwarnings("ignore:The model leaves")  # Those are the stripes that it leaves.
def test_a_tube_with_stripes_is_named(fault):
    scanner = Scanner(ellipses=TUBE, **fault)
    with pytest.warns(shr.InputWarning, match="round about the axis"):
        result = shr.reconstruct(scanner.scan())
    assert scanner.error(result.x) < 0.2


def test_lone_stripes_and_a_column_that_fails_in_some_views():
    scanner = SCANNERS["parallel"]
    y = scanner.scan().sinogram
    y[:, [30, 31, 70, 95]] += [0.1, 0.1, -0.15, 0.05]
    y[40:100, 50] += 0.3
    result = shr.reconstruct(y, scanner.angles)
    assert result.repairs["dead columns"] == 1
    assert scanner.error(result.x) < 1.3 * clean_error(scanner)


def test_a_quadratic_penalty_gets_the_corrections_too():
    scanner, quadratic = SCANNERS["parallel"], {"penalty": None, "bounds": None}
    faulty = replace(scanner, brightness=1.12, gains=0.03, jitter=1.5)
    results = [shr.reconstruct(each.scan(), **quadratic) for each in (scanner, faulty)]
    assert results[1].method == "Golub–Kahan"
    assert results[1].eta > results[0].eta
    assert np.std(results[1].shifts - faulty.shifts) < 0.1
    assert {"stripes", "levelled views"} <= results[1].repairs.keys()
    assert scanner.error(results[1].x) < 1.2 * scanner.error(results[0].x)


def test_counts_weight_the_rays_through_metal():
    pins = (0.7, 5, 5, 20, 10, 0), (0.7, 4, 4, -25, -8, 0)
    scanner = Scanner(ellipses=(*map(tuple, specimen(54)), *pins))
    scan, truth = scanner.scan(), picture(scanner.object, 128)
    counted, plain = shr.reconstruct(scan), shr.reconstruct(Scan(scan.sinogram, scan.angles))
    beside = ~scipy.ndimage.binary_dilation(truth > 0.2, iterations=2)
    assert "weighted views" in counted.repairs.keys() - plain.repairs.keys()
    assert error(counted.x[beside], truth[beside]) < 0.5 * error(plain.x[beside], truth[beside])


def test_flicker_with_no_air_in_sight_is_named():
    scanner = Scanner(ellipses=tuple(map(tuple, specimen(100))), flicker=0.02)
    with pytest.warns(shr.InputWarning, match="no bin sees only air"):
        assert "levelled views" in shr.reconstruct(scanner.scan()).repairs


def test_a_wide_object_ends_when_what_the_data_decide_has_settled():
    scanner = Scanner(seed=1, ellipses=tuple(map(tuple, specimen(100, 1))))
    result, truth = shr.reconstruct(scanner.scan()), picture(scanner.object, 128)
    inside = np.hypot(*np.ogrid[-63.5:64, -63.5:64]) < 60
    assert (result.converged, result.repairs) == (True, {"widened slices": 1})
    assert 20 < result.iterations < 100
    assert 0.002 < result.x_error_bound < 0.01
    # With a fixed α, only the stopping test keeps the run going.
    options = {"rule": shr.rules.Fixed(result.alpha), "clean": False}
    fixed, exact = (shr.reconstruct(scanner.scan(), rtol=rtol, **options) for rtol in (0.01, 0.001))
    errors = [np.std((each.x - truth)[inside]) for each in (result, fixed, exact)]
    assert errors[0] < 0.045 * truth[inside].mean()
    assert errors[1] < 1.1 * errors[2]


def test_an_even_object_that_fills_the_beam_is_not_taken_for_air():
    y = np.random.default_rng(0).normal(0.16, 0.05, (200, 26))
    with pytest.warns(shr.SHRWarning):
        result = shr.reconstruct(y, np.arange(200) * np.pi / 200)
    assert "levelled views" not in result.repairs
    assert result.x.mean() > 0.16 / 100


def test_the_residual_is_a_share_of_the_data_with_stripes_too():
    clean, striped = (shr.reconstruct(Scanner(seed=5, gains=g).scan()) for g in (0, 0.03))
    assert "stripes" in striped.repairs
    assert striped.residual == pytest.approx(clean.residual, rel=0.15)


def test_a_slab_is_not_taken_for_the_level_of_the_beam():
    rng, angles = np.random.default_rng(0), np.radians(np.linspace(-60, 60, 61))
    beads = [(0.1, 2.5, 2.5, rng.uniform(-50, 50), rng.uniform(-12, 12), 0) for _ in range(12)]
    y = noisy(project([(0.01, 900, 18, 0, 0, 0), *beads], angles, 128), 2e4)
    result = shr.reconstruct(y, angles, centre=63.5)
    assert (result.converged, result.repairs) == (True, {"widened slices": 1})
    assert result.iterations < 200
    assert result.x[picture(beads, 128) > 0.09].mean() == pytest.approx(0.11, rel=0.15)


@pytest.mark.parametrize("others", [{}, {"jitter": 1.5, "brightness": 1.12}], ids=str)
def test_a_volume_shares_its_tilt_and_the_faults_of_its_views(others):
    scanner = replace(SCANNERS["parallel"], **others)
    scan = scanner.volume(7, 0.5)
    result = shr.reconstruct(scan, slices=[0, 6])
    assert (result.tilt, result.centre) == pytest.approx((0.5, scanner.centre), abs=0.03)
    assert np.std(result.shifts - scanner.shifts) < 0.1
    assert max(map(scanner.error, result.x)) < 1.2 * clean_error(SCANNERS["parallel"])
    np.testing.assert_array_equal(shr.reconstruct(scan, slices=6).x, result.x[1])
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.tilt, copy.shifts.tolist()) == (result.tilt, result.shifts.tolist())
    assert "tilt: 0.5" in repr(copy) or "tilt: 0.49" in repr(copy)


@quietly
def test_a_centre_for_each_slice():
    scanner = SCANNERS["parallel"]
    scan, centres = scanner.volume(3, 1.5), scanner.centre + np.array([-1.5, 0, 1.5])
    result = shr.reconstruct(scan, centre=centres, clean=False, slices=0)
    assert (result.centre, result.tilt) == pytest.approx((scanner.centre, 1.5))
    assert scanner.error(result.x) < 1.1 * clean_error(scanner)
    level = shr.reconstruct(scan, centre=scanner.centre, clean=False, slices=0)
    assert scanner.error(level.x) > 2 * clean_error(scanner)
    with pytest.raises(ValueError, match="one for each of the scan's 3 slices"):
        shr.reconstruct(scan, centre=centres[:2])


def test_the_operator_shifts_its_views_and_has_an_exact_adjoint():
    rng, angles = np.random.default_rng(0), np.arange(20) * np.pi / 20
    beam, shifts = ParallelBeam(24, angles, 46, centre=22.2), rng.normal(size=20)
    x = scipy.ndimage.gaussian_filter(np.pad(rng.random((12, 12)), 6), 1.5)
    model = Model(np.zeros((20, 1, 30)), rng.random((20, 1, 30)), angles, 14.2, shifts=shifts)
    views = FaultyBeam(beam, 8, model).as_seen(beam @ x)[:, 0]
    for view, angle, shift in zip(views, angles, shifts, strict=True):
        moved = ParallelBeam(24, [angle], 30, centre=14.2 + shift) @ x
        assert error(view, moved[0]) < 2e-3
    A = FaultyBeam(
        beam, 8, model._replace(mean_weights=MeanWeights(rng.random(30), np.arange(30) > 3))
    )
    assert pylops.utils.dottest(A, rtol=1e-9)


@quietly
def test_the_cube_loses_its_rings(scan):
    y = pytest.importorskip("tifffile").imread(scan("cube_rings.tif"))
    x = shr.reconstruct(y.reshape(343, 550, 2).mean(axis=2), np.linspace(0, np.pi, 343)).x
    patch = x[225:275, 250:310]
    assert patch.std() < 0.05 * patch.mean()


@quietly
@pytest.mark.slow
def test_the_dendrite_loses_its_rings(scan):
    content = scipy.io.loadmat(scan("dendrite.mat"))
    y = content["sinoRD"].T.reshape(360, 420, 3).mean(axis=2)
    result = shr.reconstruct(y, content["anglesRad"].ravel())
    patch = result.x[222:250, 180:240]
    assert "stripes" in result.repairs
    assert patch.std() < 0.03 * patch.mean()


@quietly
def test_the_centre_of_the_dendrite(scan):
    content = scipy.io.loadmat(scan("dendrite.mat"))
    centre = shr.imaging.find_centre(content["sinoRD"].T, content["anglesRad"])
    assert centre == pytest.approx(627.6, abs=0.5)


@quietly
@pytest.mark.parametrize("name", ["htc2022_ta_v73.mat", "htc2022_disc_v73.mat"])
def test_a_scan_over_30_degrees_converges(scan, name):
    whole = shr.imaging.read_scan(scan(name))
    y = np.reshape(whole.sinogram, (61, -1, 4)).mean(axis=2)
    result = shr.reconstruct(Scan(y, whole.angles, whole.source_distance / 4), maxiter=1500)
    assert result.converged
