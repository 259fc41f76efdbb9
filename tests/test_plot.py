import pickle
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import shr_largescale as shr
from benchmarks.scanner import Scanner
from shr_largescale import rules

from .helpers import make, psi, tikhonov

A, Y = make()
DRAWINGS = [shr.plot.functional, shr.plot.lcurve, shr.plot.bracket, shr.plot.solutions]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "rule", ["auto", "hd-sh2", "gcv", "lcurve", rules.Discrepancy(0.05)], ids=str
)
def test_each_draws_on_the_axes_given(rule):
    result = shr.solve(A, Y, 0.01, rule=rule)
    figure, axes = plt.subplots(4)
    for draw, ax in zip(DRAWINGS, axes, strict=True):
        assert draw(result, ax=ax) is ax
        assert ax.has_data()
    figure.canvas.draw()


def test_the_band_holds_the_functional_and_the_marks_are_in_place():
    result = pickle.loads(pickle.dumps(shr.solve(A, Y, rule="qo")))
    lower, upper, limit, choice = shr.plot.functional(result).lines
    exact = np.array([psi(A, Y, alpha, "qo") for alpha in lower.get_xdata()])
    assert (lower.get_ydata() <= exact * (1 + 1e-9)).all()
    assert (exact <= upper.get_ydata() * (1 + 1e-9)).all()
    assert (limit.get_xdata()[0], choice.get_xdata()[0]) == (result.rule.alpha_min, result.alpha)


def test_the_lcurve_marks_the_solution(solve):
    result = solve(A, Y)
    point = shr.plot.lcurve(result).lines[1].get_xydata()[0]
    x = tikhonov(A, Y, result.alpha)
    assert point == pytest.approx([np.linalg.norm(A @ x - Y), np.linalg.norm(x)], rel=1e-3)


def test_the_spectrum_shows_the_noise_and_survives_a_pickle(solve):
    matrix, y = make(200, 100, 4)
    result, sigma = solve(matrix, y), np.std(y - make(200, 100, 4, noise=0)[1])
    ax = shr.plot.spectrum(pickle.loads(pickle.dumps(result)))
    signal, noise, alpha = ax.lines
    assert noise.get_ydata()[-1] ** 0.5 == pytest.approx(sigma, rel=0.25)
    assert signal.get_ydata()[0] > noise.get_ydata()[0] > signal.get_ydata()[-1]
    assert alpha.get_xdata()[0] == result.alpha
    with pytest.raises(ValueError, match="no fit"):
        shr.plot.spectrum(shr.solve(A, Y, rule="qo"))


def test_the_bracket_closes_on_the_result():
    result = shr.solve(A, Y, 0.01, rule="qo-sh1")
    step, alpha = shr.plot.bracket(result).collections[0].get_paths()[0].vertices.T
    assert np.ptp(np.log10(alpha[step == 1])) > 3
    end = alpha[step == result.iterations]
    assert (end.min(), end.max()) == pytest.approx(result.alpha_bracket)
    with pytest.raises(ValueError, match="no iterations"):
        shr.plot.bracket(shr.dense.solve(A, Y))


@pytest.mark.parametrize(
    ("shape", "shown"), [((5, 6), (5, 6)), ((2, 5, 3), (2, 5, 3)), ((3, 5, 2), (5, 2))]
)
def test_a_strip_of_images(shape, shown):
    ax = shr.plot.solutions(shr.solve(A, Y), factors=(1, 100), shape=shape)
    chosen, smooth = (image.get_array() for image in ax.images)
    assert chosen.shape == shown
    assert np.ptp(smooth) < np.ptp(chosen)


def results_of_every_kind():
    problem, psf = shr.problems.parallel_beam(16, 20, rng=0), np.ones((3, 3)) / 9
    angles, quadratic = np.arange(20) * np.pi / 20, {"penalty": None, "bounds": None}
    image = np.random.default_rng(0).normal(shr.problems.phantom(16)[..., None] * [1, 2, 3], 0.05)
    scan = {"angles": angles, "centre": (problem.y.shape[1] - 1) / 2, "size": 12}
    yield shr.solve(A, Y, penalty="tv")
    yield shr.solve(A, Y, bounds=(-1, None))
    yield shr.solve(A, Y, penalty=np.diff(np.eye(30), axis=0))
    yield shr.solve(A, Y, rule=rules.Fixed(0.1))
    yield shr.solve(A, 0 * Y)
    yield pickle.loads(pickle.dumps(shr.dense.solve(A, Y)))
    for options in ({}, quadratic):
        yield shr.deblur(image, psf, channel_axis=-1, **options)
        yield shr.reconstruct(problem.y, **scan, **options)
        yield shr.reconstruct(np.stack([problem.y] * 2, axis=1), **scan, **options)


@pytest.mark.filterwarnings("ignore::shr_largescale.FitWarning")
def test_every_result_is_drawn_or_told_what_to_call():
    for result in results_of_every_kind():
        ax = shr.plot.solutions(result)
        assert ax.has_data()
        assert len({image.get_array().shape for image in ax.images}) <= 1
        for draw in (shr.plot.functional, shr.plot.lcurve, shr.plot.bracket, shr.plot.spectrum):
            try:
                drawn, message = draw(result).has_data(), ""
            except ValueError as error:
                drawn, message = False, str(error)
            assert drawn or "shr.plot." in message
        plt.close("all")
    with pytest.raises(ValueError, match=r"factors=.*Fixed"):
        shr.plot.solutions(shr.solve(A, Y, penalty="tv"), factors=(1, 2))


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"shr_largescale\[plot\]"):
        shr.plot.lcurve(shr.solve(A, Y))


def test_the_report_shows_the_residual_and_the_corrections():
    result = shr.reconstruct(Scanner(bins=64, views=80, brightness=1.1, flicker=0.02).scan())
    panels = {ax.get_title(): ax for ax in shr.plot.report(result).axes}
    residual = panels["residual, after the corrections"].images[0].get_array()
    assert residual.shape == (80, 64)
    assert residual.std() == pytest.approx(result.noise, rel=0.4)
    levels = panels["beam's level, by view"].lines[0].get_ydata()
    assert levels.mean() == pytest.approx(-np.log(1.1), abs=0.01)
    sharp = shr.deblur(result.x, np.ones((1, 1)), rule=shr.rules.Fixed(1e-3))
    assert "point spread function" in [ax.get_title() for ax in shr.plot.report(sharp).axes]
