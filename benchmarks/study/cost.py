"""The cost of "auto" over that of one LSQR that is told α: python -m benchmarks.study.cost.

LSQR gets the least number of steps that brings it as near to x_α as our x is. Both use one thread.
"""

import time

import numpy as np
import scipy.sparse.linalg

import shr_largescale as shr

from ..timing import table
from .images import scene, spread
from .scoring import IMAGES, families, solve, summary
from .small import SmallCase


class Counted(scipy.sparse.linalg.LinearOperator):
    """WA on flat vectors, with a count of its products."""

    def __init__(self, operator, weights):
        super().__init__(operator.dtype, operator.shape)
        self.operator, self.weights, self.products = operator, weights, 0

    def _matvec(self, x):
        self.products += 1
        return self.weights * self.operator.matvec(x)

    def _rmatvec(self, y):
        self.products += 1
        return self.operator.rmatvec(self.weights * y)


def timed(function):
    start = time.process_time()
    return function(), time.process_time() - start


def ratios(case):
    """Return our products and our time, over LSQR's."""
    weights = 1.0 if case.weights is None else case.weights.ravel()
    ours, theirs, y = Counted(case.operator, 1.0), Counted(case.operator, weights), case.y.ravel()
    options = {"eta": case.eta, "weights": None if case.weights is None else weights, "threads": 1}
    result, our_time = timed(
        lambda: solve(case, lambda *_, **o: shr.solve(ours, y, **o), **options)[0]
    )

    def lsqr(steps):
        limits = {"atol": 0, "btol": 0, "conlim": 0, "iter_lim": steps}
        return scipy.sparse.linalg.lsqr(theirs, weights * y, result.alpha**0.5, **limits)[0]

    exact = lsqr(2 * result.iterations + 10)
    accuracy, short, enough = np.linalg.norm(result.x - exact), 0, 2 * result.iterations
    while enough - short > max(1, enough // 50):
        steps = (short + enough) // 2
        near = np.linalg.norm(lsqr(steps) - exact) <= accuracy
        short, enough = (short, steps) if near else (steps, enough)
    theirs.products = 0
    _, their_time = timed(lambda: lsqr(enough))
    return ours.products / theirs.products, our_time / their_time


def large():
    """Yield a scan and a photograph of 512², with 1% noise. Only their cost is of interest."""
    x, rng = scene("astronaut", 512), np.random.default_rng(0)
    beam = shr.imaging.ParallelBeam(512, np.linspace(0, np.pi, 360, endpoint=False), 726)
    blur = shr.imaging.Blur(x.shape, spread("gaussian", 2, 0, 7), boundary="reflect")
    for name, operator in (("a scan of 512²", beam), ("a photograph of 512²", blur)):
        y = operator @ x
        y += 0.01 * np.sqrt(np.mean(y**2)) * rng.standard_normal(y.shape)
        yield name, SmallCase(name, operator, x, y)


def main():
    rows = [[name, *(f"{ratio:.2f}" for ratio in ratios(case))] for name, case in large()]
    for name, cases in families("report", IMAGES):
        rows.append([name, *map(summary, np.array([ratios(case) for case in cases[::2]]).T)])
    table(["family", "products", "time"], rows)


if __name__ == "__main__":
    main()
