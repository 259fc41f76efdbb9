"""The offsets that uneven pixels of the detector add to every view, which would become rings.

They are unknowns of the model, with a Gaussian prior. Eliminating them leaves a weight w < 1 on
the residual's mean over the views, at each frequency along the detector: w² is the share of that
mean's variance that is noise.

An object that is round about the axis also adds the same to every view, but equally on both sides
of the centre. So the stripes' variance is read from the odd part of the mean alone. Their even part
has the same variance, and if the fit leaves more than that, it has taken it from the object.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.optimize

from ...operators.base import Array
from ...statistics import Estimate, critical_value, is_significant, most_are_significant, robust_std
from ..air import air_columns
from ..angles import covers
from ..departures import filled, mirrored
from .base import Fault, Revision
from .model import MeanWeights, Model
from .residual import PRECISION, Residual, least_error

_LEAST_BINS = 8  # that have a mirror image on the detector
_BAND = 7  # the cosines over which a spectrum is averaged
# Total variation wears down all that is round, so the weights are this many times the prior's.
_CAUTION = 2
# The ratios of the even part's variance to the odd one's that show an object being worn down: over
# all frequencies, and in one band, which has few degrees of freedom.
_ROUND, _ROUND_IN_A_BAND = 2, 15
_RAISE, _LOWER = 4, 0.6  # the factor by which weights are raised, and that is worth lowering them
# A fit that is still moving leaves this share of the object's round part, without wearing it down.
_UNSETTLED = 0.005
_LARGEST = 4  # No stripe is larger than this many standard deviations.
# From this span, most views have an opposite. The odd part of the stripes then does no harm.
_MOSTLY_OPPOSED = 4 / 3 * np.pi


@dataclass(frozen=True, eq=False)
class Stripes(Fault):
    """Those in air are known ``offsets``, and the others have ``weights`` until they are settled.

    Attributes
    ----------
    was_tried
        Whether they have been in the model. x can take up a narrow stripe almost whole, so if the
        look of the data suggests them, they are put in once on trial.
    is_confirmed
        Whether a residual has shown them.
    is_round
        Whether the object has been seen to lose a round part to them.
    least
        The gains to which the weights were raised against that.
    clear
        Marks the settled offsets that stand out from the noise.
    """

    was_tried: bool = False
    offsets: Any = 0.0
    weights: MeanWeights | None = None
    is_confirmed: bool = False
    is_round: bool = False
    least: Any = 0.0
    clear: Any = False

    @property
    def is_checked_to_the_end(self) -> bool:
        return self.weights is not None

    def applied(self, model: Model) -> Model:
        values = model.values - self.offsets if np.any(self.offsets) else model.values
        return model._replace(values=values, mean_weights=self.weights)

    def revised(self, residual: Residual) -> Revision | None:
        """They enter the model if they are shown or suggested, and leave if they are not shown.

        While they are in it, the weights are raised where a round part of the object is being worn
        down, and otherwise lowered as the residual shows more of the stripes.
        """
        if self.is_round and self.weights is None:
            return None
        even, odd = _even_and_odd(residual.column_means + self.offsets, residual.model.centre)
        bins = residual.fitted.shape[-1]
        variance = _spectrum(odd, bins) + 1e-300
        # Other faults may have passed for stripes. Those that come back a second time stay.
        is_confirmed = _shown(residual, odd) or (self.is_confirmed and self.was_tried)
        new = replace(self, is_confirmed=is_confirmed)
        if self.weights is None:
            finest = 0.0 if self.was_tried else _suggested(residual.model)
            if not (new.is_confirmed or finest):
                return None
            variance = np.maximum(variance, finest)
            excess = robust_std(residual.column_means) ** 2 - np.median(residual.mean_variance)
            gain = residual.energy(np.sqrt(max(excess, 0)))
            return Revision(new.weighted(_gains(residual, variance), residual, variance), gain)

        gains = self.weights.gains
        whole = _even_and_odd(residual.fitted.mean(axis=0), residual.model.centre)[0]
        usual = variance + _UNSETTLED**2 * _spectrum(whole, bins)
        excess = _spectrum(even - even.mean(axis=-1, keepdims=True), bins) / usual + 1e-300
        is_round = np.sum((1 - gains) ** 2 * np.log(excess / _ROUND)) > 0
        if not new.is_confirmed or (is_round and not self.is_confirmed):
            # While x need not fit them, lone stripes show whole. So they have their turn first.
            return Revision(Stripes(was_tried=True), 0.0)
        if is_round and covers(residual.model.angles, _MOSTLY_OPPOSED):
            # A wrong centre looks like this too, and shows best while the mean is discounted.
            return Revision(Stripes(is_round=True), 0.0)
        is_worn = (is_round | (excess > _ROUND_IN_A_BAND)) & (gains < 1)
        if is_worn.any():
            least = np.maximum(self.least, np.minimum(_RAISE * gains, 1) * is_worn)
            new = replace(new, is_round=self.is_round or is_round, least=least)
            return Revision(new.weighted(np.maximum(gains, least), residual, variance), np.inf)
        # The less x is made to fit the stripes, the more of them the residual shows.
        lower = np.clip(_gains(residual, variance), self.least, gains)
        if (lower < _LOWER * gains).any():
            return Revision(new.weighted(lower, residual, variance), 0.0)
        return None

    def weighted(self, gains: Array, residual: Residual, variance: Array) -> Self:
        """Return the stripes with these gains, and with those in air taken from the data.

        A round object is the same in every view, as air is. So no bin beside one counts as air.
        """
        model = residual.model
        views = model.seen_views
        data = (model.values + self.offsets)[views]
        air = np.zeros(data.shape[1:], bool)
        if not self.is_round:
            largest = _LARGEST * np.sqrt(variance.mean())
            air[:] = [air_columns(row, model.angles[views], largest) for row in data.swapaxes(0, 1)]
        return replace(self, offsets=data.mean(axis=0) * air, weights=MeanWeights(gains, ~air))

    def settled(self, residual: Residual) -> Self:
        if self.weights is None:
            return self
        expected = self.weights.filtered(residual.column_means, 1 - self.weights.gains**2)
        offsets = self.offsets + expected
        clear = is_significant(len(residual.values) * (offsets / residual.noise) ** 2)
        return replace(self, offsets=offsets, weights=None, clear=clear[None])

    def repairs(self, model: Model) -> dict[str, Any]:
        return {"stripes": self.clear}

    def stripes(self) -> Any:
        return self.offsets

    def caveat(self, model: Model) -> str | None:
        if not self.is_round:
            return None
        return (
            "The scan has stripes, and a part of the object is round about the axis. The data do "
            "not decide between the two, so the stripes are corrected less, and rings may be left."
        )


def _suggested(model: Model) -> float:
    """Return the variance of the white stripes that the look of the data suggests, or 0."""
    values = filled(model.values, model.weights == 0)
    bends = np.diff(values[model.seen_views], 2)
    usual = np.median(bends, axis=0)
    error = robust_std(bends - usual, axis=0) / np.sqrt(len(bends))
    error = np.hypot(scipy.ndimage.uniform_filter1d(error, 3), 2 * least_error(values))
    odd = _even_and_odd(usual, model.centre - 1)[1]
    are_everywhere = most_are_significant(Estimate(odd, np.median(error)))
    # A round edge bends the views at its mirror image too, though not by just as much.
    largest = scipy.ndimage.maximum_filter1d(abs(usual), 3)
    ratios = usual / np.hypot(error, mirrored(largest, model.centre - 1) / 2)
    is_suggested = are_everywhere or is_significant(ratios**2, tests=ratios.size).any()
    return float(np.mean(usual**2) / 6) * is_suggested


def _shown(residual: Residual, odd: Array) -> bool:
    """Whether the odd part of the mean residual is more than chance."""
    variance = abs(_even_and_odd(residual.mean_variance, residual.model.centre)[0]) / np.sqrt(2)
    variance += (PRECISION * residual.size) ** 2
    # A few large terms are lone stripes, which say nothing of the other bins.
    terms = np.minimum(odd**2 / variance, critical_value())
    return bool(is_significant(terms.sum(), odd.size))


def _gains(residual: Residual, variance: Array) -> Array:
    """Return the weight on the mean over the views, at each cosine along the detector."""
    counts = np.sum(residual.model.weights**2, axis=0)
    noise = residual.noise**2 * np.mean(1 / counts[counts > 0])
    return np.minimum(_CAUTION * np.sqrt(noise / np.maximum(variance, noise)), 1)


def _even_and_odd(profiles: Array, centre: float) -> tuple[Array, Array]:
    """Return both parts of each row, from the centre outward, each with the row's own variance.

    If too few bins have a mirror image, the finest detail stands for both.
    """
    last = min(2 * centre, profiles.shape[-1] - 1)
    side = np.arange(int(np.ceil(centre)), int(last) + 1)
    if len(side) < _LEAST_BINS:
        return (np.diff(profiles, 2) / np.sqrt(6),) * 2
    places = [2 * centre - side]
    other = [scipy.ndimage.map_coordinates(row, places, mode="mirror") for row in profiles]
    return (profiles[:, side] + other) / np.sqrt(2), (profiles[:, side] - other) / np.sqrt(2)


def _spectrum(part: Array, bins: int) -> Array:
    """Return the variance of ``part`` at each cosine of a detector. Stripes are white, or broad."""
    power = np.mean(scipy.fft.dct(part, norm="ortho") ** 2, axis=0, dtype=float)
    power = scipy.ndimage.uniform_filter1d(power, _BAND, mode="mirror")
    power = scipy.optimize.isotonic_regression(power, increasing=False).x
    return np.interp(np.arange(bins) / bins, np.arange(len(power)) / len(power), power)
