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


def with_adjoint(matrix, adjoint):
    return pylops.FunctionOperator(matrix.dot, adjoint.dot, *matrix.shape)


def test_an_operator_that_kept_the_adjoint_of_another():
    A = make()[0]
    B = with_adjoint(1.05 * A, A.T)
    with pytest.warns(shr.AdjointWarning, match=r"adjoint of alternatives\[0\] is off"):
        assert shr.estimate_eta(A, [B]) == pytest.approx(0.05, rel=0.02)
    with pytest.warns(shr.AdjointWarning, match="adjoint of A is off"):
        assert shr.estimate_eta(B, [A]) == pytest.approx(0.05, rel=0.02)
    with pytest.warns(shr.AdjointWarning, match="adjoint of A is off"):
        assert shr.operator_norm(B) == pytest.approx(1.05, rel=0.02)
    error = 0.01 * make(seed=1, decay=0)[0]
    with pytest.warns(shr.AdjointWarning):
        assert shr.estimate_eta(A, [with_adjoint(A + error, A.T)]) == pytest.approx(0.01, rel=0.2)


@pytest.mark.parametrize("factor", [0, -1, 2])
def test_a_grossly_wrong_adjoint_is_an_error(factor):
    A = make()[0]
    B = with_adjoint(A, factor * A.T)
    with pytest.raises(ValueError, match="adjoint of A does not match"):
        shr.operator_norm(B)
    with pytest.raises(ValueError, match=r"adjoint of alternatives\[1\] does not match"):
        shr.estimate_eta(A, [A, B])
