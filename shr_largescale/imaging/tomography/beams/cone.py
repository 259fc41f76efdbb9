"""Rays from one point to a flat detector, whose rows see overlapping sets of slices."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ....extras import require
from ....inputs.options import Options
from ....inputs.system import Region
from ...io.scan import Scan
from ...operators.base import Array, RealOperator
from ...operators.cone import MOST_SMEAR, ConeBeam
from ...operators.fan_stack import FanStack
from ...parts.memory import warn_of_too_little
from ..shadow import is_empty, shadow
from .base import Geometry, Grid, Part
from .fan import Fan

_OVERLAP = 4  # slices, over which total variation ties a slab to its neighbours
_STACKS = 14  # arrays like the data that a solve holds at its peak
_SHARED_SLAB = 64  # the slices of a slab that is cut only to share the work


@dataclass(frozen=True, eq=False)
class Cone(Geometry):
    """All slabs share one ``grid``, so that they match.

    The object lies within ``radius`` voxels of the axis. It reaches beyond the first and the last
    slice where ``is_tall`` says so.
    """

    source_distance: float
    grid: Grid | None = None
    radius: float = 0.0
    is_tall: tuple[bool, bool] = (False, False)

    is_solved_by_the_row = False
    pictures_held = 56

    @classmethod
    def fits(cls, scan: Scan) -> bool:
        return scan.cone

    def projector(
        self, part: Part, grid: int, centre: float, bins: int, dtype: Any
    ) -> RealOperator:
        if self._is_flat:
            fan = self.in_one_row.projector(part, grid, centre, bins, dtype)
            return FanStack(fan, len(part.rows))
        beam = ConeBeam(
            (len(part.solved), grid, grid),
            self.angles,
            (len(part.rows), bins),
            self._distance,
            centre=centre,
            height=(self.rows - 1) / 2 - part.rows.start,
            spacing=self.spacing,
            dtype=dtype,
        )
        return beam.lifted((part.solved.start + part.solved.stop - self.slices) / 2)

    def check(self, centre: Any, options: Options) -> None:
        require("numba", "imaging", "A cone beam")
        refused = {
            "centre for each slice": np.ndim(centre),
            "operator as penalty or prior": any(
                hasattr(L, "shape") for L in (options.penalty, options.prior)
            ),
            "rules.Discrepancy": hasattr(options.rule, "delta"),
        }
        for name in filter(refused.get, refused):
            raise ValueError(f"A cone takes no {name}; for that, use solve with a ConeBeam.")

    @property
    def slices(self) -> int:
        return max(round(self.rows * self.spacing), 1)

    @property
    def in_one_row(self) -> Fan:
        """In the plane of the source, a cone is a fan."""
        return Fan(self.angles, self.rows, self.bins, self.source_distance, self.spacing, self.size)

    def representative(self, rows: list[int]) -> list[int]:
        """The row nearest to the source's plane is most like a fan, and its slab is thinnest."""
        return [min(rows, key=lambda row: abs(row - self.rows / 2))]

    def surveyed(self, read: Callable[[int], Array], rows: list[int], centre: float) -> Self:
        widest = np.max(list(map(read, rows)), axis=0)
        grid = super().grid_for(widest, centre)
        radius = grid.size / 2
        if not grid.is_cut:
            distances = self._distance * abs(np.sin(self.fan_angles(centre)))
            furthest = distances[shadow(widest).any(axis=0)].max(initial=0)
            radius = min(furthest + 1, grid.size / math.sqrt(2))
        is_tall = not is_empty(read(0)), not is_empty(read(self.rows - 1))
        return replace(self, grid=grid, radius=radius, is_tall=is_tall)

    def grid_for(self, sinogram: Array, centre: float) -> Grid:
        assert self.grid is not None
        return self.grid

    def part_at(self, row: int) -> Part:
        return self._slab([min(int((row + 0.5) * self.spacing), self.slices - 1)])

    def partition(self, numbers: list[int], item: int, budget: float, shared: bool) -> list[Part]:
        """The cuts do not depend on ``numbers``, so parts that are run apart match."""
        count = math.ceil(self.slices / _SHARED_SLAB) if shared else 1
        while True:
            cuts = np.array_split(np.arange(self.slices), count)
            slabs = [self._slab(kept.tolist()) for kept in cuts]
            needed = item * max(map(self._values_held, slabs))
            if needed <= budget or len(cuts[0]) <= 2 * _OVERLAP:
                break
            count += 1
        if needed > budget:
            warn_of_too_little(budget, needed, "The thinnest slab of this cone")
        if count == 1:
            return [self._slab(numbers)]
        slabs = [slab._replace(kept=[n for n in numbers if n in slab.kept]) for slab in slabs]
        return [slab for slab in slabs if slab.kept]

    def own_rows(self, part: Part) -> Array:
        heights = (np.array(part.rows) + 0.5 - self.rows / 2) * self.spacing
        return np.isin(np.floor(self.slices / 2 + heights), part.kept)

    def extended(self, picture: Array, part: Part, grid: int) -> Array:
        margin = (grid - self.size) // 2
        slices = picture.take(part.solved, 0, mode="clip")
        return np.pad(slices, [(0, 0), (margin, margin), (margin, margin)], "edge")

    @property
    def option_shape(self) -> tuple[int, ...]:
        return self.slices, self.size, self.size

    def kept(self, x: Array, part: Part) -> Array:
        return super().kept(x, part)[np.subtract(part.kept, part.solved.start)]

    def region(self, part: Part, grid: Grid, centre: float) -> Region:
        """That is the wanted voxels that every view sees. The data hardly decide the others."""
        place = np.arange(grid.size) - (grid.size - 1) / 2
        radius = np.hypot(place, place[:, None])
        top = self.rows * self.spacing / 2 * (1 - radius / self._distance)
        heights = abs(np.add(part.solved, 0.5 - self.slices / 2))[:, None, None]
        is_kept = np.isin(part.solved, part.kept)[:, None, None]
        inside = is_kept & self.field_of_view(grid.size, centre)
        seen = inside & (heights < top)
        return Region((seen if seen.sum() > inside.sum() / 4 else inside,), grid.is_cut)

    @property
    def _distance(self) -> float:
        """From the source to the axis, in voxels."""
        return self.source_distance * self.spacing

    @property
    def _is_flat(self) -> bool:
        """Whether each row's rays keep to their slice, as closely as a `ConeBeam` follows them."""
        rise = self.rows / 2 * self.bins / self.source_distance
        return self.spacing == 1 and rise <= MOST_SMEAR

    def _slab(self, kept: list[int]) -> Part:
        if self._is_flat:
            rows = range(max(min(kept) - _OVERLAP, 0), min(max(kept) + 1 + _OVERLAP, self.rows))
            return Part(kept, rows, rows)
        # The near and the far side of the object are magnified by the inverses of these.
        ratios = 1 + np.array([[-1], [1]]) * self.radius / self._distance
        ends = np.array([min(kept) - _OVERLAP, max(kept) + 1 + _OVERLAP]) - self.slices / 2
        edges = np.clip(ends / ratios / self.spacing + self.rows / 2, 0, self.rows)
        rows = range(math.floor(edges.min()), math.ceil(edges.max()))

        heights = (np.array([rows.start, rows.stop]) - self.rows / 2) * self.spacing
        seen = heights * ratios + self.slices / 2
        first = min(math.floor(seen.min()), min(kept))
        last = max(math.ceil(seen.max()), max(kept) + 1)
        if not self.is_tall[0]:
            first = max(first, 0)
        if not self.is_tall[1]:
            last = min(last, self.slices)
        return Part(kept, rows, range(first, last))

    def _values_held(self, slab: Part) -> int:
        assert self.grid is not None
        volume = self.grid.size**2 * len(slab.solved)
        return self.pictures_held * volume + _STACKS * len(self.angles) * len(slab.rows) * self.bins
