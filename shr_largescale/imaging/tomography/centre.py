"""The rotation centre and the tilt of the axis, as the sinograms show them without a fit."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...exceptions import InputWarning, warn
from ...remedies import Message, Setting
from ..operators.base import Array
from ..statistics import Estimate, is_significant
from .air import air_columns
from .angles import span, visible_share
from .axis.moments import LOOSE, SAMPLING, USELESS, estimate_centre
from .departures import unshifted
from .faults.levels import Levels
from .faults.lone_stripes import LoneStripes
from .faults.model import Model
from .samples import Sample, as_scan, choose_samples, read_row
from .shadow import shadow

POOLED = 3  # the samples that stand for a volume
_CLEARLY = 1.2  # the ratio of two standard errors that decides between their estimates
_HALF_TURN = np.radians(165)  # which will do for one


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
    samples = choose_samples(scan, lambda row: read_row(scan, row))[:POOLED]
    estimate = locate(samples, scan.angles, scan.source_distance)
    warn_if_loose(estimate, samples[0], scan.angles)
    return settled(estimate, scan.angles, scan.sinogram.shape[-1]).value


def locate(
    samples: list[Sample], angles: Array, source_distance: float | None, shifts: Array | None = None
) -> Estimate:
    """Estimate the centre from the mean of the samples, which is the sinogram of their mean.

    What looks suspect may be a fault, or all that there is of the object. So may what all views
    share. Each is set aside only if that gives a clearly better estimate.
    """

    def estimate(models: list[Model], striped: bool = False) -> Estimate:
        views = models[0].seen_views
        sinogram = _pooled(models)[views]
        if shifts is not None:
            sinogram = unshifted(sinogram, shifts[views])
        return estimate_centre(sinogram, angles[views], source_distance, striped=striped)

    models = [each.whole for each in samples]
    best = estimate(models)
    trusted = [_without_lone_stripes(each.trusted) for each in samples]
    if any(own is not whole for own, whole in zip(trusted, models, strict=True)):
        other = estimate(trusted)
        if _CLEARLY * other.error < best.error:
            best, models = other, trusted
    if best.error <= _CLEARLY * SAMPLING / visible_share(angles):  # No estimate can be better.
        return best
    other = estimate(models, striped=True)
    return other if other.error < best.error else best


def _without_lone_stripes(model: Model) -> Model:
    stripes = LoneStripes.proposed(model)
    return replace(stripes, offsets=stripes.departure * stripes.suspects).applied(model)


def settled(estimate: Estimate, angles: Array, bins: int) -> Estimate:
    """Return the middle of the detector instead, if a limited angle cannot even rule that out."""
    centre, error = estimate
    middle = (bins - 1) / 2
    is_useless = error > USELESS and span(angles) < _HALF_TURN
    if is_useless and not is_significant(((centre - middle) / error) ** 2):
        centre = middle
    return Estimate(centre, min(error, USELESS))


def warn_if_loose(estimate: Estimate, sample: Sample, angles: Array) -> None:
    if estimate.error <= LOOSE or not sample.whole.values.any():
        return
    bins = sample.whole.values.shape[-1]
    used = settled(estimate, angles, bins).value
    outcome = f"{used:.2f} ± {estimate.error:.2f} bins"
    if used == (bins - 1) / 2:
        outcome = f"the middle, {used:g}, is used"
    angles = angles[sample.whole.seen_views]
    cause = "is too noisy, sparse or narrow"
    if span(angles) < _HALF_TURN:
        cause = "is a limited-angle scan"
    message = Message(
        f"This scan of {len(angles)} views over {np.degrees(span(angles)):.0f}° {cause}, and "
        f"cannot fix the rotation centre: {outcome}. If you know the centre, pass ",
        Setting("centre", code="it as centre"),
        ".",
    )
    warn(message, InputWarning)


def find_tilt(
    samples: list[Sample], angles: Array, source_distance: float | None, shifts: Array | None
) -> Estimate:
    """Return the centre's change from one row to the next, or 0, and its standard error."""
    found = [(each.number, *locate([each], angles, source_distance, shifts)) for each in samples]
    found = [(row, centre, error) for row, centre, error in found if error <= USELESS]
    if len(found) < 2:
        return Estimate(0.0, 0.0)
    rows, centres, errors = np.transpose(found)
    line, covariance = np.polyfit(rows, centres, 1, w=1 / errors, cov="unscaled")
    chi_square = np.sum(((np.polyval(line, rows) - centres) / errors) ** 2)
    reduced = chi_square / max(len(found) - 2, 1)
    tilt, error = float(line[0]), math.sqrt(covariance[0, 0] * max(reduced, 1))
    if is_significant((tilt / error) ** 2) and abs(tilt) * np.ptp(rows) > LOOSE:
        return Estimate(tilt, error)
    return Estimate(0.0, 0.0)


def _pooled(models: list[Model]) -> Array:
    """Return the mean of the rows that have the same views as the first, less the beam's level."""
    first = models[0]
    alike = [each.values for each in models if (each.seen_views == first.seen_views).all()]
    mean = first._replace(values=np.mean(alike, axis=0))
    sinogram = Levels.proposed(mean).applied(mean).values[:, 0]
    views = first.seen_views
    if shadow(sinogram[views])[:, [0, -1]].any():  # Stripes in the air would pass for an object.
        return sinogram * ~air_columns(sinogram[views], first.angles[views])
    return sinogram
