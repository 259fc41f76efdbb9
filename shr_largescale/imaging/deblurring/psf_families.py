"""Point spread functions with a few parameters, which an image can decide."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage
import scipy.special

from ...remedies import Message, Setting
from ..operators.base import Array

_ELONGATED, _THIN = 1.15, 0.8  # a ratio of widths, and a width in pixels
_STRETCHES, _TURNS = (0.7, 0.78, 0.88, 1, 1.13, 1.27, 1.43), np.radians([-12, -6, 0, 6, 12])
_MOST_STRETCH = 1.7


class PsfFamily(NamedTuple):
    """``make(reach, **parameters)`` is a psf with ``reach`` points on each side of its middle.

    ``reach(**parameters)`` says how many it needs along each axis.
    """

    make: Callable[..., Array]
    reach: Callable[..., tuple[int, ...]]
    candidates: list[dict[str, float]]
    limits: dict[str, tuple[float | None, float | None]]
    usual: dict[str, float]
    """Where to start if the spectrum prefers none of the ``candidates``."""

    def psf(self, parameters: dict[str, float]) -> Array:
        return self.make(self.reach(**parameters), **parameters)


def named(name: str, side: int) -> PsfFamily:
    """Return the blurs of one kind that an image of this ``side`` could show."""

    def sizes(least: float, most: float, ratio: float) -> list[float]:
        return np.geomspace(
            least, max(most, 2 * least), 2 + int(math.log(max(most / least, 1), ratio))
        ).tolist()

    def square(reach: float) -> tuple[int, ...]:
        return (math.ceil(reach),) * 2

    if name == "gaussian":
        widths = [{"width": width} for width in sizes(0.3, min(side / 16, 8), 1.15)]
        return PsfFamily(
            _gaussian,
            lambda width: square(3.5 * width),
            widths,
            {"width": (0.1, None)},
            {"width": 1.0},
        )
    if name == "disc":
        radii = [{"radius": radius} for radius in sizes(0.6, min(side / 8, 16), 1.06)]
        return PsfFamily(
            _disc, lambda radius: square(radius + 0.5), radii, {"radius": (0.4, None)}, radii[0]
        )
    if name == "motion":
        paths = [
            {"length": length, "angle": float(angle)}
            for length in sizes(1, min(side / 4, 36), 1.3)
            for angle in np.linspace(0, np.pi, 2 * math.ceil(length / 2), endpoint=False)
        ]
        return PsfFamily(
            _motion,
            lambda length, angle: square(length / 2 + 1),
            paths,
            {"length": (0.5, None)},
            paths[0],
        )
    raise ValueError(f'psf={name!r} is not "gaussian", "disc" or "motion", nor an array.')


def _offsets(reach: tuple[int, ...], fine: int = 1) -> tuple[Array, ...]:
    return np.ix_(*((np.arange(fine * (2 * n + 1)) + 0.5) / fine - n - 0.5 for n in reach))


def _gaussian(reach: tuple[int, ...], width: float) -> Array:
    v, u = (
        scipy.special.ndtr((t + 0.5) / width) - scipy.special.ndtr((t - 0.5) / width)
        for t in _offsets(reach)
    )
    return v * u / (v.sum() * u.sum())


def _averaged(inside: Array, fine: int) -> Array:
    """``inside`` is how far each point of a finer grid lies within the shape."""
    psf = (
        np.clip(fine * inside + 0.5, 0, 1)
        .reshape(-1, fine, inside.shape[1] // fine, fine)
        .sum((1, 3))
    )
    return psf / psf.sum()


def _disc(reach: tuple[int, ...], radius: float, fine: int = 4) -> Array:
    return _averaged(radius - np.hypot(*_offsets(reach, fine)), fine)


def _motion(reach: tuple[int, ...], length: float, angle: float, fine: int = 3) -> Array:
    """A straight path, one pixel wide. The angle runs anticlockwise from the rows."""
    v, u = _offsets(reach, fine)
    place = (u - 1j * v) * np.exp(-1j * angle)
    return _averaged(np.minimum(length / 2 - abs(place.real), 0.5 - abs(place.imag)), fine)


def stretched(psf: Array) -> PsfFamily:
    """Return the psf, stretched along its own axes and turned, as far as its shape shows that."""
    if psf.ndim > 3 or not psf.sum() > 0:
        cause = " takes a psf of up to three dimensions, with a positive sum."
        raise ValueError(Message(Setting("refine", True), cause))
    origin, light = (np.array(psf.shape) - 1) // 2, psf.clip(0)
    grid = np.indices(psf.shape).reshape(psf.ndim, -1)
    middle = np.average(grid, 1, light.ravel())
    axes = np.eye(psf.ndim)
    grids: dict[str, tuple[float, ...]] = {"stretch": _STRETCHES}
    if psf.ndim > 1:
        variances, axes[-2:, -2:] = np.linalg.eigh(
            np.cov(grid[-2:], aweights=light.ravel(), ddof=0)
        )
        minor, major = np.sqrt(variances.clip(0))
        if major > _ELONGATED * minor:
            grids |= {"angle": tuple(_TURNS)} | (
                {"stretch_across": (0.78, 1, 1.27)} if minor > _THIN else {}
            )
    if psf.ndim == 3 and len(psf) > 1:
        grids["stretch_axial"] = (0.7, 0.85, 1, 1.2, 1.43)
    spline = scipy.ndimage.spline_filter(np.pad(psf, 4), 3)

    def matrix(stretch: float, **more: float) -> Array:
        across = more.get("stretch_across", 1 if "angle" in more else stretch)
        result = axes * [more.get("stretch_axial", 1), across, stretch][-psf.ndim :] @ axes.T
        if angle := more.get("angle"):
            result[-2:] = (
                np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
                @ result[-2:]
            )
        return result

    def make(reach: tuple[int, ...], **parameters: float) -> Array:
        back = np.linalg.inv(matrix(**parameters))  # about the centre of mass, which stays put
        offset, shape = middle + 4 - back @ (middle - origin + reach), [2 * n + 1 for n in reach]
        new = scipy.ndimage.affine_transform(spline, back, offset, shape, prefilter=False)
        new = new.clip(min(psf.min(), 0))
        return new * (psf.sum() / new.sum())

    def reach(**parameters: float) -> tuple[int, ...]:
        lit = grid[:, abs(psf.ravel()) > 1e-6 * psf.max()] - middle[:, None]
        far = abs(matrix(**parameters) @ lit + (middle - origin)[:, None]).max(axis=1)
        return tuple(np.ceil(far - 1e-6).astype(int).tolist())

    candidates = [
        dict(zip(grids, map(float, row), strict=True)) for row in itertools.product(*grids.values())
    ]
    limits: dict[str, Any] = dict.fromkeys(grids, (1 / _MOST_STRETCH, _MOST_STRETCH))
    limits |= {"angle": (-0.5, 0.5)} if "angle" in grids else {}
    return PsfFamily(
        make, reach, candidates, limits, {name: float(name != "angle") for name in grids}
    )
