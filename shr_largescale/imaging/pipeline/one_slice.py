"""From one slice's sinogram to its picture."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...exceptions import FitWarning, SHRWarning, holding_warnings
from ...inputs.system import Region
from ...results.result import Result
from ...solver import RegionSolver
from ..correct.bad_values import filled, find_faults
from ..correct.shadow import is_empty
from ..correct.stripes import stripe_offsets
from .geometry import Geometry
from .margins import cropped, with_margins
from .reconstruction import Reconstruction

Array = NDArray[Any]
# A slice's sinogram and its weights, if it has any.
Task = tuple[Array, Array | None]


@dataclass(frozen=True, eq=False)
class SliceSolver:
    """All that the slices of a scan share. It is small, and travels with each to its worker."""

    geometry: Geometry
    clean: bool
    dtype: np.dtype[Any]
    options: dict[str, Any]

    def with_options(self, **changes: Any) -> SliceSolver:
        return replace(self, options=self.options | changes)

    def reconstruct(self, task: Task) -> Reconstruction:
        values, weights, repairs = self._repaired(*task)
        size = self.geometry.size
        grid, cut = size, False
        # An operator of the caller's fits only the picture.
        if not any(hasattr(self.options.get(name), "shape") for name in ("penalty", "prior")):
            grid, cut = self.geometry.grid_for(values)
        margin = (grid - size) // 2
        repairs["widened slices"] = int(margin > 0)
        options = with_margins(self.options, (size, size), lambda a: np.pad(a, margin, "edge"))
        A = self.geometry.projector(grid, self.dtype)
        picture = (slice(margin, grid - margin),) * 2
        # Of a cut object, the data decide neither the outside nor a constant added to the inside.
        region = Region((self.geometry.field_of_view(grid),), True) if cut else Region(picture)
        result = RegionSolver(A, region).solve(
            values.astype(self.dtype), weights=weights, **options
        )
        result = cropped(result, lambda x: x[picture])
        parts = {field.name: getattr(result, field.name) for field in fields(Result)}
        return Reconstruction(**parts, centre=self.geometry.centre, repairs=dict(+repairs))

    def quietly(self, task: Task) -> tuple[Reconstruction, float, list[SHRWarning]]:
        """Return a slice of a volume, the squared norm of its data, and its warnings."""
        with holding_warnings() as held:
            result = self.reconstruct(task)
        # That x explains little is no fault in a slice of air.
        if any(isinstance(w, FitWarning) for w in held) and is_empty(self._repaired(*task)[0]):
            held = [warning for warning in held if not isinstance(warning, FitWarning)]
        values, weights = task
        weighted = np.ma.masked_invalid(values) * (1 if weights is None else weights)
        return replace(result, path=None), float(np.sum(weighted**2)), held

    def _repaired(
        self, values: Array, weights: Array | None
    ) -> tuple[Array, Array | None, Counter[str]]:
        bad = ~np.isfinite(values)
        repairs = Counter({"missing values": int(bad.sum())})
        if self.clean:
            bad, repairs = find_faults(values, self.geometry.angles)
        if bad.all():
            raise ValueError("The sinogram has no finite value.")
        values = filled(values, bad)
        if self.clean:
            kept = ~bad.all(axis=1)
            offsets = stripe_offsets(values[kept], self.geometry.angles[kept], self.geometry.centre)
            repairs["stripes"] = np.sum(np.abs(offsets) > 1e-4 * np.abs(values).max()).item()
            if repairs["stripes"]:
                values -= offsets
        if bad.any():
            weights = np.where(bad, 0, 1 if weights is None else weights)
        return values, None if weights is None else weights.astype(self.dtype), repairs
