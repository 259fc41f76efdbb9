import numpy as np
import pylops
import pytest
import scipy.integrate

import shr_largescale as shr
from shr_largescale import problems

# Computed in GNU Octave with P. C. Hansen's Regularization Tools: the five largest singular
# values, the Frobenius norm, some entries, and the norm of the solution.
HANSEN = {
    "baart": (
        [
            3.2286771056465415,
            0.6313620159917597,
            0.07159826614034308,
            0.004776800698363013,
            0.00023666606974415879,
        ],
        3.290611346452329,
        {
            (0, 0): 0.005564522323558346,
            (26, 0): 0.00616268067106367,
            (200, 199): 0.00557081056622577,
            (399, 200): 0.00551952934333271,
            (399, 399): 0.0011567692239212116,
        },
        1.2533109160381077,
    ),
    "heat": (
        [
            0.3552971733380999,
            0.18777626568950223,
            0.12162268250390698,
            0.08484714583328329,
            0.062186600779205806,
        ],
        0.43980304022483657,
        {
            (0, 0): 2.2083793448639054e-86,
            (26, 0): 0.0009499683829020103,
            (200, 199): 3.422336544917582e-29,
            (399, 200): 0.0012128839357211302,
            (399, 399): 2.2083793448639054e-86,
        },
        4.922470768117972,
    ),
    "blur": (
        [
            0.9884645710012239,
            0.9714087390558528,
            0.9714087390558519,
            0.9546472033471679,
            0.9436304143701063,
        ],
        7.721262672456593,
        {
            (0, 0): 0.1964875840640683,
            (26, 0): 0.05717011762042105,
            (200, 199): 0.0,
            (624, 312): 0.0,
            (624, 624): 0.1964875840640683,
        },
        None,
    ),
}

SMALL = {
    "baart": lambda **options: problems.baart(64, **options),
    "heat": lambda **options: problems.heat(64, **options),
    "blur": lambda **options: problems.blur(12, **options),
    "tomo": lambda **options: problems.tomo(12, 1.5, **options),
    "width": lambda **options: problems.deblurring(16, **options),
    "shape": lambda **options: problems.deblurring(16, width_error=0, true_shape="disc", **options),
    "centre": lambda **options: problems.parallel_beam(12, 10, **options),
    "angles": lambda **options: problems.fan_beam(
        12, 9, centre_error=0, angle_error=0.1, **options
    ),
}


@pytest.mark.parametrize("name", HANSEN)
def test_against_regularization_tools(name):
    values, frobenius, entries, solution_norm = HANSEN[name]
    problem = getattr(problems, name)(rng=0)
    A = problem.A_true.todense()
    assert np.linalg.svd(A, compute_uv=False)[:5] == pytest.approx(values, rel=1e-9)
    assert np.linalg.norm(A) == pytest.approx(frobenius, rel=1e-10)
    for index, value in entries.items():
        assert A[index] == pytest.approx(value, rel=1e-10, abs=1e-17)
    if solution_norm:
        assert np.linalg.norm(problem.x_true) == pytest.approx(solution_norm, rel=1e-10)


def test_baart_has_sinh_on_the_right():
    problem, h = problems.baart(noise=0), np.pi / 800
    cell = scipy.integrate.quad(lambda s: 2 * np.sinh(s) / s, 399 * h, 400 * h)[0] / np.sqrt(h)
    assert problem.y[-1] == pytest.approx(cell, rel=1e-4)


def test_tomo_has_the_published_norm_and_density():
    A = problems.tomo(rng=0).A_true.A
    assert A.shape == (625, 625)
    assert np.linalg.norm(A.toarray(), 2) == pytest.approx(28, rel=0.03)
    assert A.nnz / 625 == pytest.approx(34, rel=0.04)


@pytest.mark.parametrize("name", SMALL)
def test_eta_and_delta_are_true_and_the_seed_repeats(name):
    problem = SMALL[name](noise=0.03, rng=1)
    A, true = problem.A.todense(), problem.A_true.todense()
    clean = true @ problem.x_true.ravel()
    assert np.linalg.norm(A - true, 2) == pytest.approx(problem.eta, rel=0.02)
    assert np.linalg.norm(problem.y.ravel() - clean) == pytest.approx(problem.delta)
    assert problem.delta == pytest.approx(0.03 * np.linalg.norm(clean))
    assert pylops.utils.dottest(problem.A)
    assert np.array_equal(SMALL[name](noise=0.03, rng=1).y, problem.y)
    assert not np.array_equal(SMALL[name](noise=0.03, rng=2).y, problem.y)
    assert shr.solve(problem.A, problem.y, problem.eta).x.shape == problem.x_true.shape


@pytest.mark.parametrize("make", [problems.baart, problems.heat])
def test_the_paper_problems_scale(make):
    problem = make(50_000, rng=0)
    assert problem.error(shr.solve(problem.A, problem.y, problem.eta).x) < 0.5


def test_ray_lengths_against_sampling():
    rng = np.random.default_rng(0)
    points, directions = rng.uniform(-4, 4, (20, 2)), rng.standard_normal((20, 2))
    directions[:4] = (1, 0), (0, -1), (1, 1), (-1, 1)
    matrix = problems.ray_matrix(5, points, directions).toarray()
    steps, edges = np.arange(-12, 12, 1e-4), np.arange(-2.5, 3)
    for row, point, direction in zip(matrix, points, directions, strict=True):
        x, y = (point + steps[:, None] * direction / np.linalg.norm(direction)).T
        assert row == pytest.approx(1e-4 * np.histogram2d(-y, x, edges)[0].ravel(), abs=2e-4)


@pytest.mark.parametrize("distance", [None, 150])
def test_projections_of_a_disc(distance):
    """A ray that passes a disc's centre at distance d has the chord 2√(r² − d²)."""
    theta, offset = np.array([0, 0.7, np.pi / 2, 4])[:, None], (np.arange(80) - 36.3) * 1.2
    y, x = np.ogrid[49.5:-50:-1, -49.5:50]
    image = 1.0 * (np.hypot(x - 12, y + 7) < 25)
    across, along = 12 * np.cos(theta) - 7 * np.sin(theta), -12 * np.sin(theta) - 7 * np.cos(theta)
    options = {"centre": 36.3, "spacing": 1.2}
    if distance:
        A = problems.fan_projector(100, theta, 80, distance, **options)
        d = (across * distance - offset * (along + distance)) / np.hypot(offset, distance)
    else:
        A, d = problems.parallel_projector(100, theta, 80, **options), across - offset
    chords = 2 * np.sqrt((625 - d**2).clip(0))
    assert np.linalg.norm(A @ image - chords) < 0.025 * np.linalg.norm(chords)


@pytest.mark.parametrize(
    "build",
    [
        lambda angles: problems.parallel_projector(8, angles, 12),
        lambda angles: problems.fan_projector(8, angles, 12, 30),
    ],
)
def test_angles_that_look_like_a_count_or_like_degrees(build):
    with pytest.warns(shr.InputWarning, match=r"one angle.*np.linspace\(0, np.pi, 180"):
        assert build(180).dimsd == (1, 12)
    for degrees in (np.arange(180), np.linspace(-60, 60, 41), np.arange(0, 15.0)):
        with pytest.warns(shr.InputWarning, match="np.radians"):
            build(degrees)
    for radians in (0.3, [2], np.linspace(0, 4 * np.pi, 50), np.arange(90) * 1.9416110387):
        assert build(radians).dimsd == (np.size(radians), 12)
