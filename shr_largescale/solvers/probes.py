"""Runs from random signs, which count the modes in each part of the spectrum."""

from __future__ import annotations

import copy
import weakref
from typing import Any

import numpy as np

from ..arrays.vectors import Vector
from ..inputs.arrays import is_complex
from ..inputs.model import Model
from ..inputs.system import System
from ..krylov.bidiagonal import Bidiagonalisation
from ..krylov.nodes import Nodes, nodes
from ..krylov.quadrature import Factors
from .laws import known_modes

# a_1 and the steps of each probe. They depend on the model alone, so all its systems share them.
_KNOWN: weakref.WeakKeyDictionary[Model, dict[Any, tuple[float, tuple[Factors, ...]]]]
_KNOWN = weakref.WeakKeyDictionary()
# A probe of k steps resolves an unbroken spectrum down to about this times (‖A‖/k)².
_RESOLVED = 0.6


class Probes:
    """The probes of one system, whose solutions are like ``z``."""

    def __init__(self, system: System, z: Vector) -> None:
        # Complex data from a real z have twice as many modes, which only complex signs reach.
        self._real_signs = is_complex(z)
        self._model, self._like = system.model.probed, system.data
        self._known = _KNOWN.setdefault(self._model, {})
        self._running: dict[int, Bidiagonalisation] = {}
        self._law = known_modes(self._model)

    def nodes(self, index: int, steps: int) -> Nodes:
        """Return what probe ``index`` shows after exactly ``steps``, taking those that it lacks.

        As far down as the operator has a law for its modes, that stands in for the probe.
        """
        if self._law:
            depth = _RESOLVED * float(self._law.measure.values[0] / steps) ** 2
            if depth >= self._law.depth:
                return self._law._replace(depth=depth)
        key = index, is_complex(self._like) and not self._real_signs
        unit, known = self._known.get(key, (1.0, ()))
        if len(known) < steps and unit and (not known or known[-1].next_a2):
            process = self._process(index)
            process.advance_to(steps)
            process.release()
            self._known[key] = unit, known = process.unit, process.quadrature.steps
        return nodes(unit, known[:steps])

    def release(self) -> None:
        self._running = {}

    def _process(self, index: int) -> Bidiagonalisation:
        if index not in self._running:
            # The run from y judges the adjoint, and says so if it fails.
            process = Bidiagonalisation(self._model, self._signs(index), None, dot_test=False)
            self._running[index] = process
        return self._running[index]

    def _signs(self, index: int) -> Vector:
        """Return signs that do not depend on the rows of zero weight."""
        model, rng = self._model, np.random.default_rng([index, 1])
        xp, layout, like = model.range.xp, model.y_layout, self._like[: model.shape[0]]
        kept = None if model.weights is None or model.rows == model.shape[0] else model.weights > 0
        if kept is not None:
            layout = copy.copy(layout)
            layout.offset = sum(model.ranks.collect(int(kept.sum()))[: model.ranks.rank])
        signs = layout.random(rng, like.real if self._real_signs else like, signs=True)
        if kept is not None:
            signs = signs[xp.cumsum(kept) - 1] * kept
        return signs.astype(like.dtype, copy=False)
