"""One bidiagonalisation, and the steps that bring a rule to its end on it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays.vectors import Vector
from ..engine import Engine, Solution
from ..inputs.problem import Problem
from ..inputs.settings import Settings
from ..result import Progress, Result, Status
from ..rules import GCV, Rule
from ..rules.search import Choice, Criterion, search
from ..spectrum import Spectrum
from .bidiagonal import Bidiagonalisation
from .finish import Finish
from .projected import project

# Until the last look, ‖A‖ is rounded up to a power of this, so that the grid of α stays put and
# its recurrences need not start again each time the estimate creeps up.
_NORM_STEP = 1.02
_NORM_SETTLED = 1e-3


class KrylovEngine(Engine):
    def __init__(self, problem: Problem, settings: Settings, memory: float) -> None:
        super().__init__(problem, settings, memory)
        self._probes: dict[int, list[Bidiagonalisation]] = {}

    def solve(self, settings: Settings) -> Result:
        run = Run(self, settings)
        while not run.status:
            run.step()
        return run.result()

    def release(self) -> None:
        self._probes = {}
        self.process.release()

    def probes(self, rule: Rule) -> list[Bidiagonalisation]:
        """Return the runs from random vectors that the rule needs for a trace."""
        if not isinstance(rule, GCV) or self.is_trivial:
            return []
        if rule.seed not in self._probes:
            problem, rng = self.problem, np.random.default_rng(rule.seed)
            count = min(8, math.ceil(2**16 / problem.shape[0]))
            probes = [Bidiagonalisation(problem, problem.random_data(rng)) for _ in range(count)]
            self._probes = {rule.seed: probes}
        return self._probes[rule.seed]


class Look(NamedTuple):
    """The rule, applied to the bounds after some number of steps."""

    spectrum: Spectrum
    criterion: Criterion
    choice: Choice
    norm: float


class _Review(NamedTuple):
    """The standing of a run. It is replaced whole, so an interruption cannot leave half of it."""

    clock: tuple[int, int] | None = None
    next_look: int = 3
    target: float = math.inf
    """The error in z, relative to z, at which x is next worth forming."""
    chosen: Look | None = None
    status: Status | None = None
    solution: Solution | None = None


class Run:
    """Decides, after each step, whether to look at the bounds and whether to stop."""

    def __init__(self, engine: KrylovEngine, settings: Settings) -> None:
        self._engine, self.settings, self._process = engine, settings, engine.process
        self._probes = engine.probes(settings.rule)
        self._review = _Review(target=settings.rtol)
        self._finish: Finish | None = None

    @property
    def iterations(self) -> int:
        return self._process.steps + (self._finish.steps if self._finish else 0)

    @property
    def status(self) -> Status | None:
        """Why the run has ended, or None. Reading it takes no product with A."""
        if self._engine.is_trivial:
            return "converged"
        if self._review.clock != self._clock and not self._review.status:
            review = self._review_finish() if self._review.chosen else self._review_process()
            self._review = review._replace(clock=self._clock)
            if review.status and self._finish:
                self._finish.release()
        return self._review.status

    def step(self) -> None:
        if self.status:
            return
        if chosen := self._review.chosen:
            self._step_finish(chosen.choice.alpha)
            return
        live = [p for p in (*self._probes, self._process) if not p.ended]
        least = min(p.steps for p in live)
        for process in live:
            if process.steps == least:
                process.step()

    def progress(self) -> Progress:
        if self._engine.is_trivial:
            result = self.result()
            return Progress(0, result.alpha, result.alpha_bracket, 0.0, lambda: result.x)
        look = self._review.chosen or self._look(exact=False)
        alpha = look.choice.alpha
        error = self._finish.error / self._project(alpha)[1] if self._finish else None
        return Progress(
            self.iterations,
            alpha,
            look.choice.bracket,
            self._projected_error(alpha) if error is None else error,
            lambda: self._solution(look).x,
        )

    def result(self, early: Status = "unfinished") -> Result:
        """Return the best result so far. ``early`` is its status if the run has not ended."""
        engine = self._engine
        if engine.is_trivial:
            return engine.trivial_result(self.settings)
        status = self.status or early
        look = self._review.chosen or self._look(exact=True)
        solution = self._review.solution or self._solution(look)
        # The caller owns x from here on, and may change it.
        self._review = self._review._replace(solution=None)
        return engine.result(
            self.settings,
            look.spectrum,
            look.criterion,
            look.choice,
            solution,
            status,
            iterations=self.iterations,
            seen_norm=look.norm,
            estimated=bool(look.spectrum.probes),
        )

    @property
    def _clock(self) -> tuple[int, int]:
        """Steps taken by the slowest process that can go on, and by the finish."""
        processes = (*self._probes, self._process)
        live = [p.steps for p in processes if not p.ended]
        steps = min(live) if live else max(p.steps for p in processes)
        return steps, self._finish.steps if self._finish else -1

    def _review_process(self) -> _Review:
        review, settings, steps = self._review, self.settings, self._clock[0]
        exhausted = all(p.ended for p in (*self._probes, self._process))
        last = exhausted or steps >= settings.maxiter
        if steps < review.next_look and not last:
            return review
        review = review._replace(next_look=steps + 1 + steps // 50)
        if not last:
            look = self._look(exact=False)
            if not self._ready(look):
                pause = self._engine.team.agree(self._pause(look))
                return review._replace(next_look=review.next_look + pause)
            if not self._norm_settled():
                return review
        look = self._look(exact=True, final=True)
        if not (last or self._ready(look)):
            return review
        if self._process.overflowed:
            return review._replace(chosen=look)
        solution = self._solution(look)
        status = self._verdict(look, solution, exhausted, last)
        if status:
            return review._replace(chosen=look, status=status, solution=solution)
        return review._replace(
            target=self._tighter(self._projected_error(look.choice.alpha), solution)
        )

    def _review_finish(self) -> _Review:
        review, finish = self._review, self._finish
        assert review.chosen
        if finish is None or not finish.intact:
            return review
        error = finish.error / self._project(review.chosen.choice.alpha)[1]
        last = finish.steps >= self.settings.maxiter
        if error > review.target and not last:
            return review
        solution = self._solution(review.chosen)
        status = self._verdict(review.chosen, solution, False, last)
        if status:
            return review._replace(status=status, solution=solution)
        return review._replace(target=self._tighter(error, solution))

    def _verdict(
        self, look: Look, solution: Solution, exhausted: bool, last: bool
    ) -> Status | None:
        """Return why the run ends with this solution, or None if more steps would improve it."""
        choice, settings = look.choice, self.settings
        if solution.error > settings.rtol:
            if exhausted or solution.truncation <= solution.rounding / 8:
                return "precision"
            return "maxiter" if last else None
        if choice.width <= settings.alpha_rtol:
            return "converged"
        return choice.stuck or ("precision" if exhausted else "maxiter")

    def _tighter(self, error: float, solution: Solution) -> float:
        """Rounding, a prior or x0 has put the bound on x above the one on z: aim lower."""
        goal = max(self.settings.rtol - solution.rounding, solution.rounding / 8)
        return error * min(goal / solution.truncation, 0.9)

    def _look(self, *, exact: bool, final: bool = False) -> Look:
        engine, quadrature = self._engine, self._process.quadrature
        seen = norm = engine.team.agree(quadrature.norm())
        if not exact:
            power = math.ceil(math.log(seen / quadrature.unit, _NORM_STEP))
            norm = quadrature.unit * _NORM_STEP**power
        criterion = self.settings.criterion(engine.scales(self.settings, norm), final=final)
        spectrum = engine.spectrum(quadrature, seen, tuple(p.quadrature for p in self._probes))
        choice = engine.team.agree(search(spectrum, criterion, self.settings.alpha_rtol))
        return Look(spectrum, criterion, choice, seen)

    def _ready(self, look: Look) -> bool:
        choice = look.choice
        if choice.width > self.settings.alpha_rtol and not choice.stuck:
            return False
        if self.settings.is_fixed and self._process.overflowed:
            return True
        return self._projected_error(choice.alpha) <= self._review.target

    def _pause(self, look: Look) -> int:
        """Return how many steps to take without looking: half of what seems to be left.

        A look takes a few milliseconds. The bound on x falls at a steady rate, and the bracket,
        once it has begun to close, at twice that rate.
        """
        steps, choice = self._clock[0], look.choice
        span = 1 + steps // 4
        now, before = (self._projected_error(choice.alpha, k) for k in (None, max(steps - span, 0)))
        if not 0 < now < before < math.inf:
            return steps // 8
        width = min(math.log1p(choice.width), 1) / math.log1p(self.settings.alpha_rtol)
        distance = math.log(max(now / self._review.target, math.sqrt(width), 1))
        return min(int(distance / math.log(before / now) * span / 2), span)

    def _norm_settled(self) -> bool:
        process = self._process
        if self.settings.norm or self.settings.is_fixed or process.ended:
            return True
        earlier = process.steps - max(2, process.steps // 4)
        if earlier < 0:
            return False
        quadrature = process.quadrature
        settled = quadrature.norm(earlier) >= (1 - _NORM_SETTLED) * quadrature.norm()
        return self._engine.team.agree(settled)

    def _project(self, alpha: float, count: int | None = None) -> tuple[list[float], float, float]:
        unit = self._process.unit
        return project(self._process.quadrature.steps[:count], alpha / unit / unit)

    def _projected_error(self, alpha: float, count: int | None = None) -> float:
        _, norm, error = self._project(alpha, count)
        return error / norm if norm else math.inf

    def _stored(self, alpha: float) -> tuple[Vector, float]:
        """Return the best z in the stored basis and its error, for ‖y‖ = a_1 = 1."""
        basis = self._process.basis
        coefficients, _, error = self._project(alpha, len(basis) - 1)
        scaled = [z / v.norm for z, v in zip(coefficients, basis, strict=True)]
        return self._engine.problem.domain.combination([v.vector for v in basis], scaled), error

    def _step_finish(self, alpha: float) -> None:
        problem, unit = self._engine.problem, self._process.unit
        if not (self._finish and self._finish.intact):
            # Free all the vectors that have served before the next ones are made.
            self._finish, self._probes = None, []
            self._engine.release()
            start, _ = self._stored(alpha)
            self._finish = Finish(problem, self._process, problem.data, alpha / unit / unit, start)
        else:
            self._finish.step()

    def _solution(self, look: Look) -> Solution:
        engine, unit, alpha = self._engine, self._process.unit, look.choice.alpha
        z, error = self._finish.approximation() if self._finish else self._stored(alpha)
        rounding = engine.team.agree(look.spectrum.solution_rounding(alpha) * unit)
        return engine.solution(z, engine.problem.data_norm / unit, error, rounding)
