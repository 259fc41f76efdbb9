"""From the rows of one slice or slab to its picture."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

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
from .faults.missing import counts_of
from .faults.model import Model
from .reconstruction import Details, Reconstruction
from .samples import as_model, is_searchable, without_suspects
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
        raw = as_model(task.values.astype(self.dtype), geometry.angles, self.clean, task.weights)
        raw = raw._replace(centre=task.offset, shift_error=self.shift_error)
        if not raw.weights.any():
            raise ValueError("The sinogram has no finite value.")
        first = with_faults(raw, self.shared)
        is_searched = self.clean and is_searchable(first)
        own = [kind.proposed(first) for kind in OWN] if is_searched else []
        grid = self._grid(first, own)
        if self.are_known:
            fit = Fit(geometry, part, grid, first, own)
        else:
            fit = Fit(geometry, part, grid, raw, [*self.shared, *own])
        missing = raw.weights == 0
        kinds = counts_of(missing) if self.clean else {"missing values": missing}
        found = _counted(kinds, geometry.own_rows(part))
        del raw, first, own, missing, kinds

        options = with_margins(
            self.options, geometry.option_shape, lambda x: geometry.extended(x, part, grid.size)
        )
        result = _solved(fit, options, is_searched)
        found["widened slices"] = len(part.kept) * (grid.size > geometry.size)
        shared = self.shared if self.are_known else tuple(fit.sought[: len(self.shared)])
        return self._described(result, fit, task, found, shared)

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
        return [replace(self.quietly(task).result, x=None, details=None)]

    def _grid(self, model: Model, own: list[Fault]) -> Grid:
        geometry = self.geometry
        if any(hasattr(self.options.get(name), "shape") for name in ("penalty", "prior")):
            return Grid(geometry.size, False)  # An operator of the caller's fits only the picture.
        middle = model.values.shape[1] // 2
        model = without_suspects(model, own)
        views = model.weights[:, middle].any(axis=1)
        sinogram = model.values[:, middle] * views[:, None]
        if self.clean:  # Stripes in the air would pass for the object.
            sinogram[:, air_columns(sinogram[views], geometry.angles[views])] *= 1e-3
        return geometry.grid_for(sinogram, model.centre)

    def _is_air(self, task: Task) -> bool:
        model = with_faults(as_model(task.values, self.geometry.angles, self.clean), self.shared)
        return is_empty(model.values[model.seen_views])

    def _described(
        self,
        result: Result,
        fit: Fit,
        task: Task,
        repairs: Counter[str],
        shared: tuple[Fault, ...],
    ) -> Solved:
        model, part = fit.model, task.part
        rows = self.geometry.own_rows(part)
        own = fit.sought[0 if self.are_known else len(shared) :]
        for fault in own:
            repairs += _counted(fault.repairs(model), rows)
            if caveat := fault.caveat(model):
                warn(caveat, InputWarning)

        residual = fit.residual(result.x)
        energy = residual.energy(model.values)
        levels = next((fault.levels for fault in shared if isinstance(fault, Levels)), None)
        middle = len(part.rows) // 2
        left = np.where(model.weights > 0, residual.values, np.nan)[:, middle]
        stripes = sum(fault.stripes() for fault in own) + np.zeros(model.values.shape[1:])
        found = {
            "centre": model.centre,
            "shifts": np.zeros(len(left)) if model.shifts is None else model.shifts,
            "repairs": dict(+repairs),
            "details": Details(left.astype(np.float32), stripes[middle], levels),
        }
        if repairs["stripes"]:  # The solver saw the data without most of their mean.
            found["residual"] = (residual.energy(residual.values) / energy) ** 0.5
        result = cropped(result, lambda x: self.geometry.kept(x, part))
        share = len(part.kept) / len(part.solved)
        return Solved(Reconstruction.of(result, **found), energy * share, shared)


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


def _counted(found: dict[str, Any], rows: Array) -> Counter[str]:
    """Count the masks over these rows."""
    counts: Counter[str] = Counter()
    for name, mask in found.items():
        if np.ndim(mask):
            counts[name] += int(mask[:, rows].sum())
    return counts
