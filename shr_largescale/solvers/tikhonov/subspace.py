"""The method for any quadratic penalty: α from a generalised Krylov subspace, then x by CG.

The subspaces of y and of the probes are refined where the rule needs them. The solution in the
first is then the start for preconditioned conjugate gradients, whose steps cost less.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...arrays.memory import default_budget
from ...arrays.threads import limited_to
from ...inputs.options import Options
from ...inputs.system import System
from ...krylov.bidiagonal import Bidiagonalisation
from ...krylov.nodes import mean
from ...krylov.subspace import Pair, Subspace, smoothed
from ...results.progress import Progress, Values
from ...results.result import Result, Status
from ...rules import Rule
from ...rules.criterion import criterion_for
from ...rules.noise_search import NoiseSearch
from ...rules.search import search
from ..preconditioner import Diagonals, Preconditioner
from ..proximal.objective import Objective, dot, norm
from ..proximal.projected_cg import ProjectedCG
from ..proximal.scaling import ScaledProblem
from ..proximal.stopping import StoppingTest
from ..residual import ResidualCheck
from ..run import Run
from .probes import random_signs
from .refinement import GRID, Mask, Refinement
from .spectral import Decision, Solution, SpectralMethod

# The vectors in a subspace before it restarts: the least, whatever max_memory is, and the most for
# long and for short vectors. A step takes several passes over them all.
_LEAST = 24
_MOST = 64
_MOST_IF_SHORT = 256
_SHORT = 2048  # unknowns
_WORK_VECTORS = 40
_BAND_ACCURACY = 0.2  # of the energy and the number of modes in a band, for the fit
_WINDOW_ACCURACY = 0.05  # the same, for the choice within the window that was fitted
_NULL_STEPS = 500  # the search for a shared null vector gives up after this many

Source = tuple[int, int] | None
"""None for y, or the seed and the number of a probe."""


class SubspaceMethod(SpectralMethod):
    """One system, and the subspaces that all the rules applied to it share."""

    def __init__(self, system: System, options: Options, process: Bidiagonalisation) -> None:
        super().__init__(system, options, process)
        model = self.model
        with limited_to(model.threads):
            self.problem = problem = ScaledProblem(system, process)
        objective = problem.objective
        A = objective.A
        L = objective.L
        preconditioner = objective.preconditioner
        self._y = objective.y.astype(np.result_type(objective.y, A.forward(problem.zero + 0)))
        self._pair = Pair(
            forward=A.forward,
            adjoint=A.adjoint,
            penalty=lambda x: L.adjoint(L.forward(x)),
            precondition=lambda descent, alpha: preconditioner(descent, (0.0, 1.0, alpha)),
        )
        penalised = np.where(preconditioner.L.symbol > 0, preconditioner.L.symbol, np.inf)
        self.top = float(np.max(preconditioner.A.symbol / penalised)) or 1.0
        """About the largest eigenvalue t outside the null space of L."""
        self.refinements: dict[Source, Refinement] = {}
        self.is_unique: bool | None = None
        """Whether A and L share no null vector, or None until that has been tested."""
        self._probe_count = min(4, math.ceil(2**10 / model.shape[0]))

        # Each vector of a subspace comes with its image. There is a subspace for y and for each
        # probe, and a restart holds one of them twice.
        pair_bytes = problem.zero.nbytes + self._y.nbytes
        bytes_per_vector = (2 + self._probe_count) * pair_bytes
        budget = default_budget(True) if options.max_memory is None else options.max_memory
        most = _MOST_IF_SHORT if problem.zero.size <= _SHORT else _MOST
        self.capacity = int(min(max(budget / bytes_per_vector, _LEAST), most))
        stored = self.capacity * bytes_per_vector
        if options.rule.is_fixed:
            stored = _LEAST * pair_bytes
        longest = max(self._y.nbytes, L.forward(problem.zero).nbytes, problem.zero.nbytes)
        self.most_memory = stored + _WORK_VECTORS * longest

    def start(self, options: Options) -> SubspaceRun:
        """Return a run for ``options.rule``, which goes on from the subspaces as they are."""
        return SubspaceRun(self, options)

    def solve(self, options: Options) -> Result:
        return self.start(options).complete()

    def sources(self, seed: int | None) -> list[Source]:
        """Return y, and then the probes of this ``seed`` if there is one."""
        if seed is None:
            return [None]
        return [None, *((seed, index) for index in range(self._probe_count))]

    def refinement(self, source: Source) -> Refinement:
        """Return what is known of the measure of y or of a probe."""
        if source not in self.refinements:
            y = self._y
            if source:
                y = random_signs(self.model, np.random.default_rng(source), y, self.problem.zero)
            subspace = Subspace.start(self._pair, self.problem.zero, y)
            self.refinements[source] = Refinement.start(subspace)
        return self.refinements[source]

    def decide(self, options: Options, rule: Rule, *, final: bool = False) -> Decision:
        """Apply ``rule`` to the measures as they are now known."""
        unit = self.problem.alpha_unit
        scales = self.scales(options, 0.0)
        sources = self.sources(rule.probe_seed)
        data, *probes = (self.refinement(source).in_units(unit) for source in sources)
        spectrum = self.spectrum(data, scales.norm, tuple(probes))
        criterion = criterion_for(rule, scales, options.alpha_max, final=final)
        choice = search(spectrum, criterion, options.alpha_rtol)
        return Decision(spectrum, criterion, choice, self.process.scale)


class _State(NamedTuple):
    """Where a run stands. It is replaced whole, so an interruption cannot leave half of it."""

    noise: NoiseSearch = NoiseSearch()
    depth: float = math.inf
    """How far down the fit is to look next, in the units of the grid."""
    decision: Decision | None = None
    objective: Objective | None = None
    solver: ProjectedCG | None = None
    """For x, or for a shared null vector while it is not known whether x is unique."""
    stopping: StoppingTest = StoppingTest()
    steps: int = 0
    status: Status | None = None
    check: ResidualCheck | None = None


class SubspaceRun(Run):
    """Refines the subspaces until α is decided, tests whether x is unique, and solves for x."""

    def __init__(self, method: SubspaceMethod, options: Options) -> None:
        self.system = method.system
        self.options = options
        self._method = method
        self._unit = method.problem.alpha_unit
        self._state = _State(depth=method.scales(options, 0.0).norm ** 2 / self._unit)

    @property
    def iterations(self) -> int:
        return self._state.steps

    @property
    def status(self) -> Status | None:
        return self._state.status

    @property
    def most_memory(self) -> float:
        return self._method.most_memory

    def starting_point(self) -> Any:
        return self._method.starting_point()

    def step(self) -> None:
        if self.status:
            return
        with limited_to(self.system.model.threads):
            while not (self._state.decision or self._pending()):
                self._state = self._with_next_round(self._state)
            state = self._state
            method = self._method
            if not state.decision:
                source = self._pending()[0]
                method.refinements[source] = method.refinements[source].stepped(method.capacity)
            elif method.is_unique is None:
                state = self._null_step(state)
            else:
                state = self._solution_step(state)
        state = state._replace(steps=state.steps + 1)
        if state.steps >= self.options.maxiter and not state.status:
            state = state._replace(status="maxiter")
        self._state = state

    def progress(self) -> Progress:
        decision, solution = self._now(self._state)
        choice = decision.choice
        values = Values(choice.alpha, choice.bracket, solution.error, lambda: solution.x)
        return Progress(self.iterations, values)

    def result(self, early: Status = "unfinished") -> Result:
        state = self._state
        decision, solution = self._now(state)
        status = state.status or early
        return self._method.result(
            self.options, decision, solution, status, state.steps, estimated=True, check=state.check
        )

    def _now(self, state: _State) -> tuple[Decision, Solution]:
        """Return the best α and x so far."""
        method = self._method
        decision = state.decision or method.decide(self.options, self._rule(state))
        if state.solver and method.is_unique is not None:
            x = state.solver.at.x
        else:
            x = self._projected(decision)
        # Rounding can stall CG, so an estimate far below the tolerance is not believed.
        error = max(state.stopping.distance, self.options.rtol / 100)
        return decision, Solution(method.problem.solution(x), error, 0.0)

    def _projected(self, decision: Decision) -> Any:
        """Return the minimiser within the subspace of y, in the units of the objective."""
        subspace = self._method.refinement(None).subspace
        x = subspace.solution(decision.choice.alpha / self._unit)
        return x * norm(self._method.problem.objective.y)

    def _rule(self, state: _State) -> Rule:
        """Return the rule, with its window if the fit of the noise has ended."""
        if state.noise.ended and state.noise.window:
            return self.options.rule.fitted(state.noise.window)
        return self.options.rule

    def _pending(self) -> list[Source]:
        """Return the sources whose round is under way."""
        return [source for source, known in self._method.refinements.items() if known.pending]

    def _begin_rounds(self, seed: int | None, wanted: Mask, tolerance: float) -> bool:
        """Begin a round for each source that is too rough where ``wanted``. Say if any was."""
        method = self._method
        for source in method.sources(seed):
            known = method.refinement(source)
            if (rough := wanted & known.is_rough(tolerance)).any():
                method.refinements[source] = known.covering(rough)
        return bool(self._pending())

    def _with_next_round(self, state: _State) -> _State:
        """Begin the rounds that the rule needs. If it needs none, fit the noise or decide on α."""
        method = self._method
        options = self.options
        rule = self._rule(state)
        if rule.needs_fit:
            wanted = _between(state.depth / 2, max(method.top, state.depth))
            if self._begin_rounds(0, wanted, _BAND_ACCURACY):
                return state
            return self._fitted(state)

        choice = method.decide(options, rule).choice
        is_closed = choice.width <= options.alpha_rtol or choice.stuck
        if is_closed:  # The path is to be of use near α, even if the rule has no need of it.
            tolerance = _BAND_ACCURACY
        elif options.rule.needs_fit:
            tolerance = _WINDOW_ACCURACY
        else:
            tolerance = 0.0
        low, high = np.array(choice.bracket) / self._unit
        has_good_start = rule.is_fixed and method.refinement(None).subspace.size >= _LEAST // 2
        wanted = _between(low / 2, 2 * high)
        if not has_good_start and self._begin_rounds(rule.probe_seed, wanted, tolerance):
            return state

        if not is_closed and (window := state.noise.window):
            # The functional is too flat to prefer any α, so the window shrinks to the guess.
            reach = (1 + options.alpha_rtol) ** 0.45
            low = max(window[0], choice.alpha / reach)
            high = min(window[1], choice.alpha * reach)
            rule = options.rule.fitted((low, max(low, high)))
        return state._replace(decision=method.decide(options, rule, final=True))

    def _fitted(self, state: _State) -> _State:
        """Fit the noise down to the present depth, and choose the next depth."""
        method = self._method
        unit = self._unit
        depth = state.depth * unit
        data, *probes = (
            smoothed(method.refinement(source).in_units(unit), depth / 30, 10 * method.top * unit)
            for source in method.sources(0)
        )
        data = method.without_strays(data)
        noise = method.search_noise(state.noise, self.options, data, mean(probes), depth)
        next_depth = min(max(noise.wanted / unit, state.depth / 10), state.depth / 2)
        return state._replace(noise=noise, depth=next_depth)

    def _null_step(self, state: _State) -> _State:
        """With y = 0, CG shrinks any x to a null vector that A and L share, or to zero."""
        method = self._method
        problem = method.problem
        objective = replace(problem.objective, y=np.zeros_like(problem.objective.y))
        # The null space of a named penalty is the constants, so those need only be tried.
        is_named = objective.penalty.symbol(problem.zero.shape[1:]) is not None
        solver = state.solver
        if not solver:
            x = problem.zero + 1
            if not is_named:
                x = x * np.random.default_rng(0).standard_normal(x.shape, x.real.dtype)
            solver = ProjectedCG.start(objective, objective.point(x), None)
        if not is_named:
            solver = solver.stepped(objective)

        at = solver.at
        size = norm(at.x)
        has_vanished = size <= 0.01
        value = dot(at.residual, at.residual) + solver.alpha * dot(at.penalised, at.penalised)
        rounding = max(1e-7, 30 * method.model.eps) * size
        if not has_vanished and value <= rounding**2:
            method.diagnostics.shared_null_vector()
            method.is_unique = False
        elif is_named or has_vanished or solver.sweeps >= _NULL_STEPS:
            method.is_unique = True
        return state._replace(solver=solver if method.is_unique is None else None)

    def _solution_step(self, state: _State) -> _State:
        """Take a step of CG toward x, and end the run if x has converged."""
        method = self._method
        if not (state.objective and state.solver):
            state = self._with_solver(state)
        assert state.decision
        assert state.objective
        assert state.solver
        choice = state.decision.choice
        solver = state.solver.stepped(state.objective)
        state = state._replace(solver=solver)
        if state.stopping.is_due(solver):
            state = state._replace(stopping=state.stopping.updated(solver, method.problem))
        if state.stopping.distance > self.options.rtol:
            return state

        status: Status = "converged"
        if choice.width > self.options.alpha_rtol:
            status = choice.stuck or "precision"
        return state._replace(status=status, check=method.check(*self._now(state)))

    def _with_solver(self, state: _State) -> _State:
        """Start CG from the minimiser within the subspace."""
        assert state.decision
        objective = self._method.problem.objective
        x = self._projected(state.decision)
        if not self._method.is_unique:  # Plain CG from zero ends at the minimiser of least norm.
            ones = Diagonals(*np.ones(2, x.real.dtype))
            objective = replace(objective, measured=lambda: Preconditioner(ones, ones))
            x = 0 * x
        alpha = state.decision.choice.alpha / self._unit
        # CG takes as long to show progress as if it had come this far by itself.
        solver = ProjectedCG(objective.point(x), alpha, sweeps=state.steps // 2)
        return state._replace(objective=objective, solver=solver)


def _between(low: float, high: float) -> Mask:
    """Mark the points of the grid from ``low`` to ``high``."""
    return (low <= GRID) & (high >= GRID)
