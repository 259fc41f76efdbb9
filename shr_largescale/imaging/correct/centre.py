"""Finding the rotation centre of a scan."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...exceptions import InputWarning, warn
from ..io.scan import Scan
from .moments import Estimate, estimate_centre
from .samples import Sample, as_scan, choose_samples, read_slice
from .stripes import stripe_offsets

# Standard errors, in bins, above which the user is told, and the estimate may be set aside.
_LOOSE, _USELESS = 0.15, 0.5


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
    return locate(scan, choose_samples(scan, lambda number: read_slice(scan, number))).centre


def locate(scan: Scan, samples: list[Sample]) -> Estimate:
    """Estimate the centre from the mean of the samples, which is the sinogram of their mean."""
    lost = np.array([sample.bad.all(axis=1) for sample in samples])
    alike = (lost == lost[0]).all(axis=1)
    values = np.mean([s.values for s, same in zip(samples, alike, strict=True) if same], axis=0)
    values, angles = values[~lost[0]], scan.angles[~lost[0]]
    values -= stripe_offsets(values, angles, None)
    centre, doubt = estimate_centre(values, angles, scan.source_distance)
    if doubt <= _LOOSE:
        return Estimate(centre, doubt)
    middle = (values.shape[1] - 1) / 2
    useless = doubt > _USELESS and abs(centre - middle) < 3 * doubt
    outcome = f"the middle, {middle:g}, is used" if useless else f"{centre:.2f} ± {doubt:.2f} bins"
    if values.any():
        turn = np.sort(angles % (2 * np.pi))
        span = 360 - np.degrees(np.diff(turn, append=turn[0] + 2 * np.pi).max())
        cause = "is a limited-angle scan" if span < 165 else "is too noisy, sparse or narrow"
        warn(
            f"This scan of {len(angles)} views over {span:.0f}° {cause}, and cannot fix the "
            f"rotation centre: {outcome}. If you know the centre, pass it to reconstruct.",
            InputWarning,
        )
    return Estimate(middle, _USELESS) if useless else Estimate(centre, min(doubt, _USELESS))
