"""The loop in which a fit decides the faults, for every fault and every beam.

The solver runs until x has explained what it can. Each fault then reads the residual. Those that
would explain the most of it join the model, and the solver goes on from its present x. That is
repeated until the residual shows nothing more.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ...exceptions import FitWarning, warn
from ...inputs.system import Hints
from ...solver import GuidedSolver
from ..operators.base import Array
from ..parts.alpha import ROUGH
from .aliasing import variance_factor, variance_of_bends
from .beams.base import Geometry, Grid, Part
from .faults import Fault
from .faults.base import Revision
from .faults.model import Model
from .faults.operator import FaultyBeam
from .faults.residual import Residual


class _Run(NamedTuple):
    """The solver goes on until its bound on x is this small, or for at most so many steps."""

    bound: float
    steps: int


# Before a new fault is looked for, x must have had its chance to explain the data.
_UNTIL_ROUGH = _Run(ROUGH, 40)
# A fault that is already in the model can be refined sooner.
_BRIEFLY = _Run(0, 6)
# Once nothing changes, the faults to which x answers slowly are checked ever more seldom.
_ONWARD = _Run(0, 20)
_MOST_ROUNDS = 60
# A large fault leaves traces that look like others. Those that explain less than this share
# of it wait for the next fit.
_BESIDE_THE_LARGEST = 0.5
_MARGINS = 8  # A detector is widened by a multiple of so many bins, so that its plan can be kept.


def with_faults(model: Model, faults: Iterable[Fault]) -> Model:
    for fault in faults:
        model = fault.applied(model)
    return model


class Fit:
    """One part's data on its grid, with the ``known`` faults and the ``sought`` ones.

    Unless the options have an η, it follows from the standard errors of the geometry.
    """

    def __init__(
        self,
        geometry: Geometry,
        part: Part,
        grid: Grid,
        known: Model,
        sought: list[Fault],
    ) -> None:
        self._geometry = geometry
        self._part = part
        self.grid = grid
        self._known = known
        self._projector: Any = None
        self._last: tuple[Array, Array] | None = None
        self._adopt(sought)

    def started(self, options: dict[str, Any]) -> GuidedSolver:
        A, y, changes = self._system(options)
        region = self._geometry.region(self._part, self.grid, self.model.centre)
        solver = GuidedSolver(A, Hints(region, variance_factor=self._variance_factor))
        solver.setup(y, **options | changes)
        return solver

    def search(self, options: dict[str, Any]) -> GuidedSolver:
        """Return a solver that has ended, and leave the faults as it has decided them."""
        solver = self.started(options)
        run = _UNTIL_ROUGH
        for _ in range(_MOST_ROUNDS):
            solver.run_until(*run)
            if solver.is_cut_short:
                return solver
            has_changed = self._revise(solver.progress.x, all_faults=run is not _BRIEFLY)
            if has_changed or not solver.done:
                self._last = None

            if has_changed:
                solver.revise(*self._system(options))
                is_refining = any(fault.is_refined_early for fault in self.sought)
                run = _BRIEFLY if is_refining else _UNTIL_ROUGH
            elif run is _BRIEFLY:
                run = _UNTIL_ROUGH
            elif solver.done or not any(fault.is_checked_to_the_end for fault in self.sought):
                break
            elif run is _UNTIL_ROUGH:
                run = _ONWARD
            else:
                run = run._replace(steps=2 * run.steps)
        else:
            warn(
                "The estimates of the scanner's faults were still changing after "
                f"{_MOST_ROUNDS} fits, so the data may not decide them.",
                FitWarning,
            )
        solver.run()
        return solver

    def settle(self, x: Array) -> None:
        """Fix the faults at their last estimates, which go with this x."""
        residual = self.residual(x)
        self._adopt([fault.settled(residual) for fault in self.sought])

    def residual(self, x: Array) -> Residual:
        """The last x of a search is looked at several times, and is projected only once."""
        x = x.astype(self.model.values.dtype, copy=False)
        if self._last is None or not np.array_equal(x, self._last[0]):
            self._last = x, self._projector.matvec(x.ravel())
        return Residual(self.model, self._beam.as_seen(self._last[1]), self._beam.discounted)

    def _revise(self, x: Array, all_faults: bool) -> bool:
        """Estimate the faults anew. Return whether any changed."""
        residual = self.residual(x)
        revisions: dict[int, Revision] = {}
        for index, fault in enumerate(self.sought):
            if (all_faults or fault.is_refined_early) and (revision := fault.revised(residual)):
                revisions[index] = revision
        del residual
        if not revisions:
            return False
        largest = max(revision.explained for revision in revisions.values())
        faults = list(self.sought)
        for index, revision in revisions.items():
            if revision.explained >= _BESIDE_THE_LARGEST * largest:
                faults[index] = revision.fault
        self._adopt(faults)
        return True

    def _adopt(self, sought: list[Fault]) -> None:
        self.sought = sought
        self._bends: float | None = None
        self.model = model = with_faults(self._known, sought)
        margin = 0
        if model.shifts is not None:
            margin = _MARGINS * math.ceil(abs(model.shifts).max() / _MARGINS + 0.5)
        detector = model.centre + margin, self._geometry.bins + 2 * margin
        if self._projector is None or detector != self._detector:
            dtype = model.values.dtype
            self._projector = self._geometry.projector(self._part, self.grid.size, *detector, dtype)
            self._last = None
        self._detector: tuple[float, int] = detector
        self._beam = FaultyBeam(self._projector, margin, model)

    def _variance_factor(self, noise: float) -> float:
        model = self.model
        if self._bends is None:
            self._bends = variance_of_bends(self._beam.discounted(model.values), model.weights)
        return variance_factor(noise, self._bends, len(model.angles) / self._geometry.bins)

    def _system(self, options: dict[str, Any]) -> tuple[Any, Array, dict[str, Any]]:
        """Return the operator, the data and the options that hold the faults as they now stand."""
        model, beam = self.model, self._beam
        changes: dict[str, Any] = {"weights": None}
        if np.any(model.weights != 1):
            changes["weights"] = model.weights.reshape(beam.dimsd)
        if options.get("eta") is None and options.get("eta_rel") is None:
            changes["eta"] = self._geometry.eta(model.centre_error, model.shift_error)
        y = beam.discounted(model.values).reshape(beam.dimsd)
        return self._projector if beam.is_plain else beam, y, changes
