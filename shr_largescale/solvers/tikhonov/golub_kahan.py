"""The matrix-free method: bidiagonalise until the bounds on α and x meet their tolerances.

A run has up to three parts.

1. "auto" fits the noise to the spectrum as the steps resolve it, which gives it a window of α.
2. The *first pass* goes on until the rule's α is bracketed, and x has converged at that α.
3. If the basis did not fit in memory, a *second pass* finishes x by conjugate gradients.

A search for α costs far more than a step. So between searches, the run only watches how far x is
from converging at the α that it last found.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays.memory import default_budget
from ...inputs.options import Options
from ...inputs.system import System
from ...krylov.bidiagonal import Bidiagonalisation
from ...krylov.finish import Finish
from ...krylov.nodes import Nodes, nodes, without_mass_at_zero
from ...krylov.projected import Watch
from ...results.progress import Progress
from ...results.result import Result, Status
from ...rules.criterion import require_square
from ...rules.noise_search import NoiseSearch
from ..residual import ResidualCheck
from ..run import Run
from .golub_kahan_step import Step
from .probes import Probes
from .spectral import Decision, Solution, SpectralMethod

WORK_VECTORS = 12
_NORM_SETTLED = 1e-3  # the share by which ‖A‖ may still grow over the last quarter of the steps
_FIRST_FIT = 8  # steps from y; a probe takes half as many
_SEARCH_COST = 2**16  # a search takes about as long as a cheap step on vectors of this length


class GolubKahan(SpectralMethod):
    """The bidiagonalisations of one system, which all the rules applied to it share."""

    def __init__(self, system: System, options: Options) -> None:
        model = system.model
        budget = options.max_memory
        if budget is None:
            budget = default_budget(model.range.xp is np) / model.ranks.on_this_machine
        super().__init__(system, options, Bidiagonalisation(model, system.data, budget))
        self.budget = budget
        self.probes = Probes(system, self.process.basis[0].vector)

    def start(self, options: Options) -> GolubKahanRun:
        """Return a run for ``options.rule``, which goes on from the steps already taken."""
        return GolubKahanRun(self, options)

    def solve(self, options: Options) -> Result:
        return self.start(options).complete()

    def release(self) -> None:
        """Free the vectors that only further steps would need."""
        self.probes.release()
        self.process.release()


class _Fit(NamedTuple):
    """The fit is made at fixed numbers of steps, from exactly that many.

    So it does not depend on the tolerances, the memory, or how far the run had already gone.
    """

    steps: int = _FIRST_FIT
    search: NoiseSearch = NoiseSearch()
    data: Nodes | None = None
    """The measure of y, once it is resolved all the way down and needs no more steps."""


class _State(NamedTuple):
    """Where a run stands. It is replaced whole, so an interruption cannot leave half of it."""

    next_search: int = 6
    """The first step at which the rule may next be applied to the bounds."""
    guess: Watch | None = None
    """Follows the error of x at the α of the last search."""
    guess_expires: float = 0.0
    """The step until which that α is trusted. It is infinite once α has been bracketed."""
    target: float = math.inf
    """The error in z, relative to z, at which x is next worth forming."""
    chosen: Decision | None = None
    """The final choice of α. Once it is made, any further steps belong to the second pass."""
    status: Status | None = None
    solution: Solution | None = None
    check: ResidualCheck | None = None


class GolubKahanRun(Run):
    """Brings one rule to its end: decides after each step whether to search for α, and to stop."""

    def __init__(self, method: GolubKahan, options: Options) -> None:
        self.system = method.system
        self.options = options
        self._method = method
        self._process = method.process
        self._probes: list[Bidiagonalisation] = []
        if options.rule.probe_seed is not None and not method.is_trivial:
            self._probes = method.probes.for_trace(options.rule.probe_seed)
        self._fit = _Fit() if options.rule.needs_fit else None
        self._checks = method.checks_residual(options)
        self._state = _State(target=options.rtol)
        self._finish: Finish | None = None
        self._checked_at: tuple[int, int] | None = None
        """The step counts of both passes when the run last asked whether to stop."""

    @property
    def iterations(self) -> int:
        return self._process.steps + (self._finish.steps if self._finish else 0)

    @property
    def status(self) -> Status | None:
        if self._method.is_trivial:
            return "converged"
        status = self._ending()
        if self._checks and not self._state.check:  # the next step checks the residual
            return None
        return status

    def _ending(self) -> Status | None:
        """Return why the run ends, whether or not its residual has been checked."""
        if self._fit_is_due and not self._state.chosen:
            return None
        counts = self._step_counts
        if not self._state.status and self._checked_at != counts:
            state = self._check_second_pass() if self._state.chosen else self._check_first_pass()
            # One assignment keeps the two in step, whenever the run is interrupted.
            self._state, self._checked_at = state, counts
            if state.status and self._finish:
                self._finish.release()
        return self._state.status

    @property
    def most_memory(self) -> float:
        vector = max(self.system.data.nbytes, self._process.basis[0].vector.nbytes)
        return self._method.budget + WORK_VECTORS * vector

    def starting_point(self) -> Any:
        return self._method.starting_point()

    def step(self) -> None:
        if self.status:
            return
        if not self._state.status:
            self._advance()
        if self._ending() and self._checks:
            state = self._state
            assert state.chosen
            solution = state.solution or self._now().solution(state.chosen)
            self._state = state._replace(check=self._method.check(state.chosen, solution))

    def _advance(self) -> None:
        """Take a step of the pass that is under way, and make any fit that falls due."""
        if chosen := self._state.chosen:
            self._step_second_pass(chosen.choice.alpha)
            return
        if not self._fit_is_due:
            # The run from y and the probes of a trace keep level with each other.
            least = self._first_pass_steps
            for process in (*self._probes, self._process):
                if process.steps == least and not process.ended:
                    process.step()
        while self._fit and self._fit_is_due:
            self._fit = self._fitted(self._fit)

    @property
    def _fit_is_due(self) -> bool:
        """Whether the next fit can be made, before any further step."""
        fit = self._fit
        if not fit or fit.search.ended:
            return False
        if self._process.steps >= fit.steps:
            return True
        # Once y needs no more steps, the probe goes on alone, but not past maxiter.
        is_y_resolved = self._process.ended or fit.data is not None
        return is_y_resolved and fit.steps <= 2 * self.options.maxiter

    def _fitted(self, fit: _Fit) -> _Fit:
        """Fit the noise to what ``fit.steps`` have resolved, and set the step of the next fit."""
        method = self._method
        process = self._process
        steps, search, data = fit
        if not 1e-140 < process.scale < 1e140:
            require_square(process.quadrature.norm())
        if not data:
            taken = without_mass_at_zero(process.quadrature.steps[:steps], method.stray_share)
            data = method.ranks.broadcast(nodes(process.unit, taken))

        # The first few steps are fitted only if they resolve the whole spectrum.
        wanted = search.wanted if steps >= 2 * _FIRST_FIT else 0
        if data.depth <= wanted:
            process.release()
            modes = method.probes.modes(steps // 2)
            depth = max(data.depth, modes.depth)
            search = method.search_noise(search, self.options, data.measure, modes.measure, depth)
        if search.ended:
            method.probes.release()
        if search.is_undecided:
            search = self._settled(search, data, steps // 2)

        next_steps = steps + 2 + steps // 12 * 2
        return _Fit(next_steps, search, None if data.depth else data)

    def _settled(self, search: NoiseSearch, data: Nodes, probe_steps: int) -> NoiseSearch:
        """Make the search again with a better count of the modes, to settle a close call.

        An exact count settles it. So does a second estimate that is clear, or that agrees.
        """
        method = self._method
        exact = method.probes.exact_modes()
        modes = exact or method.probes.recounted_modes(probe_steps)
        depth = data.depth if exact else search.depth
        again = method.search_noise(NoiseSearch(), self.options, data.measure, modes, depth)
        assert search.fit
        agrees = again.fit and again.fit.noise_seen == search.fit.noise_seen
        if not (exact or again.ended):  # the new probes have not gone deep enough to replace it
            again = search
        return again._replace(is_undecided=False) if exact or agrees else again

    def progress(self) -> Progress:
        """Return the present state, whose numbers are worked out only if they are read."""
        now = self._now()
        # The second pass writes over its x, and on several ranks all must take part in the work.
        if self._finish or self._method.ranks.size > 1:
            now.settle()
        return Progress(self.iterations, now)

    def result(self, early: Status = "unfinished") -> Result:
        if self._method.is_trivial:
            return self._method.trivial_result(self.options)
        status = self.status or early
        now = self._now()
        decision = self._state.chosen or now.decide(exact_norm=True)
        solution = self._state.solution or now.solution(decision)
        # The caller owns x from here on, and may change it.
        self._state = self._state._replace(solution=None)
        return self._method.result(
            self.options,
            decision,
            solution,
            status,
            self.iterations,
            estimated=bool(decision.spectrum.probes),
            is_close_call=bool(self._fit and self._fit.search.is_undecided),
            check=self._state.check,
        )

    def _now(self) -> Step:
        """Return the run as it stands, in a form that later steps leave alone."""
        probes = tuple(probe.quadrature for probe in self._probes)
        noise = self._fit.search if self._fit else None
        return Step(self._method, self.options, probes, self._state.chosen, self._finish, noise)

    @property
    def _first_pass_steps(self) -> int:
        """The steps of the slowest process that can go on, or of the longest if none can."""
        processes = (*self._probes, self._process)
        live = [process.steps for process in processes if not process.ended]
        return min(live) if live else max(process.steps for process in processes)

    @property
    def _step_counts(self) -> tuple[int, int]:
        """The steps of the first pass and of the second, which has −1 before it begins."""
        return self._first_pass_steps, self._finish.steps if self._finish else -1

    def _check_first_pass(self) -> _State:
        """Return the state after asking, as cheaply as possible, whether the first pass is over."""
        state = self._state
        steps = self._first_pass_steps
        exhausted = self._process.ended and all(probe.ended for probe in self._probes)
        last = exhausted or steps >= self.options.maxiter
        waits_for_fit = self._fit and not self._fit.search.ended
        if (waits_for_fit or steps < state.next_search) and not last:
            return state

        guess = state.guess and state.guess.advanced(self._process.quadrature.steps)
        state = state._replace(next_search=steps + 1 + steps // 50, guess=guess)
        if not last and self._too_early(state, steps):
            return state

        # A search with a rounded ‖A‖ is cheaper, as it goes on from the one before.
        now = self._now()
        if not last:
            if state.guess_expires < math.inf:
                decision = now.decide(exact_norm=False)
                if not self._ready(now, decision):
                    return self._after_search(state, decision)
            if not self._norm_settled():
                return state

        decision = now.decide(exact_norm=True, final=True)
        if not (last or self._ready(now, decision)):
            return self._after_search(state, decision)
        if self._process.overflowed:  # x is left to the second pass
            return state._replace(chosen=decision)
        return self._try_to_end(state, now, decision, exhausted=exhausted, last=last)

    def _check_second_pass(self) -> _State:
        """Return the state after asking whether x has converged in the second pass."""
        state = self._state
        finish = self._finish
        assert state.chosen
        if finish is None or not finish.intact:
            return state
        now = self._now()
        last = finish.steps >= self.options.maxiter
        if now.z_error(state.chosen.choice.alpha) > state.target and not last:
            return state
        return self._try_to_end(state, now, state.chosen, exhausted=False, last=last)

    def _try_to_end(
        self, state: _State, now: Step, decision: Decision, *, exhausted: bool, last: bool
    ) -> _State:
        """Form x. End with it, or aim lower if its bound has come out above the one on z.

        ``exhausted`` says that the Krylov space is, and ``last`` that no step may follow.
        """
        solution = now.solution(decision)
        if status := self._verdict(decision, solution, exhausted, last):
            return state._replace(chosen=decision, status=status, solution=solution)
        goal = max(self.options.rtol - solution.rounding, solution.rounding / 8)
        error = now.z_error(decision.choice.alpha)
        return state._replace(target=error * min(goal / solution.truncation, 0.9))

    def _verdict(
        self, decision: Decision, solution: Solution, exhausted: bool, last: bool
    ) -> Status | None:
        """Return why the run ends with this solution, or None if more steps would improve it."""
        choice = decision.choice
        options = self.options
        if solution.error > options.rtol:
            if exhausted or solution.truncation <= solution.rounding / 8:
                return "precision"
            return "maxiter" if last else None
        if choice.width <= options.alpha_rtol:
            return "converged"
        return choice.stuck or ("precision" if exhausted else "maxiter")

    def _ready(self, now: Step, decision: Decision) -> bool:
        """Whether α is known as well as it can be, and x is worth forming or finishing."""
        choice = decision.choice
        if choice.width > self.options.alpha_rtol and not choice.stuck:
            return False
        if self.options.rule.is_fixed and self._process.overflowed:
            return True
        return now.z_error(choice.alpha) <= self._state.target

    def _too_early(self, state: _State, steps: int) -> bool:
        """Whether x is still far off at the last guess at α. A search costs far more than this."""
        if not state.guess or steps >= state.guess_expires:
            return False
        if self.options.rule.is_fixed and self._process.overflowed:
            return False
        return self._method.ranks.broadcast(state.guess.error > state.target)

    def _after_search(self, state: _State, decision: Decision) -> _State:
        """Watch x at the α that a search has found, and set the step of the next search."""
        steps = self._first_pass_steps
        choice = decision.choice
        unit = self._process.unit
        guess = Watch.start(choice.alpha / unit / unit)
        if choice.width <= self.options.alpha_rtol:
            return state._replace(guess=guess, guess_expires=math.inf)
        # A bracket that is wide open takes a while to close, even once x has converged. On short
        # vectors, a few steps too many also cost less than a search after each.
        pause = steps // 8
        if choice.width <= 1:
            pause = min(pause, _SEARCH_COST // max(self._method.model.shape))
        return state._replace(
            next_search=state.next_search + pause,
            guess=guess,
            guess_expires=steps * 4 / 3 + 3,
        )

    def _norm_settled(self) -> bool:
        """Whether the estimate of ‖A‖, on which the rule's defaults rest, has stopped growing."""
        process = self._process
        if self.options.norm or self.options.rule.is_fixed or process.ended:
            return True
        earlier = process.steps - max(2, process.steps // 4)
        if earlier < 0:
            return False
        quadrature = process.quadrature
        settled = quadrature.norm(earlier) >= (1 - _NORM_SETTLED) * quadrature.norm()
        return self._method.ranks.broadcast(settled)

    def _step_second_pass(self, alpha: float) -> None:
        """Take a step of the second pass. It begins anew if its last step was interrupted."""
        if self._finish and self._finish.intact:
            self._finish.step()
            return
        # Free all the vectors that have served before the next ones are made.
        self._finish = None
        self._probes = []
        self._method.release()
        start, _ = self._now().stored_z(alpha)
        unit = self._process.unit
        system = self.system
        self._finish = Finish(system.model, self._process, system.data, alpha / unit / unit, start)
