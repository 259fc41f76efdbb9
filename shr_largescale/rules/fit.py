"""Split the energy in each band into signal and noise.

The noise per mode is σ² t^κ, with κ = 0 if it is white. The signal per mode falls like a power of t
whose exponent ν may change from band to band, and it may jump. That makes a hidden Markov chain
down the bands, with the state (ν, signal-to-noise ratio). Its posterior is summed exactly on a grid
of σ and κ, so there is no optimiser to go astray and nothing random.
"""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.special
from numpy.typing import NDArray

from ..krylov.spectrum import Floats
from .bands import WIDTH, Bands

# The prior, which was set on the tuning half of the study. Edges, priors and uneven weights bend
# the decay of the signal, and a sine sits in a few modes.
EXPONENTS = (0.4, 1.0, 1.6, 2.5, 4.0)  # ν
SWITCH = 0.15  # the chance, in each band, that ν is drawn anew
JUMP = 0.3  # the scale of the signal's departures from its power law, in the logarithm
COLOURS = (0.0, 0.12, 0.24)  # κ, since a detector's blur and a model's error colour the noise
COLOURED_ODDS = 0.2  # of each κ above 0, against white noise
COLOURED_SHARE = 0.03  # coloured noise is unlikely to hold more of ‖y‖² than this
TAILS = 6  # the degrees of freedom of Student's t, for the misfit of a band
# The likelihood of a band that is far too loud, from outliers or a wrong model. It is higher in
# the remainder, which also holds all the data that A cannot make.
STRAY, STRAY_REMAINDER = 1e-3, 0.02

# Logarithms of the signal-to-noise ratio, and of σ² over the quietest level in the spectrum.
_RATIOS = np.arange(-7, 23, 0.5)
_NOISES = np.arange(3, -8, -0.3)
# The lowest σ on the grid stands for all the lower ones, down to rounding.
_HIDDEN_ODDS = 100
# A band this far above the quietest, in the logarithm, is signal whatever σ is.
_LOUD = 14

Table = NDArray[Any]


class Fit(NamedTuple):
    """The logarithms of the noise per mode and of the signal-to-noise ratio, in each band.

    ``noise_seen`` is False if the bands look like signal all the way down. ``is_close_call``
    says that the other verdict is nearly as likely.
    """

    bands: Bands
    noise: Floats
    ratio: Floats
    noise_seen: bool
    is_close_call: bool = False

    @property
    def shows_level(self) -> bool:
        """Whether `sigma` is an estimate, and not a guess."""
        return self.noise_seen or self.bands.has_data_out_of_range

    @property
    def sigma(self) -> float:
        """The root mean square of the noise, as a share of ‖y‖.

        Each band's share of noise gives an estimate. They are weighted by their precision, which
        goes with the number of modes and the square of that share.
        """
        _, energy, modes = self.bands
        if not self.noise_seen and self.bands.has_data_out_of_range:
            return math.sqrt(energy[-1] / modes[-1])
        if not self.noise_seen:
            remainder = energy[-1] / modes[-1] if modes[-1] >= 1 else math.inf
            return math.sqrt(min(modes @ np.exp(self.noise) / modes.sum(), remainder))
        share = (modes > 0) * scipy.special.expit(-self.ratio)
        return math.sqrt(energy @ share**3 / (modes @ share**2))


def fit(bands: Bands) -> Fit:
    """Return the posterior means."""
    t, _, modes = bands
    quietest, noise, odds = _noise_grid(bands)
    level, filled = bands.level, modes > 0
    first = int(np.flatnonzero((filled & (level > quietest + _LOUD))[:-1]).max(initial=0))
    level_seen = level.clip(quietest - 30, quietest + _LOUD)
    likelihood = _likelihood(bands, level_seen[:, None] - noise, first)
    filtered, evidence = _forward(likelihood)
    evidence += odds
    posterior = np.exp(evidence - evidence.max()).reshape(len(COLOURS), -1)
    hidden = posterior[:, -1].sum() / posterior.sum()
    seen, close = bool(hidden <= 0.5), bool(abs(hidden - 0.5) < 0.25)
    posterior[:, -1] *= not seen
    kept = np.flatnonzero(posterior > 2e-3 * posterior.sum())
    weights = posterior.ravel()[kept] / posterior.ravel()[kept].sum()
    ratio = weights @ _backward(likelihood[:, kept], filtered[:, :, kept]) @ _RATIOS
    remainder = ratio[-1] + 2 * math.log(t[-1] / t[-2])
    ratio = np.concatenate([np.full(first, ratio[0]), ratio, [remainder]])
    # Where the noise hides it, x is no larger than above: so its signal falls at least like t.
    end = int(np.flatnonzero(ratio[:-1] > 0).max(initial=0))
    ratio[end:] = np.minimum.accumulate(ratio[end:] - np.log(t[end:])) + np.log(t[end:])
    mean_noise = noise[:, kept] @ weights
    plain = np.interp(-np.log(t), -np.log(t[filled]), (level - mean_noise)[filled])
    ratio = np.where(ratio > 10, np.maximum(ratio, plain), ratio)
    return Fit(bands, mean_noise, ratio, seen, close)


def _noise_grid(bands: Bands) -> tuple[float, Floats, Floats]:
    """Return the quietest level, each candidate's noise in each band, and their prior log odds.

    The quietest level is the least mean, over four modes or more, from some band to the depth.
    """
    t, energy, modes = bands
    total, count = (np.cumsum(values[-2::-1])[::-1] for values in (energy, modes))
    enough = count >= min(4, count[0])
    means = np.log(total[enough] / count[enough] + 1e-200)
    pivot = means.argmin()
    quietest = means[pivot]
    if count[pivot] < 30 and modes[-1] > 2:  # so few may all be signal, far above the remainder
        lowest = bands.level[:-1][modes[:-1] > 0].min()
        quietest = min(quietest, max(bands.level[-1] + 4, lowest - 12))
    # A spectrum of many decades has few modes, and its noise is no more coloured for that.
    tilt = np.log(t / t[pivot])[:, None] * COLOURS / max(1, math.log(t[0] / t[-1]) / 12)
    noise = quietest + tilt[:, :, None] + _NOISES
    odds = np.zeros(noise.shape[1:])
    share = np.tensordot(modes, np.exp(noise[:, 1:]), 1) / energy.sum()
    odds[1:] = math.log(COLOURED_ODDS) - share / COLOURED_SHARE
    odds[:, -1] += math.log(_HIDDEN_ODDS)
    return quietest, noise.reshape(len(t), -1), odds.ravel()


def _likelihood(bands: Bands, excess: Floats, first: int) -> Table:
    """Return the likelihood with the axes (band from ``first`` on, noise, ratio).

    ``excess`` is the level of each band over each candidate's noise. The energy in n modes is χ²
    with n degrees of freedom. Its deviance goes through Student's t, so that one loud band cannot
    carry the fit. The remainder joins the lowest band, whose signal it inherits in proportion to t.
    """
    t, modes = bands.t, bands.modes[first:]
    signal = np.tile(np.exp(_RATIOS), (len(modes), 1))
    signal[-1] *= t[-1] / t[-2]
    misfit = excess[first:, :, None].astype("f4") - np.log1p(signal).astype("f4")[:, None]
    freedom = bands.freedom[first:, None, None].astype("f4")
    table = (1 + freedom / TAILS * (np.exp(misfit) - 1 - misfit)) ** (-(TAILS + 1) / 2)
    stray = np.append(np.full(len(modes) - 1, STRAY), STRAY_REMAINDER).astype("f4")
    table += (misfit > 0) * stray[:, None, None] + np.float32(1e-7)
    table[-2] *= table[-1]
    return table[:-1]


@functools.cache
def _transitions(jump: float) -> Table:
    """Return the chance of each next ratio, with the axes (ν, ratio, next ratio)."""
    margin = 40
    reached = _RATIOS[0] + 0.5 * np.arange(-margin, len(_RATIOS) + margin)
    departure = reached - _RATIOS[:, None] + WIDTH * np.array(EXPONENTS)[:, None, None]
    chance = (1 + (departure / jump) ** 2 / 2) ** -1.5
    table = chance[..., margin:-margin].copy()
    table[..., 0] += chance[..., :margin].sum(axis=-1)
    table[..., -1] += chance[..., -margin:].sum(axis=-1)
    return (table / table.sum(axis=-1, keepdims=True)).astype("f4")


def _switched(state: Table) -> Table:
    return (1 - SWITCH) * state + SWITCH / len(state) * state.sum(axis=0)


def _forward(likelihood: Table) -> tuple[Table, Floats]:
    """Return the state's chances given the bands so far, and the log evidence for each noise."""
    filtered = np.empty((len(likelihood), len(EXPONENTS), *likelihood.shape[1:]), "f4")
    evidence = np.zeros(likelihood.shape[1])
    state: Table = np.ones(1, "f4")
    for now, band in zip(filtered, likelihood, strict=True):
        np.multiply(state, band, now)
        total = now.sum(axis=0).sum(axis=1)
        evidence += np.log(total)
        now /= total[:, None]
        now += 1e-14  # subnormal numbers are slow
        state = _switched(now) @ _transitions(JUMP)
    return filtered, evidence


def _backward(likelihood: Table, filtered: Table) -> Table:
    """Return the chance of each ratio given all bands, with the axes (band, noise, ratio)."""
    later, marginals = np.ones_like(filtered[0]), np.empty(likelihood.shape, "f4")
    back = _transitions(JUMP).transpose(0, 2, 1).copy()
    for index in reversed(range(len(likelihood))):
        marginals[index] = (filtered[index] * later).sum(axis=0)
        later = _switched((later * likelihood[index]) @ back)
        later /= later.max(axis=0).max(axis=1)[:, None]
        later += 1e-14
    return marginals / marginals.sum(axis=-1, keepdims=True)
