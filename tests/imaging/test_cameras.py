"""`deblur` with the noise and the point spread functions of real instruments."""

import numpy as np
import pytest
import scipy.ndimage

import shr_largescale as shr
from benchmarks import camera
from benchmarks.camera import error, kernel, photograph
from shr_largescale.imaging import prepare_psf
from shr_largescale.rules import Fixed

PSF = kernel("gaussian", 1.5)
SHARP, BLURRED = photograph("astronaut", 96, PSF, 0.01, np.random.default_rng(0))


def test_an_offset_changes_neither_the_steps_nor_the_picture():
    plain, raised = shr.deblur(BLURRED, PSF), shr.deblur(BLURRED + 50, PSF)
    assert raised.iterations == plain.iterations < 100
    assert error(raised.x - 50, plain.x) < 1e-3


def test_camera_shake_takes_few_steps():
    rng = np.random.default_rng(0)
    psf = camera.shake(27, rng)
    sharp, blurred = photograph("astronaut", 256, psf, 0.003, rng)
    result = shr.deblur(blurred, psf)
    assert result.iterations < 150
    assert error(result.x, sharp) < 0.25 * error(blurred, sharp)


def test_a_line_spectrum_converges():
    sharp, blurred, psf = camera.spectrum(np.random.default_rng(1))
    result = shr.deblur(blurred, psf)
    assert result.converged
    assert error(result.x, sharp) < error(blurred, sharp)


def test_alpha_does_not_cycle_on_a_line_spectrum():
    _, blurred, psf = camera.spectrum(np.random.default_rng(0))
    alphas = []
    with pytest.warns(shr.ConvergenceWarning):
        shr.deblur(blurred, psf, maxiter=400, callback=lambda state: alphas.append(state.alpha))
    assert max(alphas[100:]) < 2 * min(alphas[100:])


@pytest.mark.parametrize(("level", "offset", "gain", "read"), [(2, 0, 1, 0), (5, 100, 2.5, 2.5)])
def test_few_photons_keep_their_light(level, offset, gain, read, request):
    rng = np.random.default_rng(0)
    sharp, clean = photograph("astronaut", 128, PSF, 0, rng)
    sharp, counts = level * sharp / clean.mean(), rng.poisson(level * clean.clip(0) / clean.mean())
    y = rng.normal(offset + gain * counts, read)
    x, squares = (
        (shr.deblur(y, PSF, likelihood=k).x - offset) / gain for k in ("poisson", "gaussian")
    )
    assert x.sum() == pytest.approx(sharp.sum(), rel=0.03)
    assert error(x, sharp) < 0.6 * error(counts, sharp)
    if read:
        reason = "1.005: with read noise, least squares does as well on this scene"
        request.applymarker(pytest.mark.xfail(strict=True, raises=AssertionError, reason=reason))
    assert error(x, sharp) < error(squares, sharp)


def test_stars():
    psf = kernel("disc", 2)
    sharp, y, sky = camera.stars(96, psf, np.random.default_rng(0))
    with pytest.warns(shr.FitWarning, match=r'"poisson", bounds=\(np.median\(image\), None\)'):
        shr.deblur(y, psf)
    x = shr.deblur(y, psf, likelihood="poisson", bounds=(np.median(y), None), rtol=0.003).x
    assert x[sky].std() < y[sky].std()
    assert error(x, sharp) < 0.4 * error(y, sharp)


@pytest.mark.parametrize("grain", [0, 1])
def test_grain(grain):
    sharp, y = photograph("astronaut", 128, PSF, 0.03, np.random.default_rng(0), grain)
    result = shr.deblur(y, PSF)
    others = [shr.deblur(y, PSF, rule=Fixed(f * result.alpha)).x for f in (0.3, 3, 10)]
    assert error(result.x, sharp) < 1.1 * min(error(x, sharp) for x in others)
    assert result.noise == pytest.approx(0.03 * np.sqrt(np.mean(y**2)), rel=0.2)


SPOILT = {
    "even size": (np.pad(PSF, (1, 0)), "even size"),
    "corner": (np.fft.ifftshift(PSF), "in a corner"),
    "corner of an even size": (np.fft.ifftshift(np.pad(PSF, (4, 3))), "in a corner"),
    "peak of 1": (PSF / PSF.max(), "sums to"),
    "offset": ((PSF + 0.003) / (PSF + 0.003).sum(), "background"),
    "bead": (
        np.random.default_rng(0).poisson(100 + 5e4 * np.pad(PSF, ((3, 9), (8, 4)))),
        "background",
    ),
}


@pytest.mark.parametrize(("psf", "fault"), SPOILT.values(), ids=SPOILT)
def test_a_psf_is_prepared_or_else_named(psf, fault):
    with pytest.warns(shr.SHRWarning) as caught:
        shr.deblur(BLURRED, psf, maxiter=10)
    assert any(fault in str(w.message) and "prepare_psf" in str(w.message) for w in caught)
    assert not any("angles" in str(w.message) for w in caught)
    prepared = prepare_psf(psf)
    assert prepared.sum() == pytest.approx(1)
    assert all(n % 2 for n in prepared.shape)
    assert error(shr.deblur(BLURRED, prepared).x, SHARP) < 1.1 * error(
        shr.deblur(BLURRED, PSF).x, SHARP
    )


def test_a_bead_between_pixels_is_centred():
    bead = np.exp(-(np.hypot(*np.ogrid[-9.4:10, -8.7:11]) ** 2) / 4.5)
    prepared = prepare_psf(bead)
    middle = (np.array(prepared.shape) - 1) / 2
    assert scipy.ndimage.center_of_mass(prepared) == pytest.approx(middle, abs=0.02)


@pytest.mark.parametrize(
    "psf",
    [
        np.ones((5, 5)) / 25,
        np.ones((4, 4)) / 16,
        np.eye(9) / 9,
        np.pad(np.arange(8.0, 0, -1)[None] / 36, ((7, 7), (7, 0))),
        np.diag(np.arange(8.0, 0, -1)) / 36,
        PSF[3:-3, 3:-3] / PSF[3:-3, 3:-3].sum(),
        *(camera.shake(size, np.random.default_rng(size)) for size in range(12, 28, 3)),
    ],
)
def test_a_sound_psf_sets_nothing_off(psf):
    y = photograph("astronaut", 64, psf, 0.01, np.random.default_rng(0))[1]
    assert shr.deblur(y, psf).converged
    assert np.sort(prepare_psf(psf), axis=None)[-8:] == pytest.approx(np.sort(psf, axis=None)[-8:])


def test_a_psf_for_each_colour():
    psfs = [kernel("disc", width) for width in (1, 1.5, 2)]
    rng = np.random.default_rng(0)
    y = np.dstack([rng.normal(scipy.ndimage.convolve(SHARP, psf), 0.003) for psf in psfs])
    result = shr.deblur(y, psfs, channel_axis=-1)
    for colour, psf in enumerate(psfs):
        alone = shr.deblur(y[..., colour], psf, rule=Fixed(result.alpha))
        np.testing.assert_array_equal(result.x[..., colour], alone.x)
    assert error(result.x, SHARP[..., None].repeat(3, -1)) < 0.6 * error(
        y, SHARP[..., None].repeat(3, -1)
    )
    stacked = np.dstack([np.pad(psf, (9 - len(psf)) // 2) for psf in psfs])
    assert error(shr.deblur(y, stacked, channel_axis=-1).x, result.x) < 0.01
    with pytest.raises(ValueError, match="2 colours, but the image has 3"):
        shr.deblur(y, psfs[:2], channel_axis=-1)


def test_saturated_pixels_are_named_unless_masked():
    y = (330 * BLURRED).clip(0, 255).astype("u1")
    with pytest.warns(shr.InputWarning, match="saturated.*255"):
        shr.deblur(y, PSF)
    assert shr.deblur(np.ma.masked_greater_equal(y, 255), PSF).converged
