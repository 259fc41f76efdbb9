"""What the slices of a scan share: the axis, the faults of the views, and α.

All of it is found from a few slices that the scan alone decides, so parts that are run apart match.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from ... import checks
from ...exceptions import InputWarning, holding_warnings, warn
from ...inputs.options import Options
from ...rules import Fixed
from ..correct import centre as axis
from ..correct.air import air_columns, beam_levels
from ..correct.faults import Faults, unshifted
from ..correct.moments import LOOSE, Estimate
from ..correct.samples import Sample
from ..operators.base import Array
from .geometry import Geometry
from .one_slice import SliceSolver, Task, Unknowns
from .reconstruction import Reconstruction

Reader = Callable[[int], tuple[Array, Array | None]]
"""From a slice's number to its sinogram and its weights."""

_GIVEN_DOUBT = 0.1  # how well a centre that the caller gives is taken to be known, in bins
_ROUGH = 0.05  # the rtol of the solves from which only α and the faults are wanted


class Plan:
    """How each of ``count`` slices is to be solved. ``centre`` is what the caller gave."""

    def __init__(
        self,
        read: Reader,
        count: int,
        geometry: Geometry,
        centre: Any,
        clean: bool,
        dtype: np.dtype[Any],
        options: dict[str, Any],
    ) -> None:
        self._read, self._heights = read, np.arange(count) - count // 2
        self._given = None if centre is None else _checked(centre, count, geometry.bins)
        self._tilt = 0.0
        self._offsets: Array = np.zeros(count)
        """Each slice's centre, less that of the middle one."""
        if self._given is not None and self._given.ndim:
            self._offsets = self._given - self._given[count // 2]
            self._tilt = float(np.polyfit(self._heights, self._offsets, 1)[0]) if count > 1 else 0.0
        from_doubt = options["eta"] is None and options.get("eta_rel") is None
        self.solver = SliceSolver(
            geometry, Faults(0, 0), Unknowns(), clean, from_doubt, dtype, options
        )
        self.repairs: dict[str, int] = {}
        self._chosen: dict[str, Any] = {}

    def task(self, number: int) -> Task:
        return Task(*self._read(number), self.solver.faults.centre + self._offsets[number])

    def survey(self, samples: list[Sample], counted: bool) -> None:
        """Find what the sinograms show without a solve."""
        solver, geometry, self._samples = self.solver, self.solver.geometry, samples
        first, pooled, distance = samples[0], samples[: axis.POOLED], geometry.source_distance
        levels = None
        if solver.clean:
            if distance and axis.turns_backward(pooled, geometry.angles, distance):
                geometry = replace(geometry, angles=-geometry.angles)
                self.repairs["reversed angles"] = len(geometry.angles)
            values, angles = first.values[first.views], geometry.angles[first.views]
            if (seen := beam_levels(values, angles)) is not None:
                levels = np.zeros(len(first.views))
                levels[first.views] = seen
        if self._given is None:
            self._estimate = axis.locate(pooled, geometry.angles, distance)
        else:
            middle = self._given[len(self._given) // 2] if self._given.ndim else self._given
            self._estimate = Estimate(float(middle), _GIVEN_DOUBT)
        faults = Faults(*axis.settled(self._estimate, geometry.angles, geometry.bins), levels)
        unknowns = Unknowns(views=True, centre=self._given is None, noise=counted)
        self.solver = replace(solver, geometry=geometry, faults=faults, unknowns=unknowns)

    def warn_if_too_small(self) -> None:
        faults, first = self.solver.faults, self._samples[0]
        values = first.values - (0 if faults.levels is None else faults.levels[:, None])
        needed = self.solver.geometry.size_for(values[first.views], first.views, faults.centre)
        if needed > self.solver.geometry.size:
            warn(
                f"The picture of {self.solver.geometry.size}² pixels cuts off a part of the object "
                f"that was scanned. Pass size={needed} to see all of it.",
                InputWarning,
            )

    def only_slice(self) -> Reconstruction:
        with holding_warnings() as held:
            result, faults = self.solver.reconstruct(self.task(0))
        self._adopt(faults)
        for warning in held:
            warn(str(warning), type(warning))
        return result

    def calibrate(self, executor: Executor | None) -> None:
        """Fix the faults of the views on the fullest slice, then the tilt, and last α."""
        first, solver = self._samples[0], self.solver
        faults, options = solver.faults, Options(**solver.options)
        if solver.clean:
            may_tilt = self._given is None or not self._given.ndim
            if may_tilt:
                self._find_tilt(
                    faults, at=np.mean([s.number for s in self._samples[: axis.POOLED]])
                )
            shared = {name: solver.options.get(name) for name in ("bounds", "threads")}
            pilot = replace(self.solver, options={"penalty": "tv", "rtol": _ROUGH, **shared})
            with holding_warnings():
                faults = pilot.reconstruct(self.task(first.number))[1]
            faults = replace(faults, centre=faults.centre - self._offsets[first.number])
            if may_tilt and faults.shifts is not None:  # they hid the tilt, or blurred it
                self._find_tilt(faults, at=first.number)
                faults = self.solver.faults
        self._adopt(faults)
        if not options.rule.is_fixed:
            # α converges long before x does.
            rough = self.solver.with_options(rtol=max(options.rtol, _ROUGH))
            tasks = [self.task(sample.number) for sample in self._samples[: axis.POOLED]]
            outcomes = (executor.map if executor else map)(rough.quietly, tasks)
            results = sorted((result for result, *_ in outcomes), key=lambda result: result.alpha)
            median = results[(len(results) - 1) // 2]
            self._chosen = {"noise": median.noise, "at_limit": median.at_limit}
            # α is 0 only if there is nothing in the whole volume, and then any α will do.
            self.solver = self.solver.with_options(rule=Fixed(median.alpha or 1.0))
        self._samples = []

    def described(self, result: Reconstruction) -> Reconstruction:
        """Return the result with what the slices share."""
        faults, views = self.solver.faults, len(self.solver.geometry.angles)
        found = {
            "levelled views": faults.levels is not None,
            "shifted views": faults.shifts is not None,
            "weighted views": faults.typical_attenuation,
        }
        repairs = result.repairs | self.repairs | {name: views for name in found if found[name]}
        return replace(
            result, centre=faults.centre, tilt=self._tilt, repairs=repairs, **self._chosen
        )

    def _find_tilt(self, faults: Faults, at: Any) -> None:
        """``faults`` has the centre for the present tilt, and is right in the slice ``at``."""
        geometry, samples = self.solver.geometry, self._samples
        if faults.shifts is not None:
            samples = [s._replace(values=unshifted(s.values, faults.shifts)) for s in samples]
        tilt, error = axis.find_tilt(samples, geometry.angles, geometry.source_distance)
        change = (self._tilt - tilt) * (at + self._heights[0]) * (self._given is None)
        doubt = math.hypot(faults.shift_doubt, error * len(self._heights) / 4)
        self._tilt, self._offsets = tilt, tilt * self._heights
        faults = replace(faults, centre=float(faults.centre + change), shift_doubt=doubt)
        self.solver = replace(self.solver, faults=faults)

    def _adopt(self, faults: Faults) -> None:
        """Fix the faults that the slices share, and say which of them the data did not decide."""
        geometry, first = self.solver.geometry, self._samples[0]
        if faults.doubt > LOOSE:
            moved = faults.centre != self.solver.faults.centre
            estimate = Estimate(faults.centre, faults.doubt) if moved else self._estimate
            axis.warn_if_loose(estimate, first, geometry.angles)
        if (
            faults.levels is not None
            and not air_columns(first.values[first.views], geometry.angles[first.views]).any()
        ):
            warn(
                "The beam's level changes from view to view, and no bin sees only air. The changes "
                "are corrected, but the data do not decide the level's mean or its slow drift.",
                InputWarning,
            )
        faults = replace(faults, centre=float(faults.centre), stripes=None, stripe_weights=None)
        self.solver = replace(self.solver, faults=faults, unknowns=Unknowns())


def _checked(centre: Any, count: int, bins: int) -> Array:
    """Return the caller's centre, or centres, as an array."""
    if np.ndim(centre) and np.shape(centre) != (count,):
        raise ValueError(
            f"centre has shape {np.shape(centre)}; pass one number, or one for each of the scan's "
            f"{count} slices."
        )
    for value in np.ravel(centre):
        if isinstance(value, np.number) and not 0 <= value.real <= bins - 1:
            raise ValueError(
                f"centre={value} is not on the detector. Count it in bins from 0, not from the "
                f"middle, which is {(bins - 1) / 2:g}."
            )
        checks.number("centre", value, zero=True)
    return np.array(centre, float)
