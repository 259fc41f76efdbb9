"""Deblurring what fits in memory: an image, or one tile or frame of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...exceptions import holding_warnings
from ...inputs.options import Options
from ...inputs.system import Hints, Noise, Region
from ...remedies import Message, Setting
from ...results.result import Result
from ...solver import GuidedSolver
from ..operators.base import Array, precision_for
from ..operators.blur import Blur, Boundary
from ..parts.assembly import Outcome, worst
from ..parts.margins import cropped, with_margins
from .highlights import warn_if_saturated, warn_if_stars_ring

_MOST_FACTOR = 1.2
# Huber's misfit tolerates about this share of outliers.
_OUTLYING = 0.2
_HINT = Message(
    "Look for a wrong psf, which ", Setting("refine", True), " can fit, or for a wrong boundary."
)


class Frames(NamedTuple):
    """Pixels of shape (*frame, columns), with the options that are arrays of that shape.

    ``kept`` is the part of the frame that is wanted.
    """

    values: Array
    arrays: dict[str, Any]
    kept: tuple[slice, ...] = ()

    @property
    def seen(self) -> Array:
        """The values, with NaN where they have no weight."""
        weights = self.arrays.get("weights")
        return self.values if weights is None else np.where(weights, self.values, np.nan)


@dataclass(frozen=True, eq=False)
class FrameSolver:
    """All that the parts of an image share. There is one psf, or one for each colour."""

    psfs: list[Array]
    boundary: Boundary
    options: dict[str, Any]
    noise: Noise | None = None
    baseline: float | None = None
    restores_light: bool = False

    def with_options(self, **changes: Any) -> FrameSolver:
        return replace(self, options=self.options | changes)

    def solve(self, frames: Frames, psf: Array) -> Result:
        """Return the result for all columns together, with x in their shape and type."""
        values, options = frames.values, self.options | frames.arrays
        checked, frame = Options(**options), values.shape[:-1]
        y = values.astype(_precision(values, checked), copy=False)
        A = Blur(frame, psf, boundary=self.boundary, dtype=y.dtype)
        _require_fit(checked.penalty, A)
        margins = [(part.start, n - part.stop) for part, n in zip(A.frame, A.dims, strict=True)]

        def columns(array: Array) -> Array:
            return array[..., 0] if values.shape[-1] == 1 else array

        options = with_margins(
            options, values.shape, lambda array: columns(np.pad(array, [*margins, (0, 0)], "edge"))
        )
        if (weights := frames.arrays.get("weights")) is not None:
            options["weights"] = columns(weights)
        weighted = frames.seen
        darkest = _darkest(weighted, checked) / (A.psf.sum() or math.inf)
        region = Region(A.frame, origin=darkest)
        solver = GuidedSolver(A, Hints(region, self.noise, self.baseline, advice=_HINT))
        y = y if np.isfinite(y).all() else np.ma.masked_invalid(y)
        result = solver.solve(columns(y), **options)
        if self.restores_light and self.baseline is not None:
            x = _with_all_light(A, result.x.reshape(*A.dims, -1), weighted, self.baseline)
            result = replace(result, x=columns(x))
        result = cropped(result, lambda x: x[A.frame].reshape(values.shape).astype(values.dtype))
        if (y.dtype != values.dtype or self.restores_light) and checked.bounds is not None:
            result = replace(result, x=np.clip(result.x, *checked.bounds))
        warn_if_saturated(weighted)
        if checked.bounds is None and checked.likelihood == "gaussian":
            warn_if_stars_ring(weighted, result.x)
        return result

    def each_colour(self, frames: Frames) -> list[Result]:
        def only(array: Any, colour: int) -> Any:
            if isinstance(array, tuple):
                return tuple(only(bound, colour) for bound in array)
            return array[..., colour : colour + 1] if np.ndim(array) else array

        results = []
        for colour in range(frames.values.shape[-1]):
            arrays = {name: only(array, colour) for name, array in frames.arrays.items()}
            psf = self.psfs[colour % len(self.psfs)]
            result = self.solve(Frames(only(frames.values, colour), arrays), psf)
            results.append(replace(result, x=result.x[frames.kept], path=None))
        return results

    def quietly(self, frames: Frames) -> Outcome:
        with holding_warnings() as held:
            results = self.each_colour(frames)
        weights = frames.arrays.get("weights", self.options.get("weights"))
        weighted = (frames.values * (1 if weights is None else weights))[frames.kept]
        energies = np.nansum(np.square(weighted, dtype=float), tuple(range(weighted.ndim - 1)))
        unexplained = energies @ np.square([result.residual or 0 for result in results])
        x = np.concatenate([result.x for result in results], axis=-1)
        residual = math.sqrt(unexplained / (energies.sum() or 1))
        return Outcome(replace(worst(results), x=x, residual=residual), energies.sum(), held)

    def choices(self, frames: Frames) -> list[Result]:
        """Return what the rule makes of each colour, without x."""
        with holding_warnings():
            return [replace(result, x=None) for result in self.each_colour(frames)]


def _require_fit(penalty: Any, A: Blur) -> None:
    """Refuse an operator as penalty that was built for the frame, if x has a rim beyond that."""
    shape: tuple[int, ...] = getattr(penalty, "shape", ())
    if len(shape) == 2 and shape[1] == A.shape[0] != A.shape[1]:
        raise ValueError(
            f"penalty takes arrays of the frame's shape, {A.dimsd}, but x also has the rim from "
            f"which light reaches the frame. Build the penalty for {A.dims}, or pass "
            'boundary="reflect".'
        )


def _darkest(values: Array, options: Options) -> float:
    """Return the least of the values that are not NaN, leaving out any that may be outliers."""
    if options.likelihood == "huber" and np.isfinite(values).any():
        return float(np.nanquantile(values, _OUTLYING))
    return float(np.nan_to_num(np.fmin.reduce(values, axis=None)))


def _with_all_light(A: Blur, x: Array, y: Array, baseline: float) -> Array:
    """Scale each column so that it explains as much light as was counted.

    The minimiser lacks α·TV / 2 of it, which is a few per cent at a few photons a pixel.
    """
    seen, dark = np.isfinite(y), baseline / (A.psf.sum() or math.inf)
    counted = np.where(seen, y - baseline, 0).reshape(-1, y.shape[-1]).sum(axis=0, dtype=float)
    fitted = [np.sum(A @ x[..., i] - baseline, where=seen[..., i]) for i in range(len(counted))]
    factors = np.divide(counted, fitted, out=np.ones(len(counted)), where=np.greater(fitted, 0))
    return dark + (x - dark) * factors.clip(1, _MOST_FACTOR).astype(x.dtype)


def _precision(values: Array, options: Options) -> np.dtype[Any]:
    """Single precision is twice as fast. It will do for a loose tolerance and ordinary values."""
    if options.is_quadratic or values.dtype == np.float32:
        return values.dtype
    low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    ordinary = 1e-15 < high - low < 1e15 and max(-low, high) < 1e3 * (high - low)
    return precision_for(options.rtol) if ordinary else values.dtype
