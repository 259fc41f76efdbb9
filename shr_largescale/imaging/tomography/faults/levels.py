"""A beam that is brighter or dimmer than in the flats, which adds a level to each view."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.ndimage

from ...operators.base import Array
from ...statistics import Estimate, is_significant, most_are_significant, robust_std
from ..air import air_columns
from ..angles import round_the_circle
from .base import Fault, Revision
from .model import Model
from .residual import PRECISION, Residual, least_error


@dataclass(frozen=True, eq=False)
class Levels(Fault):
    """The air proposes the levels. Without air, a fit can still show how they flicker."""

    levels: Array | None = None
    has_air: bool = False

    @classmethod
    def proposed(cls, model: Model) -> Self:
        views = model.seen_views
        sinogram = model.values[views].mean(axis=1)
        air = air_columns(sinogram, model.angles[views])
        if not air.any():
            return cls()
        least = least_error(sinogram)
        profile = np.median(sinogram[:, air], axis=0)
        deviations = sinogram[:, air] - profile
        changes = np.median(deviations, axis=1)
        # A median has π/2 times the variance of a mean.
        noise = np.std(deviations - changes[:, None]) * np.sqrt(np.pi / 2 / (air.sum() - 1))
        varies = is_significant(np.sum((changes / np.hypot(noise, least)) ** 2), len(changes))
        # Neighbouring bins may share their stripe, so their scatter says little of their mean.
        constant = np.median(profile)
        if not (varies or abs(constant) > 2 * (profile.std() + least)):
            return cls(has_air=True)
        levels = np.zeros(len(views))
        levels[views] = constant + changes * varies
        return cls(levels, has_air=True)

    @property
    def is_refined_early(self) -> bool:
        return self.levels is not None

    def applied(self, model: Model) -> Model:
        if self.levels is None:
            return model
        levels = self.levels.astype(model.values.dtype)
        return model._replace(values=model.values - levels[:, None, None])

    def revised(self, residual: Residual) -> Revision | None:
        views = residual.model.seen_views
        step, error = residual.in_each_view(1.0, residual.varying)
        error = np.hypot(error, PRECISION * residual.size)
        # The fit does not decide their mean, and a view that is lost must not move it.
        step = views * (step - np.median(step[views]))
        gain = residual.energy(robust_std(step[views]))
        if self.levels is None:
            # A slow drift passes for what lies outside the field of view.
            order = round_the_circle(residual.model.angles)[0]
            order = order[views[order]]
            flicker = step[order] - scipy.ndimage.median_filter(step[order], 5, mode="nearest")
            if most_are_significant(Estimate(flicker, error[order])):
                return Revision(replace(self, levels=step), gain)
            return None
        if np.mean((step / error)[views] ** 2) > 1:
            return Revision(replace(self, levels=self.levels + step), gain)
        return None

    def repairs(self, model: Model) -> dict[str, Any]:
        return {"levelled views": 0 if self.levels is None else len(self.levels)}

    def caveat(self, model: Model) -> str | None:
        if self.levels is None or self.has_air:
            return None
        return (
            "The beam's level changes from view to view, and no bin sees only air. The changes are "
            "corrected, but the data do not decide the level's mean or its slow drift."
        )
