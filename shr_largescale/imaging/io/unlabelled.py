"""What a few frames show of a scan whose file does not say it."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.ndimage

from ...arrays.missing import nearest_known
from ...exceptions import InputWarning, warn
from ...remedies import Message, Setting
from .stacks import Array, require_sane

_LOOKED_AT = 9
_AIR = 0.8  # the share of the brightest level that air keeps across the beam


def sample(data: Any) -> Array:
    """Return evenly spread frames, with the shape (frames, rows, bins)."""
    if len(data.shape) == 2:
        frames = np.array(data[:, None], "f4")
    else:
        require_sane("A frame", data.shape[1:], whole_frames=True)
        numbers = np.unique(np.linspace(0, data.shape[0] - 1, _LOOKED_AT).astype(int))
        frames = np.concatenate([data[n : n + 1, :, :] for n in numbers]).astype("f4")
    return np.array([nearest_known(frame, ~np.isfinite(frame)) for frame in frames])


def are_counts(frames: Array) -> bool:
    """Counts are not negative, and are no lower at the edges, where the air is, than elsewhere."""
    low, middle, high = np.quantile(frames, [0.02, 0.5, 0.98])
    edges = [frames[..., :2], frames[..., -2:]]
    darkest, brightest = sorted(float(np.median(edge)) for edge in edges)
    is_dark = (
        brightest < low + 0.25 * (high - low)
        and abs(darkest) < 0.1 * high
        and brightest <= middle + 0.1 * (high - low)
    )
    return bool(low >= -0.01 * abs(high) and not is_dark)


def beam_from_air(frames: Array, source: str) -> Array:
    """Return a flat: the beam's profile along any rows of air, times that along any columns."""
    typical = np.median(frames, axis=0)
    level = float(np.quantile(scipy.ndimage.uniform_filter(typical, 3), 0.99))
    rows, bins = typical.shape
    tops = [part.mean(axis=0) for part in (typical[:5], typical[-5:]) if rows > 20]
    tops = [top for top in tops if np.quantile(top, 0.02) > _AIR * level]
    across: Array = np.ones(bins)
    if tops:  # Only a smooth curve is taken, as it must not hold the tip of the object.
        place = np.linspace(-1, 1, bins)
        across = np.polyval(
            np.polyfit(place, np.mean(tops, axis=0) / level, min(4, bins - 1)), place
        )
    width = max(bins // 50, 1)
    ends = np.max(
        [
            np.median((frames / across)[..., end], axis=(0, 2))
            for end in (slice(width), slice(-width, None))
        ],
        axis=0,
    )
    in_air = ends > _AIR * level
    origin = "the air at the edges" if in_air.any() else "the brightest part, as no air is in sight"
    message = Message(
        f"{source} has no flats. Its values look like counts, so the beam is taken from {origin}. "
        "Pass ",
        Setting("flats"),
        ", or ",
        Setting("flats", False),
        " if the values are line integrals.",
    )
    warn(message, InputWarning)
    return np.outer(nearest_known(ends, ~in_air) if in_air.any() else np.full(rows, level), across)


def axis_runs_along_rows(frames: Array, source: str) -> bool:
    """Every view has the same profile along the axis, since the mass of each slice is conserved."""
    if min(frames.shape) < 3:
        return False
    values = (
        -np.log(frames.clip(1e-3 * frames.max())) if are_counts(frames) and frames.any() else frames
    )

    def discord(profiles: Array) -> float:
        centred = profiles - profiles.mean(axis=1, keepdims=True)
        centred /= np.linalg.norm(centred, axis=1, keepdims=True) + 1e-30
        return float(1 - np.sum(centred.mean(axis=0) ** 2))

    upright, lying = discord(values.mean(axis=2)), discord(values.mean(axis=1))
    if max(upright, lying) < 2 * min(upright, lying):
        warn(
            f"The images of {source} do not show which way the tilt axis runs. It is taken to run "
            "along their columns, as in an aligned series.",
            InputWarning,
        )
    return 2 * lying <= upright
