"""What is dropped from a sinogram, and what is left alone."""

import numpy as np
import pytest

import shr_largescale as shr

from .ellipses import half_turn, noisy, project, specimen

ANGLES, CENTRE = half_turn(90), 64.2
# Those that are round or thin give sinograms that look like stripes, dead columns and zingers.
OBJECTS = {
    "inclusions": specimen(60),
    "wider than the detector": specimen(110),
    "a disc on the axis": [(0.02, 50, 50, 0, 0, 0)],
    "a thin tube": [(0.1, 50, 50, 0, 0, 0), (-0.1, 48.5, 48.5, 0, 0, 0), (0.1, 5, 5, 20, 0, 0)],
    "wires": [(1, 0.8, 0.8, 20, 10, 0), (1, 0.6, 0.6, -40, 10, 0), (1, 1, 1, 0, 0, 0)],
}
CLEAN = noisy(project(OBJECTS["inclusions"], ANGLES, 128, CENTRE))


LEFT_OUT = {"missing values", "lost projections", "dead columns", "zingers"}
pytestmark = pytest.mark.filterwarnings("ignore::shr_largescale.SHRWarning")


def left_out(y, angles):
    """Return the mask of what `reconstruct` leaves out, and its counts."""
    result = shr.reconstruct(y, angles, rtol=0.05)
    counts = {name: count for name, count in result.repairs.items() if name in LEFT_OUT}
    return np.isnan(result.details.residual), counts


@pytest.mark.parametrize("photons", [None, 1e3, 1e5])
@pytest.mark.parametrize("ellipses", OBJECTS.values(), ids=OBJECTS)
def test_a_clean_scan_is_left_alone(ellipses, photons):
    y = project(ellipses, ANGLES, 128, CENTRE)
    y = noisy(y, photons) if photons else y
    assert left_out(y, ANGLES)[0].mean() < 0.001


@pytest.mark.parametrize(
    ("where", "value", "found"),
    [
        (np.s_[3, 5:8], [np.nan, np.inf, -np.inf], {"missing values": 3}),
        (np.s_[40], np.nan, {"lost projections": 1}),
        (np.s_[:12], noisy(np.zeros((12, 128))), {"lost projections": 12}),
        (np.s_[0], 0, {"lost projections": 1}),
        (np.s_[50:55], 13.8, {"lost projections": 5}),
        (np.s_[60], CLEAN[60] + 3, {"lost projections": 1}),
        (np.s_[:, 70], 13.8, {"dead columns": 1}),
        (np.s_[:, 64], 0, {"dead columns": 1}),
        (np.s_[:, :2], 13.8, {"dead columns": 2}),
        (np.s_[:, 30:37], 6.9, {"dead columns": 7}),
        (np.s_[:, 90], np.random.default_rng(0).choice([7, 8, 13.8], 90), {"dead columns": 1}),
        (np.s_[[0, 20, 89], [0, 64, 100]], -1, {"zingers": 3}),
        (np.s_[30, :2], 3, {"zingers": 2}),
        (np.s_[30:33, 50:56], 13.8, {"missing values": 18}),
    ],
)
def test_each_fault_is_found_and_named(where, value, found):
    y, expected = CLEAN.copy(), np.zeros(CLEAN.shape, bool)
    y[where], expected[where] = value, True
    order = np.random.default_rng(0).permutation(90)
    bad, counts = left_out(y[order], ANGLES[order])
    assert counts == found
    np.testing.assert_array_equal(bad, expected[order])
