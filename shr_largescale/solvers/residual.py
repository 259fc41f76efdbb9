"""Signs in the residual that the model does not describe the data."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..arrays.vectors import Vector
from ..inputs.system import System

_LEAST_ROWS = 64  # fewer entries show patterns by chance
_LARGE = 0.05  # of ‖Wy‖, for the part of the residual that neighbours share
_CORRELATED = 0.4
_OUTLYING = 8  # times the root mean square of the residual
_NOTHING = 0.9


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
    return ResidualCheck(norm, _message(system, residual, share, bias, signal_found))


def _message(
    system: System, residual: Vector, share: float, bias: float, signal_found: bool
) -> str | None:
    space, rows = system.model.range, system.model.rows
    if rows < _LEAST_ROWS or not 0 < share < math.inf:
        return None
    unit = space.divided(residual, space.norm(residual))
    correlation = space.total(float(space.xp.vdot(unit[:-1], unit[1:]).real))
    pattern = correlation - bias if system.hints.noise is None else 0
    structured = pattern > max(_CORRELATED, 5 / math.sqrt(rows))
    if share > _NOTHING and (correlation > _CORRELATED or not signal_found):
        return (
            f"x explains almost none of the data: the residual is {share:.1%} of y. Check that A "
            "and y belong together and are laid out alike, and that eta, the weights and the "
            "rule's limits are in the right units."
        )
    if structured and share * math.sqrt(pattern) > _LARGE:
        return (
            f"The model leaves {share:.0%} of the data unexplained, in a pattern that white noise "
            f"would not make (neighbours correlate by {correlation:.2f}). {system.hints.advice}"
        )
    squares = abs(unit) ** 2
    del unit
    outlying = squares > _OUTLYING**2 / rows
    count = space.total(int(outlying.sum()))
    held = space.total(float((squares * outlying).sum()))
    # Spikes are gross if they dominate the residual and reach a typical entry of y.
    if system.misfit.is_quadratic and held > 0.25 and share * math.sqrt(held * rows / count) > 0.5:
        return (
            f"{count} of the {rows} data are gross outliers, and hold {held:.0%} of the squared "
            "residual. Look for dead, hot or clipped pixels, or for weights that are far too "
            "large. A weight of 0 drops an entry."
        )
    return None
