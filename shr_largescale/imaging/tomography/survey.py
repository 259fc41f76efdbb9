"""The faults that all rows of a scan share, as its sinograms suggest them before any fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import checks
from ...remedies import Message, Setting
from ..operators.base import Array
from ..statistics import Estimate
from .beams.base import Geometry
from .centre import POOLED, locate, settled
from .faults import SHARED, Fault
from .faults.centre import Centre
from .faults.counting_noise import CountingNoise
from .samples import Sample

_GIVEN_ERROR = 0.1  # how well a centre that the caller gives is taken to be known, in bins


def first_faults(
    geometry: Geometry,
    samples: list[Sample],
    centre: float | None,
    is_counted: bool,
    clean: bool = True,
) -> tuple[tuple[Fault, ...], Estimate]:
    """Return the faults, of which the first is the centre, and the estimate that it rests on."""
    estimate = Estimate(centre, _GIVEN_ERROR)
    if centre is None:
        estimate = locate(samples[:POOLED], geometry.angles, geometry.source_distance)
    value, error = settled(estimate, geometry.angles, geometry.bins)
    faults: list[Fault] = [Centre(float(value), error, is_free=centre is None)]
    if clean:
        model = samples[0].trusted._replace(angles=geometry.angles)
        kinds = (kind for kind in SHARED if is_counted or kind is not CountingNoise)
        faults += [kind.proposed(model) for kind in kinds]
    return tuple(faults), estimate


def given_centres(centre: Any, rows: int, bins: int) -> Array | None:
    """Return the caller's centre, or centres, as an array."""
    if centre is None:
        return None
    if np.ndim(centre) and np.shape(centre) != (rows,):
        raise ValueError(
            f"centre has shape {np.shape(centre)}; pass one number, or one for each of the scan's "
            f"{rows} slices."
        )
    for value in np.ravel(centre):
        if isinstance(value, np.number) and not 0 <= value.real <= bins - 1:
            cause = (
                " is not on the detector. Count it in bins from 0, not from the middle, which is "
                f"{(bins - 1) / 2:g}."
            )
            raise ValueError(Message(Setting("centre", value.item()), cause))
        checks.number("centre", value, zero=True)
    return np.array(centre, float)
