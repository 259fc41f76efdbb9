"""Whether the spectrum can tell noise from signal at all.

Without regularisation, a mode with the eigenvalue t gives x the energy |y_t|²/t. For a signal that
energy does not grow as t falls, which is the discrete Picard condition. For white noise it grows
like 1/t. Where no such growth can be shown, as for an orthogonal A, the data may all be signal, and
regularisation has nothing to remove.
"""

from __future__ import annotations

import numpy as np
import scipy.special

from ..krylov.spectrum import ExactMeasure, Floats
from .bands import Bands, mean_eigenvalues
from .fit import Fit

SIGNIFICANCE = 1e-3
# A mildly ill-posed problem with few modes shows too little growth to pass the test. Its noise is
# believed if x is plainly smooth, and inversion amplifies the noise's energy at least this much.
LEAST_AMPLIFICATION = 5
# From this many modes on, weaker signs of growth and of a smooth x may add up to that belief.
_MANY_MODES = 40


def judged(found: Fit, modes: ExactMeasure) -> Fit:
    """Return the fit, with no noise seen if the spectrum cannot tell that noise from signal.

    ``modes`` is the measure that gives each mode the same mass.
    """
    if not (found.noise_seen or found.is_close_call) or found.bands.has_data_out_of_range:
        return found
    t = mean_eigenvalues(found.bands, modes)
    p_growth, p_decay = _p_values(found.bands, t)
    if p_growth <= SIGNIFICANCE:
        return found

    counts = found.bands.modes
    amplification = t[counts > 0].max() * np.average(1 / t[:-1], weights=counts[:-1])
    has_evidence = p_decay <= SIGNIFICANCE
    if counts.sum() >= _MANY_MODES:
        has_evidence = p_decay * p_growth <= 10 * SIGNIFICANCE
    if not has_evidence or amplification < LEAST_AMPLIFICATION:
        return found._replace(noise_seen=False, is_close_call=False)
    return found


def shows_growth(found: Fit, modes: ExactMeasure) -> bool:
    """Whether the bands prove that there is noise, and do not merely suggest it."""
    if found.bands.has_data_out_of_range:
        return True
    p_growth, _ = _p_values(found.bands, mean_eigenvalues(found.bands, modes))
    return p_growth <= SIGNIFICANCE


def _p_values(bands: Bands, t: Floats) -> tuple[float, float]:
    """Return the least p-values of F-tests that x has more, or less, energy per mode lower down.

    Each test compares a run of bands with the run that follows it. ``t`` is the mean eigenvalue
    in each band.
    """
    filled = bands.modes > 0
    freedom = bands.freedom[filled]
    energy_of_x = (bands.energy / t)[filled] / bands.modes[filled]

    # Entry (i, j) of each table is a sum over the bands from i to j.
    pooled_freedom = np.triu(np.tile(freedom, (len(freedom), 1))).cumsum(axis=1)
    pooled_energy = np.triu(np.tile(freedom * energy_of_x, (len(freedom), 1))).cumsum(axis=1)

    p_growth = p_decay = 1.0
    for split in range(1, len(freedom)):
        above = np.s_[:split, split - 1, None]
        below = np.s_[split, split:]
        # If both runs have the same variance, this share has a beta distribution.
        share = pooled_energy[above] / (pooled_energy[above] + pooled_energy[below] + 1e-300)
        p = scipy.special.betainc(pooled_freedom[above] / 2, pooled_freedom[below] / 2, share)
        p_growth = min(p_growth, float(p.min()))
        p_decay = min(p_decay, 1 - float(p.max()))
    return p_growth, p_decay
