"""A rotation centre that is not where the sinogram suggested."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

from ...statistics import Estimate, is_significant, robust_std
from ..angles import fit_sinusoid, visible_share
from .base import Fault, Revision
from .model import Model
from .residual import INDEPENDENT, Residual
from .shifts import LEAST_MOVE, LONGEST_STEP

# A fit that is this many times as precise as the sinogram's estimate takes its place.
_BETTER = 3


@dataclass(frozen=True, eq=False)
class Centre(Fault):
    """The centre, with its standard error. Unless the caller gave it, it ``is_free``.

    A wrong centre shifts every view alike. x makes up for the part of that which a move of the
    object would cause, and the rest shows in the residual.
    """

    value: float = 0.0
    error: float = 0.0
    is_free: bool = False
    last_step: float = 0.0

    @property
    def has_moved(self) -> bool:
        return self.last_step != 0

    @property
    def is_refined_early(self) -> bool:
        return self.has_moved

    def applied(self, model: Model) -> Model:
        return model._replace(
            centre=model.centre + self.value, centre_error=self.error, is_centre_free=self.is_free
        )

    def revised(self, residual: Residual) -> Revision | None:
        model = residual.model
        if not self.is_free or model.shifts is not None:  # The shifts have a mean of their own.
            return None
        if model.seen_views.sum() < 8 or not residual.slopes.any():
            return None
        step, error = _step(residual)
        size = abs(step)
        # A step within the present standard error can do little harm, and so needs less evidence.
        is_better = self.has_moved or _BETTER * error < self.error
        refines = is_better and error < size < self.error
        moves = (refines or is_significant((step / error) ** 2)) and size > LEAST_MOVE
        if not (moves and 0 <= model.centre + step <= model.values.shape[-1] - 1):
            return None
        if step * self.last_step < 0:  # The last step overshot, so the secant is taken.
            step *= self.last_step / (self.last_step - step)
        moved = Centre(self.value + step, float(np.hypot(error, step)), True, step)
        return Revision(moved, residual.energy(step * residual.slopes) * _visible(model) ** 2)

    def repairs(self, model: Model) -> dict[str, Any]:
        return {}


def _step(residual: Residual) -> Estimate:
    """Return the Gauss–Newton step of the centre, with the object free to move."""
    model = residual.model
    shifts = residual.in_each_view(residual.slopes, residual.values).value
    shifts = shifts.clip(-LONGEST_STEP, LONGEST_STEP)
    weights = residual.steepness()
    step, move = fit_sinusoid(model.angles, shifts, weights, constant=True)
    total = np.sum(weights**2)
    # The views scatter about the step. They also share an error, as any stripes would give them.
    count = min(np.count_nonzero(weights), INDEPENDENT)
    scatter = np.sqrt(np.sum((weights * (shifts - step - move)) ** 2) / total / count)
    # That is as large as the step that the mean residual would give, if it lay somewhere else.
    profiles = [np.sum(model.weights * each, axis=0) for each in (residual.values, residual.slopes)]
    mean, slopes = scipy.fft.rfft(profiles)
    matches = scipy.fft.irfft(np.sum(mean * slopes.conj(), axis=0)) / len(model.angles)
    shared = robust_std(matches) / total
    return Estimate(step, math.hypot(scatter, shared) / _visible(model))


def _visible(model: Model) -> float:
    return visible_share(model.angles[model.seen_views])
