"""What the slices of a scan share: the axis, the faults of the views, and α.

All of it is found from a few slices that the scan alone decides, so parts that are run apart match.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ... import checks
from ...arrays.memory import default_budget
from ...exceptions import InputWarning, holding_warnings, warn
from ...inputs.options import Options
from ...remedies import Message, Setting
from ...rules import Fixed
from ..correct import centre as axis
from ..correct.air import air_columns, beam_levels
from ..correct.bad_values import filled
from ..correct.faults import Faults, unshifted
from ..correct.moments import LOOSE, Estimate
from ..correct.samples import Sample
from ..correct.shadow import is_empty, shadow
from ..operators.base import Array
from .geometry import Geometry
from .journal import recalled, warn_of_larger_parts
from .memory import left_for_basis
from .one_slab import Cone, Slab, SlabSolver
from .one_slice import SliceSolver, Task, Unknowns
from .parts import Outcome
from .reconstruction import Reconstruction

Reader = Callable[[int], tuple[Array, Array | None]]
"""From a slice's number to its sinogram and its weights."""

_GIVEN_DOUBT = 0.1  # how well a centre that the caller gives is taken to be known, in bins
_ROUGH = 0.05  # the rtol of the solves from which only α is wanted
# The arrays that a slice takes at its peak: like the picture, like the sinogram, and with an entry
# for each pair of views.
_PICTURES, _FAN_PICTURES, _SINOGRAMS, _VIEW_PAIRS = 64, 96, 24, 28


class Parts(NamedTuple):
    """How a volume is solved. ``read`` gives a part's task, and ``sample`` one about a row."""

    read: Callable[[int], Any]
    sample: Callable[[int], Any]
    work: Callable[[SliceSolver], Callable[[Any], Outcome]]
    part_bytes: float
    groups: dict[int, list[int]] | None = None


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
            message = Message(
                f"The picture of {self.solver.geometry.size}² pixels cuts off a part of the object "
                "that was scanned. Pass ",
                Setting("size", needed),
                " to see all of it.",
            )
            warn(message, InputWarning)

    def keep_to_memory(self) -> None:
        """Hold the solve of one slice to ``max_memory``, or say that it cannot be held to it."""
        solver, first = self.solver, self._samples[0]
        geometry, faults = solver.geometry, solver.faults
        levels = 0 if faults.levels is None else faults.levels[:, None]
        grid = geometry.grid_for(first.values - levels, faults.centre)[0]
        views, item = len(geometry.angles), solver.dtype.itemsize
        pictures = _FAN_PICTURES if geometry.source_distance else _PICTURES
        values = pictures * grid**2 + (_SINOGRAMS * geometry.bins + _VIEW_PAIRS * views) * views
        left = left_for_basis(Options(**solver.options), item * values, item * grid**2, "One slice")
        self.solver = solver.with_options(max_memory=left)

    def only_slice(self) -> Reconstruction:
        with holding_warnings() as held:
            result, faults = self.solver.reconstruct(self.task(0))
        self._adopt(faults)
        for warning in held:
            warn(Message(warning), type(warning))
        return result

    def fix_faults(self, may_tilt: bool) -> bool:
        """Fix the faults of the views on the first sample, and the tilt. Say if it has stripes."""
        first, faults = self._samples[0], self.solver.faults
        if self.solver.clean:
            may_tilt &= self._given is None or not self._given.ndim
            if may_tilt:
                self._find_tilt(
                    faults, at=np.mean([s.number for s in self._samples[: axis.POOLED]])
                )
            with holding_warnings():
                faults = self.solver.pilot().reconstruct(self.task(first.number))[1]
            is_striped = faults.stripes is not None
            faults = replace(faults, centre=faults.centre - self._offsets[first.number])
            if may_tilt and faults.shifts is not None:  # they hid the tilt, or blurred it
                self._find_tilt(faults, at=first.number)
                faults = self.solver.faults
        self._adopt(faults)
        return self.solver.clean and is_striped

    def fix_alpha(self, parts: Parts, executor: Executor | None, out: Any) -> float:
        """Choose the α of all parts, unless it is given, or an earlier run into ``out`` has."""
        if not Options(**self.solver.options).rule.is_fixed:
            self._chosen = recalled(out, "alpha", lambda: self._median_choice(parts, executor))
            self.solver = self.solver.with_options(rule=Fixed(self._chosen["alpha"]))
        self._samples = []
        return Options(**self.solver.options).rule.alpha

    def _median_choice(self, parts: Parts, executor: Executor | None) -> dict[str, Any]:
        """Return the median of what the rule chooses for the fullest parts."""
        # α converges long before x does.
        rtol = max(Options(**self.solver.options).rtol, _ROUGH)
        rough = parts.work(self.solver.with_options(rtol=rtol))
        tasks = [parts.sample(sample.number) for sample in self._samples[: axis.POOLED]]
        outcomes = (executor.map if executor else map)(rough, tasks)
        results = sorted((result for result, *_ in outcomes), key=lambda result: result.alpha)
        median = results[(len(results) - 1) // 2]
        # α is 0 only if there is nothing in the whole volume, and then any α will do.
        return {"alpha": median.alpha or 1.0, "noise": median.noise, "at_limit": median.at_limit}

    def slices(self) -> Parts:
        """Return the parts of a parallel or a fan beam."""
        geometry = self.solver.geometry
        size = 16 * (len(geometry.angles) * geometry.bins + geometry.size**2)
        return Parts(self.task, self.task, lambda solver: solver.quietly, size)

    def slabs(
        self, samples: list[Sample], numbers: list[int], is_striped: bool, shared: bool, out: Any
    ) -> Parts:
        """Return the parts of a cone beam that hold these slices. ``samples`` are rows."""
        solver, rows = self.solver, len(self._heights)
        geometry, faults = solver.geometry, solver.faults
        levels = 0 if faults.levels is None else faults.levels[:, None]
        widest = np.max([sample.values - levels for sample in samples], axis=0)
        grid, is_cut = geometry.grid_for(widest, faults.centre)
        lit = abs(geometry.distances(faults.centre)[shadow(widest).any(axis=0)])
        radius = grid / 2 if is_cut else min(lit.max(initial=0) + 1, grid / math.sqrt(2))
        ends = (self._read(row)[0] - levels for row in (0, rows - 1))
        top, bottom = (not is_empty(filled(end, ~np.isfinite(end))) for end in ends)
        distance = (geometry.source_distance or 0) * geometry.spacing
        cone = Cone(rows, geometry.spacing, distance, radius, grid, is_cut, (top, bottom))
        item, budget = solver.dtype.itemsize, solver.options.get("max_memory")
        row_bytes = item * len(geometry.angles) * geometry.bins
        limit = default_budget(True) if budget is None else budget
        slabs = _as_first_cut(cone.slabs(numbers, row_bytes, item, limit, shared), out, budget)

        def read(slab: Slab) -> tuple[Slab, list[Task]]:
            return slab, list(map(self.task, slab.rows))

        def sample(row: int) -> tuple[Slab, list[Task]]:
            return read(cone.slab([min(int((row + 0.5) * cone.spacing), cone.slices - 1)]))

        size = 4 * row_bytes * max(len(slab.rows) for slab in slabs.values())
        groups = {number: slab.kept for number, slab in slabs.items()}
        return Parts(
            lambda n: read(slabs[n]),
            sample,
            lambda fan: SlabSolver(fan, cone, is_striped).quietly,
            size,
            groups,
        )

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


def _as_first_cut(slabs: dict[int, Slab], out: Any, max_memory: float | None) -> dict[int, Slab]:
    """Return the slabs of an earlier run into ``out``, or else these."""
    now = [
        [kept, rows.start, rows.stop, solved.start, solved.stop]
        for kept, rows, solved in slabs.values()
    ]
    first = [
        Slab(kept, range(*ends[:2]), range(*ends[2:]))
        for kept, *ends in recalled(out, "partition", lambda: now)
    ]
    thickest = max(len(slab.solved) for slab in slabs.values())
    if max_memory is not None and any(len(slab.solved) > thickest for slab in first):
        warn_of_larger_parts(max_memory)
    return {slab.kept[0]: slab for slab in first}


def _checked(centre: Any, count: int, bins: int) -> Array:
    """Return the caller's centre, or centres, as an array."""
    if np.ndim(centre) and np.shape(centre) != (count,):
        raise ValueError(
            f"centre has shape {np.shape(centre)}; pass one number, or one for each of the scan's "
            f"{count} slices."
        )
    for value in np.ravel(centre):
        if isinstance(value, np.number) and not 0 <= value.real <= bins - 1:
            cause = (
                " is not on the detector. Count it in bins from 0, not from the middle, which is "
                f"{(bins - 1) / 2:g}."
            )
            raise ValueError(Message(Setting("centre", value.item()), cause))
        checks.number("centre", value, zero=True)
    return np.array(centre, float)
