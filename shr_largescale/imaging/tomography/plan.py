"""What the parts of a scan share: the axis and the faults of the views.

All of it is found from a few rows that the scan alone decides, so parts that are run apart match.
A `Plan` is never changed. Each function here takes one that is fit for use, and returns another.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...exceptions import InputWarning, holding_warnings, warn
from ...inputs.options import Options
from ...remedies import Message, Setting
from ..operators.base import Array
from ..parts.memory import left_for_basis
from ..statistics import Estimate
from .beams.base import Geometry, Part
from .centre import POOLED, find_tilt, warn_if_loose
from .direction import turns_backward
from .faults import Fault
from .faults.centre import Centre
from .faults.model import Model
from .part_solver import PartSolver, Task
from .reconstruction import Reconstruction
from .samples import Sample, sample_of
from .search import with_faults
from .survey import first_faults

Reader = Callable[[int], tuple[Array, Array | None]]
"""From a row's number to its sinogram and its weights."""

# A slice holds this many arrays like its sinogram at its peak, and this many with an entry for each
# pair of views.
_SINOGRAMS, _VIEW_PAIRS = 32, 28


@dataclass(frozen=True, eq=False)
class Plan:
    """How each part is read and solved.

    Attributes
    ----------
    samples
        The rows that stand for the scan, the fullest first.
    estimate
        The centre as the sinograms show it, or as the caller gave it.
    offsets
        Each row's centre, less that of the middle row.
    may_tilt
        Whether the offsets are to be found from the data.
    """

    read: Reader
    solver: PartSolver
    samples: list[Sample]
    estimate: Estimate
    offsets: Array
    may_tilt: bool
    is_reversed: bool

    @property
    def geometry(self) -> Geometry:
        return self.solver.geometry

    @property
    def model(self) -> Model:
        """The fullest sample, without its suspects and with the shared faults."""
        return self.corrected(self.samples[0])

    def corrected(self, sample: Sample) -> Model:
        return with_faults(sample.trusted, self.solver.shared)

    def task(self, part: Part) -> Task:
        values, weights = zip(*map(self.read, part.rows), strict=True)
        stack = np.stack(values, axis=1, dtype=self.solver.dtype)
        own = None if weights[0] is None else np.stack(weights, axis=1, dtype=self.solver.dtype)
        return Task(part, stack, own, float(self.offsets[part.rows.start]))

    def with_options(self, **changes: Any) -> Plan:
        return replace(self, solver=self.solver.with_options(**changes))

    def described(self, result: Reconstruction) -> Reconstruction:
        """Return the result with what the parts share."""
        model = self.model
        repairs = Counter(result.repairs)
        repairs["reversed angles"] = len(model.angles) * self.is_reversed
        for fault in self.solver.shared:
            repairs.update(fault.repairs(model))
        tilt = 0.0
        if self.offsets.any():
            tilt = float(np.polyfit(np.arange(len(self.offsets)), self.offsets, 1)[0])
        return replace(result, centre=model.centre, tilt=tilt, repairs=dict(+repairs))


def first_plan(
    read: Reader,
    geometry: Geometry,
    samples: list[Sample],
    centres: Array | None,
    clean: bool,
    is_counted: bool,
    dtype: np.dtype[Any],
    options: dict[str, Any],
) -> Plan:
    """Return a plan with what the sinograms suggest. The shared faults are still sought."""
    rows = geometry.representative([sample.number for sample in samples])
    samples = sorted(samples, key=lambda sample: sample.number not in rows)
    is_reversed = False
    if clean and geometry.source_distance:
        is_reversed = turns_backward(geometry.in_one_row, samples[0], options.get("threads"))
    if is_reversed:
        geometry = replace(geometry, angles=-geometry.angles)

    middle = None
    offsets = np.zeros(geometry.rows)
    if centres is not None:
        each = np.broadcast_to(centres, geometry.rows)
        middle = float(each[geometry.rows // 2])
        offsets = each - middle
    faults, estimate = first_faults(geometry, samples[: len(rows)], middle, is_counted, clean)
    solver = PartSolver(geometry, faults, False, clean, 0.0, dtype, options)
    may_tilt = clean and geometry.is_solved_by_the_row and (centres is None or not centres.ndim)
    return Plan(read, solver, samples, estimate, offsets, may_tilt, is_reversed)


def with_known_faults(plan: Plan, shared: tuple[Fault, ...]) -> Plan:
    """Return the plan with the shared faults as a fit found them. Say what it did not decide."""
    plan = replace(plan, solver=replace(plan.solver, shared=shared, are_known=True))
    model = plan.model
    centre = shared[0]
    assert isinstance(centre, Centre)
    estimate = plan.estimate
    if model.shifts is not None:
        estimate = Estimate(model.centre, min(estimate.error, model.shift_error))
    elif centre.has_moved:
        estimate = Estimate(model.centre, centre.error)
    warn_if_loose(estimate, plan.samples[0], plan.geometry.angles)
    for fault in shared:
        if caveat := fault.caveat(model):
            warn(caveat, InputWarning)
    return plan


def for_a_volume(plan: Plan) -> Plan:
    """Return a plan in which all that the parts share is fixed, from a fit of the fullest row."""
    row = plan.samples[0].number
    if plan.may_tilt:
        pooled = np.mean([sample.number for sample in plan.samples[:POOLED]])
        plan = _with_tilt(plan, float(pooled))
    shared = plan.solver.shared
    if plan.solver.clean:
        pilot = plan.solver.pilot()
        with holding_warnings():
            shared = pilot.solve(plan.task(pilot.geometry.part_at(row))).shared
    plan = with_known_faults(plan, shared)
    if plan.may_tilt and plan.model.shifts is not None:  # They hid the tilt, or blurred it.
        plan = _with_tilt(plan, row)

    def corrected(row: int) -> Array:
        model = plan.corrected(sample_of(row, plan.read(row)[0], plan.geometry.angles))
        return model.values[:, 0] * model.seen_views[:, None]

    rows = [sample.number for sample in plan.samples]
    geometry = plan.geometry.surveyed(corrected, rows, plan.model.centre)
    return replace(plan, solver=replace(plan.solver, geometry=geometry))


def _with_tilt(plan: Plan, row: float) -> Plan:
    """Return the plan with the tilt that the samples show. The centre stays as it is in ``row``."""
    geometry, solver = plan.geometry, plan.solver
    tilt, error = find_tilt(
        plan.samples, geometry.angles, geometry.source_distance, plan.model.shifts
    )
    rows = np.arange(geometry.rows)
    offsets = tilt * (rows - geometry.rows // 2)
    centre, *others = solver.shared
    assert isinstance(centre, Centre)
    if centre.is_free:
        change = float(np.interp(row, rows, plan.offsets - offsets))
        centre = replace(centre, value=centre.value + change)
    solver = replace(solver, shared=(centre, *others), shift_error=error * geometry.rows / 4)
    return replace(plan, solver=solver, offsets=offsets)


def warn_if_too_small(plan: Plan) -> None:
    model, geometry = plan.model, plan.geometry
    views = model.seen_views
    needed = geometry.size_for(model.values[views, 0], views, model.centre)
    if needed > geometry.size:
        message = Message(
            f"The picture of {geometry.size}² pixels cuts off a part of the object that was "
            "scanned. Pass ",
            Setting("size", needed),
            " to see all of it.",
        )
        warn(message, InputWarning)


def within_memory(plan: Plan) -> Plan:
    """Hold the solve of one slice to ``max_memory``, or say that it cannot be held to it."""
    model, geometry = plan.model, plan.geometry
    pixels = geometry.grid_for(model.values[:, 0], model.centre).size ** 2
    views, item = len(geometry.angles), plan.solver.dtype.itemsize
    values = geometry.pictures_held * pixels
    values += (_SINOGRAMS * geometry.bins + _VIEW_PAIRS * views) * views
    left = left_for_basis(Options(**plan.solver.options), item * values, item * pixels, "One slice")
    return plan.with_options(max_memory=left)
