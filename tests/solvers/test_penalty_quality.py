"""The automatic α of the penalties and misfits beyond Tikhonov's, against the truth."""

import numpy as np
import pylops
import pytest
import scipy.linalg

import shr_largescale as shr
from benchmarks import methods, penalties, penalty_cases, wrong_blur
from benchmarks.study import images
from shr_largescale.imaging import Blur, ConeBeam, ParallelBeam
from shr_largescale.penalties import Sparse
from shr_largescale.rules import Fixed
from shr_largescale.solvers.proximal import alpha, steering

from ..helpers import distance, make

UNTOLD = pytest.mark.xfail(strict=True, reason="0.046: the cosines of a step pass for noise")


def test_spikes_under_a_wavelet_are_found():
    case = penalty_cases.spike_train("tune", 1)
    error = case.error(case.solve().x)
    assert error < 0.05 < 0.5 < case.error(case.solve(penalty=None).x)


def test_steps_in_a_signal_need_an_alpha_that_keeps_the_noise_out(monkeypatch):
    case = penalty_cases.case('"tv" on signals', "tune", 21)
    assert penalties.score(case)[0] < 1.25
    monkeypatch.setattr(alpha, "_DERIVATIVE_THRESHOLD", 0)
    assert penalties.score(case)[0] > 1.45


def orthogonal(kind, n):
    if kind == "hadamard":
        return scipy.linalg.hadamard(n) / n**0.5
    return pylops.Identity(n) if kind == "identity" else pylops.signalprocessing.FFT(n)


@pytest.mark.parametrize("kind", ["identity", "fft", "hadamard"])
@pytest.mark.parametrize("penalty", ["l1", "hessian", "tv", "Sparse", "own", "huber"])
def test_an_orthogonal_operator_does_not_shrink_x(kind, penalty):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 256)
    x = np.sin(9 * t) + (t > 0.6)
    options = {"penalty": penalty}
    if penalty == "l1":  # half of its entries are not zero
        x = rng.normal(size=256) * (rng.random(256) < 0.5)
    elif penalty == "Sparse":
        options = {"penalty": Sparse(pylops.signalprocessing.DWT(256, wavelet="db2", level=5))}
    elif penalty == "own":
        options = {"penalty": penalty_cases.HuberVariation(0.05)}
    elif penalty == "huber":
        x, options = rng.normal(size=256), {"likelihood": "huber"}
    A = orthogonal(kind, 256)
    y = A @ x + 0.01 * x.std() * rng.normal(size=256)
    assert distance(x, shr.solve(A, y, **options).x) < 0.02


@pytest.mark.parametrize("most", [0.05, pytest.param(0.02, marks=UNTOLD)])
def test_a_signal_that_is_not_sparse_under_its_transform(most):
    t = np.linspace(0, 1, 256)
    x = np.sin(9 * t) + (t > 0.6)
    y = np.random.default_rng(0).normal(x, 0.01 * x.std())
    result = shr.solve(np.eye(256), y, penalty=Sparse(pylops.signalprocessing.DCT(256)))
    assert distance(x, result.x) < most


def test_cross_validation_lowers_alpha_only_where_x_is_not_very_sparse(monkeypatch):
    rng = np.random.default_rng(0)
    dense, sparse = (rng.normal(size=2000) * (rng.random(2000) < share) for share in (0.5, 0.01))
    noise = 0.01 * rng.normal(size=2000)

    def errors():
        solutions = (
            shr.solve(pylops.Identity(2000), x + noise, penalty="l1").x for x in (dense, sparse)
        )
        return np.array(list(map(distance, (dense, sparse), solutions)))

    checked = errors()
    monkeypatch.setattr(alpha, "_FLAT", 2)
    gain = errors() / checked
    assert gain[0] > 3
    assert gain[1] > 0.9


@pytest.mark.parametrize("seed", [1, 4])
def test_an_ill_conditioned_matrix_is_not_cross_validated_for_its_flat_symbol(seed):
    assert shr.solve(*make(seed=seed), penalty="tv", maxiter=2000).converged


def test_texture_under_an_orthogonal_operator_is_not_taken_for_noise(monkeypatch):
    x = images.scene("brick", 64)
    y = np.random.default_rng(0).normal(x, 0.002)
    options = {"penalty": Sparse(pylops.signalprocessing.DWT2D(x.shape, level=3))}
    result = shr.solve(pylops.Identity(x.shape), y, **options)
    assert (result.at_limit, result.noise) == ("lower", None)
    assert distance(x, result.x) < 1.05 * distance(x, y)
    monkeypatch.setattr(alpha, "_NOT_SPARSE", 1)
    assert distance(x, shr.solve(pylops.Identity(x.shape), y, **options).x) > 1.5 * distance(x, y)


def test_an_x_that_is_not_sparse_at_all_is_not_removed_in_silence():
    y = np.random.default_rng(0).normal(size=500)
    with pytest.warns(shr.FitWarning, match="explains almost none"):
        shr.solve(np.eye(500), y, penalty="l1")
    y[7] = 9
    assert np.argmax(shr.solve(np.eye(500), y, penalty="l1").x) == 7


@pytest.mark.parametrize("index", [1, 4, 6])
def test_huber_shrugs_off_outliers_and_leaves_clean_data_alone(index):
    case = penalty_cases.case('"huber"', "tune", index)
    dirty = penalty_cases.with_outliers(case, np.random.default_rng(0))
    clean = case.error(case.solve().x)
    assert case.error(case.solve(likelihood="huber").x) < 1.03 * clean
    assert case.error(dirty.solve(likelihood="huber").x) < 1.25 * clean


def test_huber_with_a_quadratic_penalty_takes_its_alpha_from_the_papers_rule():
    case = penalty_cases.case('"huber"', "tune", 8)
    assert case.solve(likelihood="huber").alpha == pytest.approx(case.solve().alpha, rel=0.25)


PSF = np.outer([1, 2, 3, 2, 1], [1, 2, 3, 2, 1]) / 81
BEAM = ParallelBeam(48, np.arange(40) * np.pi / 40, 70)


@pytest.mark.filterwarnings("ignore::shr_largescale.SHRWarning")
@pytest.mark.parametrize(
    ("call", "most"),
    [("deblur", 1.25), ("reconstruct", 1.25)],
)
def test_huber_through_deblur_and_reconstruct(call, most):
    rng, truth = np.random.default_rng(0), shr.problems.phantom(48)

    def error(y, **options):
        if call == "deblur":
            return distance(truth, shr.deblur(y, PSF, **options).x)
        return distance(truth, shr.reconstruct(y, BEAM.angles, size=48, centre=34.5, **options).x)

    y = (Blur((48, 48), PSF, boundary="zero") if call == "deblur" else BEAM) @ truth
    y = rng.normal(y, 0.05 * y.std())
    dirty = y + 5 * y.max() * rng.choice([0, 1, -1], y.shape, p=[0.95, 0.025, 0.025])
    assert error(dirty, likelihood="huber") < most * error(y) < error(dirty)


@pytest.mark.filterwarnings("ignore::shr_largescale.FitWarning")
def test_a_true_eta_does_not_harm_a_scan_whose_centre_is_off():
    assert wrong_blur.cost_of_eta(wrong_blur.off_centre("tune", 7, 64)) < 1.05


def test_solve_takes_the_method_of_deblur_for_a_blur():
    A = Blur((32, 32), PSF, boundary="periodic")
    y = np.random.default_rng(0).normal(A @ shr.problems.phantom(32), 0.01)
    result, wanted = shr.solve(A, y, penalty="tv"), shr.deblur(y, PSF, boundary="periodic")
    assert result.method == wanted.method == "ADMM in the Fourier basis"
    assert result.iterations <= 1.2 * wanted.iterations


def test_solve_takes_the_method_and_the_start_of_reconstruct_for_a_cone():
    A = ConeBeam((8, 20, 20), np.arange(30) * np.pi / 15, (12, 30), 80)
    truth = shr.problems.phantom(20) * np.ones((8, 1, 1))
    y = np.random.default_rng(0).normal(A @ truth, 0.05)
    y[3, 4, 5] = 1e30
    options = {"penalty": "tv", "weights": y < 1e20, "rule": Fixed(0.1)}
    first = shr.solve(A, y, callback=lambda state: True, **options)
    assert first.method == "primal–dual"
    assert distance(truth, first.x) < 0.75 * distance(truth, truth.mean())
    black_box = 1 * A
    assert distance(shr.solve(A, y, **options).x, shr.solve(black_box, y, **options).x) < 0.02


def slightly_blurred(name, psf, noise, penalty):
    x = images.scene(name, 64)
    A = Blur(x.shape, psf, boundary="reflect")
    y = np.random.default_rng(0).normal(A @ x, noise * x.std())
    return penalty_cases.Case(name, A, y, x, 0, 0, {"penalty": penalty})


SLIGHT = np.outer([1, 5, 1], [1, 5, 1]) / 49


@pytest.mark.filterwarnings("ignore::shr_largescale.FitWarning")
@pytest.mark.slow
def test_huber_does_not_take_stars_for_outliers(monkeypatch):
    case = slightly_blurred("hubble_deep_field", SLIGHT, 0.015, "gradient")
    clean = case.error(case.solve().x)
    assert case.error(case.solve(likelihood="huber").x) < 1.03 * clean
    monkeypatch.setattr(steering, "_LEAST_LEVEL", 0)
    assert case.error(case.solve(likelihood="huber").x) > 2 * clean


@pytest.mark.filterwarnings("ignore::shr_largescale.FitWarning")
def test_without_a_blur_alpha_stays_high_enough_to_hold_out_the_outliers(monkeypatch):
    case = slightly_blurred("retina", np.ones((1, 1)), 0.15, "tv")
    dirty = penalty_cases.with_outliers(case, np.random.default_rng(7))
    clean = case.error(case.solve().x)
    assert case.error(case.solve(likelihood="huber").x) < 1.03 * clean
    assert case.error(dirty.solve(likelihood="huber").x) < 1.5 * clean
    monkeypatch.setattr(steering, "_FEW_OUTLIERS", 1)
    assert case.error(dirty.solve(likelihood="huber").x) > 3 * clean


def missed(reached):
    return pytest.mark.xfail(strict=True, reason=f"the worst case of the study reaches {reached}")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::shr_largescale.SHRWarning")
@pytest.mark.parametrize("family", penalty_cases.FAMILIES)
def test_the_median_error_is_near_that_of_the_best_alpha(family):
    ratios = [penalties.score(case)[0] for case in penalties.problems(family, "report")[:11]]
    assert np.median(ratios) <= 1.15


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::shr_largescale.SHRWarning")
@pytest.mark.parametrize(
    ("family", "index", "reached"),
    [('"l1"', 26, 2.2), ("Penalty", 8, 1.9), ('"huber"', 21, 2.1), ('"tv" on signals', 24, 3.4)],
)
def test_the_worst_error_is_near_that_of_the_best_alpha(family, index, reached, request):
    ratio = penalties.score(penalties.problems(family, "report")[index])[0]
    assert ratio <= reached
    request.applymarker(missed(reached))
    assert ratio <= 1.6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::shr_largescale.SHRWarning")
def test_huber_shrugs_off_outliers_under_a_slight_blur(request):
    case = slightly_blurred("coins", SLIGHT, 0.015, "tv")
    dirty = penalty_cases.with_outliers(case, np.random.default_rng(3))
    ratio = case.error(dirty.solve(likelihood="huber").x) / case.error(case.solve().x)
    assert ratio <= 3.5
    request.applymarker(pytest.mark.xfail(strict=True, reason="3.3: a large α must hold them out"))
    assert ratio <= 1.25


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::shr_largescale.FitWarning")
@pytest.mark.parametrize(
    ("has_outliers", "reached", "wanted"), [(False, 2.2, 1.03), (True, 5.6, 1.25)]
)
def test_the_worst_cost_of_hubers_misfit(has_outliers, reached, wanted, request):
    clean = penalty_cases.case('"huber"', "report", 22)
    given = penalty_cases.with_outliers(clean, np.random.default_rng(22)) if has_outliers else clean
    ratio = clean.error(given.solve(likelihood="huber").x) / clean.error(clean.solve().x)
    assert ratio <= reached
    request.applymarker(missed(reached))
    assert ratio <= wanted


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::shr_largescale.FitWarning")
def test_a_true_eta_does_not_harm_a_scan_of_limited_angle(request):
    ratio = wrong_blur.cost_of_eta(wrong_blur.off_centre("report", 19))
    assert ratio <= 1.17
    request.applymarker(missed(1.15))
    assert ratio <= 1.05


@pytest.mark.slow
def test_solve_takes_the_steps_of_deblur_with_an_unknown_rim(request):
    case = images.photographs("report")[1]
    ratio = methods.blur(case, "unknown")[2]
    assert ratio <= 10
    request.applymarker(pytest.mark.xfail(strict=True, reason="solve holds the rim to rtol too"))
    assert ratio <= 1.2
