"""Whether the data show noise that is correlated from one entry to the next.

Such noise falls with the frequency as a signal does, so a rule takes it for signal, and it leaves
no trace in the residual. It shows in the spectrum of y as a level stretch below the signal, from
which the power falls again. The cosine coefficients of y are fitted with the power

    σ² / (1 − 2ρ cos ω + ρ²) + c / sinᵖ(ω/2).

The first term is autoregressive noise of order one, whose neighbours correlate by ρ. The second is
the signal. The best ρ is tested against ρ = 0.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.fft

from ..arrays.ranks import is_distributed
from ..arrays.vectors import Space, Vector
from ..krylov.spectrum import Floats
from .system import System

_LEAST_LENGTH = 64
_MOST_ENTRIES = 2**15  # no more of y than this is read
_LOWEST = 1 / 40  # the share of the frequencies, from 0 up, that is left to the signal
_BANDS = 12
_MOST_FREEDOM = 200  # of one band, as the model is true only to about 10%

_CORRELATIONS = np.arange(0, 0.96, 0.05)
# A signal is taken to be as smooth as a step at least. The rows of a photograph are rougher.
_SIGNAL_EXPONENTS = np.array([2, 2.5, 3, 4, 6, 8, 12])
_IMAGE_EXPONENTS = np.array([1, 1.25, 1.5, 1.75, *_SIGNAL_EXPONENTS])
_SIGNAL_LEVELS = np.geomspace(1e-2, 1e10, 100)  # in the lowest band, over σ²

_LEAST_CORRELATION = 0.3
_MOST_CORRELATION = 0.87  # above this, the first term of the model may stand for a signal
_ALIKE = 0.2  # two correlations that differ by less may have the same cause
_LEAST_GAIN = 9  # in the deviance, which is χ² with one degree of freedom if ρ = 0
_MOST_DEVIANCE = 2 * _BANDS  # a model with more than this does not describe the spectrum
_MOST_SHARE = 0.4  # of the variance of y; anything larger is taken to be the signal


def noise_correlation(system: System, x: Any) -> float | None:
    """Return the correlation of neighbours in the noise of Wy, if the data show any.

    ``x`` is the solution, as the user gets it.
    """
    model = system.model
    length = model.operator.dimsd[-1]
    if model.range.xp is not np or is_distributed(x) or length < _LEAST_LENGTH:
        return None
    rows = system.data.reshape(-1, length)
    most_rows = max(_MOST_ENTRIES // length, 1)
    rows = rows[:: math.ceil(len(rows) / most_rows), :_MOST_ENTRIES]
    power = np.mean(abs(scipy.fft.dct(rows, norm="ortho")) ** 2, axis=0, dtype=float)
    is_image = len(model.operator.dimsd) > 1
    exponents = _IMAGE_EXPONENTS if is_image else _SIGNAL_EXPONENTS
    correlation = _fitted_correlation(power, len(rows), exponents)
    if correlation is None or _may_come_from_x(system, x, correlation):
        return None
    return correlation


def _may_come_from_x(system: System, x: Any, correlation: float) -> bool:
    """Whether A gives about that ``correlation`` to an x whose own entries have none."""
    model = system.model
    white = np.random.default_rng(0).standard_normal(np.size(x)).astype(x.dtype)
    image = model.weighted(model.A.forward(white))
    return abs(neighbour_correlation(model.range, image) - correlation) < _ALIKE


def neighbour_correlation(space: Space, values: Vector) -> float:
    """Return the correlation of each entry with the next."""
    unit = space.divided(values, space.norm(values) or 1.0)
    return space.total(float(space.xp.vdot(unit[:-1], unit[1:]).real))


def _fitted_correlation(power: Floats, rows: int, exponents: Floats) -> float | None:
    """Fit the model to the mean square of each cosine coefficient over that many ``rows``."""
    length = len(power)
    places = np.geomspace(max(_LOWEST * length, 4), length, _BANDS + 1)
    edges = np.unique(places.round().astype(int))
    counts = np.diff(edges)
    observed = np.add.reduceat(power, edges[:-1]) / counts
    if not observed.all():
        return None
    freedom = 1 / (1 / (rows * counts) + 1 / _MOST_FREEDOM)
    frequency = np.pi * (edges[:-1] + edges[1:] - 1) / (2 * length)

    # The axes of this table are p, c and the band.
    sine = np.sin(frequency / 2)
    signal = _SIGNAL_LEVELS[:, None] * (sine[0] / sine) ** exponents[:, None, None]

    fits = []
    for rho in _CORRELATIONS:
        noise = 1 / (1 - 2 * rho * np.cos(frequency) + rho**2)
        ratio = (observed / (noise + signal)).reshape(-1, len(observed))
        # The likeliest σ² is the mean ratio. The deviance is that of χ² variables.
        variances = ratio @ freedom / freedom.sum()
        deviances = freedom.sum() * np.log(variances) - np.log(ratio) @ freedom
        best = deviances.argmin()
        fits.append((deviances[best], float(rho), variances[best]))

    deviance, correlation, variance = min(fits)
    gain = fits[0][0] - deviance
    share = variance / (1 - correlation**2) / power[1:].mean()
    if gain < _LEAST_GAIN or deviance > _MOST_DEVIANCE or share > _MOST_SHARE:
        return None
    return correlation if _LEAST_CORRELATION <= correlation <= _MOST_CORRELATION else None
