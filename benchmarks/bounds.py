"""Bounds on smooth kernels, by each of the two methods: python -m benchmarks.bounds.

Every problem has x ≥ 0 and the automatic α. The minimiser comes from SciPy's `nnls`.
"""

import sys
import time
import warnings
from unittest import mock

import numpy as np
import pylops
import scipy.linalg
import scipy.optimize

import shr_largescale as shr
from shr_largescale.solvers import methods

from .study.images import log_uniform
from .timing import table

PENALTIES = None, "gradient", "laplacian"


def peaks(size, rng):
    """Return one to three bell curves."""
    t = np.linspace(0, 1, size)
    bells = [
        rng.uniform(0.3, 1) * np.exp(-(((t - rng.uniform(0.2, 0.8)) / rng.uniform(0.03, 0.1)) ** 2))
        for _ in range(rng.integers(1, 4))
    ]
    return np.sum(bells, axis=0)


def decay_kernel(size, samples=200):
    return np.exp(-np.geomspace(1e-3, 10, samples)[:, None] / np.geomspace(1e-3, 10, size))


def decays(rng, size=100):
    return decay_kernel(size), peaks(size, rng)


def many_decays(rng):
    return decays(rng, 1000)


def impedance(rng):
    """The distribution of relaxation times, whose data are complex."""
    kernel = 1 / (1 + 1j * np.geomspace(1e-2, 1e4, 60)[:, None] * np.geomspace(1e-5, 1e3, 100))
    return kernel, peaks(100, rng)


def decays_on_two_axes(rng):
    kernel = decay_kernel(24, 30)
    return np.kron(kernel, kernel), np.outer(peaks(24, rng), peaks(24, rng))


def blurred_image(rng):
    """An operator of high rank, for which an active set is the wrong method."""
    row = scipy.linalg.toeplitz(np.exp(-((np.arange(32) / rng.uniform(1, 2)) ** 2) / 2))
    return np.kron(row, row), shr.problems.phantom(32)


KINDS = {decays: 24, impedance: 24, decays_on_two_axes: 3, many_decays: 3, blurred_image: 3}


def problem(kind, seed):
    """Return a matrix, x, and data with 0.01% to 3% of noise."""
    rng = np.random.default_rng([seed, *kind.__name__.encode()])
    matrix, x = kind(rng)
    clean = matrix @ x.ravel()
    noise = rng.standard_normal(clean.view(float).size).view(clean.dtype)
    level = log_uniform(1e-2 if kind is blurred_image else 1e-4, 3e-2, rng)
    return matrix, x, clean + level * np.linalg.norm(clean) / np.linalg.norm(noise) * noise


def penalty_matrix(name, shape):
    """Return L for a named penalty, from its definition."""
    if name is None:
        return np.eye(np.prod(shape))
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    axes = range(1, units.ndim)
    D = np.hstack([np.diff(units, axis=axis).reshape(len(units), -1) for axis in axes]).T
    return D if name == "gradient" else D.T @ D


def minimiser(matrix, y, L, alpha):
    """Return the real x ≥ 0 that minimises ‖Ax − y‖² + α‖Lx‖²."""
    stacked = np.vstack([matrix.real, matrix.imag, np.sqrt(alpha) * L])
    target = np.concatenate([y.real, y.imag, np.zeros(len(L))])
    kept = stacked.any(axis=1)
    return scipy.optimize.nnls(stacked[kept], target[kept], maxiter=100 * len(L))[0]


class Counted(pylops.LinearOperator):
    """A matrix as a black box, with a count of its products."""

    def __init__(self, matrix, dims):
        super().__init__(dtype=matrix.dtype, dims=dims, dimsd=matrix.shape[:1])
        self.matrix = matrix
        self.products = 0

    def _matvec(self, x):
        self.products += 1
        return self.matrix @ x

    def _rmatvec(self, y):
        self.products += 1
        return (y.conj() @ self.matrix).conj()


def measure(kind, seed, penalty):
    """Return the products, the seconds, the distance to the minimiser, and the ratio of errors."""
    matrix, x, y = problem(kind, seed)
    A = Counted(matrix, x.shape)
    start = time.process_time()
    result = shr.solve(A, y, bounds=(0, None), penalty=penalty)
    seconds = time.process_time() - start
    L = penalty_matrix(penalty, x.shape)
    exact = minimiser(matrix, y, L, result.alpha)
    distance = np.linalg.norm(result.x.ravel() - exact) / np.linalg.norm(exact)
    ratio = np.nan
    if x.size <= 100:
        others = [minimiser(matrix, y, L, result.alpha * f) for f in np.logspace(-5, 3, 33)]
        least = min(np.linalg.norm(other - x) for other in others)
        ratio = np.linalg.norm(result.x - x) / least
    return A.products, seconds, distance, ratio


def row(kind, penalty, is_active_set):
    with mock.patch.object(methods, "is_affordable", return_value=is_active_set):
        found = [measure(kind, seed, penalty) for seed in range(KINDS[kind])]
    products, seconds, distance, ratio = np.transpose(found)
    cells = [
        kind.__name__.replace("_", " "),
        penalty or "none",
        "active set" if is_active_set else "projected CG",
        f"{np.median(products):.0f} / {products.max():.0f}",
        f"{np.median(seconds):.2f}",
        f"{distance.max():.0e}",
    ]
    if is_active_set and np.isfinite(ratio).all():
        return [*cells, f"{np.exp(np.log(ratio).mean()):.2f} / {ratio.max():.2f}"]
    return [*cells, ""]


def main():
    warnings.simplefilter("ignore", shr.SHRWarning)
    rows = []
    for kind in KINDS:
        cases = [(penalty, True) for penalty in PENALTIES] if KINDS[kind] > 3 else [(None, True)]
        for penalty, is_active_set in [*cases, (None, False)]:
            rows.append(row(kind, penalty, is_active_set))
            print(*rows[-1], sep=" | ", file=sys.stderr, flush=True)
    heads = ["products", "seconds", "distance", "error over the best α's"]
    table(["problem", "penalty", "method", *heads], rows)


if __name__ == "__main__":
    main()
