"""How a solve with total variation or bounds behaves: its rules, result, units and memory."""

import pickle
import tracemalloc

import numpy as np
import pylops
import pytest
import scipy.sparse.linalg

import shr_largescale as shr
from benchmarks import wrong_blur
from benchmarks.study.scoring import least_fixed
from shr_largescale.problems.images import shapes
from shr_largescale.rules import Auto, Discrepancy, Fixed

from ..helpers import distance

TV = {"penalty": "tv", "bounds": (0, None)}
BOTH = pytest.mark.parametrize("options", [TV, {"bounds": (0, None)}], ids=["tv", "quadratic"])


def scan(size=32, noise=0.03, dtype=np.float64):
    A = shr.problems.parallel_projector(size, np.arange(20) * np.pi / 20, size + 8)
    y = A @ shapes(size)
    y += noise * y.std() * np.random.default_rng(0).normal(size=y.shape)
    return A, y.astype(dtype)


def wrapped(A, forward=None, adjoint=None, dtype=np.float64):
    op = pylops.FunctionOperator(forward or A.matvec, adjoint or A.rmatvec, *A.shape, dtype=dtype)
    op.dims, op.dimsd = A.dims, A.dimsd
    return op


@BOTH
def test_the_result_claims_no_guarantee_and_can_be_pickled(options):
    A, y = scan()
    before = y.copy()
    result = shr.solve(A, y, **options)
    assert (result.status, result.guaranteed) == ("converged", False)
    assert (result.alpha_bracket, result.path, result.at_limit) == (None, None, None)
    assert result.x.shape == A.dims
    assert result.x_error_bound <= 1e-2
    assert 0.7 < result.norm / shr.operator_norm(A) < 1.05
    np.testing.assert_array_equal(y, before)
    copy = pickle.loads(pickle.dumps(result))
    np.testing.assert_array_equal(copy.x, result.x)
    assert repr(copy) == repr(result)


@pytest.mark.parametrize("noise", [0.01, 0.1, 0.5])
def test_the_automatic_alpha_is_near_the_best_and_beats_tikhonov(noise):
    A, y = scan(48, noise)
    result, truth = shr.solve(A, y, **TV), shapes(48)
    others = [shr.solve(A, y, rule=Fixed(result.alpha * 2.0**k), **TV) for k in range(-3, 4)]
    assert distance(truth, result.x) <= 1.25 * min(distance(truth, r.x) for r in others)
    assert distance(truth, result.x) <= 0.8 * distance(truth, shr.solve(A, y).x)


@pytest.mark.parametrize("options", [TV, {"bounds": (0, None), "penalty": "gradient"}])
@pytest.mark.parametrize(("gain", "unit"), [(1e-12, 1e15), (1e14, 1e-9)])
def test_units_do_not_matter_even_in_single_precision(options, gain, unit):
    A, y = scan(dtype=np.float32)
    scaled = wrapped(A, lambda x: gain * A.matvec(x), lambda r: gain * A.rmatvec(r), np.float32)
    plain, result = shr.solve(A, y, **options), shr.solve(scaled, unit * y, **options)
    assert result.x.dtype == np.float32
    assert distance(plain.x, result.x.astype(float) * gain / unit) < 1e-2
    expected = plain.alpha * gain * (unit if options is TV else gain)
    assert result.alpha == pytest.approx(expected, rel=0.25)


@BOTH
@pytest.mark.parametrize("product", ["forward", "adjoint"])
def test_a_run_goes_on_after_ctrl_c_to_the_same_answer(options, product):
    A, y = scan()
    calls, apply = [], A.matvec if product == "forward" else A.rmatvec

    def unreliable(v):
        calls.append(None)
        if len(calls) > 20 and len(calls) % 17 == 0:
            raise KeyboardInterrupt
        return apply(v)

    solver, interruptions = shr.Solver(wrapped(A, **{product: unreliable})), 0
    solver.setup(y, **options)
    while not solver.done:
        try:
            solver.run()
        except KeyboardInterrupt:
            interruptions += 1
            so_far = solver.finalize()
            assert (so_far.status, so_far.x.min() >= 0) == ("unfinished", True)
    assert interruptions
    calls[:] = []
    np.testing.assert_array_equal(solver.finalize().x, shr.solve(wrapped(A), y, **options).x)


@BOTH
def test_a_callback_sees_every_step_and_keeps_its_iterates(options, capsys):
    A, y = scan()
    states = []
    result = shr.solve(A, y, callback=states.append, show=True, **options)
    assert "100%" in capsys.readouterr().out
    assert [state.iterations for state in states] == list(range(1, result.iterations + 1))
    assert (states[-1].alpha, states[-1].alpha_bracket) == (result.alpha, None)
    stop = result.iterations - 5
    early = shr.solve(A, y, callback=lambda state: state.iterations == stop, **options)
    assert (early.status, early.converged) == ("stopped", False)
    np.testing.assert_array_equal(states[stop - 1].x, early.x)


@BOTH
@pytest.mark.parametrize("noise", [0.02, 0.2])
def test_noise_and_residual(options, noise):
    A, y = scan(48, noise)
    result = shr.solve(A, y, **options)
    assert result.residual == pytest.approx(np.linalg.norm(A @ result.x - y) / np.linalg.norm(y))
    if options is TV:
        # With fewer data than unknowns, what the penalty smooths away counts as noise too.
        assert 0.75 < result.noise / np.std(y - A @ shapes(48)) < (1.5 if noise < 0.1 else 1.25)
    else:
        assert result.noise == shr.solve(A, y, rtol=0.5, max_memory=0).noise


def test_a_wrong_model_warns_unless_the_user_chose_alpha():
    A, y = scan()
    with pytest.warns(shr.FitWarning):
        result = shr.solve(A, np.roll(y, 5, axis=1), **TV)
    assert shr.solve(A, np.roll(y, 5, axis=1), rule=Fixed(result.alpha), **TV).residual > 0.1


def test_maxiter_warns():
    with pytest.warns(shr.ConvergenceWarning, match="maxiter"):
        result = shr.solve(*scan(), maxiter=9, **TV)
    assert (result.status, result.iterations) == ("maxiter", 9)


@BOTH
@pytest.mark.parametrize("rule", ["gcv", "qo-sh1", shr.rules.GeneralisedDiscrepancy(1.0)])
def test_other_rules_are_refused(options, rule):
    with pytest.raises(ValueError, match="linear in y"):
        shr.solve(*scan(), 0.1, rule=rule, **options)


def test_limits_on_alpha():
    A, y = scan()
    alpha = shr.solve(A, y, **TV).alpha
    above = shr.solve(A, y, rule=Auto(gamma=10 * alpha), **TV)
    assert (above.alpha, above.at_limit) == (pytest.approx(10 * alpha), "lower")
    below = shr.solve(A, y, alpha_max=alpha / 10, **TV)
    assert (below.alpha, below.at_limit) == (pytest.approx(alpha / 10), "upper")


@pytest.mark.parametrize(
    "options", [{}, {"penalty": None, "bounds": (0, None)}], ids=["tv", "bounds"]
)
@pytest.mark.parametrize("index", [0, 10, 12])
@pytest.mark.filterwarnings("ignore:The image contradicts the psf")
def test_eta_keeps_a_wrong_blur_from_being_undone_too_far(index, options):
    case = wrong_blur.case("tune", index, 64)
    result = shr.deblur(case.y, case.psf, eta=case.eta, **options)

    def error(alpha):
        return case.error(shr.deblur(case.y, case.psf, rule=Fixed(alpha), **options).x)

    assert result.at_limit == "lower"  # so without η, α would be smaller
    assert case.error(result.x) < 1.1 * least_fixed(error, result.alpha, case.error(result.x))


def test_a_limit_from_eta_is_reported_and_gamma_replaces_it():
    A, y = scan()
    free, limited = (shr.solve(A, y, eta_rel=eta, **TV) for eta in (0, 0.5))
    assert (free.at_limit, limited.at_limit) == (None, "lower")
    assert limited.alpha > 3 * free.alpha
    own = shr.solve(A, y, eta_rel=0.5, rule=Auto(gamma=free.alpha / 10), **TV)
    assert own.alpha == pytest.approx(free.alpha, rel=0.15)


def test_on_exact_data_rtol_limits_alpha_and_says_so():
    A, y = scan(noise=0)
    rough, fine = (shr.solve(A, y, rtol=rtol, **TV) for rtol in (1e-2, 1e-3))
    assert (rough.at_limit, fine.at_limit) == ("lower", "lower")
    assert distance(shapes(32), fine.x) < distance(shapes(32), rough.x) / 3


def test_balancing_the_steps_keeps_the_run_short():
    """The first steps suit a noisy x with much fine detail, and this one is nearly flat."""
    A, y = scan()
    alpha = shr.solve(A, y, **TV).alpha
    assert shr.solve(A, y, rule=Fixed(3000 * alpha), maxiter=150, **TV).converged


@pytest.mark.filterwarnings("ignore:The image contradicts the psf")
def test_convergence_is_judged_where_x_is_kept():
    case = wrong_blur.case("tune", 2, 48)
    A, rule = shr.imaging.Blur(case.y.shape, case.psf), Fixed(0.002)
    whole, exact = (shr.solve(A, case.y, penalty="tv", rule=rule, rtol=r) for r in (1e-2, 1e-3))
    frame = shr.deblur(case.y, case.psf, rule=rule)
    assert frame.iterations < 0.7 * whole.iterations
    assert distance(frame.x, A.crop(exact.x)) <= 1e-2


@BOTH
def test_a_discrepancy_that_no_alpha_meets_ends_at_a_limit(options):
    A, y = scan(12, noise=0.3)
    assert shr.solve(A, y, rule=Discrepancy(1e6), **options).at_limit == "upper"
    assert shr.solve(A, y, rule=Discrepancy(1e-3), **options).at_limit == "lower"


@BOTH
def test_data_that_leave_nothing_to_do(options):
    A, y = scan()
    assert shr.solve(A, 0 * y, **options).status == "zero_data"
    with pytest.warns(shr.FitWarning, match="bounds hold the true x"):
        negative = shr.solve(A, -abs(y), **options)
    assert negative.converged
    assert abs(negative.x).max() < 1e-4
    pinned = shr.solve(A, y, rule=Fixed(1), **{**options, "bounds": (0.5, 0.5)})
    assert pinned.converged
    assert (pinned.x == 0.5).all()


@pytest.mark.parametrize("size", [1, 2, 30])
def test_a_constant_is_recovered(size):
    result = shr.solve(np.eye(size), np.full(size, 3.0), penalty="tv")
    assert result.converged
    np.testing.assert_allclose(result.x, 3, rtol=1e-3)


def test_a_faulty_operator_is_named():
    A, y = scan()
    with pytest.raises(ValueError, match="adjoint"):
        shr.solve(wrapped(A, adjoint=lambda r: A.rmatvec(r[::-1]) * 2), y, **TV)
    with pytest.warns(shr.AdjointWarning):
        result = shr.solve(wrapped(A, adjoint=lambda r: 1.03 * A.rmatvec(r)), y, **TV)
    assert distance(result.x, shr.solve(A, y, **TV).x) < 2e-2
    calls = iter(range(10**6))
    with pytest.raises(ValueError, match="NaN or infinity from its forward"):
        shr.solve(wrapped(A, lambda x: A.matvec(x) * (1, np.nan)[next(calls) > 12]), y, **TV)


def test_an_operator_that_returns_its_input_or_a_buffer():
    y, buffer = np.repeat([0.0, 1, 0.5], 20) + 0.1 * np.sin(np.arange(60) ** 2), np.empty(60)
    wanted = shr.solve(np.eye(60), y, **TV).x
    for product in (lambda v: v, lambda v: np.positive(v, out=buffer)):
        A = scipy.sparse.linalg.LinearOperator((60, 60), product, product, dtype=float)
        np.testing.assert_allclose(shr.solve(A, y, **TV).x, wanted, atol=1e-6)


@BOTH
def test_memory_stays_within_what_the_solver_states(options):
    A, y = scan(128)
    solver = shr.Solver(wrapped(A))
    tracemalloc.start()
    try:
        result = solver.solve(y, rtol=1e-3, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.iterations > 60
    assert peak <= solver.memory_usage() <= 60 * result.x.nbytes
