"""Deblurring frames that SciPy cut from a larger blurred scene."""

import numpy as np
import pytest
import scipy.signal

import shr_largescale as shr

from .ellipses import error, picture, specimen

PSF = np.outer([2, 4, 3, 1], [1, 2, 4, 4, 1]) / 120
SCENES = np.array([picture(specimen(40, seed), 50)[:43, :48] for seed in range(3)]) * 2000
SHARP = SCENES[:, 2:-1, 2:-2]
BLURRED = scipy.signal.convolve(SCENES, PSF[None], "valid")
BLURRED += 0.3 * np.random.default_rng(0).standard_normal(BLURRED.shape)
FIXED = {"rule": shr.rules.Fixed(0.1)}


def test_a_grey_frame_gets_sharper_up_to_its_edges():
    result = shr.deblur(BLURRED[0], PSF)
    rim = np.pad(np.zeros((34, 38), bool), 3, constant_values=True)
    assert result.converged
    assert result.x.dtype == np.float64
    for part in (rim, ~rim):
        assert error(result.x[part], SHARP[0][part]) < 0.6 * error(BLURRED[0][part], SHARP[0][part])


def test_integers_keep_their_units():
    x = shr.deblur(BLURRED[0].round().clip(0, 255).astype("u1"), PSF, bounds=(0, 255)).x
    assert x.dtype == np.float32
    assert error(x, SHARP[0]) < 0.7 * error(BLURRED[0], SHARP[0])


@pytest.mark.parametrize("axis", [None, 0, 1, -1])
def test_colours_and_frames_share_alpha_and_do_not_mix(axis):
    result = shr.deblur(np.moveaxis(BLURRED, 0, axis or 0), PSF, channel_axis=axis)
    x = np.moveaxis(result.x, axis or 0, 0)
    assert error(x, SHARP) < 0.6 * error(BLURRED, SHARP)
    assert error(x[1], shr.deblur(BLURRED[1], PSF, rule=shr.rules.Fixed(result.alpha)).x) < 0.02


def test_a_stack_of_colour_frames():
    frames = np.moveaxis([BLURRED, BLURRED[::-1]], 1, -1)
    x = shr.deblur(frames, PSF, channel_axis=-1, **FIXED).x
    assert x.shape == (2, 40, 44, 3)
    assert error(x[1, ..., 0], shr.deblur(BLURRED[2], PSF, **FIXED).x) < 0.02


def test_a_blur_in_three_dimensions():
    psf = np.multiply.outer([0.25, 0.5, 0.25], PSF)
    scene = np.repeat(SCENES[:, :23, :24], 4, axis=0)
    blurred, sharp = scipy.signal.convolve(scene, psf, "valid"), scene[1:-1, 2:-1, 2:-2]
    blurred += 0.1 * np.random.default_rng(0).standard_normal(blurred.shape)
    assert error(shr.deblur(blurred, psf).x, sharp) < 0.6 * error(blurred, sharp)


def test_bad_pixels_are_filled_in():
    bad = np.random.default_rng(0).random(BLURRED.shape) < 0.02
    x = shr.deblur(np.where(bad, np.nan, BLURRED), PSF, **FIXED).x
    assert error(x, SHARP) < 0.6 * error(BLURRED, SHARP)
    spoilt = np.where(bad, 1e3, BLURRED)
    assert error(shr.deblur(np.ma.array(spoilt, mask=bad), PSF, **FIXED).x, x) < 1e-3
    assert error(shr.deblur(spoilt, PSF, weights=~bad, **FIXED).x, x) < 1e-3


def test_bounds_shaped_like_the_image_stay_in_register():
    image, high = np.moveaxis(BLURRED, 0, -1), np.full((40, 44, 3), 1e3)
    high[7, 30, 1] = 0
    x = shr.deblur(image, PSF, channel_axis=-1, bounds=(0, high), **FIXED).x
    assert (x <= high).all()
    assert x[7, 30, 0] > 10


@pytest.mark.parametrize(
    ("image", "options", "kind", "message"),
    [
        (np.ones((9, 9, 3)), {}, ValueError, "pass channel_axis=-1"),
        (np.ones((9, 9)), {"channel_axis": 0}, ValueError, "psf has shape"),
        (np.ones((9, 9)), {"channel_axis": 2}, ValueError, "out of bounds"),
        (np.ones((9, 9)), {"weights": np.ones(4)}, ValueError, "weights has shape"),
        (np.ones((9, 9), complex), {}, TypeError, "real numbers"),
        ("photograph.png", {}, TypeError, "real numbers"),
    ],
)
def test_refusals(image, options, kind, message):
    with pytest.raises(kind, match=message):
        shr.deblur(image, PSF, **options)
