"""The Krylov path against the dense one."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import shr_largescale as shr
from shr_largescale import rules
from shr_largescale.krylov.projected import Watch, project
from shr_largescale.rules.forms import Forms

from ..helpers import PAPER_RULES, Counted, assert_solves, distance, forms, make, tikhonov

SHAPES = {
    "square": {"m": 40, "n": 40},
    "tall": {"m": 60, "n": 30},
    "wide": {"m": 30, "n": 60},
    "deficient": {"m": 40, "n": 40, "rank": 15},
    "complex": {"m": 40, "n": 35, "complex_": True},
}
OTHER_RULES = ["auto", "lcurve", rules.Discrepancy(0.05), rules.GeneralisedDiscrepancy(0.05)]


@pytest.fixture(params=[(s, decay) for s in SHAPES for decay in (2, 12)], ids=str)
def problem(request):
    shape, decay = request.param
    return make(decay=decay, **SHAPES[shape])


@pytest.mark.parametrize("rule", [*PAPER_RULES, *OTHER_RULES], ids=str)
def test_bracket_holds_the_dense_alpha_and_x_is_within_its_bound(problem, rule):
    A, y = problem
    result = shr.solve(A, y, 0.01, rule=rule)
    dense = shr.dense.solve(A, y, 0.01, rule=result.rule, norm=result.norm)
    low, high = result.alpha_bracket
    assert low <= dense.alpha <= high <= 1.25 * low
    assert low <= result.alpha <= high
    assert result.norm == pytest.approx(1, rel=2e-3)
    assert result.guaranteed
    assert_solves(result, A, y)


@pytest.mark.parametrize("rule", ["auto", "qo-sh1", "hr-sh2"])
def test_bounds_hold_at_every_iteration(problem, rule):
    A, y = problem
    alpha = np.logspace(-9, 1, 25)
    dense = shr.dense.solve(A, y, 0.01, rule=shr.solve(A, y, 0.01, rule=rule, norm=1).rule, norm=1)
    exact = forms(dense.path, alpha).mean(axis=1)
    solver = shr.Solver(A)
    solver.setup(y, 0.01, rule=rule, norm=1, rtol=1e-9)
    while not solver.done:
        result = solver.finalize()
        bounds = forms(result.path, alpha)
        assert (bounds[:, 0] <= exact).all()
        assert (exact <= bounds[:, 1]).all()
        assert result.alpha_bracket[0] <= dense.alpha <= result.alpha_bracket[1]
        assert distance(result.x, tikhonov(A, y, result.alpha)) <= result.x_error_bound
        solver.step()
    assert solver.iiter > 3


def test_recurrences_equal_the_small_matrices():
    """Gauss and Gauss–Radau values as (1, 1) entries, from a bidiagonal A that is its own B."""
    rng, k, alpha = np.random.default_rng(0), 6, 0.05
    a, b = rng.uniform(0.3, 1, (2, 12))
    A = np.diag(a) + np.diag(b[1:], -1)
    solver = shr.Solver(A)
    solver.setup(np.eye(12)[0], rtol=1e-12)
    solver.run(niter=k)
    path = solver.finalize().path
    B, C = A[: k + 1, :k], A[: k + 1, : k + 1]
    R = np.linalg.qr(B, "r")
    Rbar = np.vstack([R.T, a[k] * b[k] / R[-1, -1] * np.eye(k)[-1]])

    def entry(L, p):
        return np.linalg.matrix_power(L @ L.T + alpha * np.eye(len(L)), -p)[0, 0] ** 0.5

    assert path.psi(alpha, "hr") == pytest.approx([alpha * entry(L, 3) for L in (C, B)])
    assert path.psi(alpha, "qo") == pytest.approx([alpha * a[0] * entry(L, 4) for L in (R.T, Rbar)])


@pytest.mark.parametrize("alpha", [1e-12, 1e-4, 10])
def test_the_running_error_equals_that_of_the_back_substitution(alpha):
    result = shr.solve(*make(60, 50, 4), rule=rules.Fixed(1e-5))
    steps, watch = result.path.record.spectrum.measure.steps, Watch.start(alpha)
    for count in (0, 1, 2, 7, 7, 30):
        watch, (_, norm, error) = watch.advanced(steps[:count]), project(steps[:count], alpha)
        assert watch.steps == count
        assert watch.error == pytest.approx(error / norm, rel=1e-12, abs=0)


@pytest.mark.parametrize("rule", ["auto", "qo-sh1", "hd-sh2", "hr", "gcv", "lcurve"])
def test_cell_bounds_hold_between_grid_points(rule):
    A, y = make(8, 6, values=[1, 0.9, 1e-1, 1e-2, 9e-3, 1e-4])
    path = shr.dense.solve(A, y, 0.01, rule=rule).path
    resolved, scales, *_ = path.record.criterion
    coarse, fine = np.logspace(-7, 0, 36), np.logspace(-7, 0, 35 * 20, endpoint=False)
    with np.errstate(all="ignore"):
        cells = resolved.objective(Forms(path.record.spectrum, coarse, cells=True), scales)
        points = resolved.objective(Forms(path.record.spectrum, fine), scales)
    for cell, point in zip(cells, points, strict=True):
        inside = point.middle.reshape(35, 20)
        assert (cell.lower[36:, None] <= inside).all()
        assert (inside <= cell.upper[36:, None]).all()


@pytest.mark.parametrize("rule", ["auto", "qo-sh1", "lcurve"])
def test_tight_tolerances(rule):
    A, y = make()
    result = shr.solve(A, y, 1e-3, rule=rule, rtol=1e-10, alpha_rtol=1e-6)
    dense = shr.dense.solve(A, y, 1e-3, rule=result.rule)
    assert result.alpha == pytest.approx(dense.alpha, rel=2e-6)
    assert distance(result.x, tikhonov(A, y, result.alpha)) <= result.x_error_bound <= 1e-10


def test_a_tie_ends_the_run():
    """Two wells of ψ_QO are made equally deep by tuning one entry of y."""
    A = np.diag([1, 1e-2, 1e-4])
    options = {"rule": rules.Heuristic("qo", 1e-8), "norm": 1}

    def data(t):
        return np.array([1, 1e-2, t])

    def difference(t):
        def qo(u):
            return np.linalg.norm(np.exp(u) * A @ data(t) / (np.diag(A) ** 2 + np.exp(u)) ** 2)

        left, right = (
            scipy.optimize.minimize_scalar(qo, bounds=span, options={"xatol": 1e-10}).fun
            for span in ((-17, -10), (-8, -1))
        )
        return left - right

    t = scipy.optimize.brentq(difference, 1e-5, 1e-3, xtol=1e-22)
    with pytest.warns(shr.ConvergenceWarning, match="equally"):
        result = shr.solve(A, data(t), **options)
    assert (result.status, result.converged) == ("tie", False)
    assert result.iterations < 20
    assert result.alpha_bracket[0] < 1e-5 < 1e-3 < result.alpha_bracket[1]
    assert shr.solve(A, data(t * 1.001), **options).alpha > 1e-3
    assert shr.solve(A, data(t / 1.001), **options).alpha < 1e-5


@pytest.mark.parametrize("max_memory", [None, 0])
def test_maxiter_warns_and_returns_the_best_so_far(max_memory):
    A, y = make()
    with pytest.warns(shr.ConvergenceWarning, match="maxiter") as caught:
        result = shr.solve(A, y, 0.01, maxiter=4, max_memory=max_memory)
    assert caught[0].filename == __file__
    assert (result.status, result.converged) == ("maxiter", False)
    assert result.iterations == (4 if max_memory is None else 8)
    assert distance(result.x, tikhonov(A, y, result.alpha)) <= result.x_error_bound < 1


def test_a_run_of_thousands_of_steps_keeps_its_bounds():
    values = np.geomspace(1, 1e-5, 4000)
    y = values + 1e-5 * np.random.default_rng(0).standard_normal(4000)
    result = shr.solve(scipy.sparse.diags_array(values), y, rule=rules.Fixed(1e-6))
    assert result.iterations > 2000
    exact = values * y / (values**2 + 1e-6)
    assert distance(result.x, exact) <= result.x_error_bound <= 1e-3
    lower, upper = result.path.solution_norm(1e-6)
    assert lower <= np.linalg.norm(exact) <= upper


def test_gcv_estimates_its_trace_repeatably():
    problem = shr.problems.blur(30, noise=0.05, rng=0)
    result = shr.solve(problem.A, problem.y, rule=rules.GCV(alpha_min=1e-4))
    exact = shr.dense.solve(problem.A, problem.y, rule="gcv")
    assert result.converged
    assert not result.guaranteed
    assert "not guaranteed" in repr(result)
    assert result.alpha == pytest.approx(exact.alpha, rel=0.25)
    assert shr.solve(problem.A, problem.y, rule=result.rule).alpha == result.alpha
    assert result.path.apply(rules.GCV(alpha_min=1e-4, seed=1)).alpha != result.alpha


def test_all_rules_together_cost_about_one_run():
    A, y = make(200, 200, 4)
    operator = Counted(A)
    path = shr.solve(operator, y, 0.01, rule="qo-sh1").path
    alone = [shr.solve(A, y, 0.01, rule=rule) for rule in PAPER_RULES]
    for rule, reference in zip(PAPER_RULES, alone, strict=True):
        result = path.apply(rule)
        assert (
            reference.alpha_bracket[0] / 1.01 <= result.alpha <= 1.01 * reference.alpha_bracket[1]
        )
        assert_solves(result, A, y)
    calls = operator.calls
    assert calls <= 2.3 * max(result.iterations for result in alone)
    path.apply("hd-sh1")
    assert operator.calls == calls


def test_path_solution_goes_on_for_a_smaller_alpha():
    A, y = make()
    result = shr.solve(A, y)
    alpha = result.alpha / 300
    assert distance(result.path.solution(alpha), tikhonov(A, y, alpha)) <= 1e-3


def test_path_takes_numbers_and_arrays():
    path = shr.solve(*make()).path
    lower, upper = path.residual_norm([[0.1, 1]])
    assert lower.shape == upper.shape == (1, 2)
    assert path.residual_norm(1) == (lower[0, 1], upper[0, 1])
    with pytest.raises(ValueError, match="alpha=0"):
        path.psi(0, "qo")
    with pytest.raises(ValueError, match="psi='gcv'"):
        path.psi(1, "gcv")


@pytest.mark.parametrize("rule", ["auto", "qo-sh1", "hd-sh2", "hr"])
def test_the_filled_in_rule_repeats_the_choice(solve, rule):
    A, y = make()
    result = solve(3 * A, y, eta_rel=0.01, rule=rule)
    assert result.eta == pytest.approx(0.03)
    assert None not in vars(result.rule).values()
    again = solve(3 * A, y, result.eta, rule=result.rule, norm=result.norm)
    assert again.alpha == pytest.approx(result.alpha, rel=0.02)
