"""Feed the fit from a Golub–Kahan run and its probes, as they reach further down the spectrum.

The fit is made at fixed numbers of steps, from exactly that many. So it does not depend on the
tolerances, on the memory, on who is watching, or on how far the run had already gone.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ..inputs.options import Options
from ..krylov.nodes import Nodes, mean, nodes
from ..rules.criterion import require_square
from ..rules.descent import FEW, Descent
from .probes import Probes
from .spectral import SpectralMethod

_FIRST = 8  # steps from y; a probe takes half as many
_LAST = 2000  # the small eigenproblem grows with the square of this
# One probe counts n modes to about √(2/n), which is too rough for few. More probes need memory.
_COUNTED, _SHORT_DATA, _PROBES = 80, 2**15, 4
# Nearly exact data show no noise however deep the run goes. From this step on, the search ends once
# the share of y that is left unexplained is below the price of a step times their number.
_PATIENCE, PRICE = 200, 1e-5


class _State(NamedTuple):
    steps: int
    descent: Descent
    data: Nodes | None = None
    """The measure of y, once it is resolved all the way down and needs no more steps."""


class Survey:
    """The search for the noise of one system, for one rule. It can be interrupted anywhere."""

    def __init__(self, method: SpectralMethod, options: Options) -> None:
        self._method, self._options = method, options
        self._probes = Probes(method.system, method.process.basis[0].vector)
        self._state = _State(_FIRST, Descent())

    @property
    def descent(self) -> Descent:
        return self._state.descent

    @property
    def is_due(self) -> bool:
        """Whether the run from y has gone far enough for the next fit."""
        process, (steps, descent, data) = self._method.process, self._state
        return not descent.ended and bool(process.ended or data or process.steps >= steps)

    def catch_up(self) -> None:
        while self.is_due:
            process, (steps, _, data) = self._method.process, self._state
            ranks = self._method.ranks
            if not 1e-140 < process.scale < 1e140:
                require_square(process.quadrature.norm())
            data = data or ranks.broadcast(nodes(process.unit, process.quadrature.steps[:steps]))
            descent = ranks.broadcast(self._look(data, steps))
            self._state = _State(steps + 2 + steps // 12 * 2, descent, None if data.depth else data)
        if self.descent.ended:
            self._method.fit = self.descent.fit
            self._probes.release()

    def _look(self, data: Nodes, steps: int) -> Descent:
        method, descent, rows = self._method, self.descent, self._method.model.rows
        scales = method.scales(self._options, float(data.measure.values.max()))
        explained = steps >= _PATIENCE and data.unresolved <= (PRICE * steps) ** 2
        last = explained or steps >= _LAST
        shallow = data.depth > (descent.wanted if steps >= 2 * _FIRST else 0)
        if shallow and not last:
            return descent
        method.process.release()
        modes = self._modes(steps // 2)
        if steps < _LAST and rows * modes.unresolved < FEW:  # the end of the spectrum is near
            last = False
        floor = self._options.rule.resolved(scales).limit
        depth = max(data.depth, modes.depth)
        measure = method.without_strays(data.measure)
        descent = descent.continued(measure, modes.measure, rows, scales, floor, depth, last=last)
        if last and descent.window:  # what lies below the depth would take too many steps
            low, high = (max(end, data.depth) for end in descent.window)
            descent = descent._replace(window=(low, high))
        return descent

    def _modes(self, steps: int) -> Nodes:
        model, first = self._method.model.probed, self._probes.nodes(0, steps)
        found = model.rows * (1 - first.unresolved)
        count = math.ceil(_COUNTED / max(found, _COUNTED / _PROBES))
        count = model.ranks.broadcast(count if model.shape[0] <= _SHORT_DATA else 1)
        runs = [first, *(self._probes.nodes(index, steps) for index in range(1, count))]
        depths = sorted(run.depth for run in runs)
        return Nodes(mean([run.measure for run in runs]), depths[count // 2])
