"""Problems like those of PyLops' tutorials: one call with no α, against the weights given there.

python -m benchmarks.tutorials
"""

import numpy as np
import pylops
from pylops.optimization.leastsquares import regularized_inversion
from pylops.optimization.sparsity import splitbregman

import shr_largescale as shr
from shr_largescale.problems.images import phantom, shapes

from .timing import spread, table


def sampling(seed):
    """Three sines, of which a fifth of the samples are kept, without noise."""
    x = np.cos(2 * np.pi * np.outer(np.arange(200), [25, 41, 66]) / 2048).sum(axis=1)
    A = pylops.Restriction(200, np.sort(np.random.default_rng(seed).permutation(200)[:40]))
    y, L = A @ x, pylops.SecondDerivative(200)
    tuned = regularized_inversion(A, y, [L], epsRs=[0.1**0.5], damp=0.01, iter_lim=50)[0]
    return x, tuned, shr.solve(A, y, penalty=L)


def derivative(seed):
    """A sine from its integral, with noise of 0.4."""
    x = np.sin(0.3 * np.arange(81))
    A, L = pylops.CausalIntegration(81, sampling=0.3, kind="half"), pylops.SecondDerivative(81)
    y = A @ x + np.random.default_rng(seed).normal(0, 0.4, 81)
    tuned = regularized_inversion(A, y, [L], epsRs=[1], iter_lim=100, atol=1e-5)[0]
    return x, tuned, shr.solve(A, y, penalty=L)


def deblurring(size):
    """A drawing with values up to 250 under a wide Gaussian blur, without noise."""
    x = 250 * shapes(size) / shapes(size).max()
    psf = np.exp(-0.1 * np.arange(-7, 8)[:, None] ** 2 - 0.03 * np.arange(-12, 13) ** 2)
    A = pylops.signalprocessing.Convolve2D(x.shape, psf / psf.sum(), offset=(7, 12))
    y, D = A @ x, [pylops.FirstDerivative(x.shape, axis) for axis in (0, 1)]
    settings = {"mu": 1.5, "epsRL1s": [2, 2], "tol": 1e-4, "iter_lim": 5, "damp": 1e-4}
    tuned = splitbregman(A, y.ravel(), D, niter_outer=10, niter_inner=5, **settings)[0]
    return x, tuned, shr.solve(A, y, penalty="tv")


def _scan(size):
    x = phantom(size)
    A = shr.imaging.ParallelBeam(size, np.arange(150) * np.pi / 150, size)
    return x, A, A @ x


def smooth_scan(size):
    """The Shepp–Logan phantom from 150 views, without noise."""
    x, A, y = _scan(size)
    L = pylops.Laplacian(x.shape, edge=True)
    tuned = regularized_inversion(A, y.ravel(), [L], epsRs=[10], iter_lim=20)[0]
    return x, tuned, shr.solve(A, y, penalty="laplacian")


def blocky_scan(size):
    x, A, y = _scan(size)
    D = [pylops.FirstDerivative(x.shape, axis, edge=True, kind="backward") for axis in (0, 1)]
    settings = {"mu": 1.5, "epsRL1s": [1, 1], "tol": 1e-4, "iter_lim": 20, "damp": 1e-2}
    tuned = splitbregman(A, y.ravel(), D, niter_outer=3, niter_inner=4, **settings)[0]
    return x, tuned, shr.solve(A, y, penalty="tv")


def compare(problem, variants):
    """Return the errors of the tuned solutions, ours, and our steps."""
    rows = []
    for x, tuned, result in map(problem, variants):
        errors = [np.linalg.norm(z.ravel() - x.ravel()) for z in (tuned, result.x)]
        rows.append([*errors / np.linalg.norm(x), result.iterations])
    return np.transpose(rows)


PROBLEMS = {
    "irregular sampling, second derivative": (sampling, range(20)),
    "derivative, second derivative": (derivative, range(20)),
    "deblurring, total variation": (deblurring, [128]),
    "CT, Laplacian": (smooth_scan, [128]),
    "CT, total variation": (blocky_scan, [128]),
}

if __name__ == "__main__":
    rows = []
    for name, arguments in PROBLEMS.items():
        tuned, ours, steps = compare(*arguments)
        medians = (f"{np.median(values):.3g}" for values in (tuned, ours, steps))
        rows.append([name, *medians, spread(ours / tuned)])
    table(["problem", "tuned error", "our error", "our steps", "ratio"], rows)
