"""Parallel rays, as at a synchrotron."""

from __future__ import annotations

from typing import Any

from ...io.scan import Scan
from ...operators.parallel import ParallelBeam
from .base import Geometry, Part


class Parallel(Geometry):
    @classmethod
    def fits(cls, scan: Scan) -> bool:
        return scan.source_distance is None

    def projector(
        self, part: Part, grid: int, centre: float, bins: int, dtype: Any
    ) -> ParallelBeam:
        return ParallelBeam(
            grid, self.angles, bins, centre=centre, spacing=self.spacing, dtype=dtype
        )
