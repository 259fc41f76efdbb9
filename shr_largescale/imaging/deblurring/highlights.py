"""Signs that the brightest parts of an image do not suit the model."""

from __future__ import annotations

import numpy as np

from ...exceptions import FitWarning, InputWarning, warn
from ...remedies import Message, Setting
from ..operators.base import Array


def warn_if_saturated(image: Array) -> None:
    """``image`` is NaN where it is masked."""
    highest = np.fmax.reduce(image, axis=None)
    if (count := np.count_nonzero(image == highest)) < 6:
        return
    below = image[image < highest]
    below = np.partition(below, -min(count, below.size))[-count:] if below.size else below
    # As many of the next brightest spread over several values, unless this is an ordinary level.
    # An image with no noise may have a flat top of its own.
    if len(np.unique(below)) > 3 and np.mean(np.diff(image, 2, axis=0) == 0) < 0.5:
        message = Message(
            f"{count} pixels have the highest value, {highest:g}, and look saturated. They will "
            "ring. To have them filled in, pass ",
            Setting("saturation", code=f"np.ma.masked_greater_equal(image, {highest:g})"),
            ".",
        )
        warn(message, InputWarning)


def warn_if_stars_ring(image: Array, x: Array) -> None:
    """Warn if bright points on a dark sky have left rings far below that sky."""
    sample = image.flat[:: 1 + image.size // 2**14]
    if not np.isfinite(sample).any():
        return
    low, sky, high = np.nanquantile(sample, [0.01, 0.25, 0.75])
    darkest, brightest = np.fmin.reduce(image, axis=None), np.fmax.reduce(image, axis=None)
    if brightest - sky > 30 * (high - low) > 0 and sky - x.min() > 3 * (sky - darkest):
        message = Message(
            "The image looks like bright points on a dark sky, and they ring down to "
            f"{x.min():.3g}. For stars, beads or spectral lines, pass ",
            Setting("likelihood", "poisson", 'likelihood="poisson"'),
            ", ",
            Setting("least", "median", "bounds=(np.median(image), None)"),
            " and ",
            Setting("rtol", 0.003),
            ".",
        )
        warn(message, FitWarning)
