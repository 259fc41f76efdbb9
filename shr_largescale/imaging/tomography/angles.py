"""How far the views of a scan reach round the circle, and what only moves the object."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..operators.base import Array


def round_the_circle(angles: Array) -> tuple[Array, Array]:
    """Return the views in order from the far side of their largest gap, and the turn to each."""
    order = np.argsort(angles % (2 * np.pi))
    theta = angles[order] % (2 * np.pi)
    gaps = np.diff(theta, prepend=theta[-1] - 2 * np.pi)
    order = np.roll(order, -gaps.argmax())
    return order, (angles[order] - angles[order[0]]) % (2 * np.pi)


def span(angles: Array) -> float:
    """Return the radians of the circle that the views reach over, however they are numbered."""
    return float(round_the_circle(angles)[1][-1])


def covers(angles: Array, turn: float) -> bool:
    """Whether the views reach over ``turn`` radians, but for two of their steps."""
    theta = round_the_circle(angles)[1]
    return bool(len(theta) > 2 and theta[-1] + 2 * theta[-1] / (len(theta) - 1) >= 0.97 * turn)


def fit_sinusoid(
    angles: Array, values: Any, weights: Any = 1.0, *, constant: bool = False
) -> tuple[float, Array]:
    """Fit c + a cos θ + b sin θ by weighted least squares. Return c, and the sinusoid.

    c is 0 unless there is to be a ``constant``. Views that are shifted by a sinusoid are those of
    an object that has been moved by (a, b).
    """
    basis = np.transpose([np.full(len(angles), float(constant)), np.cos(angles), np.sin(angles)])
    weights = np.broadcast_to(weights, angles.shape)
    fit = np.linalg.lstsq(basis * weights[:, None], values * weights)[0]
    return float(fit[0]), basis[:, 1:] @ fit[1:]


def unlike_a_move(angles: Array) -> Array:
    """Return what is left in each view of a move of the centre by 1, if the object may move too."""
    return 1 - fit_sinusoid(angles, 1.0)[1]


def visible_share(angles: Array) -> float:
    """Return the share of a move of the centre that no move of the object makes up for.

    It is 1 over a full turn, 0.44 over half a turn and 0.09 over a quarter.
    """
    return max(float(np.sqrt(np.mean(unlike_a_move(angles) ** 2))), 1e-9)
