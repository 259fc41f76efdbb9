"""Rays from one point to one row of a flat detector, or a stack of such fans."""

from __future__ import annotations

from typing import Any

from ....exceptions import InputWarning, warn
from ....inputs.options import Options
from ...io.scan import Scan
from ...operators.fan import FanBeam
from .base import Geometry, Part

_FLAT = 2  # the slices that a ray may cross within the field of view


class Fan(Geometry):
    source_distance: float
    pictures_held = 96

    @classmethod
    def fits(cls, scan: Scan) -> bool:
        return scan.source_distance is not None

    def projector(self, part: Part, grid: int, centre: float, bins: int, dtype: Any) -> FanBeam:
        distance = self.source_distance * self.spacing
        return FanBeam(
            grid, self.angles, bins, distance, centre=centre, spacing=self.spacing, dtype=dtype
        )

    def check(self, centre: Any, options: Options) -> None:
        rise = (self.rows - 1) / 2 * self.bins / self.source_distance
        if rise > _FLAT:
            warn(
                f"These {self.rows} rows are taken for a stack of fans. If they are those of one "
                f"detector, the outer rays cross {rise:.0f} slices: make the Scan with cone=True.",
                InputWarning,
            )
