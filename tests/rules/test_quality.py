"""How good the chosen α is."""

import functools
import itertools

import numpy as np
import pytest
import scipy.ndimage

import shr_largescale as shr


@functools.cache
def with_least_error(kind, size, **options):
    """Return a problem, and the error of its best α."""
    problem = getattr(shr.problems, kind)(size, rng=0, **options)
    dense = shr.dense.solve(problem.A, problem.y)
    alphas = dense.norm**2 * np.logspace(-7, 0, 60)
    return problem, min(problem.error(dense.path.solution(alpha)) for alpha in alphas)


@pytest.mark.parametrize("rule", ["qo-sh1", "qo-sh2", "hd-sh1", "hr-sh2", "auto"])
def test_the_error_falls_with_delta_and_eta(rule):
    """The paper's convergence theorem, with γ proportional to η."""
    errors = []
    for level in (1e-1, 1e-2, 1e-3, 1e-4, 1e-5):
        problem = shr.problems.heat(200, eta_rel=level, noise=level, rng=0)
        errors.append(problem.error(shr.solve(problem.A, problem.y, problem.eta, rule=rule).x))
    assert (np.diff(errors) < 0).all()
    assert errors[-1] < errors[0] / 10


@pytest.mark.parametrize("factor", [0, 1e-12, 0.1, 1, 10])
@pytest.mark.parametrize(
    ("kind", "options"), [("parallel_beam", {"centre_error": 0.05}), ("deblurring", {})]
)
def test_auto_is_near_the_best_alpha_whatever_eta_is_said_to_be(kind, options, factor):
    problem, least = with_least_error(kind, 24, noise=0.03, **options)
    assert problem.error(shr.solve(problem.A, problem.y, factor * problem.eta).x) < 1.3 * least


@pytest.mark.parametrize("level", [0.05, 0.1])
def test_auto_passes_the_dip_after_the_first_singular_value(level):
    problem, least = with_least_error("baart", 200, eta_rel=level, noise=level)
    assert problem.error(shr.solve(problem.A, problem.y, problem.eta).x) < 1.15 * least


@pytest.mark.parametrize(
    "kind", ["sine", "sine_with_prior", "bright_discs", "emission", "transmission", "decay"]
)
def test_the_hard_kinds(kind):
    pytest.importorskip("skimage")
    from benchmarks.study import scoring, small

    ratios = []
    for case in small.cases(getattr(small, kind), "report", 5 if "sine" in kind else 1):
        result, reference = (
            scoring.solve(case, solve)[0] for solve in (shr.solve, shr.dense.solve)
        )
        ratios.append(case.error(result.x) / scoring.least_error(case, reference))
    assert np.median(ratios) < 1.5
    assert max(ratios) < 2.5


def test_a_smooth_error_of_the_operator_also_acts_on_the_constant_that_a_penalty_leaves_free(solve):
    from benchmarks.study import scoring, small

    cases = small.cases(small.penalty, "report")
    case = next(case for case in cases if case.name.startswith("shaw, 2.01%"))
    best = scoring.least_error(case, scoring.solve(case, shr.dense.solve)[0])
    assert case.error(scoring.solve(case, solve)[0].x) < 1.5 * best


def ratio(A, x, y, result):
    """The error over the best α's, from NumPy's SVD."""
    left, s, right = np.linalg.svd(A, full_matrices=False)
    path = s * (y @ left) / (s**2 + s[0] ** 2 * np.logspace(-14, 0, 140)[:, None]) @ right
    return np.linalg.norm(result.x - x) / np.linalg.norm(path - x, axis=1).min()


@pytest.mark.parametrize("slope", [0, 1])
def test_a_loud_mode_below_quiet_ones_is_not_taken_for_noise(solve, slope):
    t = np.linspace(0, 1, 200)
    A, x = 1 / (1 + ((t[:, None] - t) / 0.1) ** 2), t**slope + np.sin(14 * np.pi * t + 1)
    y = A @ x + 0.01 * np.random.default_rng(0).standard_normal(200)
    result = solve(A, y)
    assert ratio(A, x, y, result) < 1.5
    assert result.noise == pytest.approx(0.01, rel=0.25)


@pytest.mark.parametrize("seed", range(4))
def test_faint_noise_is_found_under_a_handful_of_loud_modes(solve, seed):
    t = np.linspace(0, 1, 100)
    A, x = np.exp(np.pi / 2 * t[:, None] * np.cos(np.pi * t)), t
    result = solve(A, A @ x + 1e-3 * np.random.default_rng(seed).standard_normal(100))
    assert result.noise == pytest.approx(1e-3, rel=0.25)
    assert np.linalg.norm(result.x - x) < 0.1 * np.linalg.norm(x)


@pytest.mark.parametrize("seed", range(4))
def test_a_smooth_error_of_the_operator_does_not_blow_x_up_without_eta(solve, seed):
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, 100)
    true, x = np.exp(-20 * t[:, None] * t), np.sin(np.pi * t)
    error = scipy.ndimage.gaussian_filter(rng.standard_normal(true.shape), 10)
    A = true + 0.03 * np.linalg.norm(true, 2) / np.linalg.norm(error, 2) * error
    y = true @ x + 0.02 * rng.standard_normal(100)
    assert np.linalg.norm(solve(A, y).x - x) < np.linalg.norm(x)


@pytest.mark.filterwarnings("ignore::shr_largescale.FitWarning")
@pytest.mark.parametrize(
    ("size", "noise", "penalty"),
    [
        pytest.param(32, 0.02, None, marks=pytest.mark.slow),
        pytest.param(32, 0.02, "gradient", marks=pytest.mark.slow),
        *itertools.product([24], [0.005, 0.05], [None, "gradient"]),
    ],
)
def test_a_large_weight_on_a_ray_that_misses_is_ignored(solve, size, noise, penalty):
    problem = shr.problems.parallel_beam(size, 40, noise=noise, rng=0)
    weights = np.ones(problem.y.shape)
    weights[0, 0] = 1000
    plain, stray = (
        solve(problem.A, problem.y, problem.eta, weights=w, penalty=penalty)
        for w in (None, weights)
    )
    assert stray.rule.gamma == pytest.approx(plain.rule.gamma, rel=1e-3)
    assert stray.alpha == pytest.approx(plain.alpha, rel=0.1)
    assert stray.noise == pytest.approx(plain.noise, rel=0.05)
    assert problem.error(stray.x) < 1.05 * problem.error(plain.x)


@pytest.mark.parametrize("seed", range(2))
def test_exact_data_of_a_random_matrix_show_no_noise(solve, seed):
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((200, 200)), rng.standard_normal(200)
    assert np.linalg.norm(solve(A, A @ x).x - x) < 1e-3 * np.linalg.norm(x)
