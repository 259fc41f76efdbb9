"""Which input reaches which method, and that each honours every option or refuses it by name."""

import inspect

import numpy as np
import pylops
import pytest
import scipy.signal

import shr_largescale as shr
from shr_largescale.arrays.threads import thread_count
from shr_largescale.rules import Auto, Discrepancy, Fixed
from shr_largescale.solvers.methods import METHODS

from ..helpers import distance

pytestmark = pytest.mark.filterwarnings("ignore::shr_largescale.FitWarning")

BELL = scipy.signal.windows.gaussian(7, 1.2)
A = shr.imaging.Blur((16, 16), np.outer(BELL, BELL) / BELL.sum() ** 2, boundary="reflect")
Y = np.random.default_rng(0).normal(A @ shr.problems.phantom(16), 0.005)
INPUTS = {
    "ADMM": {"penalty": "tv"},
    "active set": {"bounds": (0, None)},
    "projected conjugate gradients": {"bounds": (0, None), "max_memory": 0},
    "Golub–Kahan": {},
    "Golub–Kahan in standard form": {"penalty": "gradient"},
    "generalised Krylov subspace": {"penalty": pylops.Gradient((16, 16), kind="forward")},
}


@pytest.fixture(scope="module", params=INPUTS)
def method(request):
    """A function that solves by one method, and its result with no further option."""

    def solve(A=A, **options):
        return shr.solve(A, Y, **INPUTS[request.param] | options)

    plain = solve()
    assert plain.method == request.param
    return solve, plain


def test_every_method_is_reached():
    assert [method.name for method in METHODS[2:]] == list(
        INPUTS
    )  # the cone's tests reach the first
    assert shr.dense.solve(A, Y).method == "full SVD"
    assert f"method: {METHODS[1].name}" in repr(shr.deblur(Y, A.psf))


def test_eta(method):
    solve, plain = method
    result = solve(eta=0.5, rule=Auto())
    assert result.alpha > 1.3 * plain.alpha or result.rule.gamma > 1e6 * plain.rule.gamma
    assert solve(eta_rel=0.5).eta == pytest.approx(result.eta, rel=0.05)
    with pytest.warns(shr.InputWarning, match="eta=3 is at or above"):
        solve(eta=3)


def test_rule(method):
    solve, plain = method
    alpha, delta = plain.alpha, 3 * plain.residual * np.linalg.norm(Y)
    for low, high in ((100 * alpha, 200 * alpha), (alpha / 20, alpha / 10)):
        assert 0.999 * low <= solve(rule=Auto(window=(low, high))).alpha <= 1.001 * high
    assert solve(rule=Auto(gamma=30 * alpha)).alpha >= 29.99 * alpha
    assert solve(rule=Fixed(3 * alpha)).alpha == 3 * alpha
    assert solve(rule=Discrepancy(delta)).residual == pytest.approx(3 * plain.residual, rel=0.15)
    least = solve(rule=Discrepancy(delta / 10, alpha_min=9 * alpha))
    assert (least.alpha, least.at_limit) == (pytest.approx(9 * alpha), "lower")


def test_alpha_max(method):
    solve, plain = method
    result = solve(alpha_max=plain.alpha / 5)
    assert (result.alpha, result.at_limit) == (pytest.approx(plain.alpha / 5), "upper")


def test_norm(method):
    solve, plain = method
    assert solve(norm=2 * plain.norm).norm == 2 * plain.norm
    with pytest.warns(shr.InputWarning, match="norm=.* is too small"):
        solve(norm=plain.norm / 3)


def test_rtol(method):
    solve, plain = method
    rtol = plain.x_error_bound / 10
    if plain.method == "active set":  # which has reached rounding already
        with pytest.warns(shr.ConvergenceWarning, match="precision"):
            assert not solve(rtol=rtol, rule=Fixed(plain.alpha)).converged
        return
    assert solve(rtol=rtol, rule=Fixed(plain.alpha)).x_error_bound <= rtol


def test_alpha_rtol(method):
    solve, plain = method
    residual = 3 * plain.residual
    result = solve(alpha_rtol=0.01, rtol=1e-3, rule=Discrepancy(residual * np.linalg.norm(Y)))
    assert result.residual == pytest.approx(residual, rel=0.01)


def test_maxiter(method):
    with pytest.warns(shr.ConvergenceWarning, match="maxiter"):
        assert method[0](maxiter=3).iterations == 3


def test_max_memory(method):
    """The basis gives way to the limit, and an active set to conjugate gradients."""
    plain, usage = method[1], []
    for limit in (0, None):
        solver = shr.Solver(A)
        result = solver.solve(Y, rule=plain.rule, **INPUTS[plain.method] | {"max_memory": limit})
        assert distance(result.x, plain.x) < 0.02
        usage.append(solver.memory_usage())
    assert usage[0] == usage[1] if plain.method == "ADMM" else usage[0] < usage[1]
    assert plain.path or usage[0] < 60 * Y.nbytes


def test_x0(method):
    solve = method[0]
    x0 = np.random.default_rng(0).random(Y.shape)
    result = solve(x0=x0, rule=Fixed(1e6))
    assert distance(result.x - result.x.mean(), x0 - x0.mean()) < 0.05


def test_weights(method):
    solve, plain = method
    result = solve(weights=3, rule=Fixed(9 * plain.alpha))
    assert distance(result.x, plain.x) < 0.02 < distance(solve(rule=result.rule).x, plain.x)


def test_prior(method):
    solve, plain = method
    if INPUTS[plain.method]:
        with pytest.raises(ValueError, match="prior cannot be combined"):
            solve(prior=2 * np.eye(256))
    else:
        assert solve(prior=2 * np.eye(256)).alpha == pytest.approx(4 * plain.alpha, rel=0.2)


def test_threads(method):
    seen = set()
    op = pylops.FunctionOperator(
        lambda x: seen.add(thread_count()) or A.matvec(x), A.rmatvec, *A.shape
    )
    op.dims = op.dimsd = A.dims
    method[0](op, threads=5, rule=Fixed(0.01))
    assert seen == {5}


def test_show(method, capsys):
    method[0](show=True, rule=Fixed(0.01))
    assert "100%" in capsys.readouterr().out


def test_callback(method):
    result = method[0](callback=lambda state: state.x.shape == Y.shape and state.iterations == 4)
    assert (result.status, result.iterations) == ("stopped", 4)


def test_no_option_is_left_out():
    options = set(inspect.signature(shr.solve).parameters) - {"A", "y", "eta_rel"}
    assert {name for name in options if f"test_{name}" not in globals()} == {
        "penalty",
        "bounds",
        "likelihood",
    }
