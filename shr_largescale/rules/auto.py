"""The default rule."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .base import Objective, Rule, Scales, given
from .forms import Forms
from .interval import Interval, greatest, least


class Constants(NamedTuple):
    """From ``python -m benchmarks.study.tune``. docs/method.md says what each one does."""

    misfit_power: float = 0.8
    norm_power: float = 2.5
    tilt: float = 0.0
    flat_residual: float = 0.033
    limit: float = 5e-4
    near: float = 10.0
    far: float = 300.0
    drop: float = 0.9
    reach: float = 0.2
    landmark: float = 0.003
    landmark_drop: float = 0.8


@dataclass(frozen=True, kw_only=True)
class Auto(Rule):
    r"""The best rule we know. Its choice may improve between releases.

    Coming down from :math:`\alpha_{\max}`, it stops where a weighted quasi-optimality functional
    or the residual stops falling, unless a look ahead shows that much signal is still to come.
    It needs no bounds far below its choice, which is what makes it cheap.

    Parameters
    ----------
    gamma : float, optional
        The lower limit. By default a multiple of :math:`\eta \|A\|`, and never below what the
        working precision resolves.
    """

    gamma: float | None = None

    minimises = False
    limit_name = "gamma"
    _constants = Constants()

    def __post_init__(self) -> None:
        self._check("gamma")

    def resolved(self, scales: Scales) -> Rule:
        limit = max(self._constants.limit * _operator_noise(scales), scales.resolution)
        return replace(self, gamma=given(self.gamma, limit))

    def objective(self, at: Forms, scales: Scales) -> Objective:
        c = self._constants
        change = at.psi("qo") / at.solution_norm
        size = at.solution_norm * (scales.norm / scales.data_norm)
        value = (
            change
            * (1 + at.penalty_ratio**-1) ** c.misfit_power
            * size ** (1 - c.norm_power)
            * (at.root_alpha * (1 / scales.norm)) ** (2 * c.tilt)
        )
        slope = (
            at.psi_slope("qo")
            - c.misfit_power * at.misfit_share
            - (c.norm_power + 2 * c.misfit_power) * at.solution_slope
            + c.tilt
        )
        settled = change * (1 / max(1e-6, 2 * math.sqrt(scales.eps))) - 1
        stop = least(slope, at.residual_slope - c.flat_residual)
        return Objective(value, least(greatest(stop, self._signal_ahead(at, scales)), settled))

    def _signal_ahead(self, at: Forms, scales: Scales) -> Interval:
        """Positive where a look at smaller α shows that a minimum here would be a false one.

        Ruling that out takes only lower bounds at the smaller α, which come early in a run.
        """
        c, alpha = self._constants, at.points
        horizon = max(self.limit, c.reach * _operator_noise(scales))
        near, far, landmark = at.below(
            np.maximum(alpha / c.near, horizon),
            np.maximum(alpha / c.far, horizon),
            max(self.limit, c.landmark * scales.norm**2),
        )
        qo = at.psi("qo")
        # Noise makes ψ_HD rise at once, and the sooner with ‖x‖³ if it swells x. So the usual case
        # is settled nearby, and the far look, which is dear, is needed only for faint noise.
        rise = near.psi("hd") / at.psi("hd") * (near.solution_norm / at.solution_norm) ** 3
        faint_noise = least(1 - rise, c.drop - far.psi("qo") / qo)
        # A gap after the first singular values makes a dip at large α, whatever the noise is.
        early_dip = c.landmark_drop - landmark.psi("qo") / qo
        return greatest(faint_noise, early_dip)


def _operator_noise(scales: Scales) -> float:
    """η‖A‖ as it acts on the fine detail that a small α lets in, which a prior damps."""
    return scales.eta * scales.norm * scales.damping
