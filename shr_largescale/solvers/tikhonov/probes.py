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
# One probe counts n modes to about √(2/n), which is too rough for few. More probes need memory.
_COUNTED, _SHORT_DATA, _MOST = 80, 2**15, 8
# An operator's formula for its modes describes a large frame, and neglects the edges.
_LEAST_ROWS_FOR_FORMULA = 4096
_MOST_ROWS_FOR_EXACT = 64


class Probes:
    """The probes of one system, whose solutions are like ``z``. All rules share them."""

    def __init__(self, system: System, z: Vector) -> None:
        self._model, self._like, self._z = system.model, system.data, z
        self._runs: dict[tuple[int | None, int], Bidiagonalisation] = {}
        self._known: Nodes | None = None

    def for_trace(self, seed: int) -> list[Bidiagonalisation]:
        """Return the runs whose mean is a rule's trace. The caller advances them."""
        model, rng = self._model, np.random.default_rng(seed)
        keys = [(seed, index) for index in range(min(8, math.ceil(2**16 / model.shape[0])))]
        if keys[0] not in self._runs:
            self._runs = {
                k: Bidiagonalisation(model, model.random_data(rng, self._like)) for k in keys
            }
        return [self._runs[key] for key in keys]

    def modes(self, steps: int) -> Nodes:
        """Return the share of the modes at each singular value, as far as ``steps`` resolve it."""
        model = self._model.probed
        if not self._known and model.is_plain and model.rows >= _LEAST_ROWS_FOR_FORMULA:
            self._known = model.operator.structure.modes()
        if self._known:
            depth = _RESOLVED * float(self._known.measure.values[0] / steps) ** 2
            if depth >= self._known.depth:
                return self._known._replace(depth=depth)
        first = self._nodes(0, steps)
        count = math.ceil(_COUNTED / max(model.rows * (1 - first.unresolved), _COUNTED / _MOST))
        count = model.ranks.broadcast(count if model.shape[0] <= _SHORT_DATA else 1)
        runs = [first, *(self._nodes(index, steps) for index in range(1, count))]
        depths = sorted(run.depth for run in runs)
        return Nodes(mean([run.measure for run in runs]), depths[count // 2])

    def exact_modes(self) -> ExactMeasure | None:
        """Return the modes from one run for each row, if there are few enough rows."""
        model = self._model.probed
        is_real_linear = is_complex(self._like) and not is_complex(self._z)
        if model.shape[0] > _MOST_ROWS_FOR_EXACT or model.ranks.size > 1 or is_real_linear:
            return None
        measures = []
        for row in model.range.xp.eye(model.shape[0], dtype=self._like.dtype):
            if model.weighted(row).any():
                run = Bidiagonalisation(model, row.copy(), None, dot_test=False)
                run.advance_to(3 * min(model.shape))
                measures.append(nodes(run.unit, run.quadrature.steps).measure)
        return mean(measures)

    def release(self) -> None:
        self._runs = {}

    def _nodes(self, index: int, steps: int) -> Nodes:
        if not (run := self._runs.get((None, index))):
            model = self._model.probed
            signs = random_signs(model, np.random.default_rng([index, 1]), self._like, self._z)
            # The run from y judges the adjoint, and says so if it fails.
            run = self._runs[None, index] = Bidiagonalisation(model, signs, None, dot_test=False)
        run.advance_to(steps)
        run.release()
        return nodes(run.unit, run.quadrature.steps[:steps])


def random_signs(model: Model, rng: np.random.Generator, y: Vector, z: Vector) -> Vector:
    """Return signs like ``y`` that do not depend on the rows of zero weight."""
    xp, layout, like = model.range.xp, model.y_layout, y[: model.shape[0]]
    kept = None if model.weights is None or model.rows == model.shape[0] else model.weights > 0
    if kept is not None:
        layout = copy.copy(layout)
        layout.offset = sum(model.ranks.collect(int(kept.sum()))[: model.ranks.rank])
    # Complex data from a real z have twice as many modes, which only complex signs reach.
    signs = layout.random(rng, like.real if is_complex(z) else like, signs=True)
    if kept is not None:
        signs = signs[xp.cumsum(kept) - 1] * kept
    return signs.astype(like.dtype, copy=False)
