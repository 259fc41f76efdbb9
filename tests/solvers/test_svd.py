"""The dense path against the definitions, by plain linear solves."""

import numpy as np
import pytest
import scipy.optimize

import shr_largescale as shr
from shr_largescale import rules

from ..helpers import PAPER_RULES, distance, make, psi, tikhonov

norm = np.linalg.norm


@pytest.fixture(params=[(30, 20, False), (20, 30, False), (24, 24, True)], ids=str)
def problem(request):
    m, n, complex_ = request.param
    A, y = make(m, n, 4, complex_=complex_)
    return 7 * A, 3 * y


def lowest_minimum(function, low, high):
    """Brute force: the lowest point of a fine grid, once the final descent is cut off."""
    grid = np.geomspace(low, high, 300)
    values = np.array([function(alpha) for alpha in grid])
    rising = np.flatnonzero(np.diff(values) > 0)
    if not rising.size:
        return high
    best = values[: rising[-1] + 1].argmin()
    bounds = np.log(grid[[max(best - 1, 0), best + 1]])
    return np.exp(scipy.optimize.minimize_scalar(lambda u: function(np.exp(u)), bounds=bounds).x)


@pytest.mark.parametrize("alpha", [1e-5, 3e-2, 20.0])
def test_path_matches_the_definitions(problem, alpha):
    A, y = problem
    path = shr.dense.solve(A, y).path
    x = tikhonov(A, y, alpha)
    for kind in ("hd", "hr", "qo"):
        assert path.psi(alpha, kind) == pytest.approx((psi(A, y, alpha, kind),) * 2, rel=1e-8)
    assert path.solution_norm(alpha) == pytest.approx((norm(x),) * 2, rel=1e-9)
    assert path.residual_norm(alpha) == pytest.approx((norm(A @ x - y),) * 2, rel=1e-9)
    assert distance(path.solution(alpha), x) < 1e-10
    change = (tikhonov(A, y, alpha * 1.0001) - tikhonov(A, y, alpha * 0.9999)) / 0.0002
    assert path.psi(alpha, "qo")[0] == pytest.approx(norm(change), rel=1e-6)


@pytest.mark.parametrize("name", PAPER_RULES)
def test_paper_rules_minimise_their_functionals(problem, name):
    A, y = problem
    result = shr.dense.solve(A, y, 0.01, rule=name)
    rule = result.rule

    def functional(alpha):
        value = psi(A, y, alpha, name[:2])
        if name.endswith("sh1"):
            return value - rule.D * 0.01 * norm(tikhonov(A, y, alpha))
        return value - rule.D * 0.01 / np.sqrt(alpha) if name.endswith("sh2") else value

    low = rule.gamma if "sh" in name else 49e-6
    assert result.norm == pytest.approx(7)
    assert result.alpha == pytest.approx(lowest_minimum(functional, low, 49), rel=1e-3)


@pytest.mark.parametrize("kind", [rules.SH1, rules.SH2])
def test_constants_and_the_exponent_are_in_the_users_units(solve, kind):
    A, y = make(30, 20, 4)
    A, y, eta, D = 7 * A, 3 * y, 0.04, 0.02

    def functional(alpha):
        size = norm(tikhonov(A, y, alpha)) if kind is rules.SH1 else alpha**-0.5
        return psi(A, y, alpha, "hd") - D * eta**0.5 * size

    result = solve(A, y, eta, rule=kind("hd", D, 0.01, s=0.5), alpha_max=30, alpha_rtol=1e-3)
    assert result.at_limit is None
    assert result.alpha == pytest.approx(lowest_minimum(functional, 0.01, 30), rel=2e-3)


@pytest.mark.parametrize("kind", [rules.SH1, rules.SH2])
def test_defaults_with_an_exponent_are_free_of_units(solve, kind):
    A, y = make()
    first = solve(A, y, 0.01, rule=kind("qo", s=0.6))
    second = solve(100 * A, 5 * y, 1.0, rule=kind("qo", s=0.6))
    assert second.alpha == pytest.approx(1e4 * first.alpha, rel=1e-2)


def test_gcv(problem):
    A, y = problem

    def gcv(alpha):
        rest = alpha * np.linalg.inv(A @ A.conj().T + alpha * np.eye(len(y)))
        return norm(rest @ y) / np.trace(rest).real

    result = shr.dense.solve(A, y, rule="gcv")
    assert result.guaranteed
    assert result.alpha == pytest.approx(lowest_minimum(gcv, 49e-6, 49), rel=1e-3)


def test_lcurve(problem):
    A, y = problem

    def minus_curvature(alpha, h=3e-3):
        solutions = [tikhonov(A, y, alpha * np.exp(step)) for step in (-h, 0, h)]
        points = np.log([[norm(A @ x - y), norm(x)] for x in solutions])
        (u, v), (du, dv) = (points[2] - points[0]) / (2 * h), np.diff(points, 2, axis=0)[0] / h**2
        return -(u * dv - v * du) / np.hypot(u, v) ** 3

    result = shr.dense.solve(A, y, rule="lcurve")
    assert result.alpha == pytest.approx(lowest_minimum(minus_curvature, 49e-6, 49), rel=1e-2)


def test_discrepancy_principles(problem, solve):
    A, y = problem
    delta, tight = 0.03 * norm(y), {"alpha_rtol": 1e-4, "rtol": 1e-7}
    x = solve(A, y, 0.2, rule=rules.Discrepancy(delta), **tight).x
    assert norm(A @ x - y) == pytest.approx(delta, rel=1e-4)
    x = solve(A, y, 0.2, rule=rules.GeneralisedDiscrepancy(delta), **tight).x
    assert norm(A @ x - y) == pytest.approx(delta + 0.2 * norm(x), rel=1e-4)


def test_discrepancy_out_of_reach_stops_at_a_limit(solve):
    A, y = make(40, 10, 1)
    assert solve(A, y, rule=rules.Discrepancy(2 * norm(y))).at_limit == "upper"
    assert solve(A, y, rule=rules.Discrepancy(0, alpha_min=1e-5)).alpha == 1e-5


def test_final_descent_is_left_out(solve):
    """ψ_HD is lowest at α_max here, but the choice is the interior minimum."""
    A, y = make(40, 30, 3, noise=0.1)
    result = solve(A, y, rule="hd", alpha_max=100)
    assert psi(A, y, 100, "hd") < psi(A, y, result.alpha, "hd")
    assert result.at_limit is None
    assert result.alpha < 1


def test_alpha_max_is_returned_only_if_the_functional_falls_throughout(solve):
    A, y = make(60, 10, 1, noise=5)
    assert (np.diff([psi(A, y, alpha, "hd") for alpha in np.logspace(-6, 0)]) < 0).all()
    result = solve(A, y, rule="hd", norm=1)
    assert (result.alpha, result.at_limit) == (1, "upper")


def test_without_eta_the_semi_heuristic_rules_are_the_plain_ones(solve):
    A, y = make()
    for eta in (None, 0):
        result = solve(A, y, eta, rule="hr-sh2", norm=1)
        assert result.rule == rules.Heuristic("hr", 1e-6)
        assert result.alpha == solve(A, y, rule="hr", norm=1).alpha
