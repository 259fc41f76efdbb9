"""The part of the preconditioner for the modes that an operator says it hardly sees."""

import numpy as np

from shr_largescale.inputs.operator import WeakModes
from shr_largescale.solvers.preconditioner import Diagonals, Preconditioner


def test_each_slice_of_a_volume_has_weak_modes_of_its_own():
    """With constant symbols, it adds the mean over each ring, divided by the curvature there."""
    rings = np.minimum(np.hypot(*np.ogrid[-4:5, -4:5]).round().astype(int), 4)
    descent = np.random.default_rng(0).normal(size=(1, 3, 9, 9))
    ones = Diagonals(np.ones(descent.shape), np.ones(descent.shape))
    plain, weights = Preconditioner(ones, ones), (0.0, 1.0, 0.1)
    added = plain._replace(weak=WeakModes(rings, np.full(4, 0.4)))(descent, weights)
    added -= plain(descent, weights)
    expected = np.zeros_like(descent)
    for ring in range(4):
        expected[..., rings == ring] = descent[..., rings == ring].mean(-1, keepdims=True) / 0.5
    np.testing.assert_allclose(added, expected, atol=1e-12)
