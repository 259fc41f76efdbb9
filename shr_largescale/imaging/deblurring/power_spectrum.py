"""A model of the power spectrum of a blurred image, fitted by Whittle's (1953) likelihood.

The power at the frequency ω is c·|K|² / ω^(2ν) + σ²·exp(−s²ω²). K is the transfer function of the
blur, and s is the distance over which the noise is correlated.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.signal

from ...arrays.missing import nearest_known
from ...inputs.system import Noise
from ..operators.base import Array

_LEAST_GRAIN = 0.4  # the s, in pixels, below which the noise counts as white
_LEAST_GAIN = 0.1  # in the mean log-likelihood, for which a model is preferred
_LEAST_FREQUENCIES, _MOST_STEPS = 200, 30
_SCALES = np.array(
    [1, 2, 1, 5]
)  # about how far a unit of each parameter moves the log of the power


class Fit(NamedTuple):
    cost: float
    """Minus the mean log-likelihood."""
    slope: float
    """ν."""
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

        low = squares <= np.quantile(squares, 0.1)
        level = np.median((power * squares**1.3 / (gain + 1e-12))[low])
        p = np.array([np.log(level), 1.3, np.log(np.quantile(power, 0.1)), 0])
        for _ in range(_MOST_STEPS):  # Fisher's scoring
            signal, noise = parts = np.exp(np.clip(p @ slopes, -60, 60)) * [gain, ones]
            model = signal + noise
            design = np.einsum("ijk,ik->jk", slopes, parts / model)[: 3 + grainy]
            information = (design * shares) @ design.T + 1e-4 * np.eye(len(design))
            step = np.linalg.solve(information, design @ (shares * (power / model - 1)))
            p[: len(step)] += step / max(abs(step * _SCALES[: len(step)]).max(), 1)
            p[1::2] = np.clip(p[1::2], 0, (3, 9))
            if step @ information @ step < 1e-4:
                break
        cost = shares @ (np.log(model) + power / model)
        variance, absorbed = shares @ noise, shares @ (noise * signal / (signal + noise))
        found = Noise(self._unit * float(np.sqrt(variance)), float(absorbed / variance))
        return Fit(float(cost), float(p[1]), float(p[3] ** 0.5), found)

    def can_show(self, psf: Array) -> bool:
        return (
            len(self._power) >= _LEAST_FREQUENCIES and self._power.max() > 1e-10 and psf.sum() != 0
        )

    def correlated_noise(self, psf: Array) -> Noise | None:
        """Return the noise, unless white noise explains the image as well."""
        if len(self.shape) > 2 or not self.can_show(psf):
            return None
        fit = self.fit(psf, grainy=True)
        shown = fit.grain > _LEAST_GRAIN and fit.cost < self.fit(psf).cost - _LEAST_GAIN
        return fit.noise if shown else None
