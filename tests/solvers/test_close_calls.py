"""A fit that can hardly tell noise from signal is settled by more work, or says why it is not."""

import numpy as np
import pytest
import scipy.sparse.linalg

import shr_largescale as shr
from shr_largescale.rules import noise_search
from shr_largescale.solvers.tikhonov.golub_kahan import GolubKahanRun

skimage = pytest.importorskip("skimage")


def black_box(seed):
    """Return a 128² blur or scan that offers only its products, and noisy data."""
    rng = np.random.default_rng([7, seed])
    name = rng.choice(["camera", "moon", "coins", "brick", "text", "phantom", "page", "grass"])
    x = shr.problems.phantom(128)
    if name != "phantom":
        x = skimage.transform.resize(getattr(skimage.data, name)(), (128, 128))
    level = 10 ** rng.uniform(-3, -1.2)
    if seed % 3:
        width = rng.uniform(0.7, 3)
        reach = int(3 * width) + 1
        radius = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1])
        bell = np.exp(-((radius / width) ** 2) / 2)
        kernels = [bell, bell, 1.0 * (radius <= 1.5 * width), np.ones((2 * int(width) + 3,) * 2)]
        psf = kernels[rng.choice(4)]
        boundary = str(rng.choice(["zero", "reflect", "periodic"]))
        A = shr.imaging.Blur((128, 128), psf / psf.sum(), boundary=boundary)
    else:
        views = rng.choice([30, 45, 60, 90, 128, 180])
        angles = np.arange(views) * np.pi / views
        A = shr.problems.parallel_projector(128, angles, int(rng.choice([128, 182])))
    clean = A @ x.ravel()
    y = rng.normal(clean, level * np.sqrt(np.mean(clean**2)))
    return scipy.sparse.linalg.LinearOperator(A.shape, A.matvec, A.rmatvec, dtype=float), y


@pytest.mark.parametrize("seed", [19, 26, 52])
def test_a_close_call_is_settled_by_a_deeper_fit(seed):
    assert shr.solve(*black_box(seed)).guaranteed


def test_a_level_that_is_found_twice_is_not_followed_to_the_end(monkeypatch):
    A, y = black_box(49)
    quick = shr.solve(A, y)
    monkeypatch.setattr(noise_search, "AGREEMENT", 1)
    slow = shr.solve(A, y)
    assert quick.guaranteed
    assert quick.iterations < slow.iterations / 3
    assert quick.noise == pytest.approx(slow.noise, rel=0.2)


def test_noise_that_shows_only_in_the_last_per_cent_of_the_modes_is_found():
    A, y = black_box(223)  # This is a slight blur, with 0.27% of noise.
    result = shr.solve(A, y, maxiter=1000)
    assert result.guaranteed
    assert result.noise == pytest.approx(0.0027 * np.sqrt(np.mean(y**2)), rel=0.1)


@pytest.mark.slow
def test_plain_blurs_and_scans_are_certified():
    assert all(shr.solve(*black_box(seed)).guaranteed for seed in range(150, 270))


@pytest.mark.slow
def test_a_call_that_stays_close_says_so(monkeypatch):
    monkeypatch.setattr(noise_search, "AGREEMENT", 1)
    monkeypatch.setattr(GolubKahanRun, "_settled", lambda self, search, *_: search)
    with pytest.warns(shr.SHRWarning, match="not guaranteed, because the last modes"):
        result = shr.solve(*black_box(49))
    assert (result.converged, result.guaranteed) == (True, False)
