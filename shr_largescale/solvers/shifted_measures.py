"""Which shifted solves a rule needs, and what those done so far say of the spectrum."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..inputs.linear import LinearMap
from ..inputs.options import Options
from ..krylov.conjugate import ConjugateGradients
from ..krylov.nodes import mean
from ..krylov.shifted import Lanczos, ShiftedMeasure
from ..rules import Rule
from ..rules.criterion import criterion_for
from ..rules.descent import Descent
from ..rules.fit import Fit
from ..rules.search import search
from .spectral import Decision, SpectralMethod
from .survey import PRICE

# Shifts lie this factor apart, so every α is within a factor 4 of one.
_SPACING = 16.0
# At that distance a step gains a factor 9 on the forms, so more steps than this add nothing.
_STEPS = 8
# The fit looks no further than these levels: α from 2e-7 to 1e9 units.
_LOWEST, _HIGHEST = -5, 8
# The solves are this many times more accurate than the bracket on α has to be. A probe only counts
# modes, with a random error of its own.
_MARGIN, _PROBE_ACCURACY = 80, 0.03

Source = tuple[int, int] | None
"""None for y, or the seed and the number of a probe."""


class Task(NamedTuple):
    """The next step of a Lanczos run."""

    source: Source
    lanczos: Lanczos


class Measures:
    """The Lanczos runs of one system. Both y and the probes are scaled to norm 1.

    Attributes
    ----------
    unit
        The α at which A and L weigh the same.
    latest_x
        The solution at the shift that was last begun.
    """

    def __init__(self, method: SpectralMethod, L: LinearMap, options: Options) -> None:
        self._method, self._model, self._L = method, method.model, L
        self._accuracy = min(options.alpha_rtol, 0.25) / _MARGIN
        self.data = method.system.data / self._model.range.norm(method.system.data)
        self.unit = method.scales(options, 0.0).norm ** 2
        self.latest_x = np.zeros_like(method.process.basis[0].vector)
        self._runs: dict[tuple[Source, float], Lanczos] = {}
        self._work: Counter[float] = Counter()
        self._fitted: dict[Rule, Rule] = {}
        self._descents: dict[tuple[Rule, int, int], Descent] = {}
        self._decided: tuple[object, Decision] | None = None

    def next_task(self, options: Options) -> Task | None:
        """Return the next step toward the rule's α, or None if no step would narrow the bracket."""
        rule = options.rule
        if rule.is_fixed:
            return self._lacking([None], rule.limit, 1)
        if rule.needs_fit and rule not in self._fitted and (task := self._fit(options)):
            return task
        choice = self.decide(options).choice
        if choice.width <= options.alpha_rtol and self._runs:
            return None
        low, high = map(self._level, choice.bracket)
        # Solves are cheapest near the unit, and each run also bounds the α of its neighbours.
        shifts = map(self._shift, sorted(range(low, high + 1), key=abs))
        sources = [None, *self._probes(rule.probe_seed)]
        tasks = (
            self._lacking(sources, s, _STEPS) for s in sorted(shifts, key=self._work.__getitem__)
        )
        return next(filter(None, tasks), None)

    def solve_for(self, task: Task) -> ConjugateGradients:
        lanczos = task.lanczos
        return ConjugateGradients(self._model, self._L, lanczos.jacobi.shift, lanczos.vector)

    def take(self, task: Task, solve: ConjugateGradients) -> bool:
        """Advance the task's run if ``solve`` is accurate enough, and say whether it was."""
        source, lanczos = task
        if solve.excess > lanczos.jacobi.accuracy**2 * solve.value:
            return False
        if source is None and not lanczos.steps:
            self.latest_x = solve.x
        advanced = lanczos.advanced(self._model.range, solve.residual, solve.value)
        self._runs[source, solve.alpha] = advanced
        self._work[solve.alpha] += 1 + solve.steps
        return True

    def decide(self, options: Options, *, final: bool = False) -> Decision:
        method, rule = self._method, self._fitted.get(options.rule, options.rule)
        key = options, rule, self._work.total(), final
        if self._decided and self._decided[0] == key:
            return self._decided[1]
        scales = method.scales(options, 0.0)
        data, *probes = (
            ShiftedMeasure(tuple(run.jacobi for (s, _), run in self._runs.items() if s == source))
            for source in (None, *self._probes(rule.probe_seed))
        )
        spectrum = method.spectrum(data, scales.norm, tuple(probes))
        criterion = criterion_for(rule, scales, options.alpha_max, final=final)
        choice = search(spectrum, criterion, options.alpha_rtol)
        self._decided = key, Decision(spectrum, criterion, choice, method.process.scale)
        return self._decided[1]

    def _fit(self, options: Options) -> Task | None:
        """Add shifts, downward until the fit has found the noise, and upward to the signal."""
        scales, sources = self._method.scales(options, 0.0), [None, *self._probes(0)]
        floor = options.rule.resolved(scales).limit
        lowest = highest = max(0, self._level(floor))
        while True:
            shifts = [self._shift(level) for level in range(lowest, highest + 1)]
            for shift in shifts:
                if task := self._lacking(sources, shift, _STEPS):
                    return task
            data, *probes = (
                ShiftedMeasure(tuple(self._runs[source, s].jacobi for s in shifts)).nodes()
                for source in sources
            )
            key, depth = (options.rule, lowest, highest), shifts[0] / 8
            if key not in self._descents:
                # As in `survey`, nearly exact data end the search once it costs more than it gains.
                steps = self._work[shifts[0]] / _STEPS / len(sources)
                unexplained = data.moments(np.array([depth]))[0, 1, 0, 0]
                last = lowest == _LOWEST or depth <= floor or unexplained <= (PRICE * steps) ** 2
                data = self._method.without_strays(data)
                self._descents[key] = Descent().continued(
                    data, mean(probes), self._model.rows, scales, floor, depth, last=last
                )
            descent = self._descents[key]
            if not (descent.ended and descent.window and descent.fit):
                lowest -= 1
            elif highest < _HIGHEST and not _is_covered(
                descent.fit, descent.window, 4 * shifts[-1]
            ):
                highest += 1
            else:
                low, high = (max(end, depth) for end in descent.window)
                self._method.fit = descent.fit
                self._fitted[options.rule] = options.rule.fitted((low, high))
                return None

    def _probes(self, seed: int | None) -> list[Source]:
        count = min(4, math.ceil(2**10 / self._model.shape[0]))
        return [] if seed is None else [(seed, index) for index in range(count)]

    def _lacking(self, sources: Sequence[Source], shift: float, steps: int) -> Task | None:
        """Return the next step of the run that is furthest behind, if any is short of ``steps``."""
        runs = {source: self._runs.get((source, shift)) for source in sources}
        behind = {s: r.steps if r else 0 for s, r in runs.items() if not (r and r.ended)}
        source = min(behind, key=behind.__getitem__, default=None)
        if behind.get(source, steps) >= steps:
            return None
        return Task(source, runs[source] or self._begin(source, shift))

    def _begin(self, source: Source, shift: float) -> Lanczos:
        model = self._model
        if source is None:
            # At a large shift little of y is fitted, so that little needs more digits.
            accuracy = self._accuracy * min(1.0, math.sqrt(self.unit / shift))
            return Lanczos.start(model.range, self.data, shift, accuracy)
        signs = model.random_data(np.random.default_rng(source), self.data)
        return Lanczos.start(model.range, signs, shift, _PROBE_ACCURACY)

    def _shift(self, level: int) -> float:
        return self.unit / 4 * _SPACING**level

    def _level(self, alpha: float) -> int:
        return round(math.log(4 * alpha / self.unit, _SPACING))


def _is_covered(fit: Fit, window: tuple[float, float], top: float) -> bool:
    """Whether the window and the start of the signal both lie below t = ``top``.

    Above it the nodes are too coarse to say where the signal is.
    """
    ratio = np.interp(-math.log(top), -np.log(fit.bands.t), fit.ratio)
    return bool(window[1] <= top and ratio > 2)
