import numpy as np
import pylops
import pytest

import shr_largescale as shr

from ..helpers import make

A, Y = make()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"penalty": "TV"}, ValueError, "penalty='TV' is unknown.*'tv'"),
        ({"penalty": np.eye(40)}, ValueError, r"penalty takes arrays of shape \(40,\)"),
        ({"penalty": np.diff}, TypeError, "penalty is a function"),
        ({"penalty": "tv", "prior": np.eye(30)}, ValueError, "prior cannot be combined"),
        ({"bounds": 0}, TypeError, r"not a pair.*bounds=\(0, None\)"),
        ({"bounds": (1, 0)}, ValueError, "above the upper bound"),
        ({"bounds": (0, np.arange(30) - 1)}, ValueError, "1 impossible entry.*index 0"),
        ({"bounds": (np.nan, None)}, ValueError, r"bounds\[0\] has 30 NaN"),
        ({"bounds": (None, -np.inf)}, ValueError, r"bounds\[1\].*impossible"),
        ({"bounds": (np.zeros(40), None)}, ValueError, r"bounds\[0\] has shape \(40,\)"),
        ({"bounds": (1j, None)}, TypeError, "pass real numbers"),
        ({"bounds": (0, None), "x0": 1j}, ValueError, "bounds need a real x"),
    ],
)
def test_bad_penalties_and_bounds(arguments, error, message):
    with pytest.raises(error, match=message):
        shr.solve(**{"A": A, "y": Y} | arguments)


@pytest.mark.parametrize(
    "prior",
    [
        pylops.SecondDerivative(30),
        pylops.FirstDerivative(30, kind="forward"),
        pylops.Laplacian((5, 6)),
        2 * np.eye(30) - np.eye(30, k=1) - np.eye(30, k=-1),
    ],
)
def test_a_derivative_passed_as_a_prior_warns(prior):
    with pytest.warns(shr.InputWarning, match="pass it as penalty="):
        shr.solve(A, Y, prior=prior, rule=shr.rules.Fixed(0.1))


@pytest.mark.parametrize(
    "prior",
    [pylops.signalprocessing.FFT(30), np.diag(1.0 * (np.arange(30) < 5)), np.tri(30)],
    ids=["Fourier", "support", "integral"],
)
def test_other_priors_do_not(prior):
    assert shr.solve(A, Y, prior=prior, rule=shr.rules.Fixed(0.1)).converged
