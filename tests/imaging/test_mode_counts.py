"""The operators that count their own modes, against the eigenvalues and against the probe."""

import numpy as np
import pylops
import pytest
import scipy.signal

import shr_largescale as shr
from shr_largescale.imaging import Blur, FanBeam, ParallelBeam

from .ellipses import error, half_turn, noisy, picture, project, specimen

BELL = scipy.signal.windows.gaussian(7, 1.2)
STREAK = np.eye(7) + 0.3 * np.eye(7, k=1)
SMALL = {
    "many views": lambda: ParallelBeam(32, half_turn(70), 32),
    "few views": lambda: ParallelBeam(64, half_turn(32)[::-1], 70),
    "both ends": lambda: ParallelBeam(40, np.linspace(0, np.pi, 41), 57),
    "limited angle": lambda: ParallelBeam(48, half_turn(36, 110), 52),
    "narrow, off centre": lambda: ParallelBeam(48, half_turn(48), 36, centre=12.3),
    "fine bins": lambda: ParallelBeam(32, half_turn(32), 64, spacing=0.5),
    "coarse bins": lambda: ParallelBeam(48, half_turn(48), 36, spacing=1.5),
    "views that coincide": lambda: ParallelBeam(40, half_turn(48, 360), 40),
    "views that interleave": lambda: ParallelBeam(40, half_turn(49, 360), 40),
    "fan, short": lambda: FanBeam(40, half_turn(36, 150), 44, 100),
    "fan, whole turn": lambda: FanBeam(36, half_turn(50, 360), 38, 60),
    "bell": lambda: Blur((40, 44), np.outer(BELL, BELL)),
    "streak": lambda: Blur((40, 44), STREAK, boundary="reflect"),
    "black edges": lambda: Blur((44, 39), STREAK, boundary="zero"),
    "one axis": lambda: Blur((135, 3), np.ones((5, 1)), boundary="periodic"),
}


@pytest.mark.parametrize("name", SMALL)
def test_a_formula_counts_the_modes_above_each_alpha(name):
    A = SMALL[name]()
    matrix = np.array([A.rmatvec(row) for row in np.eye(A.shape[0])])
    t = np.linalg.eigvalsh(matrix @ matrix.T)
    known, depth = A.shr_structure().modes()
    alpha = np.geomspace(depth, t[-1] / 10, 12)[:, None]
    exact = np.mean(t / (t + alpha), axis=1)
    assert known.values**2 / (known.values**2 + alpha) @ known.mass == pytest.approx(exact, rel=0.1)
    assert known.mass.sum() + known.rest == pytest.approx(1)


@pytest.mark.parametrize(
    "A",
    [
        ParallelBeam(64, half_turn(8), 64),
        ParallelBeam(64, half_turn(80, 270), 64),
        ParallelBeam(64, half_turn(80, 360), 40, centre=5),
        FanBeam(64, half_turn(80, 360), 64, 50),
        ParallelBeam(64, half_turn(80, 30), 64),
        ParallelBeam(64, np.random.default_rng(0).uniform(0, np.pi, 80), 64),
        ParallelBeam(64, half_turn(80), 20, spacing=4),
        ParallelBeam(64, half_turn(80), 64, centre=500),
        Blur((200, 20), STREAK),
    ],
)
def test_no_formula_is_offered_for_an_odd_geometry(A):
    assert A.shr_structure().modes() is None


def scan():
    ellipses, angles = specimen(44), half_turn(80)
    y = noisy(project(ellipses, angles, 100))
    return ParallelBeam(96, angles, 100), y, picture(ellipses, 96)


def photograph():
    psf, x = np.outer(BELL, BELL), picture(specimen(60), 96)
    y = scipy.signal.convolve(x, psf, "valid")
    y += 0.02 * y.std() * np.random.default_rng(0).standard_normal(y.shape)
    return Blur(y.shape, psf), y, x


def probe_products(A, y, **options):
    """Return the result, and how many more products it took than its rule does once filled in."""
    calls, matvec = [], A._matvec
    A._matvec = lambda x: calls.append(None) or matvec(x)
    result = shr.solve(A, y, **options)
    first = len(calls) - result.iterations
    calls.clear()
    again = shr.solve(A, y, **options, rule=result.rule)
    del A._matvec
    return result, first - (len(calls) - again.iterations)


@pytest.mark.parametrize("make", [scan, photograph])
def test_a_formula_spares_the_probe_and_the_picture_is_as_good(make):
    A, y, truth = make()
    result, products = probe_products(A, y)
    probed = shr.solve(pylops.LinearOperator(A), y)
    assert products == 0
    assert error(result.x, truth) < 1.03 * error(probed.x.reshape(truth.shape), truth)
    assert result.noise == pytest.approx(probed.noise, rel=0.3)
    assert shr.solve(A, y).alpha == result.alpha


def test_the_probe_runs_where_no_formula_holds():
    class Shaded(Blur):
        def _forward(self, x):
            return super()._forward(x) / 100

        def _backward(self, y):
            return super()._backward(y) / 100

    A, y, _ = photograph()
    beam, sinogram, truth = scan()
    assert probe_products(A, y, weights=np.linspace(1, 9, y.size).reshape(y.shape))[1] > 0
    assert probe_products(A, y, prior=shr.smoothness_prior(A.dims))[1] > 0
    assert probe_products(Shaded(y.shape, A.psf), y)[1] > 0
    assert probe_products(ParallelBeam(96, beam.angles[::4], 100), sinogram[::4])[1] > 0
    # Exact data lead further down than the formula holds.
    assert probe_products(beam, beam @ truth, eta_rel=1e-2)[1] > 0
