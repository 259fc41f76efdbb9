"""The rotation centre of scans that are known in closed form, and of a real one."""

import numpy as np
import pytest

import shr_largescale as shr
from shr_largescale.imaging import Scan, find_centre, read_scan

from .ellipses import half_turn, noisy, project, specimen

GOLDEN = np.arange(120) * np.pi * (5**0.5 - 1) / 2
SCANS = {  # angles, the object's radius, the centre among 160 bins, and the source's distance
    "half a turn": (half_turn(120), 70, 79.8, np.inf),
    "both ends of half a turn": (np.linspace(0, np.pi, 91), 70, 78.13, np.inf),
    "few views": (half_turn(30), 70, 81.4, np.inf),
    "a full turn": (half_turn(181, 360), 60, 91.25, np.inf),
    "two turns, backwards": (1 - half_turn(900, 720), 60, 91.25, np.inf),
    "golden angles": (GOLDEN, 60, 70.6, np.inf),
    "far off the middle": (half_turn(90), 25, 31.7, np.inf),
    "wider than the detector": (half_turn(240), 120, 86.3, np.inf),
    "the axis near one end": (half_turn(300, 360), 120, 135.6, np.inf),
    "a fan over a full turn": (half_turn(180, 360), 60, 85.7, 250),
    "a fan over a short scan": (half_turn(140, 215), 60, 73.2, 250),
}


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("angles", "radius", "centre", "distance"), SCANS.values(), ids=SCANS)
def test_within_a_tenth_of_a_bin(angles, radius, centre, distance, seed):
    y = noisy(project(specimen(radius, seed), angles, 160, centre, distance), 3e4, seed)
    scan = Scan(y, angles, None if np.isinf(distance) else distance)
    assert find_centre(scan) == pytest.approx(centre, abs=0.1)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_exact_data_in_any_units(scale):
    for ellipses in (specimen(40), [(1, 30, 30, 0, 0, 0)]):
        y = scale * project(ellipses, half_turn(60), 100, 52.3)
        assert find_centre(y, half_turn(60)) == pytest.approx(52.3, abs=0.05)


def test_faults_and_a_drifting_beam_do_no_harm():
    rng, angles = np.random.default_rng(0), half_turn(150)
    y = noisy(project(specimen(55), angles, 160, 90.4))
    y += 0.005 * rng.standard_normal(160) + np.linspace(0.02, 0.05, 150)[:, None]
    y[rng.random(y.shape) < 0.003] -= 2
    y[:, 60], y[0], y[70], y[5, 100] = 13.8, np.nan, 0, np.inf
    assert find_centre(y, angles) == pytest.approx(90.4, abs=0.1)


def test_a_volume_that_is_nearly_all_air():
    y = np.zeros((60, 40, 100))
    y[:, 3] = project(specimen(35), half_turn(60), 100, 55.6)
    assert find_centre(noisy(y), half_turn(60)) == pytest.approx(55.6, abs=0.1)


@pytest.mark.parametrize("degrees", [20, 60, 100])
def test_a_limited_angle_is_reported(degrees):
    angles = half_turn(60, degrees)
    y = noisy(project(specimen(60), angles, 160, 80.0))
    with pytest.warns(shr.InputWarning, match="limited-angle scan, and cannot fix"):
        assert find_centre(y, angles) == pytest.approx(80, abs=0.6)


@pytest.mark.parametrize("radius", [84, 95, 130])
def test_a_limited_angle_on_a_wide_object_gives_no_wild_answer(radius):
    angles = half_turn(100, 130)
    with pytest.warns(shr.InputWarning, match="cannot fix"):
        centre = find_centre(noisy(project(specimen(radius), angles, 128, 64.0)), angles)
    assert centre == pytest.approx(64, abs=1.5)


def test_noise_gives_the_middle():
    with pytest.warns(shr.InputWarning, match="too noisy.*the middle"):
        assert find_centre(noisy(np.zeros((90, 100))), half_turn(90)) == 49.5


def test_the_tooth(scan):
    assert find_centre(read_scan(scan("tooth.h5"))) == pytest.approx(296, abs=0.3)
