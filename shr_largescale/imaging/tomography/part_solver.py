"""From the rows of one slice or slab to its picture."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage

from ...exceptions import FitWarning, InputWarning, holding_warnings, warn
from ...inputs.options import Options
from ...results.result import Result
from ...terms import TotalVariation
from ..operators.base import Array
from ..parts.alpha import ROUGH
from ..parts.assembly import Outcome
from ..parts.margins import cropped, with_margins
from .air import air_columns
from .beams.base import Geometry, Grid, Part
from .faults import OWN, Fault
from .faults.levels import Levels
from .faults.model import Model
from .faults.residual import Residual
from .reconstruction import Details, Reconstruction
from .samples import as_model, is_searchable, suspects_of, without
from .search import Fit, with_faults
from .shadow import is_empty


class Task(NamedTuple):
    """The (views, rows, bins) of a part, their weights or None, and the offset of its centre."""

    part: Part
    values: Array
    weights: Array | None
    offset: float


class Solved(NamedTuple):
    """A part's result, the squared norm of its weighted data, and the shared faults as found."""

    result: Reconstruction
    energy: float
    shared: tuple[Fault, ...]


@dataclass(frozen=True, eq=False)
class PartSolver:
    """All that the parts of a scan share. It is small, and travels with each to its worker.

    If it is to ``clean``, each part is searched for its own faults. It is searched for the
    ``shared`` ones too until those ``are_known``.
    """

    geometry: Geometry
    shared: tuple[Fault, ...]
    are_known: bool
    clean: bool
    shift_error: float
    dtype: np.dtype[Any]
    options: dict[str, Any]

    def with_options(self, **changes: Any) -> PartSolver:
        return replace(self, options=self.options | changes)

    def pilot(self) -> PartSolver:
        """Return the solver for a rough solve of one row, from which only the faults are wanted."""
        options = _for_a_search(self.options)
        bounds = options["bounds"]
        if bounds is not None and not self.geometry.is_solved_by_the_row:
            options["bounds"] = [None if np.ndim(bound) else bound for bound in bounds]
        return replace(self, geometry=self.geometry.in_one_row, options=options)

    def solve(self, task: Task) -> Solved:
        geometry, part = self.geometry, task.part
        raw = as_model(
            task.values.astype(self.dtype, copy=False), geometry.angles, self.clean, task.weights
        )
        if not raw.weights.any():
            raise ValueError("The sinogram has no finite value.")
        raw = raw._replace(centre=task.offset, shift_error=self.shift_error)
        missing = raw.weights == 0
        fit, is_searched = self._fit(raw, part)
        del raw

        options = with_margins(
            self.options, geometry.option_shape, lambda x: geometry.extended(x, part, fit.grid.size)
        )
        result = _solved(fit, options, is_searched)
        shared, own = self.shared, fit.sought
        if not self.are_known:
            shared, own = tuple(own[: len(shared)]), own[len(shared) :]
        for fault in own:
            if caveat := fault.caveat(fit.model):
                warn(caveat, InputWarning)

        residual = fit.residual(result.x)
        energy = residual.energy(fit.model.values)
        repairs = self._repairs(fit, own, missing, part)
        if repairs["stripes"]:  # The solver saw the data without most of their mean.
            result = replace(result, residual=(residual.energy(residual.values) / energy) ** 0.5)
        shifts = fit.model.shifts
        described = Reconstruction.of(
            cropped(result, lambda x: geometry.kept(x, part)),
            centre=fit.model.centre,
            shifts=np.zeros(len(geometry.angles)) if shifts is None else shifts,
            repairs=dict(+repairs),
            details=_details(residual, [*shared, *own]),
        )
        return Solved(described, energy * len(part.kept) / len(part.solved), shared)

    def quietly(self, task: Task) -> Outcome:
        """Solve, and return the warnings with the result. Its x has a slice for each kept one."""
        with holding_warnings() as held:
            result, energy, _ = self.solve(task)
        # That x explains little is no fault in a slice of air.
        if any(isinstance(warning, FitWarning) for warning in held) and self._is_air(task):
            held = [warning for warning in held if not isinstance(warning, FitWarning)]
        x = result.x.reshape(len(task.part.kept), *result.x.shape[-2:])
        return Outcome(replace(result, x=x, path=None), energy, held)

    def choices(self, task: Task) -> list[Result]:
        """Return what the rule makes of a part, without x."""
        return [Result.of(self.quietly(task).result, x=None)]

    def _fit(self, raw: Model, part: Part) -> tuple[Fit, bool]:
        """Return the fit with the faults as they are proposed, and whether to search for them."""
        first = with_faults(raw, self.shared)
        is_searched = self.clean and is_searchable(first)
        own = [kind.proposed(first) for kind in OWN] if is_searched else []
        grid = self._grid(first, own)
        if self.are_known:
            return Fit(self.geometry, part, grid, first, own), is_searched
        return Fit(self.geometry, part, grid, raw, [*self.shared, *own]), is_searched

    def _grid(self, model: Model, own: list[Fault]) -> Grid:
        geometry = self.geometry
        if any(hasattr(self.options.get(name), "shape") for name in ("penalty", "prior")):
            return Grid(geometry.size, False)  # An operator of the caller's fits only the picture.
        middle = model.values.shape[1] // 2
        model = without(model, suspects_of(model, own))
        views: Any = model.weights[:, middle].any(axis=1)
        sinogram = model.values[:, middle] * views[:, None]
        if self.options.get("likelihood") == "huber":  # Outliers are expected, in the air too.
            sinogram = scipy.ndimage.median_filter(sinogram, (5, 1))
        if self.clean:  # Stripes in the air would pass for the object.
            sinogram[:, air_columns(sinogram[views], geometry.angles[views])] *= 1e-3
        return geometry.grid_for(sinogram, model.centre)

    def _is_air(self, task: Task) -> bool:
        model = with_faults(as_model(task.values, self.geometry.angles, self.clean), self.shared)
        return is_empty(model.values[model.seen_views])

    def _repairs(self, fit: Fit, own: list[Fault], missing: Array, part: Part) -> Counter[str]:
        """Count what was found in the part's own rows. Each value counts under one name."""
        masks: dict[str, Any] = {}
        if self.clean:
            masks["lost projections"] = missing.all(axis=2, keepdims=True)
            masks["dead columns"] = missing.all(axis=0, keepdims=True)
        for fault in own:
            for name, mask in fault.repairs(fit.model).items():
                masks[name] = masks.get(name, False) | mask
        masks["missing values"] = missing
        whole = masks.get("lost projections", False) | masks.get("dead columns", False)
        for name in masks.keys() & {"missing values", "zingers"}:
            masks[name] = masks[name] & np.logical_not(whole)

        rows = self.geometry.own_rows(part)
        counts = Counter(
            {name: int(mask[:, rows].sum()) for name, mask in masks.items() if np.ndim(mask)}
        )
        counts["widened slices"] = len(part.kept) * (fit.grid.size > self.geometry.size)
        return counts


def _solved(fit: Fit, options: dict[str, Any], is_searched: bool) -> Result:
    """Solve with the caller's options, and leave ``fit`` with the faults that were found."""
    if is_searched and isinstance(Options(**options).penalty, TotalVariation):
        result = fit.search(options).finalize()
        fit.settle(result.x)
        return result
    if is_searched:  # Only total variation tells a ring from the object, so it finds the faults.
        fit.settle(fit.search(_for_a_search(options)).progress.x)
    solver = fit.started(options)
    solver.run()
    return solver.finalize()


def _for_a_search(options: dict[str, Any]) -> dict[str, Any]:
    kept = {name: options.get(name) for name in ("bounds", "threads", "eta", "eta_rel")}
    return kept | {"penalty": "tv", "rtol": ROUGH}


def _details(residual: Residual, faults: list[Fault]) -> Details:
    """Return what `plot.report` shows of the middle row."""
    weights = residual.model.weights
    middle = weights.shape[1] // 2
    left = np.where(weights[:, middle] > 0, residual.values[:, middle], np.nan)
    stripes = sum((fault.stripes() for fault in faults), np.zeros(weights.shape[1:]))
    levels = next((fault.levels for fault in faults if isinstance(fault, Levels)), None)
    return Details(left.astype(np.float32), stripes[middle], levels)
