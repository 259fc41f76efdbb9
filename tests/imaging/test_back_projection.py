"""Filtered back-projection, against exact projections, ASTRA and RTK."""

import doctest

import h5py
import numpy as np
import pytest

import shr_largescale as shr
from shr_largescale.arrays.threads import limited_to
from shr_largescale.imaging import Scan, back_project
from shr_largescale.imaging.tomography import back_projection, back_projectors

from . import ellipsoids
from .ellipses import error, half_turn, noisy, picture, project, specimen

SIZE, BINS, CENTRE = 96, 100, 50.3
OBJECT = specimen(44)
TRUTH = picture(OBJECT, SIZE)
RADIUS = np.hypot(*np.ogrid[-47.5:48, -47.5:48])
TURN = half_turn(360, 360)
# The error that the edges of these ellipses leave at this resolution is 0.037 to 0.041.
SHARP = 0.05

beams = pytest.mark.parametrize("distance", [None, 150], ids=["parallel", "fan"])


def scanned(angles, distance=None, bins=BINS, centre=CENTRE):
    return Scan(project(OBJECT, angles, bins, centre, distance or np.inf), angles, distance)


@beams
@pytest.mark.parametrize(
    "degrees",
    [
        pytest.param(np.r_[0:360], id="a turn"),
        pytest.param(np.r_[0:220], id="a short scan"),
        pytest.param(57 - np.r_[0:220], id="backward through zero"),
        pytest.param(np.r_[0:290], id="an overscan"),
        pytest.param(np.r_[0:100, 140:360], id="a gap"),
        pytest.param(np.r_[0:100:0.25, 100:360:2], id="dense and sparse"),
        pytest.param(np.r_[0:300] * 137.50776 % 360, id="golden"),
        pytest.param(np.r_[0:460, 20:60], id="repeats"),
    ],
)
def test_any_angles_give_the_object(degrees, distance):
    x = back_project(scanned(np.radians(degrees), distance), centre=CENTRE, size=SIZE)
    assert (x.shape, x.dtype) == (TRUTH.shape, np.float32)
    assert error(x, TRUTH) < SHARP
    assert x.sum() == pytest.approx(TRUTH.sum(), rel=0.002)


@beams
def test_the_centre_is_found_in_a_short_scan(distance):
    assert error(back_project(scanned(half_turn(220, 220), distance), size=SIZE), TRUTH) < SHARP


def test_views_from_either_side_make_one_half_turn():
    angles = half_turn(90)
    flipped = angles + np.pi * np.random.default_rng(0).integers(2, size=90)
    # About the middle of the detector, opposite views hold the same rays.
    one, other = (
        back_project(scanned(each, bins=120, centre=59.5), centre=59.5, size=SIZE)
        for each in (angles, flipped)
    )
    assert error(other, one) < 1e-3


@beams
def test_repeats_of_a_direction_are_averaged_in_any_order(distance):
    rng = np.random.default_rng(0)
    angles = half_turn(60, 360)
    three = noisy(np.stack([scanned(angles, distance).sinogram] * 3))
    jittered = np.tile(angles, 3) + rng.normal(0, 1e-5, 180)
    order = rng.permutation(180)
    x = back_project(Scan(np.vstack(three)[order], jittered[order], distance), centre=CENTRE)
    mean = back_project(Scan(three.mean(axis=0), angles, distance), centre=CENTRE)
    assert error(x, mean) < 1e-3


def test_the_views_beside_a_missing_wedge_do_not_stand_in_for_it():
    """So two parts of a scan add up to the whole."""
    parts = [
        back_project(scanned(np.radians(degrees)), centre=CENTRE)
        for degrees in (np.r_[0:120], np.r_[120:180], np.r_[0:180])
    ]
    assert error(parts[0] + parts[1], parts[2]) < 1e-3


@beams
@pytest.mark.parametrize("centre", [8.3, 53.6])
def test_an_axis_near_the_end_of_the_detector(centre, distance):
    scan = scanned(TURN, distance, 60, centre)
    assert error(back_project(scan, size=SIZE), TRUTH) < SHARP
    with pytest.warns(shr.InputWarning, match=r"cuts off.*size=\d+"):
        back_project(scan, centre=centre)


@beams
@pytest.mark.parametrize(("bins", "gain"), [(76, 1), (60, 2), (40, 2)])
def test_an_object_that_is_wider_than_the_detector(bins, gain, distance):
    """Zeros beyond the detector would draw a bright rim, unless they cut off only the tips."""
    scan = scanned(TURN, distance, bins, bins / 2)
    padded = Scan(np.pad(scan.sinogram, [(0, 0), (30, 30)]), TURN, distance)
    seen = bins / 2 - 2 > RADIUS
    ours = error(back_project(scan, centre=bins / 2, size=SIZE)[seen], TRUTH[seen])
    with_zeros = error(back_project(padded, centre=bins / 2 + 30, size=SIZE)[seen], TRUTH[seen])
    assert ours < min(0.08, with_zeros / gain)


@beams
@pytest.mark.parametrize("spacing", [0.5, 1.5])
def test_values_are_per_pixel(spacing, distance):
    size = int(SIZE * spacing)
    truth = picture(OBJECT * [1 / spacing, *[spacing] * 4, 1], size)
    x = back_project(scanned(TURN, distance), centre=CENTRE, size=size, spacing=spacing)
    assert error(x, truth) < SHARP * max(spacing, 1) ** 0.5  # The edges take a share of the pixels.
    assert x.sum() == pytest.approx(truth.sum(), rel=0.002)


@beams
def test_missing_values_are_filled_in_and_the_input_is_left(distance):
    y = scanned(TURN, distance).sinogram.astype("f4")
    y[np.random.default_rng(0).random(y.shape) < 0.02] = np.nan
    y[40:70], y[:, 30], y[5, 60] = np.nan, np.nan, np.inf
    y[200] = 50
    masked = np.ma.masked_equal(y, 50)
    before = y.copy()
    assert error(back_project(Scan(masked, TURN, distance), size=SIZE), TRUTH) < SHARP
    np.testing.assert_array_equal(masked.data, before)


def test_threads_do_not_change_a_fan():
    scan = scanned(half_turn(40, 360), 150)
    with limited_to(3):
        x = back_project(scan, centre=CENTRE)
    with limited_to(1):
        np.testing.assert_array_equal(x, back_project(scan, centre=CENTRE))


def test_astra():
    astra = pytest.importorskip("astra")
    angles = half_turn(180)
    y = scanned(angles, bins=140, centre=69.5).sinogram
    geometry = astra.create_proj_geom("parallel", 1.0, 140, angles)
    projector = astra.create_projector("linear", geometry, astra.create_vol_geom(SIZE, SIZE))
    data, theirs = astra.create_reconstruction("FBP", projector, y)
    astra.data2d.delete(data)
    astra.projector.delete(projector)
    ours = back_project(y, angles, size=SIZE)
    assert error(ours, theirs) < 0.03  # They interpolate between the bins in different ways.
    assert error(ours, TRUTH) < error(theirs, TRUTH)


class Watched:
    """A stack that is not an array, and notes how many rows each read takes."""

    def __init__(self, values):
        self.values, self.shape, self.dtype = values, values.shape, values.dtype
        self.rows = []

    def __getitem__(self, key):
        self.rows.append(np.arange(self.shape[1])[key[1]].size)
        return self.values[key]


@pytest.fixture(scope="module")
def stack():
    """Five slices, about an axis that is tilted."""
    angles, centres = half_turn(60), 23 + 0.4 * np.arange(5)
    objects = [specimen(20, seed, 4) for seed in range(5)]
    y = [project(each, angles, 48, centre) for each, centre in zip(objects, centres, strict=True)]
    return Scan(np.stack(y, axis=1), angles), centres, np.stack([picture(o, 48) for o in objects])


def test_a_volume_is_read_by_the_row_and_written_to_a_file(stack, tmp_path):
    scan, centres, truth = stack
    lazy = Watched(scan.sinogram)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        out = file.create_dataset("x", truth.shape, "f4")
        assert back_project(lazy, scan.angles, out=out) is out
        x = out[()]
    assert max(lazy.rows) == 1
    assert error(x, truth) < 1.05 * error(back_project(scan, centre=centres), truth) < 0.1
    np.testing.assert_array_equal(back_project(scan, slices=[4, 1]), x[[4, 1]])


@pytest.mark.parametrize("slices", [3, [3], slice(1, 4, 2)])
def test_the_shape_the_orientation_and_the_units_are_those_of_reconstruct(stack, slices):
    options = {"centre": stack[1], "size": 24, "spacing": 0.5, "slices": slices}
    theirs = shr.reconstruct(stack[0], clean=False, rule=shr.rules.Fixed(0.01), **options).x
    ours = back_project(stack[0], **options)
    assert ours.shape == theirs.shape
    assert error(ours, theirs) < 0.1


@pytest.mark.parametrize("centre", [None, CENTRE])
def test_counts_are_pointed_out(centre):
    counts = 1000 * np.exp(-scanned(TURN[::6]).sinogram)
    with pytest.warns(shr.InputWarning) as caught:
        back_project(counts, TURN[::6], centre=centre, size=8)
    assert "looks like raw counts" in str(caught[0].message)


def test_a_slice_that_fails_does_not_stop_the_others(stack):
    y = stack[0].sinogram.copy()
    y[:, 2] = np.nan
    with pytest.raises(RuntimeError, match=r"Slice 2 failed .* no finite value") as caught:
        back_project(y, stack[0].angles, centre=stack[1])
    assert caught.value.missing == [2]
    assert np.isfinite(caught.value.x).all(axis=(1, 2)).tolist() == [True, True, False, True, True]


def cone(body, degrees=360, bins=48, centre=24.2, spacing=1):
    angles, detector = half_turn(degrees // 3, degrees), (int(40 / spacing), bins)
    y = ellipsoids.project(body, angles, detector, 120, centre, spacing=spacing, rays=1)
    return Scan(y, angles, 120 / spacing, cone=True)


COMPACT, TALL = ellipsoids.specimen(20, 14, count=5), ellipsoids.specimen(20, 200, count=5)


@pytest.mark.parametrize(
    ("body", "options"),
    [
        pytest.param(COMPACT, {}, id="a turn"),
        pytest.param(COMPACT, {"degrees": 216}, id="a short scan"),
        pytest.param(COMPACT, {"bins": 32, "centre": 7.2}, id="a displaced detector"),
        pytest.param(COMPACT, {"bins": 64, "centre": 32.2, "spacing": 0.75}, id="coarse voxels"),
        pytest.param(TALL, {}, id="a tall object"),
    ],
)
def test_a_cone(body, options):
    """FDK is not exact away from the source's plane, and this small object is mostly edges."""
    truth = ellipsoids.volume(body, (40, 48, 48))
    x = back_project(cone(body, **options), size=48, spacing=options.get("spacing", 1))
    assert error(x, truth) < 0.14
    assert x.sum() == pytest.approx(truth.sum(), rel=0.01)


def test_fdk_is_exact_for_an_object_that_does_not_change_along_the_axis():
    """So every slice is the fan's, even those whose rays pass the last row."""
    scan = cone(TALL[:1] * [1, 1, 1, 1e3, 1, 1, 1, 1])
    x = back_project(scan, centre=24.2)
    assert max(error(each, x[20]) for each in x) < 0.01
    assert error(x[20], back_project(Scan(scan.sinogram[:, 20], scan.angles, 120))) < 0.06


def test_a_flat_cone_of_a_few_rows():
    rows = np.stack([scanned(TURN, 4000).sinogram] * 3, axis=1)
    x = back_project(Scan(rows, TURN, 4000, cone=True), centre=CENTRE, size=SIZE)
    assert x.shape == (3, SIZE, SIZE)
    assert (
        max(error(each, TRUTH) for each in x) < 0.07
    )  # Its box footprints blur more than a fan's.


def test_a_cone_is_read_in_slabs_that_match_and_its_lost_rows_are_filled_in(monkeypatch):
    scan = cone(COMPACT)
    whole = back_project(scan, centre=24.2)
    monkeypatch.setattr(back_projectors, "_SLAB", 8)
    monkeypatch.setattr(back_projectors, "_BLOCK", 10**5)
    lazy = Watched(scan.sinogram)
    x = back_project(Scan(lazy, scan.angles, 120, cone=True), centre=24.2)
    assert max(lazy.rows) <= 16
    # The projector rounds the magnification anew in each slab, so only the errors are alike.
    truth = ellipsoids.volume(COMPACT, x.shape)
    assert error(x, truth) == pytest.approx(error(whole, truth), rel=0.05)
    np.testing.assert_array_equal(back_project(scan, centre=24.2, slices=[30, 9]), x[[30, 9]])
    scan.sinogram[:, 18], scan.sinogram[7] = np.nan, np.nan
    assert error(back_project(scan, centre=24.2), x) < 0.03


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:builtin type [Ss]wig:DeprecationWarning")
def test_rtk():
    pytest.importorskip("itk", reason="needs itk-rtk, of the extra benchmarks")
    from benchmarks.cone import RTK, scan

    data, truth = scan("ellipsoids", 64, 180, 12, 1e6)
    theirs = RTK(64, data.angles, data.source_distance).back(data.sinogram, 0)
    ours = back_project(data)
    # The corners lie outside the field of view.
    seen = np.hypot(*np.ogrid[-31.5:32, -31.5:32]) < 30
    assert error(ours[:, seen], theirs[:, seen]) < 0.03
    assert error(ours[:, seen], truth[:, seen]) < 1.05 * error(theirs[:, seen], truth[:, seen])


Y, ANGLES = np.ones((8, 8, 8), "f4"), half_turn(8)


@pytest.mark.parametrize(
    ("arguments", "options", "kind", "words"),
    [
        ((Y,), {}, TypeError, "needs its angles"),
        ((Y, ANGLES[1:]), {}, ValueError, "7 angles"),
        ((Y[:, 0] * np.nan, ANGLES), {}, ValueError, "no finite value"),
        ((Y, ANGLES), {"centre": -2}, ValueError, "not on the detector"),
        ((Y, ANGLES), {"size": 0}, ValueError, "size"),
        ((Y, ANGLES), {"size": 10**7}, ValueError, "GB"),
        ((Y, ANGLES), {"spacing": -1}, ValueError, "spacing"),
        ((Y, ANGLES), {"slices": 8}, ValueError, "8 slices"),
        ((Y, ANGLES), {"out": np.ones((3, 8, 8))}, ValueError, r"shape \(8, 8, 8\)"),
        ((Y, ANGLES), {"out": Y[::-1]}, ValueError, "shares its memory"),
        ((Scan(Y, ANGLES, 20),), {"size": 29}, ValueError, "source is 20 pixels from"),
        ((Scan(Y, ANGLES, 20, cone=True),), {"centre": [3] * 8}, ValueError, "one number"),
    ],
)
def test_bad_input(arguments, options, kind, words):
    with pytest.raises(kind, match=words):
        back_project(*arguments, **options)


def test_the_docstring():
    assert doctest.testmod(back_projection) == (0, 5)
