import numpy as np
import pylops
import pytest

import shr_largescale as shr

from .helpers import Counted, make


@pytest.mark.parametrize("top", [1.0, 1.05])
def test_norm_of_a_crowded_spectrum_with_or_without_a_hidden_outlier(top):
    values = np.append(np.linspace(0, 1, 200_000), top)
    assert 0.98 * top <= shr.operator_norm(pylops.Diagonal(values)) <= top * (1 + 1e-12)


@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
def test_norm_of_a_matrix(dtype):
    A = 1e10 * make(complex_=dtype == "c16")[0]
    operator = Counted(A.astype(dtype))
    assert shr.operator_norm(operator) == pytest.approx(1e10, rel=1e-5)
    assert operator.calls < 60


def test_norm_of_zero_and_of_a_real_linear_operator():
    assert shr.operator_norm(np.zeros((3, 2))) == 0
    imaginary = pylops.FunctionOperator(lambda x: 2j * x, lambda y: 2 * y.imag, 5, 5)
    imaginary.clinear = False
    assert shr.operator_norm(imaginary) == pytest.approx(2)


def test_eta_is_the_largest_distance():
    angles = np.linspace(0, np.pi, 20, endpoint=False)
    A, *others = (
        shr.problems.parallel_projector(16, angles, 24, centre=c) for c in (11.5, 11.4, 11.8)
    )
    distances = [np.linalg.norm((A.A - B.A).toarray(), 2) for B in others]
    assert shr.estimate_eta(A, iter(others)) == pytest.approx(max(distances), rel=0.02)
    assert shr.estimate_eta(A, others[0]) == pytest.approx(distances[0], rel=0.02)
    assert shr.estimate_eta(A, [A]) == 0


def test_eta_of_operators_that_differ_by_rounding():
    A = make()[0]
    assert shr.estimate_eta(A, [pylops.MatrixMult(A / 3) * 3]) < 1e-14
