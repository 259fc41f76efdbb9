"""Problems and references shared by the tests. The references use only plain linear algebra."""

import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg

PAPER_RULES = [psi + kind for psi in ("qo", "hd", "hr") for kind in ("", "-sh1", "-sh2")]
ROOT = Path(__file__).parents[1]


def split(values, every):
    """Return two parameters: one of ``every`` so many values, and the rest as a slow sweep."""
    rest = [value for index, value in enumerate(values) if index % every]
    return [
        pytest.param(values[::every], id="some"),
        pytest.param(rest, id="the rest", marks=pytest.mark.slow),
    ]


def gaussian(rng, shape, complex_=False):
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if complex_ else values


def unitary(rng, n, complex_=False):
    return np.linalg.qr(gaussian(rng, (n, n), complex_))[0]


def make(m=40, n=30, decay=3, *, rank=None, complex_=False, noise=0.02, seed=0, values=None):
    """A with singular values from 1 down to 10**-decay, and noisy data from a smooth solution."""
    rng = np.random.default_rng(seed)
    k = min(m, n)
    values = np.logspace(0, -decay, k) if values is None else np.array(values, float)
    values[rank or k :] = 0
    left, right = unitary(rng, m, complex_)[:, :k], unitary(rng, n, complex_)[:, :k]
    A = left * values @ right.conj().T
    y = left @ (values**1.3 * (1 + 0.3 * gaussian(rng, k, complex_)))
    error = gaussian(rng, m, complex_)
    return A, y + noise * np.linalg.norm(y) / np.linalg.norm(error) * error


def tikhonov(A, y, alpha):
    n = A.shape[1]
    stacked = np.vstack([A, np.sqrt(alpha) * np.eye(n)])
    return scipy.linalg.lstsq(stacked, np.concatenate([y, np.zeros(n)]))[0]


def psi(A, y, alpha, kind):
    """The paper's definitions."""
    x = tikhonov(A, y, alpha)
    residual = A @ x - y
    if kind == "hd":
        return np.linalg.norm(residual) / np.sqrt(alpha)
    if kind == "hr":
        shifted = A @ A.conj().T + alpha * np.eye(len(y))
        return np.sqrt(np.vdot(residual, np.linalg.solve(shifted, residual)).real)
    return alpha * np.linalg.norm(np.linalg.solve(A.conj().T @ A + alpha * np.eye(len(x)), x))


def distance(x, reference):
    x, reference = np.asarray(x).ravel(), np.asarray(reference).ravel()
    scale = np.abs(x).max()
    return np.linalg.norm((x - reference) / scale) / np.linalg.norm(x / scale)


def assert_solves(result, A, y):
    """The result has converged, and x is within its bound of an independent x_α."""
    assert result.converged
    assert result.x_error_bound <= 1e-3
    assert distance(result.x, tikhonov(A, y, result.alpha)) <= result.x_error_bound + 1e-13


def assert_same(result, reference):
    """Two runs agree as far as their own bounds promise."""
    assert result.converged
    assert reference.converged
    assert result.alpha_bracket[0] <= reference.alpha_bracket[1] * (1 + 1e-3)
    assert reference.alpha_bracket[0] <= result.alpha_bracket[1] * (1 + 1e-3)
    bound = result.x_error_bound + 1e-3
    assert distance(result.x, reference.path.solution(result.alpha)) <= 1.01 * bound


def forms(path, alpha):
    """Every bound that a path gives, with the axes (quantity, lower or upper, α)."""
    functionals = [path.psi(alpha, kind) for kind in ("hd", "hr", "qo")]
    return np.array([*functionals, path.solution_norm(alpha), path.residual_norm(alpha)])


class Counted:
    """A matrix as an operator that counts its products, and can fail on a chosen one."""

    def __init__(self, A, fail_at=None, error=KeyboardInterrupt):
        self.A, self.shape, self.dtype = A, A.shape, A.dtype
        self.calls, self.fail_at, self.error = 0, fail_at, error

    def _count(self):
        self.calls += 1
        if self.calls == self.fail_at:
            raise self.error

    def matvec(self, x):
        self._count()
        return self.A @ x

    def rmatvec(self, y):
        self._count()
        return self.A.conj().T @ y


def python(*arguments, ranks=None, cwd=ROOT):
    """Run Python in a new process, or in ``ranks`` of them under MPI."""
    command = [sys.executable, *map(str, arguments)]
    if ranks:
        mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which(
            "mpiexec"
        )
        if not (mpiexec and importlib.util.find_spec("pylops_mpi")):
            pytest.skip("needs the extra mpi, and mpiexec")
        command = [mpiexec, "-n", str(ranks), *command]
    return subprocess.run(
        command,
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=300,
        check=False,
    )
