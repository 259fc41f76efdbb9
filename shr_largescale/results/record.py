"""The numbers from which α was chosen. They hold no vector and no operator."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..krylov.quadrature import Quadrature
from ..krylov.spectrum import Floats, Spectrum
from ..rules import Auto
from ..rules.criterion import Criterion
from ..rules.fit import Fit
from ..rules.forms import Forms
from ..rules.interval import Interval
from ..rules.search import search


class Record(NamedTuple):
    """What a run learnt of the spectrum, the rule applied to it, and any fit of the noise."""

    spectrum: Spectrum
    criterion: Criterion
    fit: Fit | None = None

    def functional(self, alpha: Floats) -> Interval:
        """Bound the rule's functional."""
        rule, scales, *_ = self.criterion
        with np.errstate(all="ignore"):
            return rule.objective(Forms(self.spectrum, alpha), scales).value

    def residual_norm(self, alpha: float) -> float:
        """Return the residual of the projected solution, or ‖y‖ if α has no effect."""
        upper = self.spectrum.measure.moments(np.array([alpha or 1.0]))[1, 1, 0, 0]
        return self.spectrum.data_norm * float(np.sqrt(np.fmin(upper, 1)))

    def bias(self, alpha: float) -> float:
        """Return d log ‖Ax − y‖ / d log α: the share of its square that a smaller α would fit."""
        with np.errstate(all="ignore"):
            return float(Forms(self.spectrum, np.array([alpha])).residual_slope.middle[0])

    def residual_has_settled(self, alpha: float, norm: float) -> bool:
        """Whether a residual of this norm is the model's doing, not a rough x's or a large α's."""
        with np.errstate(all="ignore"):
            least = Forms(self.spectrum, np.array([alpha])).residual_norm.lower[0]
        if not norm <= 1.1 * least:
            return False
        if self.fit and isinstance(self.criterion.rule, Auto):
            return True
        return bool(self.bias(alpha) < 0.1 and alpha < 0.1 * self.criterion.scales.norm**2)

    def is_at_rounding(self, alpha: float) -> bool:
        """Whether only the precision has kept "auto" from a smaller α."""
        rule, scales, low, _ = self.criterion
        return isinstance(rule, Auto) and alpha <= low <= scales.resolution

    @property
    def signal_found(self) -> bool:
        fit = self.fit
        return fit is None or not fit.noise_seen or bool((fit.ratio[fit.bands.modes > 0] > 1).any())

    def brackets(self, alpha_rtol: float, most: int) -> tuple[NDArray[np.int_], Floats]:
        """Return up to ``most`` step counts along the run, and the bracket on α after each."""
        spectrum = self.spectrum
        measures = [m for m in (spectrum.measure, *spectrum.probes) if isinstance(m, Quadrature)]
        if not measures:
            raise ValueError(
                "This result has no iterations to draw: only a Golub–Kahan run has them. Call "
                "shr.plot.functional for the bracket at the end."
            )
        total = len(measures[0].steps)
        steps = np.unique(np.linspace(min(1, total), total, most).round().astype(int))
        partial, ends = [Quadrature(m.unit) for m in measures], []
        for count in steps:
            partial = [p.extended(m.steps[:count]) for p, m in zip(partial, measures, strict=True)]
            then = replace(spectrum, measure=partial[0], probes=tuple(partial[1:]))
            ends.append(search(then, self.criterion, alpha_rtol).bracket)
        return steps, np.array(ends)
