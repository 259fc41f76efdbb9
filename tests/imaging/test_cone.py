"""The cone beam against closed forms and the fan beam, and `reconstruct` on its scans."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import shr_largescale as shr
from shr_largescale.arrays.threads import limited_to
from shr_largescale.imaging import ConeBeam, FanBeam, Scan
from shr_largescale.imaging.operators import cone
from shr_largescale.imaging.tomography.beams.cone import Cone
from shr_largescale.solvers import methods

from . import ellipsoids
from .ellipses import error, half_turn, noisy

pytest.importorskip("numba")

GEOMETRIES = {
    "plain": ((40, 48, 48), (44, 56), 120, {}),
    "off the middle": ((41, 47, 47), (30, 70), 90, {"centre": 40.3, "height": 9.6}),
    "wide bins": ((40, 48, 48), (23, 33), 150, {"spacing": 1.7}),
    "narrow bins": ((40, 48, 48), (50, 65), 150, {"spacing": 0.6}),
}


def beam(name, angles=(0.1, 2.0, -0.8, np.pi / 4, np.pi), **more):
    shape, detector, distance, options = GEOMETRIES[name]
    return ConeBeam(shape, angles, detector, distance, **options, **more)


@pytest.mark.parametrize("name", GEOMETRIES)
def test_projections_of_ellipsoids(name):
    A, (shape, detector, distance, options) = beam(name), GEOMETRIES[name]
    specimen = ellipsoids.specimen(21, 17)
    exact = ellipsoids.project(specimen, A.angles, detector, distance, rays=4, **options)
    assert error(A @ ellipsoids.volume(specimen, shape, 4), exact) < 0.02


def test_the_plane_of_the_source_is_a_fan():
    angles, place = half_turn(30, 360), np.arange(48) - 23.5
    image = np.exp(-((place - 6) ** 2 + (place[:, None] + 9) ** 2) / 30)
    options = {"centre": 31.2, "spacing": 0.9}
    A = ConeBeam((9, 48, 48), angles, (5, 70), 80, height=1, **options)
    fan = FanBeam(48, angles, 70, 80, **options) @ image
    assert error((A @ np.broadcast_to(image, A.dims))[:, 1], fan) < 0.01


@pytest.mark.parametrize(("dtype", "tolerance"), [("f4", 1e-5), ("f8", 1e-13)])
@pytest.mark.parametrize("name", GEOMETRIES)
def test_the_adjoint_is_exact(name, dtype, tolerance):
    A, rng = beam(name, dtype=dtype), np.random.default_rng(0)
    x, y = rng.standard_normal(A.dims), rng.standard_normal(A.dimsd)
    image, back = A @ x, A.H @ y
    assert image.dtype == back.dtype == dtype
    size = np.linalg.norm(image) * np.linalg.norm(y) / np.sqrt(y.size)
    assert abs(np.vdot(image, y) - np.vdot(x, back)) < tolerance * size


def test_threads_and_pickles_give_the_same_bits(monkeypatch):
    monkeypatch.setattr(cone, "_SHARE", 1)
    A, rng = beam("off the middle", half_turn(19)), np.random.default_rng(0)
    x, y = rng.standard_normal(A.dims), rng.standard_normal(A.dimsd)
    x.flags.writeable = y.flags.writeable = False
    with limited_to(1):
        image, back = A @ x, A.H @ y
    stored = pickle.dumps(A)
    assert len(stored) < 2000
    with limited_to(3):
        assert len(A._parts(19)) == 3
        assert np.array_equal(pickle.loads(stored) @ x, image)
        assert np.array_equal(pickle.loads(stored).H @ y, back)
    with ThreadPoolExecutor(2) as pool:
        assert all(np.array_equal(each, image) for each in pool.map(A.dot, [x] * 4))


def test_a_volume_that_misses_the_detector_casts_no_shadow():
    for options in ({"centre": -500}, {"height": 900}):
        A = ConeBeam((8, 8, 8), [0, 1], (8, 8), 30, **options)
        assert not (A @ np.ones(A.dims)).any()
        assert not (A.H @ np.ones(A.dimsd)).any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shape": (8, 8)}, "slices, size, size"),
        ({"shape": (8, 8, 9)}, "slices, size, size"),
        ({"shape": (0, 8, 8)}, "shape"),
        ({"detector": 8}, "rows, bins"),
        ({"source_distance": 5}, "inside the volume"),
        ({"source_distance": np.nan}, "source_distance"),
        ({"height": np.inf}, "height"),
        ({"spacing": 0}, "spacing"),
        ({"angles": [0, np.nan]}, "angles"),
        ({"dtype": int}, "dtype"),
        ({"shape": (10**5,) * 3, "source_distance": 1e6}, "this machine has"),
    ],
)
def test_refusals(changes, message):
    arguments = {"shape": (8, 8, 8), "angles": [0], "detector": (8, 8), "source_distance": 30}
    with pytest.raises((ValueError, TypeError), match=message):
        ConeBeam(**arguments | changes)


SIZE, ANGLES, DISTANCE = 32, half_turn(48, 360), 75


def scanned(height=12, centre=16.7, rows=SIZE, change=lambda y: y):
    """A half cone angle of 12°, and Poisson noise."""
    specimen = ellipsoids.specimen(13.5, height, seed=2)
    y = noisy(ellipsoids.project(specimen, ANGLES, (rows, SIZE), DISTANCE, centre), 1e4)
    return Scan(change(y), ANGLES, DISTANCE, cone=True), ellipsoids.volume(
        specimen, (rows, SIZE, SIZE), 4
    )


@pytest.fixture(scope="module")
def whole():
    scan, truth = scanned()
    return scan, truth, shr.reconstruct(scan)


def test_a_whole_volume(whole):
    _, truth, result = whole
    assert result.converged
    assert result.centre == pytest.approx(16.7, abs=0.1)
    assert error(result.x, truth) < 0.058  # with the α of an image, it is 0.062
    assert np.array_equal(pickle.loads(pickle.dumps(result)).x, result.x)


@pytest.mark.filterwarnings("ignore:The fan may turn the other way")
def test_a_cone_beats_a_stack_of_fans_which_warns():
    """Small balls far from the axis and from the source's plane, which wander over the rows."""
    balls = [(0.2, 2, 2, 2, x, y, z, 0) for x, y, z in [(11, 0, 10), (-8, 8, -10), (0, -11, 10)]]
    y = noisy(ellipsoids.project(balls, ANGLES, (SIZE, SIZE), DISTANCE), 1e4)
    truth, options = ellipsoids.volume(balls, (SIZE,) * 3, 4), {"centre": 15.5, "slices": [5, 25]}
    result = shr.reconstruct(Scan(y, ANGLES, DISTANCE, cone=True), **options)
    with pytest.warns(shr.InputWarning, match="cone=True"):
        fans = shr.reconstruct(Scan(y, ANGLES, DISTANCE), clean=False, **options)
    assert error(result.x, truth[[5, 25]]) < 0.75 * error(fans.x, truth[[5, 25]])


@pytest.mark.xfail(
    strict=True, raises=AssertionError, reason="1.06: in these end slices, fans do as well"
)
def test_a_cone_beats_a_stack_of_fans_at_the_ends_of_a_smooth_body(whole):
    scan, truth, result = whole
    with pytest.warns(shr.InputWarning, match="cone=True"):
        fans = shr.reconstruct(Scan(scan.sinogram, ANGLES, DISTANCE), slices=[4, 27], clean=False)
    assert error(result.x[[4, 27]], truth[[4, 27]]) < 0.75 * error(fans.x, truth[[4, 27]])


@pytest.mark.filterwarnings("ignore::shr_largescale.ConvergenceWarning")
def test_the_solve_starts_from_a_back_projection(whole):
    scan, truth, result = whole
    first = shr.reconstruct(scan, rule=shr.rules.Fixed(result.alpha), maxiter=1)
    assert error(first.x, truth) < 0.2  # from a constant, it is 0.5


def test_a_warning_names_every_slice_of_its_slab(whole):
    with pytest.warns(shr.ConvergenceWarning, match=r"Slices \[5, 9\] all warn"):
        shr.reconstruct(whole[0], rule=shr.rules.Fixed(0.1), maxiter=1, slices=[5, 9])


def test_an_object_that_is_taller_than_the_detector():
    scan, truth = scanned(height=100)
    result = shr.reconstruct(scan)
    assert result.converged
    assert max(map(error, result.x[3:-3], truth[3:-3])) < 0.1


def by_admm(monkeypatch):
    others = tuple(method for method in methods.METHODS if method.name != "primal–dual")
    monkeypatch.setattr(methods, "METHODS", others)


@pytest.mark.parametrize(("height", "bounds"), [(12, (0, None)), (100, (0, None)), (12, None)])
def test_primal_dual_finds_the_minimiser_of_admm_in_half_the_steps(
    height, bounds, monkeypatch, request
):
    scan = scanned(height)[0]
    options = {"centre": 16.7, "clean": False, "bounds": bounds, "rule": shr.rules.Fixed(0.1)}
    result = shr.reconstruct(scan, **options)
    by_admm(monkeypatch)
    plain, exact = (shr.reconstruct(scan, rtol=rtol, **options) for rtol in (0.01, 0.002))
    assert (result.method, exact.method) == ("primal–dual", "ADMM")
    assert result.converged
    assert error(result.x[3:-3], exact.x[3:-3]) < 0.01
    if height == 100:
        assert result.iterations <= 0.65 * plain.iterations
        reason = "0.59: the slices that only some views see are slow to settle"
        request.applymarker(pytest.mark.xfail(strict=True, reason=reason))
    assert result.iterations <= plain.iterations / 2


def test_weights_that_leave_the_inside_weakly_seen(whole, monkeypatch):
    scan = whole[0]
    weights = np.exp(-6 * scan.sinogram / scan.sinogram.max())
    options = {"centre": 16.7, "clean": False, "weights": weights, "rule": shr.rules.Fixed(0.03)}
    result = shr.reconstruct(scan, maxiter=400, **options)
    by_admm(monkeypatch)
    assert result.converged
    assert error(result.x, shr.reconstruct(scan, **options).x) < 0.01


def test_a_solve_stays_within_max_memory():
    scan, _ = scanned(height=22, rows=48)
    options = {"centre": 16.7, "clean": False, "rule": shr.rules.Fixed(0.1), "max_memory": 1.2e7}
    shr.reconstruct(scan, slices=[0], **options)  # which loads the compiled code
    tracemalloc.start()
    shr.reconstruct(scan, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.6e7 < peak < 1.2e7


def test_some_slices_are_those_of_the_whole(whole):
    scan, _, result = whole
    out = np.full(result.x.shape, -1.0)
    part = shr.reconstruct(scan, slices=[20, 18], out=out)
    assert (part.alpha, part.centre) == (result.alpha, result.centre)
    assert error(out[[18, 20]], result.x[[18, 20]]) < 0.01
    assert (np.delete(out, [18, 20], 0) == -1).all()


def test_slabs_leave_no_seam_and_can_be_resumed():
    scan, _ = scanned(height=22, rows=48)
    result = shr.reconstruct(scan)

    class Disk:
        shape, dtype, room = result.x.shape, result.x.dtype, 30
        values = np.zeros(shape)

        def __setitem__(self, place, value):
            if not self.room:
                raise OSError("No space left on device")
            self.values[place], self.room = value, self.room - 1

    options = {"out": (out := Disk()), "max_memory": 1.2e7}
    with pytest.raises(RuntimeError) as stopped:
        shr.reconstruct(scan, **options)
    assert stopped.value.missing == list(range(24, 48))  # from the slab that was cut short
    out.room = 24
    with ThreadPoolExecutor(2) as pool:
        shr.reconstruct(scan, slices=stopped.value.missing, executor=pool, **options)
    differences = np.linalg.norm(out.values - result.x, axis=(1, 2))
    assert 0 < differences.max() < 0.005 * np.linalg.norm(result.x, axis=(1, 2)).max()


RNG = np.random.default_rng(0)
FAULTS = {
    "levelled views": {"change": lambda y: y - RNG.normal(0.12, 0.02, (len(y), 1, 1))},
    "shifted views": {"centre": 16.7 + np.tile(RNG.normal(0, 0.45, 24), 2)},
    "stripes": {"change": lambda y: y + np.random.default_rng(1).normal(0, 0.03, y.shape[1:])},
    "reversed angles": {"change": lambda y: np.roll(y[::-1], 1, axis=0)},
}


@pytest.mark.parametrize("repair", FAULTS)
@pytest.mark.filterwarnings("ignore::shr_largescale.SHRWarning")
def test_the_faults_of_the_scanner_carry_over(whole, repair, request):
    scan, truth = scanned(**FAULTS[repair])
    result, plain = shr.reconstruct(scan), shr.reconstruct(scan, clean=False, maxiter=100)
    assert repair in result.repairs
    assert error(result.x, truth) < 1.3 * error(whole[2].x, truth)
    if repair == "stripes":
        assert error(result.x, truth) < 0.97 * error(plain.x, truth)
        reason = "0.94: on so few bins, total variation across the slices removes most rings itself"
        request.applymarker(pytest.mark.xfail(strict=True, reason=reason))
    assert error(result.x, truth) < 0.9 * error(plain.x, truth)


@pytest.mark.filterwarnings("ignore::shr_largescale.SHRWarning")
@pytest.mark.slow
def test_stripes_on_a_wider_detector():
    specimen, angles = ellipsoids.specimen(28, 6, seed=4), half_turn(120, 360)
    y = noisy(ellipsoids.project(specimen, angles, (16, 64), 150), 1e4)
    y += np.random.default_rng(1).normal(0, 0.03, y.shape[1:])
    scan, truth = Scan(y, angles, 150, cone=True), ellipsoids.volume(specimen, (16, 64, 64))
    result, plain = (shr.reconstruct(scan, clean=clean).x for clean in (True, False))
    assert error(result, truth) < 0.9 * error(plain, truth)


def test_what_a_cone_cannot_honour_is_refused(whole):
    with pytest.raises(ValueError, match="centre for each slice"):
        shr.reconstruct(whole[0], centre=np.full(SIZE, 16.0))
    with pytest.raises(ValueError, match="Discrepancy"):
        shr.reconstruct(whole[0], rule=shr.rules.Discrepancy(1.0))


def test_a_flat_cone_is_solved_as_a_stack_of_fans(monkeypatch):
    specimen = ellipsoids.specimen(13.5, 3, seed=2)
    scan = Scan(noisy(ellipsoids.project(specimen, ANGLES, (4, SIZE), 400)), ANGLES, 400, cone=True)
    truth = ellipsoids.volume(specimen, (4, SIZE, SIZE), 4)
    with monkeypatch.context() as patch:
        patch.delattr(ConeBeam, "_forward")
        flat = shr.reconstruct(scan)
    monkeypatch.setattr(Cone, "_is_flat", False)
    assert error(flat.x, truth) < 1.1 * error(shr.reconstruct(scan).x, truth)
