"""What the aliasing of sharp edges adds to the noise against which α is set.

A detector's bins sample a sharp edge too coarsely for the projector to match. x can fit most of
that error with ripples, so the residual hardly shows it. And it is the same in neighbouring views,
so more views do not average it out, as they do noise. It therefore acts like a further variance

    k · (views / bins) · (ρ² − σ²),

where σ is the noise, and ρ is what the second differences along the detector would take it to be.
"""

from __future__ import annotations

import numpy as np

from ..operators.base import Array

_SHARE = 0.15  # This k was fitted, on objects with sharp edges and on textures.
# Aliasing leaves a residual too. Data that are this much rougher than theirs are exact instead.
_ROUGHEST = 6


def variance_of_bends(values: Array, weights: Array) -> float:
    """Return ρ² for weighted (views, rows, bins). Values that are left out do not count."""
    least = np.minimum(weights[..., 1:-1], np.minimum(weights[..., :-2], weights[..., 2:]))
    squares = np.square(least * np.diff(values, 2), dtype=float)
    return float(squares.sum() / (6 * (int(np.count_nonzero(least)) or 1)))


def variance_factor(noise: float, bends: float, views_per_bin: float) -> float:
    """Return the factor by which aliasing raises σ², for σ = ``noise`` and ρ² = ``bends``."""
    if not noise:
        return 1.0
    excess = np.clip(bends / noise / noise - 1, 0, _ROUGHEST**2)
    return float(1 + _SHARE * views_per_bin * excess)
