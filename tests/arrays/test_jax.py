"""JAX arrays, which are immutable. CuPy goes through the same code."""

import numpy as np
import pylops
import pytest

import shr_largescale as shr
from shr_largescale.inputs.linear import _matrix_products

from ..helpers import assert_solves, distance, make, tikhonov

jax = pytest.importorskip("jax")
jnp = jax.numpy


# Both ends of this problem's window suit the rule alike, to within single precision.
@pytest.mark.filterwarnings("ignore:The run ended with status 'tie'")
@pytest.mark.parametrize("max_memory", [None, 500])
@pytest.mark.parametrize("dtype", ["f4", "c8", "f8", "c16"])
def test_vectors_stay_in_jax(dtype, max_memory):
    A, y = (array.astype(dtype) for array in make(complex_="c" in dtype))
    with jax.enable_x64(dtype in ("f8", "c16")):
        matrix = jnp.asarray(A)

        def product(M):
            def apply(x):
                assert isinstance(x, jax.Array)
                return M @ x

            return apply

        operator = pylops.FunctionOperator(
            product(matrix), product(matrix.conj().T), 40, 30, dtype=dtype
        )
        result = shr.solve(operator, jnp.asarray(y), 0.01, max_memory=max_memory)
        assert isinstance(result.x, jax.Array)
        assert isinstance(result.path.solution(0.1), jax.Array)
    assert result.x.dtype == dtype
    low, high = result.alpha_bracket
    assert low <= shr.dense.solve(A, y, 0.01, rule=result.rule).alpha <= high
    assert result.converged or (result.status, dtype) == ("tie", "f4")
    exact = tikhonov(A.astype(complex), y.astype(complex), result.alpha)
    assert distance(result.x, exact) <= result.x_error_bound + 1e-13 <= 1e-3


@pytest.mark.parametrize("rule", ["auto", shr.rules.GCV(alpha_min=1e-3)], ids=str)
@pytest.mark.slow
def test_the_general_form(solve, rule):
    A, y = make()
    options = {
        "weights": np.linspace(0, 2, 40),
        "x0": np.full(30, 0.1),
        "prior": np.tri(30) / 20 + np.eye(30),
    }
    moved = {name: jnp.asarray(value) for name, value in options.items()}
    result = solve(jnp.asarray(A), jnp.asarray(y), eta_rel=0.01, rule=rule, **moved)
    assert isinstance(result.x, jax.Array)
    assert distance(result.x, solve(A, y, eta_rel=0.01, rule=result.rule, **options).x) < 3e-3
    # JAX works in single precision here, and the fit of so few modes depends on the precision.
    same = solve(A.astype("f4"), y.astype("f4"), eta_rel=0.01, rule=rule, **options)
    assert same.alpha == pytest.approx(result.alpha, 0.3)


def test_a_pylops_operator_declared_float64_without_x64():
    operator = pylops.CausalIntegration((16, 12), axis=0)
    y = operator @ np.ones((16, 12)) + np.random.default_rng(0).standard_normal((16, 12))
    result = shr.solve(operator, jnp.asarray(y))
    assert isinstance(result.x, jax.Array)
    assert result.x.shape == (16, 12)
    assert_solves(result, operator.todense(), y.ravel())


def test_nan_is_named():
    with pytest.raises(ValueError, match="nan at index 1"):
        shr.solve(jnp.eye(3), jnp.array([1, np.nan, 2]))


def test_norms_of_operators_that_take_only_jax_arrays():
    def only_jax(gain):
        def product(x):
            return x.at[0].multiply(gain)

        return pylops.FunctionOperator(product, product, 5, 5, dtype="f4")

    assert shr.operator_norm(only_jax(3.0)) == pytest.approx(3, rel=1e-5)
    assert shr.estimate_eta(only_jax(3.0), [only_jax(2.5)]) == pytest.approx(0.5, rel=1e-4)
    gain = jnp.arange(1.0, 6)
    for operator in (pylops.Diagonal(gain), pylops.JaxOperator(pylops.Diagonal(gain, dtype="f4"))):
        assert shr.operator_norm(2 * operator) == pytest.approx(10, rel=1e-5)


def test_the_adjoint_of_a_matrix_does_not_transpose_it():
    _, adjoint = _matrix_products(jnp.ones((4, 3)), np.dtype("f4"), jnp, None)
    steps = jax.make_jaxpr(adjoint)(jnp.ones(4)).eqns
    assert [step.primitive.name for step in steps] == ["dot_general"]
