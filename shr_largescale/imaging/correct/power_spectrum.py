"""A model of the power spectrum of a blurred image, fitted by Whittle's (1953) likelihood.

The power at the frequency ω is c·|K|² / ω^(2ν) + σ²·exp(−s²ω²). K is the transfer function of the
blur, and s is the distance over which the noise is correlated.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.optimize
import scipy.signal

from ...arrays.missing import nearest_known
from ...inputs.system import Noise
from ..operators.base import Array

_LEAST_GRAIN = 0.3  # the s, in pixels, below which the noise counts as white
_LEAST_GAIN = 0.01  # in the mean log-likelihood, for which a model is preferred


class Fit(NamedTuple):
    cost: float
    """Minus the mean log-likelihood."""
    grain: float
    noise: Noise


class PowerSpectrum:
    """The mean periodogram of ``windows``, which has the shape (count, *dims)."""

    def __init__(self, windows: Array) -> None:
        self.shape = shape = windows.shape[1:]
        axes = tuple(range(1, windows.ndim))
        taper = np.ones(())
        for n in shape:
            taper = np.multiply.outer(taper, scipy.signal.windows.tukey(n + 2, 0.5)[1:-1])
        centred = np.array([nearest_known(window, ~np.isfinite(window)) for window in windows])
        centred -= centred.mean(axes, keepdims=True)
        self._unit = float(centred.std()) or 1.0
        waves = scipy.fft.rfftn((taper * centred / self._unit).astype("f4"), axes=axes)
        power = np.mean(abs(waves) ** 2, axis=0) / np.sum(taper**2)
        turns = np.ix_(*map(scipy.fft.fftfreq, shape[:-1]), scipy.fft.rfftfreq(shape[-1]))
        squares = np.broadcast_to(sum((2 * np.pi * t) ** 2 for t in turns), power.shape)
        self._used = squares > (4 * np.pi / max(shape)) ** 2
        self._power, self._squares = power[self._used].astype(float) + 1e-14, squares[self._used]
        self._rings = np.sqrt(self._squares * 100).astype(np.intp)

    def fit(self, psf: Array, grainy: bool = False) -> Fit:
        """Return the best model for this blur, with white noise unless it may be ``grainy``."""
        cuts = (max(k - n, 0) // 2 for n, k in zip(self.shape, psf.shape, strict=True))
        psf = psf[tuple(slice(cut, None) for cut in cuts)]  # the transform cuts the other end
        gains = abs(scipy.fft.rfftn(psf.astype("f4") / psf.sum(), self.shape))[self._used] ** 2
        # Frequencies that are alike in ω and in K are pooled.
        cells = 40 * self._rings + np.clip(-2 * np.log(gains + 1e-30), 0, 39).astype(np.intp)
        counts = np.bincount(cells)
        shares, filled = counts[counts > 0] / len(cells), counts > 0
        power, gain, squares = (
            np.bincount(cells, values)[filled] / counts[filled]
            for values in (self._power, gains, self._squares)
        )
        logs, ones, zeros = np.log(squares), np.ones_like(power), np.zeros_like(power)
        slopes = np.array([[ones, -logs, zeros, zeros], [zeros, zeros, ones, -squares]])

        def cost(p: Array) -> tuple[float, Array]:
            parts = np.exp(np.clip(p @ slopes, -60, 60)) * [gain, ones]
            model = parts.sum(axis=0)
            pull = shares * (1 - power / model) / model
            return shares @ (np.log(model) + power / model), np.einsum(
                "ijk,ik->j", slopes, parts * pull
            )

        low = squares <= np.quantile(squares, 0.1)
        signal = np.median((power * squares**1.3 / (gain + 1e-12))[low])
        start = np.array([np.log(signal), 1.3, np.log(np.quantile(power, 0.1)), 0])
        limits = [(None, None), (0, 3), (None, None), (0, 9 * grainy)]
        best = scipy.optimize.minimize(cost, start, jac=True, bounds=limits, method="L-BFGS-B")
        signal, noise = np.exp(np.clip(best.x @ slopes, -60, 60)) * [gain, ones]
        variance, absorbed = shares @ noise, shares @ (noise * signal / (signal + noise))
        found = Noise(self._unit * float(np.sqrt(variance)), float(absorbed / variance))
        return Fit(float(best.fun), float(best.x[3] ** 0.5), found)

    def correlated_noise(self, psf: Array) -> Noise | None:
        """Return the noise, unless white noise explains the image as well."""
        if len(self.shape) > 2 or len(self._power) < 200 or not psf.sum():
            return None
        fit = self.fit(psf, grainy=True)
        shown = fit.grain > _LEAST_GRAIN and fit.cost < self.fit(psf).cost - _LEAST_GAIN
        return fit.noise if shown else None
