"""Total variation: the quality of the automatic α, and the time against PyProximal.

    OMP_NUM_THREADS=1 python -m benchmarks.total_variation quality signals speed picture

Scans are solved with x ≥ 0 and photographs without bounds, all in single precision.
"""

import argparse
import time
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pylops
import pyproximal
import scipy.sparse.linalg
from pyproximal.optimization.primaldual import PrimalDual

import shr_largescale as shr

from . import penalties
from .study import images
from .study.scoring import least_fixed
from .timing import geometric_mean, machine, spread, table

# PrimalDual is given up once it has taken this many times our time, which flatters it.
PATIENCE = 6


class Problem:
    def __init__(self, case):
        self.case, self.y = case, case.y.astype(np.float32)
        self.is_scan = isinstance(case, images.ScanCase)
        if self.is_scan:
            self.A = case.projector(dtype=np.float32)
        else:
            self.A = shr.imaging.Blur(case.y.shape, case.psf, dtype=np.float32)
        weights = np.ones(self.y.size) if case.weights is None else case.weights.ravel()
        self.W = pylops.Diagonal(weights.astype(np.float32), dtype=np.float32)
        self.WA = self.A if case.weights is None else self.W @ self.A

    def solve(self, **options):
        bounds = (0, None) if self.is_scan else None
        return shr.solve(
            self.A, self.y, weights=self.case.weights, penalty="tv", bounds=bounds, **options
        )

    def tikhonov(self, alpha):
        settings = {"damp": alpha**0.5, "atol": 1e-5, "btol": 1e-5, "iter_lim": 1000}
        return scipy.sparse.linalg.lsqr(self.WA, self.W @ self.y.ravel(), **settings)[0]


def score(case):
    """Return the automatic error over the best of both penalties, the noise, and the steps."""
    problem = Problem(case)
    result = problem.solve()
    error = case.error(result.x)
    best = least_fixed(
        lambda alpha: case.error(problem.solve(rule=shr.rules.Fixed(alpha)).x), result.alpha, error
    )
    tikhonov = least_fixed(lambda alpha: case.error(problem.tikhonov(alpha)), 5e-3 * result.norm**2)
    return error / best, error / tikhonov, result.noise / case.sigma, result.iterations


def quality(half):
    scores = {"scans": images.scans(half), "photographs": images.photographs(half)}
    scores = {name: np.array([score(case) for case in cases]) for name, cases in scores.items()}
    scores["all"] = np.vstack(list(scores.values()))
    rows = []
    for name, values in scores.items():
        tv, tikhonov, noise, steps = values.T
        ratios = (f"{value:.2f}" for value in np.percentile(tv, [50, 90, 100]))
        rows.append([name, *ratios, spread(tikhonov), spread(noise), spread(steps, 0)])
    header = ["median", "90th percentile", "worst", "over best Tikhonov", "noise over σ", "steps"]
    table(["error over the best α's", *header], rows)


def signals(half):
    """Steps, steps on a slope and rows of photographs, which are blurred, summed or just noisy."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", shr.SHRWarning)
        penalties.quality(half, ['"tv" on signals'])


class Reached(Exception):
    pass


def primal_dual(problem, alpha, norm, balance, goal, minimiser, limit):
    """Return PrimalDual's time to come within ``goal`` of the minimiser, and where it got to.

    A and the gradient are scaled to equal norms, and ``balance`` is the ratio of the primal step to
    the dual one. The clock stops while the distance is measured.
    """
    A, single = problem.WA * np.float32(8**0.5 / norm), np.float32
    y = (problem.W @ problem.y.ravel()) * single(8**0.5 / norm)
    D = pylops.Gradient(problem.A.dims, kind="forward", dtype=single)
    parts = [pyproximal.L2(b=y), pyproximal.L21(2, sigma=float(4 * alpha / norm**2))]
    box = pyproximal.Box(0.0 if problem.is_scan else -np.inf, np.inf)
    dual = pyproximal.VStack(parts, nn=[A.shape[0], D.shape[0]])
    spent, distance, step = 0.0, np.inf, 0.99 / 4

    def watch(x):
        nonlocal spent, distance, start
        spent += time.process_time() - start
        distance = np.linalg.norm(x - minimiser) / np.linalg.norm(minimiser)
        if distance <= goal or spent > limit:
            raise Reached
        start = time.process_time()

    K, x0 = pylops.VStack([A, D]), np.zeros(A.shape[1], single)
    tau, mu, start = step * balance**0.5, step / balance**0.5, time.process_time()
    try:
        PrimalDual(box, dual, K, x0, tau, mu, niter=10**6, callback=watch)
    except Reached:
        return spent, distance


def race(case):
    """Return our time over PrimalDual's, with plain steps and with the best of four ratios."""
    problem = Problem(case)
    norm = shr.operator_norm(problem.WA)
    start = time.process_time()
    result = problem.solve()
    ours = time.process_time() - start
    minimiser = problem.solve(rule=shr.rules.Fixed(result.alpha), rtol=2e-3).x.ravel()
    distance = np.linalg.norm(result.x.ravel() - minimiser) / np.linalg.norm(minimiser)
    settings = problem, result.alpha, norm
    plain = best = primal_dual(*settings, 1, distance, minimiser, PATIENCE * ours)[0]
    for balance in (1e3, 1e2, 1e4):
        best = min(best, primal_dual(*settings, balance, distance, minimiser, best)[0])
    return ours / plain, ours / best, distance


def speed(half):
    rows = []
    for name, cases in {
        "scans": images.scans(half),
        "photographs": images.photographs(half),
    }.items():
        plain, best, distance = np.transpose([race(case) for case in cases[::5] + cases[2::10]])
        means = (f"{geometric_mean(ratios):.2f}" for ratios in (plain, best))
        rows.append([name, len(plain), *means, f"{best.max():.2f}", spread(100 * distance)])
    header = ["equal steps", "tuned steps", "worst, tuned", "our distance, %"]
    table(["our time over PrimalDual's", "cases", *header], rows)


def picture(half):
    """Draw the manual's figure: each penalty on a scan of few views and on a photograph."""
    scan, photograph = images.scans(half)[15], images.photographs(half)[8]
    columns = {
        "default": {},
        '"gradient"': {"penalty": "gradient"},
        "default, x ≥ 0": {"bounds": (0, None)},
        '"tv", x ≥ 0': {"penalty": "tv", "bounds": (0, None)},
    }
    figure, axes = plt.subplots(2, 5, figsize=(11, 5), layout="constrained")
    for row, case in zip(axes, (scan, photograph), strict=True):
        shown = {"truth": case.truth}
        for name, options in columns.items():
            x = shr.solve(case.operator, case.y, case.eta, weights=case.weights, **options).x
            shown[f"{name}: {case.error(x):.3f}"] = x if case is scan else case.operator.crop(x)
        for ax, (title, x) in zip(row, shown.items(), strict=True):
            ax.imshow(x, cmap="gray", vmin=0, vmax=case.truth.max())
            ax.set_title(title, fontsize=11)
            ax.set_axis_off()
        print(case.name)
    figure.savefig("docs/figures/penalties.png", dpi=90)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (quality, signals, speed, picture)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--half", choices=images.HALVES, default="report")
    options = parser.parse_args()
    print(machine(), end="\n\n")
    for name in options.parts:
        parts[name](options.half)
