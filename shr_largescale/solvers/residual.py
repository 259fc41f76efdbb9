"""Signs in the residual that the model does not describe the data."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..arrays.vectors import Vector
from ..inputs.correlation import neighbour_correlation
from ..inputs.system import System
from ..remedies import Message, Setting

_LEAST_ROWS = 64  # fewer entries show patterns by chance
_CORRELATED = 0.4  # neighbours that correlate by more than this make a pattern
_LARGE = 0.05  # a pattern is reported if it holds this share of ‖Wy‖
_OUTLYING = 8  # an outlier is this many times the root mean square of the residual
_NOTHING = 0.9  # x explains nothing if the residual is this share of ‖Wy‖


class ResidualCheck(NamedTuple):
    """‖W(y − Ax)‖, and the text of a `FitWarning` if one is due."""

    norm: float
    message: str | None


def check_residual(
    system: System, residual: Vector, *, bias: float = 0.0, signal_found: bool = True
) -> ResidualCheck:
    """Judge ``residual`` = W(y − Ax).

    White noise passes whatever its size, unless there is no ``signal_found`` beside it. ``bias``
    is the share of the squared residual that is signal which α has damped, and so is no fault.
    """
    norm = system.model.range.norm(residual)
    share = norm / (system.measured_norm or math.inf)
    if system.model.rows < _LEAST_ROWS or not 0 < share < math.inf:
        return ResidualCheck(norm, None)
    correlation = neighbour_correlation(system.model.range, residual)
    message = (
        _nothing_explained(share, correlation, signal_found)
        or _pattern(system, share, correlation, bias)
        or _outliers(system, residual, share)
    )
    return ResidualCheck(norm, message)


def _nothing_explained(share: float, correlation: float, signal_found: bool) -> str | None:
    """Report a residual that is nearly all of y, unless it is white noise over a weak signal."""
    if share <= _NOTHING or (signal_found and correlation <= _CORRELATED):
        return None
    return (
        f"x explains almost none of the data: the residual is {share:.1%} of y. Check that A "
        "and y belong together and are laid out alike, and that eta, the weights and the "
        "rule's limits are in the right units."
    )


def _pattern(system: System, share: float, correlation: float, bias: float) -> str | None:
    """Report a large residual whose neighbours correlate by more than α or chance explains."""
    if system.hints.noise is not None:  # the noise is known not to be white
        return None
    excess = correlation - bias
    chance = 5 / math.sqrt(system.model.rows)
    if excess <= max(_CORRELATED, chance) or share * math.sqrt(excess) <= _LARGE:
        return None
    return Message(
        f"The model leaves {share:.0%} of the data unexplained, in a pattern that white noise "
        f"would not make (neighbours correlate by {correlation:.2f}). ",
        system.hints.advice,
    )


def _outliers(system: System, residual: Vector, share: float) -> str | None:
    """Report spikes that dominate the residual, and are about as large as a typical entry of y."""
    if not system.misfit.is_quadratic:
        return None
    space = system.model.range
    rows = system.model.rows
    squares = abs(space.divided(residual, space.norm(residual))) ** 2
    is_outlier = squares > _OUTLYING**2 / rows
    count = space.total(int(is_outlier.sum()))
    held = space.total(float((squares * is_outlier).sum()))
    if held <= 0.25 or share * math.sqrt(held * rows / count) <= 0.5:
        return None
    return Message(
        f"{count} of the {rows} data are gross outliers, and hold {held:.0%} of the squared "
        "residual. Look for dead, hot or clipped pixels, or for weights that are far too "
        "large. A zero in ",
        Setting("weights", code="weights"),
        " drops an entry.",
    )
