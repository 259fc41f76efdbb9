"""Runs from random signs, which count the modes in each part of the spectrum (Hutchinson, 1989)."""

from __future__ import annotations

import copy
import math

import numpy as np

from ...arrays.vectors import Vector
from ...inputs.arrays import is_complex
from ...inputs.model import Model
from ...inputs.system import System
from ...krylov.bidiagonal import Bidiagonalisation
from ...krylov.nodes import Nodes, mean, nodes
from ...krylov.spectrum import ExactMeasure

# A probe of k steps resolves an unbroken spectrum down to about this times (‖A‖/k)².
_RESOLVED = 0.6
# One probe counts n modes to about √(2/n), which is too rough for few. So probes are added until
# they have met this many modes between them.
_ENOUGH_MODES = 80
_MOST_PROBES = 8
_SHORT_DATA = 2**15  # longer data get one probe for their modes, to spare memory
_TRACE_ENTRIES = 2**16  # the probes for a trace have about this many entries between them
_RECOUNT_PROBES = 3
# An operator's formula for its modes describes a large frame, and neglects the edges.
_LEAST_ROWS_FOR_FORMULA = 4096
_MOST_ROWS_FOR_EXACT = 64


class Probes:
    """The probes of one system, whose solutions are like ``z``. All rules share them."""

    def __init__(self, system: System, z: Vector) -> None:
        self._model = system.model
        self._y = system.data
        self._z = z
        self._runs: dict[tuple[int | None, int], Bidiagonalisation] = {}
        """The key is the seed of a trace, or None for the modes, and the number of the probe."""
        self._formula: Nodes | None = None

    def for_trace(self, seed: int) -> list[Bidiagonalisation]:
        """Return the runs whose mean is a rule's trace. The caller advances them."""
        model = self._model
        count = min(_MOST_PROBES, math.ceil(_TRACE_ENTRIES / model.shape[0]))
        keys = [(seed, index) for index in range(count)]
        if keys[0] not in self._runs:
            rng = np.random.default_rng(seed)
            self._runs = {
                key: Bidiagonalisation(model, model.random_data(rng, self._y)) for key in keys
            }
        return [self._runs[key] for key in keys]

    def modes(self, steps: int) -> Nodes:
        """Return the share of the modes at each singular value, as far as ``steps`` resolve it."""
        if known := self._from_formula(steps):
            return known
        model = self._model.probed
        first = self._nodes(0, steps)
        count = 1
        if model.shape[0] <= _SHORT_DATA:
            resolved_modes = model.rows * (1 - first.unresolved)
            count = math.ceil(_ENOUGH_MODES / max(resolved_modes, _ENOUGH_MODES / _MOST_PROBES))
        count = model.ranks.broadcast(count)
        runs = [first, *(self._nodes(index, steps) for index in range(1, count))]
        depths = sorted(run.depth for run in runs)
        return Nodes(mean([run.measure for run in runs]), depths[count // 2])

    def exact_modes(self) -> ExactMeasure | None:
        """Return the modes from one run for each row, if there are few enough rows."""
        model = self._model.probed
        is_real_linear = is_complex(self._y) and not is_complex(self._z)
        if model.shape[0] > _MOST_ROWS_FOR_EXACT or model.ranks.size > 1 or is_real_linear:
            return None
        measures = []
        for row in model.range.xp.eye(model.shape[0], dtype=self._y.dtype):
            if model.weighted(row).any():
                run = Bidiagonalisation(model, row.copy(), None, dot_test=False)
                run.advance_to(3 * min(model.shape))
                measures.append(nodes(run.unit, run.quadrature.steps).measure)
        return mean(measures)

    def recounted_modes(self, steps: int) -> ExactMeasure:
        """Return the modes from new probes, which run one after the other to spare memory."""
        measures = []
        for index in range(_MOST_PROBES, _MOST_PROBES + _RECOUNT_PROBES):
            measures.append(self._nodes(index, steps).measure)
            self.release()
        return mean(measures)

    def release(self) -> None:
        """Free the vectors of all the probes."""
        self._runs = {}

    def _from_formula(self, steps: int) -> Nodes | None:
        """Return the operator's own count of its modes, if it holds as deep as a probe would."""
        model = self._model.probed
        if not self._formula and model.is_plain and model.rows >= _LEAST_ROWS_FOR_FORMULA:
            self._formula = model.operator.structure.modes()
        if not self._formula:
            return None
        depth = _RESOLVED * float(self._formula.measure.values[0] / steps) ** 2
        if depth < self._formula.depth:
            return None
        return self._formula._replace(depth=depth)

    def _nodes(self, index: int, steps: int) -> Nodes:
        """Return what the probe with this number shows after exactly that many ``steps``."""
        key = None, index
        if key not in self._runs:
            model = self._model.probed
            signs = random_signs(model, np.random.default_rng([index, 1]), self._y, self._z)
            # The run from y judges the adjoint, and says so if it fails.
            self._runs[key] = Bidiagonalisation(model, signs, None, dot_test=False)
        run = self._runs[key]
        run.advance_to(steps)
        run.release()
        return nodes(run.unit, run.quadrature.steps[:steps])


def random_signs(model: Model, rng: np.random.Generator, y: Vector, z: Vector) -> Vector:
    """Return signs like ``y`` that do not depend on the rows of zero weight."""
    y = y[: model.shape[0]]
    # Complex data from a real z have twice as many modes, which only complex signs reach.
    like = y.real if is_complex(z) else y
    if model.weights is None or model.rows == model.shape[0]:
        return model.y_layout.random(rng, like, signs=True).astype(y.dtype, copy=False)

    # The k-th row that is kept gets the k-th sign, counted over all the ranks.
    kept = model.weights > 0
    layout = copy.copy(model.y_layout)
    layout.offset = sum(model.ranks.collect(int(kept.sum()))[: model.ranks.rank])
    signs = layout.random(rng, like, signs=True)
    signs = signs[model.range.xp.cumsum(kept) - 1] * kept
    return signs.astype(y.dtype, copy=False)
