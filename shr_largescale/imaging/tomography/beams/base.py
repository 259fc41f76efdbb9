"""What `reconstruct` needs of a beam. The defaults are for one whose rows are separate slices."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ....inputs.options import Options
from ....inputs.system import Region
from ...io.scan import Scan
from ...operators.base import Array, RealOperator
from ..air import air_columns
from ..angles import covers, unlike_a_move
from ..shadow import shadow

# If the detector cuts the object off, the grid is this many times as wide as the field of view.
_LEAST_OVERHANG, _MOST_OVERHANG = 1.1, 2.0
_BLUR = 2  # the bins by which a shadow may be too wide


class Part(NamedTuple):
    """The slices that are wanted, the rows that see them, and the slices that those rows see."""

    kept: list[int]
    rows: range
    solved: range


class Grid(NamedTuple):
    """The pixels across the x that is solved for, and whether the detector cuts the object off."""

    size: int
    is_cut: bool


@dataclass(frozen=True, eq=False)
class Geometry(abc.ABC):
    """``size`` is that of the picture. ``source_distance`` and every centre are in bins."""

    angles: Array
    rows: int
    bins: int
    source_distance: float | None
    spacing: float
    size: int

    is_solved_by_the_row: ClassVar[bool] = True
    pictures_held: ClassVar[int] = 64
    """The arrays like x that a solve holds at its peak."""

    @classmethod
    @abc.abstractmethod
    def fits(cls, scan: Scan) -> bool:
        """Whether the scan has this kind of beam."""

    @abc.abstractmethod
    def projector(
        self, part: Part, grid: int, centre: float, bins: int, dtype: Any
    ) -> RealOperator:
        """Return the map from the part's solved slices to its rows, on a detector of ``bins``."""

    def check(self, centre: Any, options: Options) -> None:  # noqa: B027
        """Refuse what this beam cannot honour, and warn if it looks like another."""

    @property
    def slices(self) -> int:
        return self.rows

    @property
    def in_one_row(self) -> Geometry:
        """The geometry in which the faults that all rows share are found."""
        return self

    def representative(self, rows: list[int]) -> list[int]:
        """Return those of these rows from which the shared faults and α are to be found."""
        return rows

    def surveyed(self, read: Callable[[int], Array], rows: list[int], centre: float) -> Self:
        """Return the geometry with what all parts must share. These ``rows`` show the object."""
        return self

    def part_at(self, row: int) -> Part:
        """Return the smallest part that holds what this row sees."""
        return Part([row], range(row, row + 1), range(row, row + 1))

    def partition(self, numbers: list[int], item: int, budget: float, shared: bool) -> list[Part]:
        """Return parts of up to ``budget`` bytes that hold these slices, of ``item`` bytes a value.

        If the work is ``shared``, there should be several.
        """
        return list(map(self.part_at, numbers))

    def own_rows(self, part: Part) -> Array:
        """Mark the rows whose repairs count for this part, and for no other."""
        return np.ones(len(part.rows), bool)

    def extended(self, picture: Array, part: Part, grid: int) -> Array:
        """Continue an option that is shaped like `option_shape` onto the x that is solved for."""
        return np.pad(picture, (grid - self.size) // 2, "edge")

    @property
    def option_shape(self) -> tuple[int, ...]:
        """That of ``x0``, and of bounds that are arrays."""
        return self.size, self.size

    def kept(self, x: Array, part: Part) -> Array:
        """Return what is wanted of the x that was solved for."""
        return x[..., *self._picture(x.shape[-1])]

    def region(self, part: Part, grid: Grid, centre: float) -> Region:
        """Return where the solver is to judge its convergence."""
        if grid.is_cut:
            return Region((self.field_of_view(grid.size, centre),), decided_only=True)
        return Region(self._picture(grid.size))

    def grid_for(self, sinogram: Array, centre: float) -> Grid:
        """Return a grid that holds the object of a (views, bins) sinogram.

        Whatever lay outside the grid would be put on its rim, and would streak the rest. The
        picture is the grid's middle.
        """
        lit = shadow(sinogram)
        offsets = np.arange(self.bins) - centre
        ends = lit[:, [0, -1]].mean(axis=0) > 0.02
        is_cut = bool(ends.any())
        if covers(self.angles, 2 * np.pi):  # What the nearer end misses, the further one sees.
            is_cut = bool(ends[int(offsets[-1] > -offsets[0])])
        half = self._reach(lit, self.angles, centre)
        if is_cut:
            half = _overhang(sinogram) * np.abs(offsets).max() * self.spacing
        elif half > self.size / 2:
            half += (_BLUR + 1) * self.spacing
        half = min(half, self.widest_grid / 2)
        return Grid(self.size + 2 * max(0, math.ceil(half - self.size / 2)), is_cut)

    @property
    def widest_grid(self) -> float:
        """The pixels across a grid whose corners stay clear of the source."""
        return 1.2 * (self.source_distance or math.inf) * self.spacing

    def size_for(self, sinogram: Array, views: Array, centre: float) -> int:
        """Return a size that holds what these views have scanned, or ours if that nearly does.

        Only an axis off the middle, or bins wider than the pixels, can need more.
        """
        lit = shadow(sinogram) & ~air_columns(sinogram, self.angles[views])
        if self._reach(lit, self.angles[views], centre) <= 0.53 * self.size:
            return self.size
        furthest = np.abs(np.flatnonzero(lit.any(axis=0)) - centre).max()
        return 2 * math.ceil(furthest * self.spacing + 1)

    def field_of_view(self, grid: int, centre: float) -> Array:
        """Mark the pixels within the detector's reach of the axis."""
        place = np.arange(grid) - (grid - 1) / 2
        reach = max(centre, self.bins - 1 - centre) * self.spacing
        return np.hypot(place, place[:, None]) <= reach

    def eta(self, centre_error: float, shift_error: float) -> float:
        """Return about ‖A − B‖, where B has its centre and its views these many bins away.

        Over a limited angle, a move of the object makes up for most of the former, which does
        not count. A move by d multiplies frequency ω by 2 sin(ωd / 2). There the squared singular
        value is that of a lone view, a ray's length, plus 2 · views / ω where views overlap.
        """
        share = min(abs(unlike_a_move(self.angles)).max(), 1)
        move = math.hypot(centre_error * share, shift_error)
        omega = np.linspace(0, np.pi * min(1, 1 / self.spacing), 33)[1:]
        squared = (self.size + 2 * len(self.angles) / omega) / self.spacing
        change = 2 * np.sin(omega * self.spacing * move / 2) * np.sinc(omega / (2 * np.pi))
        return float(np.max(np.abs(change) * np.sqrt(squared)))

    def fan_angles(self, centre: float) -> Array:
        """Return the angle between each bin's ray and the central one."""
        return np.arctan((np.arange(self.bins) - centre) / (self.source_distance or math.inf))

    def _picture(self, grid: int) -> tuple[slice, slice]:
        margin = (grid - self.size) // 2
        return slice(margin, grid - margin), slice(margin, grid - margin)

    def _reach(self, lit: Array, angles: Array, centre: float) -> float:
        """Return half the width of the least square about the axis that every lit ray touches."""
        tilts = self.fan_angles(centre)
        theta = angles[:, None] - tilts
        distances = np.abs(np.arange(self.bins) - centre) * np.cos(tilts) - _BLUR
        touched = distances / (abs(np.cos(theta)) + abs(np.sin(theta)))
        return float(np.max(touched, where=lit, initial=0.0) * self.spacing)


def _overhang(sinogram: Array) -> float:
    """Return the object's width over the detector's, as if it were an even disc.

    The chord at the detector's end is then √(1 − 1 / overhang²) times the longest.
    """
    end = np.quantile(sinogram[:, [0, -1]].max(axis=1), 0.9)
    longest = np.quantile(np.quantile(sinogram, 0.75, axis=1), 0.9)
    ratio = float(end) / max(float(longest), float(end), 1e-300)
    return max(max(1 - ratio**2, _MOST_OVERHANG**-2) ** -0.5, _LEAST_OVERHANG)
