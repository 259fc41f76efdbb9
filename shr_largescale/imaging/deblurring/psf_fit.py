"""Fitting a point spread function to the most telling parts of an image.

The power spectrum picks a start, and the evidence with total variation does the rest.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...calibration.family import Family
from ...calibration.search import Fit, first_step, fit, neighbours
from ...exceptions import FitWarning, holding_warnings, warn
from ...inputs.system import Hints, Region
from ...remedies import Message, Setting
from ..operators.base import Array
from ..operators.blur import Blur
from . import psf_families
from .power_spectrum import PowerSpectrum
from .psf_families import PsfFamily
from .tiles import Image, window_for

_LOOKED_AT, _USED, _WINDOW = 25, 3, 2**15  # numbers of windows, and the points of each
_ROOM = 1.25  # the factor by which the fit may widen its start
_SHARP = 0.85  # the root mean square radius, in pixels, of the blur that any picture has
# Gains in the mean log-likelihood of the spectrum.
_BETTER, _CONTRADICTED = 0.01, 0.06
_ROUGH, _TOO_WIDE = 1.0, 0.06  # the ν below which a scene is suspect, and the step that confirms it


class FittedPsf(NamedTuple):
    psf: Array
    eta: float
    family: Family
    found: Fit
    most_alpha: float | None = None
    """If the image is sharp, an α that leaves it alone. Its texture would pass for noise."""


def fit_psf(
    image: Image, psf: Array | str, colour: int | None, show: bool, threads: int | None
) -> FittedPsf:
    """``psf`` is a guess or a name. It serves one ``colour``, or all."""
    is_named = isinstance(psf, str)
    kind = (
        psf_families.named(psf, min(image.frame))
        if isinstance(psf, str)
        else psf_families.stretched(psf)
    )
    windows = _telling(
        image, window_for((0, 0) if is_named else np.shape(psf), _WINDOW), colour, _USED
    )
    start = _start(kind, PowerSpectrum(windows), is_named)
    family, y, hints = _problem(kind, start, windows)
    found = Fit(family.start, np.zeros(len(start)), [], np.zeros(len(start)), True)
    if (not is_named or _radius(kind.psf(start)) > _SHARP / 2) and y.std():
        with holding_warnings():
            found = fit(family, y, hints, show, {"threads": threads})
    fitted = kind.psf(family.named(found.point))
    if is_named and _radius(fitted) < _SHARP:
        found, most = found._replace(undecided=[], settled=True), 1e-3 * float(np.nanstd(windows))
        return FittedPsf(np.ones((1, 1)), 0.0, family, found, most)
    # The norm of a convolution is the greatest size of its transfer function.
    own = family(found.point).psf
    changes = (
        np.fft.rfftn(own - A.psf, [2 * n for n in own.shape], range(own.ndim))
        for A in neighbours(family, found)
    )
    return FittedPsf(fitted, max(float(abs(change).max()) for change in changes), family, found)


def _problem(
    kind: PsfFamily, start: dict[str, float], windows: Array
) -> tuple[Family, Array, Hints]:
    wider = {name: value * (1 if name == "angle" else _ROOM) for name, value in start.items()}
    reach = tuple(n + (n > 0 or "angle" in start) for n in kind.reach(**wider))

    def build(**parameters: float) -> Blur | None:
        if any(np.greater(kind.reach(**parameters), np.multiply(reach, _ROOM))):
            return None
        return Blur(windows.shape[1:], kind.make(reach, **parameters), dtype=np.float32)

    family = Family(build, start, kind.limits)
    y = np.moveaxis((windows - np.nanmin(windows)) / (np.nanstd(windows) or 1), 0, -1).astype("f4")
    y = y[..., 0] if len(windows) == 1 else y
    return (
        family,
        y if np.isfinite(y).all() else np.ma.masked_invalid(y),
        Hints(Region(family.first.frame)),
    )


def warn_if_contradicted(
    image: Image, colour: int | None, spectrum: PowerSpectrum, psf: Array, grainy: bool
) -> None:
    """Warn if the image has detail that the psf would have wiped out.

    The opposite proves nothing, as the scene itself may be smooth.
    """
    if not psf.sum() > 0 or _radius(psf) < _SHARP or not spectrum.can_show(psf):
        return
    kind, given = psf_families.stretched(psf), spectrum.fit(psf, grainy)
    changes = [{"stretch": 0.8, "stretch_across": 0.8}]
    changes += [{"angle": turn} for turn in (-0.14, 0.14) if "angle" in kind.usual]
    others = (
        kind.psf({name: change.get(name, value) for name, value in kind.usual.items()})
        for change in changes
    )
    gain = given.cost - min(spectrum.fit(other, grainy).cost for other in others)
    contradicted = gain > _CONTRADICTED
    if not (contradicted or grainy) and gain > -_CONTRADICTED and given.slope < _ROUGH:
        # A psf without zeros, if it is too wide, makes the scene look rough. The edges decide.
        window = _telling(image, window_for(psf.shape, _WINDOW / 4), colour, 0)
        with holding_warnings():
            step = first_step(*_problem(kind, kind.usual, window), {})
        contradicted = step[0] < -_TOO_WIDE
    if contradicted:
        warn(
            Message(
                "The image contradicts the psf: it has detail that this blur would have wiped out. "
                "Pass ",
                Setting("refine", True),
                " to stretch and turn the psf to fit.",
            ),
            FitWarning,
        )


def _start(kind: PsfFamily, spectrum: PowerSpectrum, is_named: bool) -> dict[str, float]:
    usual = kind.psf(kind.usual)
    if not spectrum.can_show(usual):
        return kind.usual
    grainy = not is_named and spectrum.correlated_noise(usual) is not None

    def cost(parameters: dict[str, float]) -> float:
        return spectrum.fit(kind.psf(parameters), grainy).cost

    best = min(kind.candidates, key=cost)
    if "length" in best:  # a path that is too short may have been the best of the coarse grid
        for _ in range(2):
            turns = np.linspace(-1, 1, 9) / best["length"]
            best = min((best | {"angle": best["angle"] + turn} for turn in turns), key=cost)
            lengths = np.geomspace(0.8, 3, 28) * best["length"]
            lengths = lengths[lengths < min(spectrum.shape) / 3]
            best = min(
                (best | {"length": float(length)} for length in lengths), key=cost, default=best
            )
    return best if cost(best) < cost(kind.usual) - _BETTER else kind.usual


def _telling(image: Image, shape: tuple[int, ...], colour: int | None, count: int) -> Array:
    """Return about ``count`` windows with the most detail, or one, along the first axis."""
    if math.prod(image.frame) <= count * math.prod(shape):
        shape = image.frame
    best: list[tuple[float, Array]] = []
    for tile in image.windows(shape, _LOOKED_AT):
        values = image.read(tile).seen
        values = values.mean(axis=-1) if colour is None else values[..., colour]
        # Differences over a few pixels show edges more than noise.
        steps = (
            np.moveaxis(values, a, 0)[4:] - np.moveaxis(values, a, 0)[:-4]
            for a in range(values.ndim)
        )
        best.append((sum(float(np.nansum(step**2)) for step in steps), values))
        best = sorted(best, key=lambda entry: -entry[0])[
            : max(round(count * _WINDOW / values.size), 1)
        ]
    windows = np.array([values for _, values in best])
    if not np.isfinite(windows).any():
        raise ValueError("The image has no finite value to fit the psf to.")
    return windows


def _radius(psf: Array) -> float:
    grid = np.indices(psf.shape).reshape(psf.ndim, -1)
    return float(np.sqrt(np.trace(np.atleast_2d(np.cov(grid, aweights=abs(psf).ravel(), ddof=0)))))
