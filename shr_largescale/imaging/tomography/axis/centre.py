"""The axis of a scan: its centre, its tilt and its sense of rotation."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...exceptions import InputWarning, warn
from ...remedies import Message, Setting
from ..operators.base import Array
from .air import beam_levels
from .faults import unshifted
from .moments import LOOSE, Estimate, estimate_centre, inconsistency
from .samples import Sample, as_scan, choose_samples, read_slice
from .shadow import shadow
from .stripes import fine_stripes

_USELESS = 0.5  # a standard error, in bins, above which the estimate may be set aside
_HALF_TURN = 165  # degrees that will do for one
POOLED = 3  # the samples that stand for a volume
# Ratios of the inconsistency of a fan's data, with its own angles and with the opposite ones.
_LIKELY, _CERTAIN = 1.5, 3


def find_centre(sinogram: Any, angles: ArrayLike | None = None) -> float:
    """Return the bin, counted from 0, onto which the rotation axis falls.

    Parameters
    ----------
    sinogram : array_like or Scan
        Of shape (angles, bins), or (angles, slices, bins), of which a few slices are read. Bad
        values, zingers and stripes do no harm. For a fan beam, pass a `Scan`.
    angles : array_like, optional
        In radians. A `Scan` has its own.

    Returns
    -------
    float
        For the ``centre`` of `ParallelBeam`, `FanBeam` and `~shr_largescale.reconstruct`.

    Warns
    -----
    InputWarning
        If the scan cannot fix the centre to 0.15 bins, as when it covers much less than half a
        turn. If it cannot even rule out the middle of the detector, that is returned.

    Notes
    -----
    The moment of degree n of a projection about the true centre holds no harmonic of the angle
    above n. The centre is where the higher ones are least. If the object is wider than the
    detector this holds only roughly, and the centre must lie in the middle seven eighths.

    Examples
    --------
    >>> import numpy as np, shr_largescale as shr
    >>> angles = np.radians(np.arange(180))
    >>> A = shr.imaging.ParallelBeam(64, angles, 100, centre=41.3)
    >>> round(shr.imaging.find_centre(A @ shr.problems.phantom(64), angles), 1)
    41.3
    """
    scan = as_scan(sinogram, angles)
    samples = choose_samples(scan, lambda number: read_slice(scan, number))[:POOLED]
    estimate = locate(samples, scan.angles, scan.source_distance)
    warn_if_loose(estimate, samples[0], scan.angles)
    return settled(estimate, scan.angles, scan.sinogram.shape[-1]).centre


def locate(samples: list[Sample], angles: Array, source_distance: float | None) -> Estimate:
    """Estimate the centre from the mean of the samples, which is the sinogram of their mean."""
    values, angles = _pooled(samples, angles)
    plain = estimate_centre(values, angles, source_distance)
    if plain.doubt <= LOOSE / 3:
        return plain
    # Stripes may be the cause. Taking them out would blunt the edges of a round object, though.
    other = estimate_centre(values - fine_stripes(values), angles, source_distance)
    return other if other.doubt < plain.doubt / 1.5 else plain


def settled(estimate: Estimate, angles: Array, bins: int) -> Estimate:
    """Return the middle of the detector instead, if a limited angle cannot even rule that out."""
    (centre, doubt), middle = estimate, (bins - 1) / 2
    useless = doubt > _USELESS and abs(centre - middle) < 3 * doubt and span(angles) < _HALF_TURN
    return Estimate(middle if useless else centre, min(doubt, _USELESS))


def warn_if_loose(estimate: Estimate, sample: Sample, angles: Array) -> None:
    if estimate.doubt <= LOOSE or not sample.values.any():
        return
    used, angles = settled(estimate, angles, sample.values.shape[1]).centre, angles[sample.views]
    outcome = f"{used:.2f} ± {estimate.doubt:.2f} bins"
    if used == (sample.values.shape[1] - 1) / 2:
        outcome = f"the middle, {used:g}, is used"
    cause = (
        "is too noisy, sparse or narrow"
        if span(angles) >= _HALF_TURN
        else "is a limited-angle scan"
    )
    message = Message(
        f"This scan of {len(angles)} views over {span(angles):.0f}° {cause}, and cannot fix the "
        f"rotation centre: {outcome}. If you know the centre, pass ",
        Setting("centre", code="it to reconstruct"),
        ".",
    )
    warn(message, InputWarning)


def span(angles: Array) -> float:
    """Return the degrees of the circle that the views reach over."""
    turn = np.sort(angles % (2 * np.pi))
    return float(360 - np.degrees(np.diff(turn, append=turn[0] + 2 * np.pi).max()))


def turns_backward(samples: list[Sample], angles: Array, source_distance: float) -> bool:
    """Whether a fan's data are far more consistent with the opposite sense of rotation."""
    values, angles = _pooled(samples, angles)
    values = _aligned(values - fine_stripes(values), angles)
    given, opposite = (inconsistency(values, sign * angles, source_distance) for sign in (1, -1))
    if _LIKELY * opposite < given <= _CERTAIN * opposite:
        warn(
            "The fan may turn the other way than its angles say, but the data do not decide that. "
            "Compare the picture with that from -angles.",
            InputWarning,
        )
    return given > _CERTAIN * opposite


def find_tilt(samples: list[Sample], angles: Array, source_distance: float | None) -> Estimate:
    """Return the centre's change from one slice to the next, or 0, and its standard error."""
    found = [(each.number, *locate([each], angles, source_distance)) for each in samples]
    found = [row for row in found if row[2] <= _USELESS]
    if len(found) < 2:
        return Estimate(0.0, 0.0)
    number, centre, doubt = np.transpose(found)
    line, covariance = np.polyfit(number, centre, 1, w=1 / doubt, cov="unscaled")
    discord = np.sum(((np.polyval(line, number) - centre) / doubt) ** 2) / max(len(found) - 2, 1)
    error = math.sqrt(covariance[0, 0] * max(discord, 1))
    shown = abs(line[0]) > 4 * error and abs(line[0]) * np.ptp(number) > LOOSE
    return Estimate(float(line[0]), error) if shown else Estimate(0.0, 0.0)


def _aligned(values: Array, angles: Array) -> Array:
    """Undo shifts of the views roughly, by making their centres of mass move smoothly."""
    mass = values * shadow(values)
    if not (mass.sum(axis=1) > 0).all() or mass[:, [0, -1]].any() or len(angles) < 16:
        return values
    middles = mass @ np.arange(mass.shape[1]) / mass.sum(axis=1)
    waves = np.cos(angles[:, None] * (np.arange(1, 8) // 2) - np.pi / 2 * (np.arange(7) % 2))
    waves[:, 0] = 1
    return unshifted(values, middles - waves @ np.linalg.lstsq(waves, middles)[0])


def _pooled(samples: list[Sample], angles: Array) -> tuple[Array, Array]:
    views = samples[0].views
    values = np.mean([s.values for s in samples if (s.views == views).all()], axis=0)[views]
    if (levels := beam_levels(values, angles[views])) is not None:
        values -= levels[:, None]
    return values, angles[views]
