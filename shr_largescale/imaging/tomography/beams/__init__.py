"""The geometry of each kind of beam. To add one, subclass `Geometry` and list it below."""

from __future__ import annotations

import numpy as np

from ...io.scan import Scan
from .base import Geometry
from .cone import Cone
from .fan import Fan
from .parallel import Parallel

_KINDS: tuple[type[Geometry], ...] = (Cone, Fan, Parallel)


def geometry_of(scan: Scan, spacing: float, size: int) -> Geometry:
    """Return the first kind that fits the scan."""
    kind = next(kind for kind in _KINDS if kind.fits(scan))
    *rows, bins = scan.sinogram.shape[1:]
    # Whole turns are taken off, or each projector would warn of degrees again.
    angles = np.fmod(scan.angles, 4 * np.pi)
    return kind(angles, int(np.prod(rows)), bins, scan.source_distance, spacing, size)
