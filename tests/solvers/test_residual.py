"""The noise, the residual, and the warning that the model is wrong."""

import numpy as np
import pytest

import shr_largescale as shr
from shr_largescale.imaging import Blur, ParallelBeam

from ..helpers import make

ANGLES = np.linspace(0, np.pi, 60, endpoint=False)
BEAM = ParallelBeam(64, ANGLES, 92)
PSF = np.exp(-(np.hypot(*np.ogrid[-6:7, -6:7]) ** 2) / 4.5)
BLUR = Blur((64, 64), PSF / PSF.sum(), boundary="reflect")


def noisy(clean, level):
    sigma = level * np.sqrt(np.mean(clean**2))
    return clean + sigma * np.random.default_rng(0).standard_normal(clean.shape), sigma


def sinogram(shift=0.0):
    fine = shr.problems.parallel_projector(128, ANGLES, 92, centre=45.5 + shift, spacing=2)
    return fine @ shr.problems.phantom(128) / 2


def photograph():
    return BLUR @ pytest.importorskip("skimage.data").camera()[::8, ::8] / 255


@pytest.mark.parametrize("level", [0.005, 0.03, 0.15, 1, 3])
@pytest.mark.parametrize("kind", ["scan", "photograph"])
def test_white_noise_is_measured_and_passes(kind, level):
    A = BEAM if kind == "scan" else BLUR
    y, sigma = noisy(A @ shr.problems.phantom(64) if kind == "scan" else photograph(), level)
    result = shr.solve(A, y)
    assert result.noise == pytest.approx(sigma, rel=0.25)
    assert f"noise: {result.noise:.3g}" in repr(result)


@pytest.mark.parametrize("complex_", [False, True])
def test_the_noise_and_the_residual_are_those_of_the_weighted_data(solve, complex_):
    A, clean = make(300, 100, 4, noise=0, complex_=complex_)
    rng = np.random.default_rng(1)
    weights = rng.uniform(1, 5, 300) * (rng.random(300) > 0.2)
    noise = rng.standard_normal(600).view(complex) / 2**0.5 if complex_ else rng.normal(size=300)
    y = clean + 0.01 * noise / weights.clip(1)
    result = solve(A, y, weights=weights, x0=np.full(100, 0.01))
    assert result.noise == pytest.approx(0.01, rel=0.2)
    for other, rel in ((result, 1e-9), (result.path.apply("hd"), 0.01)):
        exact = np.linalg.norm(weights * (A @ other.x - y)) / np.linalg.norm(weights * y)
        assert other.residual == pytest.approx(exact, rel=rel)
    assert f"residual: {result.residual:.3g}" in repr(result)


def test_a_wrong_centre_warns():
    with pytest.warns(shr.FitWarning, match="rotation centre") as caught:
        shr.solve(BEAM, noisy(sinogram(6), 0.01)[0])
    assert caught[0].filename == __file__
    assert shr.solve(BEAM, noisy(sinogram(0.4), 0.01)[0]).residual < 0.06


def test_angles_in_degrees_warn():
    with pytest.warns(shr.InputWarning):
        A = ParallelBeam(64, np.degrees(ANGLES), 92)
    with pytest.warns(shr.FitWarning, match="angles in degrees"):
        shr.solve(A, noisy(sinogram(), 0.01)[0])


def test_clipped_pixels_warn_until_they_are_dropped():
    y, _ = noisy(photograph(), 0.01)
    y[[10, 30, 40, 55], [50, 20, 25, 12]] = 1.2
    with pytest.warns(shr.FitWarning, match="4 of the 4096 data are gross outliers"):
        shr.solve(BLUR, y)
    assert shr.solve(BLUR, y, weights=y < 1.2).residual < 0.02


def test_data_that_x_cannot_explain_warn():
    with pytest.warns(shr.FitWarning, match="almost none"):
        shr.solve(BLUR, np.random.default_rng(0).standard_normal((64, 64)))


@pytest.mark.parametrize("options", [{"rule": shr.rules.Fixed(1.0)}, {"rtol": 0.5}], ids=str)
def test_a_smooth_or_rough_x_that_was_asked_for_passes(options):
    assert shr.solve(BLUR, noisy(photograph(), 0.01)[0], **options).converged


def test_the_tooth_passes_only_at_its_centre(scan):
    scan = shr.imaging.read_scan(scan("tooth.h5"))
    y = scan.sinogram[:, 0].reshape(181, 320, 2).mean(axis=2)

    def solve(centre):
        return shr.solve(ParallelBeam(320, scan.angles, 320, centre=centre, dtype="f4"), y)

    assert solve(147.85).residual < 0.02
    with pytest.warns(shr.FitWarning, match="rotation centre"):
        solve(159.5)
