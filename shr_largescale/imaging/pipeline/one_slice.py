"""From one slice's sinogram to its picture, with the faults of the scanner found on the way."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...exceptions import FitWarning, InputWarning, holding_warnings, warn
from ...inputs.options import Options
from ...inputs.system import Hints, Region
from ...solver import GuidedSolver
from ...terms import TotalVariation
from ..correct import estimates
from ..correct.air import air_columns
from ..correct.bad_values import filled, find_bad_values
from ..correct.estimates import Residual
from ..correct.faults import Faults, FaultyBeam
from ..correct.shadow import is_empty
from ..operators.base import Array
from .geometry import Geometry
from .margins import cropped, with_margins
from .parts import Outcome
from .reconstruction import Details, Reconstruction

# The residual is read once the bound on x is this small, and after so many steps in any case. Those
# are fewer while the faults are changing.
_ROUGH, _STEPS, _STEPS_WHILE_CHANGING = 0.1, 24, 6
_MOST_ROUNDS = 30
_NEW_WEIGHTS = 0.2  # the relative change from which the weights of the rays are replaced
_CLEAR = 5  # standard errors, from which a bin's offset is counted as a stripe
_NOTABLE = 0.03  # the share of the data from which a doubt about them is worth a warning
_LEAST_VIEWS, _LEAST_BINS = 8, 16


class Task(NamedTuple):
    """A slice's sinogram, its weights if it has any, and its own rotation centre."""

    values: Array
    weights: Array | None
    centre: float


class Unknowns(NamedTuple):
    """Which faults a solve is to estimate. Every slice has stripes of its own."""

    views: bool = False
    centre: bool = False
    noise: bool = False


@dataclass(frozen=True, eq=False)
class SliceSolver:
    """All that the slices of a scan share. It is small, and travels with each to its worker.

    ``eta_from_doubt`` says that η is to follow from the doubt that remains in ``faults``.
    """

    geometry: Geometry
    faults: Faults
    unknowns: Unknowns
    clean: bool
    eta_from_doubt: bool
    dtype: np.dtype[Any]
    options: dict[str, Any]

    def with_options(self, **changes: Any) -> SliceSolver:
        return replace(self, options=self.options | changes)

    def pilot(self) -> SliceSolver:
        """Return the solver for a rough solve, from which only the faults are wanted."""
        return replace(self, options=_searching(self.options))

    def reconstruct(self, task: Task) -> tuple[Reconstruction, Faults]:
        problem = _Problem(self, task)
        options = with_margins(self.options, (self.geometry.size,) * 2, problem.extended)
        solver = None
        if problem.is_worth_a_search:
            if not isinstance(Options(**options).penalty, TotalVariation):
                # Only total variation tells a ring from the object, so it finds the faults first.
                problem.search(_searching(options))
                problem.faults = replace(problem.faults, stripe_weights=None)
            else:
                solver = problem.search(options)
        if solver is None:
            solver = problem.started(options)
            solver.run()
        result = solver.finalize()
        details = problem.details(result.x)
        result = cropped(result, lambda x: x[problem.picture])
        faults = problem.faults
        shifts = np.zeros(len(task.values)) if faults.shifts is None else faults.shifts
        found: dict[str, Any] = {"repairs": dict(+problem.repairs), "details": details}
        if faults.stripe_weights is not None:  # the solver saw the data without most of their mean
            found["residual"] = problem.share_of(details.residual)
        return Reconstruction.of(result, centre=faults.centre, shifts=shifts, **found), faults

    def quietly(self, task: Task) -> Outcome:
        with holding_warnings() as held:
            result = self.reconstruct(task)[0]
        # That x explains little is no fault in a slice of air.
        if any(isinstance(w, FitWarning) for w in held) and _Problem(self, task).is_empty:
            held = [warning for warning in held if not isinstance(warning, FitWarning)]
        weighted = np.ma.masked_invalid(task.values) * (1 if task.weights is None else task.weights)
        return Outcome(replace(result, path=None), float(np.sum(weighted**2)), held)


def bad_values_of(values: Array, angles: Array, clean: bool) -> tuple[Array, Counter[str]]:
    if clean:
        return find_bad_values(values, angles)
    return ~np.isfinite(values), Counter({"missing values": int(np.sum(~np.isfinite(values)))})


def _searching(options: dict[str, Any]) -> dict[str, Any]:
    # Bounds that are arrays may be those of a whole cone.
    bounds = options.get("bounds")
    bounds = bounds if bounds is None else [b if np.ndim(b) < 3 else None for b in bounds]
    return {
        "penalty": "tv",
        "rtol": _ROUGH / 2,
        "bounds": bounds,
        "threads": options.get("threads"),
    }


class _Problem:
    """One slice's data on the grid that holds its object, and its faults as now estimated."""

    def __init__(self, shared: SliceSolver, task: Task) -> None:
        self._shared, self.faults = shared, replace(shared.faults, centre=task.centre)
        geometry = shared.geometry
        bad, self.repairs = bad_values_of(task.values, geometry.angles, shared.clean)
        if bad.all():
            raise ValueError("The sinogram has no finite value.")
        self._values, self._weights = filled(task.values, bad), task.weights
        if bad.any():
            self._weights = np.where(bad, 0, 1 if task.weights is None else task.weights)
        self._noise_weights: Array | None = None
        views = np.asarray(~bad.all(axis=1))
        levelled = self._levelled() * views[:, None]
        if shared.clean:  # or stripes in the air would pass for the object
            levelled[:, air_columns(levelled[views], geometry.angles[views])] *= 1e-3
        self.is_empty = is_empty(self._levelled()[views])
        large = views.sum() >= _LEAST_VIEWS and geometry.bins >= _LEAST_BINS
        self.is_worth_a_search = shared.clean and large and not self.is_empty
        self._grid, self._cut = geometry.size, False
        # An operator of the caller's fits only the picture.
        if not any(hasattr(shared.options.get(name), "shape") for name in ("penalty", "prior")):
            self._grid, self._cut = geometry.grid_for(levelled, task.centre)
        self._margin = (self._grid - geometry.size) // 2
        self.picture = (slice(self._margin, self._grid - self._margin),) * 2
        self.repairs["widened slices"] = int(self._margin > 0)
        self._beam: Any = None
        self._centred = False

    def extended(self, picture: Array) -> Array:
        return np.pad(picture, self._margin, "edge")

    def started(self, options: dict[str, Any]) -> GuidedSolver:
        A, y, changes = self._system()
        region = Region(self.picture)
        if self._cut:
            inside = self._shared.geometry.field_of_view(self._grid, self.faults.centre)
            region = Region((inside,), decided_only=True)
        solver = GuidedSolver(A, Hints(region))
        solver.setup(y, **options | changes)
        return solver

    def search(self, options: dict[str, Any]) -> GuidedSolver:
        """Solve, and on the way read the faults from the residual until they hold still."""
        solver, bound, steps = self.started(options), _ROUGH, _STEPS
        for _ in range(_MOST_ROUNDS):
            solver.run_until(bound, steps)
            bound = 0
            if solver.is_cut_short:
                return solver
            if self._revised(solver.progress.x):
                solver.revise(*self._system())
                steps = _STEPS_WHILE_CHANGING
            elif solver.done or (steps > _STEPS_WHILE_CHANGING and self.faults.stripes is None):
                break
            else:
                steps *= 2
        else:
            warn(
                "The shifts of the views, the beam's level or the stripes were still changing "
                f"after {_MOST_ROUNDS} estimates, so the data may not decide them.",
                FitWarning,
            )
        solver.run()
        if self.faults.round_share > _NOTABLE:
            warn(
                "The scan has stripes, and a part of the object is round about the axis. The data "
                "do not decide between the two, so rings may be left, or a true one be too faint.",
                InputWarning,
            )
        if self.faults.stripes is not None:
            residual = self._residual(solver.progress.x)
            stripes = self.faults.stripes + residual.stripes(self.faults)
            self.faults = replace(self.faults, stripes=stripes)
            clear = _CLEAR * math.sqrt(residual.variance / len(self._values))
            self.repairs["stripes"] = int(np.sum(abs(stripes) > clear))
        return solver

    def details(self, x: Array) -> Details:
        residual = self._residual(x)
        values = np.where(residual.weights > 0, residual.values, np.nan).astype(np.float32)
        return Details(values, self.faults.stripes, self.faults.levels)

    def share_of(self, residual: Array) -> float:
        weights = self._all_weights()
        left, whole = (np.nansum((weights * each) ** 2) for each in (residual, self._levelled()))
        return math.sqrt(left / whole)

    def _revised(self, x: Array) -> bool:
        """Estimate the faults anew. Return whether they changed."""
        old, unknowns, residual = self.faults, self._shared.unknowns, self._residual(x)
        if unknowns.views:
            self.faults = estimates.with_levels(self.faults, residual)
            self.faults = estimates.with_shifts(self.faults, residual, unknowns.centre)
        if self.faults.shifts is not old.shifts:  # until they are right, they hide the rest
            return True
        self.faults = estimates.with_stripes(self.faults, residual)
        if unknowns.centre and not self._centred and not (old.stripes is old.shifts is None):
            self._centred, values = True, self._levelled() - residual.stripes(self.faults)
            distance = self._shared.geometry.source_distance
            self.faults = estimates.with_centre(self.faults, residual, values, distance)
        if unknowns.noise and not old.typical_attenuation:
            self.faults = estimates.with_counting_noise(self.faults, residual)
        if self.faults.typical_attenuation:
            before, weights = self._noise_weights, self.faults.noise_weights(residual.fitted)
            if before is None or np.quantile(abs(np.log(weights / before)), 0.99) > _NEW_WEIGHTS:
                self._noise_weights = weights
                return True
        return self.faults is not old

    def _residual(self, x: Array) -> Residual:
        fitted = self._model.projections(x.astype(self._shared.dtype)).astype(float)
        values, angles = self._levelled() - fitted, self._shared.geometry.angles
        return Residual(values, fitted, self._all_weights(), angles)

    def _levelled(self) -> Array:
        levels, stripes = self.faults.levels, self.faults.stripes
        values = self._values if levels is None else self._values - levels[:, None]
        return values if stripes is None else values - stripes

    def _all_weights(self) -> Array:
        weights = np.ones(self._values.shape)
        for factor in (self._weights, self._noise_weights):
            weights = weights if factor is None else weights * factor
        return weights

    def _system(self) -> tuple[Any, Array, dict[str, Any]]:
        """Return the operator, the data and the options that hold the faults as now estimated."""
        shared, faults, weights = self._shared, self.faults, self._all_weights()
        margin = 0 if faults.shifts is None else 8 * math.ceil(abs(faults.shifts).max() / 8 + 0.5)
        if not self._beam or (self._beam.centre, self._beam.bins) != (
            faults.centre + margin,
            shared.geometry.bins + 2 * margin,
        ):
            self._beam = shared.geometry.projector(self._grid, faults.centre, margin, shared.dtype)
        self._model = FaultyBeam(self._beam, margin, faults, weights)
        is_plain = faults.shifts is None and faults.stripe_weights is None
        weighted = self._weights is not None or self._noise_weights is not None
        changes: dict[str, Any] = {"weights": weights.astype(shared.dtype) if weighted else None}
        if shared.eta_from_doubt:
            changes["eta"] = shared.geometry.eta(faults.doubt, faults.shift_doubt)
        y = self._model.discounted(self._levelled().astype(shared.dtype))
        return self._beam if is_plain else self._model, y, changes
