"""A sample that jitters, so that each view is shifted along the detector."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...operators.base import Array
from ...statistics import Estimate, most_are_significant, robust_std
from ..angles import fit_sinusoid
from .base import Fault, Revision
from .model import Model
from .residual import ALIASING, Residual

LEAST_MOVE = 0.02  # the bins below which a change of the geometry is not worth a new fit
LONGEST_STEP = 4  # the bins over which the slope of a view can say anything


@dataclass(frozen=True, eq=False)
class Shifts(Fault):
    """They are found by Gauss–Newton steps. Their ``mean`` goes to the centre, if that is free.

    Shifts like cos θ and sin θ only move the object, so they are left out.
    """

    shifts: Array | None = None
    mean: float = 0.0
    error: float = 0.0

    @property
    def is_refined_early(self) -> bool:
        return self.shifts is not None

    def applied(self, model: Model) -> Model:
        if self.shifts is None:
            return model
        error = float(np.hypot(model.shift_error, self.error))
        return model._replace(
            centre=model.centre + self.mean, shifts=self.shifts, shift_error=error
        )

    def revised(self, residual: Residual) -> Revision | None:
        model = residual.model
        step, error = residual.in_each_view(residual.slopes, residual.values)
        step = step.clip(-LONGEST_STEP, LONGEST_STEP)
        seen = np.isfinite(error)
        if seen.sum() < 8:
            return None
        precision = residual.steepness()
        mean, move = fit_sinusoid(model.angles, step, precision, constant=True)
        own = (step - mean - move) * seen
        size = float(robust_std(own[seen]))
        if self.shifts is None:
            changes = most_are_significant(Estimate(own[seen], np.hypot(error[seen], ALIASING)))
        else:
            is_shown = np.mean((own * precision)[seen] ** 2) > residual.noise**2
            changes = (is_shown and size > LEAST_MOVE) or abs(mean) > LEAST_MOVE
        if not changes:
            return None

        shifts = own + mean + (0 if self.shifts is None else self.shifts)
        mean, move = fit_sinusoid(model.angles, shifts, constant=True)
        mean *= model.is_centre_free
        if not 0 <= model.centre + mean <= model.values.shape[-1] - 1:
            return None
        gain = residual.energy(robust_std(step[seen]) * residual.slopes)
        return Revision(Shifts(shifts - move - mean, self.mean + mean, size), gain)

    def repairs(self, model: Model) -> dict[str, Any]:
        return {"shifted views": 0 if self.shifts is None else len(self.shifts)}
