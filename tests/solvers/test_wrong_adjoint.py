"""With an adjoint that does not match, a result reports only what still holds."""

import numpy as np
import pylops
import pytest
import scipy.signal

import shr_largescale as shr

from ..helpers import distance, make, tikhonov

STEPS = np.repeat(np.random.default_rng(0).random(10), 12)


def shifted(kernel):
    """Return a blur's matrix, and the operator whose adjoint only reverses the kernel."""
    kernel = kernel / kernel.sum()
    matrix, adjoint = (
        np.array([scipy.signal.convolve(unit, taps, "same") for unit in np.eye(len(STEPS))]).T
        for taps in (kernel, kernel[::-1])
    )
    return matrix, pylops.FunctionOperator(matrix.dot, adjoint.dot, len(STEPS))


BELL = scipy.signal.windows.gaussian(40, 8)


@pytest.mark.parametrize(
    ("kernel", "penalty"),
    [(np.ones(20), None), (BELL, None), pytest.param(BELL, "gradient", marks=pytest.mark.slow)],
)
def test_a_shift_by_one_sample_leaves_no_false_claim(kernel, penalty):
    matrix, A = shifted(kernel)
    y = np.random.default_rng(1).normal(matrix @ STEPS, 0.01)
    with pytest.warns(shr.AdjointWarning, match="one sample"):
        result = shr.solve(A, y, penalty=penalty)
    exact = shr.dense.solve(matrix, y, penalty=penalty, rule=shr.rules.Fixed(result.alpha))
    assert (result.status, result.converged, result.guaranteed) == ("adjoint", False, False)
    assert (result.noise, result.alpha_bracket) == (None, None)
    assert 1e-3 < distance(result.x, exact.x) <= result.x_error_bound
    assert result.residual == pytest.approx(distance(y, matrix @ result.x))


def test_a_kernel_of_odd_length_has_no_shift():
    matrix, A = shifted(np.ones(21))
    result = shr.solve(A, np.random.default_rng(1).normal(matrix @ STEPS, 0.01))
    assert (result.status, result.guaranteed) == ("converged", True)


def test_the_dense_path_needs_no_adjoint():
    matrix, A = shifted(np.ones(20))
    y = np.random.default_rng(1).normal(matrix @ STEPS, 0.01)
    with pytest.warns(shr.AdjointWarning):
        result = shr.dense.solve(A, y)
    assert result.converged
    assert distance(result.x, tikhonov(matrix, y, result.alpha)) <= result.x_error_bound


def test_a_mismatch_that_cannot_move_x_by_rtol_still_converges():
    matrix, y = make()
    adjoint = matrix.T + 1e-4 * np.random.default_rng(0).standard_normal(matrix.T.shape)
    A = pylops.FunctionOperator(matrix.dot, adjoint.dot, *matrix.shape)
    with pytest.warns(shr.AdjointWarning):
        result = shr.solve(A, y, rule=shr.rules.Fixed(0.01), rtol=0.02)
    assert result.converged
    assert distance(result.x, tikhonov(matrix, y, 0.01)) <= result.x_error_bound <= 0.02
