"""The paper's test problems, defined as in Hansen's Regularization Tools, in forms that scale."""

from __future__ import annotations

import math
from typing import Any, Literal

import numpy as np
import pylops
import scipy.fft
import scipy.sparse
import scipy.special

from ..checks import count, number
from ..norms import operator_norm
from .base import Problem, measured
from .images import shapes
from .rays import ray_matrix, shaped

Perturbation = Literal["gaussian", "heat", "tomo"]

_DENSE_ENTRIES = 2048**2


def baart(
    n: int = 400,
    *,
    perturbation: Perturbation = "heat",
    eta_rel: float = 0.01,
    noise: float = 0.01,
    rng: Any = None,
) -> Problem:
    """A severely ill-posed Fredholm equation with kernel exp(s cos t) and solution sin t.

    Parameters
    ----------
    n : int, optional
        The number of unknowns and of data.
    perturbation : {"gaussian", "heat", "tomo"}, optional
        The operator that is scaled and added to the true one. The default is the paper's choice.
        The Gaussian matrix is dense up to 2048² entries and has 32 in a row beyond that.
        ``"tomo"`` needs a square number of unknowns.
    eta_rel : float, optional
        The norm of the perturbation over that of the true operator.
    noise : float, optional
        The norm of the noise over that of the exact data.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    Problem
    """
    n = count("n", n)
    hs, ht = np.pi / (2 * n), np.pi / n
    # exp(s cos t) = Σ sʲ cosʲt / j!, and 24 terms reach rounding level: an exact low-rank form.
    j = np.arange(24)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    s = hs * (np.arange(n)[:, None] + (nodes + 1) / 2)
    left = np.stack([s**p @ weights for p in j], axis=1) * hs / 2 / scipy.special.factorial(j)
    powers = np.cos(ht / 2 * np.arange(2 * n + 1)) ** j[:, None]
    right = ht / 6 * (powers[:, :-1:2] + 4 * powers[:, 1::2] + powers[:, 2::2])
    operator = pylops.MatrixMult(left / math.sqrt(hs * ht)) @ pylops.MatrixMult(right)
    x = -np.diff(np.cos(ht * np.arange(n + 1))) / math.sqrt(ht)
    return _perturbed(operator, x, perturbation, eta_rel, noise, np.random.default_rng(rng))


def heat(
    n: int = 400,
    *,
    perturbation: Perturbation = "gaussian",
    eta_rel: float = 0.01,
    noise: float = 0.01,
    rng: Any = None,
) -> Problem:
    """The inverse heat equation: a Volterra convolution, applied by FFT.

    The parameters are those of `baart`.
    """
    n = count("n", n)
    tau = 20 * np.arange(1, n + 1) / n
    x = np.select(
        [tau < 2, tau < 3, np.arange(n) < n // 2],
        [0.75 * tau**2 / 4, 0.75 + (tau - 2) * (3 - tau), 0.75 * np.exp(-2 * (tau - 3))],
    )
    return _perturbed(_heat(n), x, perturbation, eta_rel, noise, np.random.default_rng(rng))


def blur(
    N: int = 25,
    band: int = 8,
    sigma: float = 0.9,
    *,
    perturbation: Perturbation = "tomo",
    eta_rel: float = 0.01,
    noise: float = 0.01,
    rng: Any = None,
) -> Problem:
    """Gaussian blur of width ``sigma`` on an N × N image, cut off ``band`` pixels out.

    The other parameters are those of `baart`.
    """
    N, sigma = count("N", N), number("sigma", sigma)
    reach = min(count("band", band), N)
    offsets = np.arange(1 - reach, reach)
    entries = np.exp(-(offsets**2) / (2 * sigma**2)) / math.sqrt(2 * np.pi * sigma**2)
    T = scipy.sparse.diags_array(list(entries), offsets=list(offsets), shape=(N, N)).tocsr()

    def apply(x: Any) -> Any:
        return (T @ (T @ x.reshape(N, N)).T).T.ravel()

    operator = pylops.FunctionOperator(apply, apply, N * N, N * N)
    operator.dims = operator.dimsd = (N, N)
    return _perturbed(operator, shapes(N), perturbation, eta_rel, noise, np.random.default_rng(rng))


def tomo(
    N: int = 25,
    f: float = 1.0,
    *,
    perturbation: Perturbation = "gaussian",
    eta_rel: float = 0.01,
    noise: float = 0.01,
    rng: Any = None,
) -> Problem:
    """Tomography of an N × N image along round(f N²) random lines.

    The other parameters are those of `baart`.
    """
    N, rng = count("N", N), np.random.default_rng(rng)
    matrix = _random_rays(N, round(number("f", f) * N * N), rng)
    operator = shaped(matrix, (N, N), matrix.shape[:1])
    return _perturbed(operator, shapes(N), perturbation, eta_rel, noise, rng)


def _heat(n: int) -> pylops.LinearOperator:
    t = (np.arange(n) + 0.5) / n
    length = scipy.fft.next_fast_len(2 * n, real=True)
    transfer = scipy.fft.rfft(t**-1.5 * np.exp(-1 / (4 * t)) / (2 * n * math.sqrt(np.pi)), length)

    def forward(x: Any) -> Any:
        return scipy.fft.irfft(transfer * scipy.fft.rfft(x, length), length)[:n]

    return pylops.FunctionOperator(forward, lambda y: forward(y[::-1])[::-1], n, n)


def _random_rays(N: int, rays: int, rng: np.random.Generator) -> Any:
    first, second = rng.uniform(-N / 2, N / 2, (2, rays, 2))
    return ray_matrix(N, first, second - first)


def _direction(kind: str, rows: int, columns: int, rng: np.random.Generator) -> Any:
    if kind == "gaussian" and rows * columns <= _DENSE_ENTRIES:
        return pylops.MatrixMult(rng.standard_normal((rows, columns)))
    if kind == "gaussian":
        where = np.repeat(np.arange(rows), 32), rng.integers(columns, size=32 * rows)
        entries = rng.standard_normal(32 * rows)
        return pylops.MatrixMult(scipy.sparse.csr_array((entries, where), shape=(rows, columns)))
    if kind == "heat" and rows == columns:
        return _heat(rows)
    if kind == "tomo" and math.isqrt(columns) ** 2 == columns:
        return pylops.MatrixMult(_random_rays(math.isqrt(columns), rows, rng))
    raise ValueError(
        f"perturbation={kind!r} does not suit an operator of shape {(rows, columns)}. Use "
        "'gaussian', 'heat' for a square operator, or 'tomo' for a square number of unknowns."
    )


def _perturbed(
    operator: Any, x: Any, kind: str, eta_rel: float, noise: float, rng: np.random.Generator
) -> Problem:
    direction = _direction(kind, operator.shape[0], operator.shape[1], rng)
    direction.dims, direction.dimsd = operator.dims, operator.dimsd
    eta = number("eta_rel", eta_rel, zero=True) * operator_norm(operator)
    used = operator + eta / operator_norm(direction) * direction if eta else operator
    return measured(used, operator, x, eta, noise, rng)
