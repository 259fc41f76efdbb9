import numpy as np
import pytest
import scipy.fft

from shr_largescale.terms import differences

SHAPES = [((7,), 1), ((2, 5, 4), 2), ((3, 4, 5), 3), ((2, 1, 6), 2), ((4, 1), 2), ((1,), 1)]


@pytest.mark.parametrize(("shape", "ndim"), SHAPES)
def test_gradient_is_the_forward_difference_with_a_repeated_edge(shape, ndim):
    x = np.asfortranarray(np.random.default_rng(0).normal(size=shape))
    wanted = [np.diff(x, axis=a, append=x.take([-1], axis=a)) for a in range(-ndim, 0)]
    np.testing.assert_array_equal(differences.gradient(x, ndim), wanted)


@pytest.mark.parametrize(("shape", "ndim"), SHAPES)
def test_adjoint(shape, ndim):
    rng = np.random.default_rng(0)
    x, field = rng.normal(size=shape), rng.normal(size=(ndim, *shape))
    assert np.vdot(differences.gradient(x, ndim), field) == pytest.approx(
        np.vdot(x, differences.gradient_adjoint(field))
    )


@pytest.mark.parametrize(("shape", "ndim"), SHAPES)
def test_the_cosine_transform_diagonalises_the_laplacian(shape, ndim):
    x, axes = np.random.default_rng(0).normal(size=shape), range(-ndim, 0)
    np.testing.assert_allclose(
        scipy.fft.dctn(differences.gradient_adjoint(differences.gradient(x, ndim)), axes=axes),
        differences.laplacian_eigenvalues(shape[-ndim:]) * scipy.fft.dctn(x, axes=axes),
        atol=1e-11,
    )
