"""Isotropic total variation (Rudin, Osher and Fatemi, 1992)."""

from __future__ import annotations

from .differences import Differences
from .lengths import SumOfLengths


class TotalVariation(Differences, SumOfLengths):
    """The sum over all points of the length of the gradient Dx.

    A step costs the same as a ramp of equal height, so edges stay sharp.
    """

    name = "tv"
