"""From some rows of a cone beam's detector to the slices that they see, as one problem."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from ...exceptions import holding_warnings
from ...inputs.system import Hints, Region
from ...solver import GuidedSolver
from ..correct.bad_values import filled
from ..operators.base import Array
from ..operators.cone import ConeBeam
from .margins import with_margins
from .memory import warn_of_too_little
from .one_slice import SliceSolver, Task, bad_values_of
from .parts import Outcome
from .reconstruction import Reconstruction

_OVERLAP = 4  # slices, over which total variation ties a slab to its neighbours
_VOLUMES, _STACKS = 56, 12  # arrays of each size that a solve holds at its peak
_SHARED_SLAB = 64  # the slices of a slab that is cut only to share the work


class Slab(NamedTuple):
    """The slices that are wanted, the rows that see them, and the slices that those rows see."""

    kept: list[int]
    rows: range
    solved: range


@dataclass(frozen=True)
class Cone:
    """Lengths are in voxels. The object lies within ``radius`` of the axis, on ``grid``² columns.

    It reaches beyond the first and the last slice where ``is_tall`` says so.
    """

    rows: int
    spacing: float
    distance: float
    radius: float
    grid: int
    is_cut: bool
    is_tall: tuple[bool, bool]

    @property
    def slices(self) -> int:
        return slices_for(self.rows, self.spacing)

    def slab(self, kept: list[int]) -> Slab:
        ratios = 1 + np.array([[-1], [1]]) * self.radius / self.distance
        z = np.array([min(kept) - _OVERLAP, max(kept) + 1 + _OVERLAP]) - self.slices / 2
        v = np.clip(z / ratios / self.spacing + self.rows / 2, 0, self.rows)
        rows = range(math.floor(v.min()), math.ceil(v.max()))
        z = (
            np.array([rows.start, rows.stop]) - self.rows / 2
        ) * self.spacing * ratios + self.slices / 2
        first, last = min(math.floor(z.min()), *kept), max(math.ceil(z.max()), max(kept) + 1)
        first, last = (
            first if self.is_tall[0] else max(first, 0),
            last if self.is_tall[1] else min(last, self.slices),
        )
        return Slab(kept, rows, range(first, last))

    def slabs(
        self, numbers: list[int], row_bytes: float, item: int, budget: float, shared: bool
    ) -> dict[int, Slab]:
        """Cut the volume as little as ``budget`` bytes allow, and return what holds ``numbers``.

        The cuts do not depend on ``numbers``, so parts that are run apart match.
        """
        count = math.ceil(self.slices / _SHARED_SLAB) if shared else 1
        while True:
            slabs = [
                self.slab(part.tolist()) for part in np.array_split(np.arange(self.slices), count)
            ]
            needed = max(
                _VOLUMES * item * self.grid**2 * len(s.solved) + _STACKS * row_bytes * len(s.rows)
                for s in slabs
            )
            if needed <= budget or len(slabs[0].kept) <= 2 * _OVERLAP:
                break
            count += 1
        if needed > budget:
            warn_of_too_little(budget, needed, "The thinnest slab of this cone")
        wanted = [[number for number in numbers if number in slab.kept] for slab in slabs]
        if count == 1:
            return {numbers[0]: self.slab(numbers)}
        return {
            kept[0]: slab._replace(kept=kept)
            for slab, kept in zip(slabs, wanted, strict=True)
            if kept
        }


@dataclass(frozen=True, eq=False)
class SlabSolver:
    """``fan`` has what the slabs share, as found in the plane of the source.

    If that has stripes, each row's are found as if it were a fan too.
    """

    fan: SliceSolver
    cone: Cone
    is_striped: bool

    def quietly(self, task: tuple[Slab, list[Task]]) -> Outcome:
        (slab, rows), fan, cone = task, self.fan, self.cone
        geometry, faults, repairs = fan.geometry, fan.faults, Counter[str]()
        middle = (cone.slices - cone.rows * cone.spacing) / 2
        y, weights = np.empty((2, len(geometry.angles), len(rows), geometry.bins), fan.dtype)
        for index, row in enumerate(rows):
            y[:, index], weights[:, index], found = self._corrected(row)
            if math.floor(middle + (slab.rows[index] + 0.5) * cone.spacing) in slab.kept:
                repairs += found
        A = ConeBeam(
            (len(slab.solved), cone.grid, cone.grid),
            geometry.angles,
            y.shape[1:],
            cone.distance,
            centre=faults.centre,
            height=(cone.rows - 1) / 2 - slab.rows.start,
            spacing=cone.spacing,
            dtype=fan.dtype,
        ).moved((slab.solved.start + slab.solved.stop - cone.slices) / 2, faults.shifts)
        margin, size = (cone.grid - geometry.size) // 2, geometry.size
        picture = (slice(margin, margin + size),) * 2

        def extended(volume: Array) -> Array:
            return np.pad(
                volume.take(slab.solved, 0, mode="clip"), [(0, 0), *[(margin, margin)] * 2], "edge"
            )

        options = with_margins(fan.options, (cone.slices, size, size), extended)
        options["weights"] = None if (weights == 1).all() else weights
        del weights
        if fan.eta_from_doubt:
            options["eta"] = geometry.eta(faults.doubt, faults.shift_doubt)
        hints = Hints(Region((self._seen(slab),), cone.is_cut))
        with holding_warnings() as held:
            result = GuidedSolver(A, hints).solve(y, **options)
        x = result.x[np.subtract(slab.kept, slab.solved.start)][:, *picture]
        repairs["widened slices"] = len(slab.kept) * (margin > 0)
        shifts = np.zeros(len(y)) if faults.shifts is None else faults.shifts
        model = {"centre": faults.centre, "shifts": shifts, "repairs": dict(+repairs)}
        energy = float(np.vdot(y, y)) * len(slab.kept) / len(slab.solved)
        return Outcome(Reconstruction.of(result, x=x, path=None, **model), energy, held)

    def _corrected(self, row: Task) -> tuple[Array, Array, Counter[str]]:
        """Return one row's values less its faults, their weights, and what was found."""
        fan, faults = self.fan, self.fan.faults
        bad, repairs = bad_values_of(row.values, fan.geometry.angles, fan.clean)
        values = filled(row.values, bad) - (0 if faults.levels is None else faults.levels[:, None])
        if self.is_striped and not bad.all():
            with holding_warnings():
                result, found = fan.pilot().reconstruct(row)
            values -= 0 if found.stripes is None else found.stripes
            repairs["stripes"] = result.repairs.get("stripes", 0)
        weights = np.where(bad, 0, 1 if row.weights is None else row.weights)
        if faults.typical_attenuation:
            weights = weights * faults.noise_weights(scipy.ndimage.uniform_filter(values, 3))
        return values, weights, repairs

    def _seen(self, slab: Slab) -> Array:
        """Mark the wanted voxels that every view sees. The data hardly decide the others."""
        cone, place = self.cone, np.arange(self.cone.grid) - (self.cone.grid - 1) / 2
        radius, z = np.hypot(place, place[:, None]), abs(np.add(slab.solved, 0.5 - cone.slices / 2))
        top = cone.rows * cone.spacing / 2 * (1 - radius / cone.distance)
        kept = np.isin(slab.solved, slab.kept)[:, None, None]
        inside = kept & self.fan.geometry.field_of_view(cone.grid, self.fan.faults.centre)
        seen = inside & (z[:, None, None] < top)
        return seen if seen.sum() > inside.sum() / 4 else inside


def slices_for(rows: int, spacing: float) -> int:
    return max(round(rows * spacing), 1)
