"""Whether a fan turns the way that its angles say. A coarse fit with each sense decides."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...exceptions import InputWarning, holding_warnings, warn
from ..operators.base import Array
from ..parts.alpha import ROUGH
from ..statistics import is_significant
from .beams.base import Geometry
from .faults.centre import Centre
from .part_solver import PartSolver, Task
from .samples import Sample, is_searchable, sample_of
from .survey import first_faults

_BINS, _VIEWS, _STEPS = 64, 90, 120  # at most, in the coarse fits
_LIKELY = 1.5  # the ratio of their misfits from which the user is told


def turns_backward(geometry: Geometry, sample: Sample, threads: int | None) -> bool:
    """Whether the data of a fan are fitted far better with the angles negated."""
    assert geometry.source_distance is not None
    factor = math.ceil(geometry.bins / _BINS)
    bins = geometry.bins // factor
    order = np.argsort(geometry.angles)
    views = order[sample.whole.seen_views[order]]
    views = views[:: math.ceil(len(views) / _VIEWS)]
    values = sample.whole.values[views, 0, : bins * factor].reshape(-1, bins, factor).mean(axis=2)
    distance = geometry.source_distance / factor
    coarse = replace(geometry, rows=1, bins=bins, source_distance=distance, spacing=1.0)
    coarse = replace(coarse, size=min(bins, int(coarse.widest_grid)))

    forward = replace(coarse, angles=geometry.angles[views])
    if not is_searchable(sample_of(0, values, forward.angles).whole):
        return False
    given = _fitted(forward, values, None, threads)[0]
    opposite, centre = _fitted(replace(forward, angles=-forward.angles), values, None, threads)
    if given > _LIKELY * opposite:  # That may only be due to a better centre.
        given = min(given, _fitted(forward, values, centre, threads)[0])
    if opposite and is_significant(values.size * given / opposite, values.size):
        return True
    if given > _LIKELY * opposite:
        warn(
            "The fan may turn the other way than its angles say, but the data do not decide that. "
            "Compare the picture with that from -angles.",
            InputWarning,
        )
    return False


def _fitted(
    geometry: Geometry, values: Array, start: float | None, threads: int | None
) -> tuple[float, float]:
    """Return the share of the squared data that a fit leaves, and the centre that it finds."""
    sample = sample_of(0, values, geometry.angles)
    centre, *others = first_faults(geometry, [sample], start, is_counted=False)[0]
    assert isinstance(centre, Centre)
    faults = (replace(centre, is_free=True), *others)
    options = {"penalty": "tv", "bounds": (0, None), "rtol": ROUGH, "maxiter": _STEPS}
    options["threads"] = threads
    solver = PartSolver(geometry, faults, False, True, 0.0, np.dtype("f4"), options)
    with holding_warnings():
        result = solver.solve(Task(geometry.part_at(0), values[:, None], None, 0.0)).result
    return (result.residual or 0) ** 2, result.centre
