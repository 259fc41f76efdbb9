"""The two projectors, against closed forms and the stored matrices."""

import sys
import tracemalloc
from functools import partial

import numpy as np
import pylops
import pytest
import scipy.ndimage

import shr_largescale as shr
from shr_largescale.imaging import FanBeam, ParallelBeam
from shr_largescale.imaging.operators import fourier_slice, nufft
from shr_largescale.imaging.operators.nufft import RealTransform

# Uneven, unsorted, repeated, on the axes, and over more than a turn.
ANGLES = np.r_[np.random.default_rng(0).uniform(-7, 7, 16), np.arange(5) * np.pi / 2, 0]
GEOMETRIES = [
    (64, 95, None, 1.0),
    (65, 64, None, 1.0),
    (64, 24, 3.3, 1.0),
    (63, 300, 171.8, 1.0),
    (64, 30, -4.5, 1.0),
    (65, 170, 80.25, 0.43),
    (64, 50, 22.1, 1.7),
    (64, 14, None, 5.3),
]
geometries = pytest.mark.parametrize(("size", "bins", "centre", "spacing"), GEOMETRIES)
# The source's distance in image widths.
sources = pytest.mark.parametrize("source", [None, 0.75, 3])
both = pytest.mark.parametrize("beam", [ParallelBeam, partial(FanBeam, source_distance=1e8)])


def build(source, size, angles, bins, **options):
    if source is None:
        return ParallelBeam(size, angles, bins, **options)
    return FanBeam(size, angles, bins, source * size, **options)


def lines(A):
    """Each ray as the line n·p = t, from a point on it and its direction."""
    u = (np.arange(A.bins) - A.centre) * A.spacing
    across = np.exp(1j * A.angles)[:, None]
    direction = 1j * across + 0 * u
    if isinstance(A, FanBeam):
        direction = u * across + A.source_distance * direction
    normal = -1j * direction / abs(direction)
    return normal, (u * across / normal).real


def points(size, fine=1):
    at = (np.arange(size * fine) + 0.5) / fine - size / 2
    return at - 1j * at[:, None]


def distance(values, reference):
    return np.linalg.norm(values - reference) / np.linalg.norm(reference)


@sources
@geometries
def test_gaussians_project_to_their_closed_form(source, size, bins, centre, spacing):
    A = build(source, size, ANGLES, bins, centre=centre, spacing=spacing)
    normal, t = lines(A)
    image, expected = 0, 0
    for place, width in ((9 + 14j, 3), (-20 - 21j, 2), (-3 + 2j, 6)):
        image += np.exp(-(abs(points(size) - place) ** 2) / (2 * width**2))
        # A square pixel adds a variance of 1/12 in every direction.
        variance, offset = width**2 + 1 / 12, t - (place / normal).real
        expected += width**2 * np.sqrt(2 * np.pi / variance) * np.exp(-(offset**2) / 2 / variance)
    assert distance(A @ image, expected) < 1e-3


@sources
@pytest.mark.parametrize(("size", "spacing"), [(256, 1), (255, 0.6), (256, 2.2)])
def test_ellipses_project_to_their_closed_form(source, size, spacing):
    A = build(source, size, ANGLES, int(300 / spacing), centre=140.3 / spacing, spacing=spacing)
    normal, t = lines(A)
    image, expected = 0, 0
    for value, place, a, b, tilt in ((1, 5j, 110, 80, 0.4), (-0.5, 30 + 20j, 20, 45, 2)):
        own = (points(size, 4) - place) / np.exp(1j * tilt)
        inside = (own.real / a) ** 2 + (own.imag / b) ** 2 < 1
        image += value * inside.reshape(size, 4, size, 4).mean(axis=(1, 3))
        n = normal / np.exp(1j * tilt)
        shadow, offset = (a * n.real) ** 2 + (b * n.imag) ** 2, t - (place / normal).real
        expected += value * 2 * a * b * np.sqrt(np.maximum(shadow - offset**2, 0)) / shadow
    assert distance(A @ image, expected) < 5e-3


@sources
@geometries
def test_the_geometry_is_that_of_the_stored_projectors(source, size, bins, centre, spacing):
    options = {"centre": centre, "spacing": spacing}
    angles = ANGLES[:16]
    stored = shr.problems.parallel_projector(size, angles, bins, **options)
    if source:
        stored = shr.problems.fan_projector(size, angles, bins, source * size, **options)
    # This image is bright right into its corners.
    x = scipy.ndimage.gaussian_filter(np.random.default_rng(1).random((size, size)) ** 8, 2)
    A = build(source, size, angles, bins, **options)
    assert (A.dims, A.dimsd) == (stored.dims, stored.dimsd)
    assert distance(A @ x, stored @ x) < 0.01


@sources
@geometries
def test_nothing_wraps_round(source, size, bins, centre, spacing):
    A = build(source, size, ANGLES, bins, centre=centre, spacing=spacing)
    normal, t = lines(A)
    for corner in ((0, 0), (-1, 0), (-1, -1)):
        image = np.zeros(A.dims)
        image[corner] = 1
        far = abs(t - (points(size)[corner] / normal).real) > 16
        assert abs(A @ image)[far].max() < (0.02 if source else 2e-3)


def test_the_fan_is_interpolated_closely_even_for_noise():
    A, x = FanBeam(48, ANGLES, 15, 70, centre=6.3), np.random.default_rng(0).normal(size=(48, 48))
    normal, t = lines(A)
    rays = [ParallelBeam(48, np.angle(normal[:, j]), 1, centre=-t[0, j]) @ x for j in range(15)]
    assert distance(A @ x, np.hstack(rays)) < 0.015


def test_a_short_scan_is_part_of_the_whole_one():
    angles, x = np.radians(np.arange(0, 360, 5)), shr.problems.phantom(64)
    whole, short = FanBeam(64, angles, 70, 180), FanBeam(64, angles[15:34], 70, 180)
    assert distance(short @ x, (whole @ x)[15:34]) < 1e-6


@pytest.mark.parametrize(("spacing", "seen"), [(1, False), (0.5, True)])
def test_only_a_fine_detector_sees_a_chessboard(spacing, seen):
    board = (-1.0) ** np.indices((64, 64)).sum(axis=0) * np.outer(*[np.hanning(64)] * 2)
    y = ParallelBeam(64, [np.pi / 4], 91, spacing=spacing) @ board
    assert abs(y).max() > 1 if seen else abs(y).max() < 0.01


@sources
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_adjoint_is_the_transpose_in_any_geometry(source, dtype):
    rng = np.random.default_rng(2)
    for _ in range(15):
        size, bins, views = rng.integers(1, [8, 12, 4])
        options = {"centre": rng.uniform(0, bins - 1), "spacing": 10 ** rng.uniform(-1, 1)}
        A = build(source, size, rng.uniform(-7, 7, views), bins, dtype=dtype, **options)
        forward, backward = A @ np.eye(size**2), A.H @ np.eye(views * bins)
        assert abs(forward.ravel() - backward.T.ravel()).max() < 50 * np.finfo(dtype).eps


@both
@pytest.mark.parametrize("centre", [-1e4, 1e4])
def test_a_detector_that_misses_the_image_sees_nothing(beam, centre):
    A = beam(16, [0, 1], 9, centre=centre)
    assert not (A @ np.ones(A.dims)).any()
    assert not (A.H @ np.ones(A.dimsd)).any()


@both
@pytest.mark.parametrize("quarter", range(4))
@pytest.mark.parametrize("size", [32, 33])
def test_a_single_view_along_an_axis_sums_the_pixels(beam, size, quarter):
    x = np.outer(np.hanning(size), np.hanning(size) * np.arange(size))
    y = beam(size, [quarter * np.pi / 2], size) @ x
    assert distance(y.ravel(), np.rot90(x, -quarter).sum(axis=0)) < 5e-3


@both
def test_bins_far_apart_take_no_more_work(beam):
    assert (beam(32, [0], 3, spacing=1e12) @ np.ones((32, 32))).ravel() == pytest.approx(
        [0, 32, 0], abs=0.05
    )


@both
def test_a_moved_centre_shares_the_plan(beam, monkeypatch):
    angles, x = np.linspace(0, 2 * np.pi, 90), shr.problems.phantom(60)
    first = beam(60, angles, 60, centre=30.7)
    monkeypatch.setattr(fourier_slice, "RealTransform", None)
    second = beam(60, angles, 60, centre=31.7)
    assert distance((second @ x)[:, 1:], (first @ x)[:, :-1]) < 1e-4


@pytest.mark.parametrize(("size", "count"), [(1, 50), (2, 50), (31, 500), (32, 150_000)])
@pytest.mark.parametrize("has_numba", [True, False])
def test_the_transform_is_the_sum_that_defines_it(size, count, has_numba, monkeypatch):
    rng = np.random.default_rng(0)
    k, x = rng.uniform(-0.8, 0.8, (2, count)), rng.standard_normal((size, size))
    k[:, :4] = [0, 0.5, -0.5, 0], [0, 0.5, 0, -0.5]
    down, across = np.exp(-2j * np.pi * k[:, :500, None] * (np.arange(size) - size // 2))
    monkeypatch.setattr(nufft, "is_installed", lambda module: has_numba)
    values = RealTransform(size, *k, np.dtype(float)).forward(x)[:500]
    assert distance(values, ((down @ x) * across).sum(axis=1)) < 1e-3


@both
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"size": 0}, "size=0"),
        ({"size": (8, 8)}, r"size=\(8, 8\)"),
        ({"bins": 7.5}, "bins=7.5"),
        ({"angles": []}, "angles must"),
        ({"angles": [0, np.nan]}, "angles must"),
        ({"centre": np.nan}, "centre=nan"),
        ({"centre": "4"}, "centre='4'"),
        ({"centre": [3, 4]}, r"centre=\[3, 4\]"),
        ({"spacing": 0}, "spacing=0"),
        ({"spacing": -1}, "spacing=-1"),
        ({"dtype": np.complex64}, "dtype="),
        ({"dtype": "half"}, "dtype="),
    ],
)
def test_a_bad_geometry_is_named(beam, changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        beam(**{"size": 8, "angles": [0, 1], "bins": 8} | changes)


@pytest.mark.parametrize("source_distance", [5.6, -20, np.inf])
def test_the_source_must_be_outside_the_image(source_distance):
    with pytest.raises(ValueError, match="source_distance="):
        FanBeam(8, [0, 1], 8, source_distance)


@both
def test_degrees_are_queried(beam):
    with pytest.warns(shr.InputWarning, match="degrees"):
        beam(8, np.arange(180), 8)


@pytest.mark.parametrize(
    ("beam", "changes"),
    [
        (ParallelBeam, {"size": 10**7}),
        (ParallelBeam, {"size": 1e200}),
        (ParallelBeam, {"bins": 10**13}),
        (ParallelBeam, {"spacing": 1e-12}),
        (partial(FanBeam, source_distance=1e8), {"size": 10**7}),
        (partial(FanBeam, source_distance=1e8), {"size": 10**4, "bins": 10**8}),
    ],
)
def test_an_absurd_size_is_refused_before_memory_is_taken(beam, changes):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"size=.*bins=.*spacing=.* GB"):
            beam(**{"size": 8, "angles": [0, 1], "bins": 8} | changes)
        assert tracemalloc.get_traced_memory()[1] < 1e7
    finally:
        tracemalloc.stop()


@both
def test_without_numba_and_finufft_the_error_names_the_extra(beam, monkeypatch):
    monkeypatch.setitem(sys.modules, "finufft", None)
    monkeypatch.setattr(nufft, "is_installed", lambda module: False)
    with pytest.raises(ImportError, match=r"pip install.*\[imaging\]"):
        beam(9, [0.123], 8)


def test_the_manuals_wide_bins_average_as_astras_strips_do():
    astra = pytest.importorskip("astra")
    x = scipy.ndimage.gaussian_filter(shr.problems.phantom(64), 1)
    fine = ParallelBeam(64, ANGLES, 3 * 30, centre=3 * 14.5 + 1, spacing=1)
    wide = pylops.Sum((len(ANGLES), 30, 3), axis=-1) @ fine / 3
    geometry = astra.create_proj_geom("parallel", 3, 30, ANGLES)
    strips = astra.OpTomo(astra.create_projector("strip", geometry, astra.create_vol_geom(64, 64)))
    assert distance((wide @ x).ravel(), strips @ x.ravel()) < 0.005
    assert distance(ParallelBeam(64, ANGLES, 30, spacing=3) @ x.ravel(), strips @ x.ravel()) > 0.02
