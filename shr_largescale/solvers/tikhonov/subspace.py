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
_LEAST, _MOST, _MOST_IF_SHORT, _SHORT = 24, 64, 256, 2048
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
        A, L, self._y = problem.objective.A, problem.objective.L, problem.objective.y
        self._y = self._y.astype(np.result_type(self._y, A.forward(problem.zero + 0)))
        precondition = problem.objective.preconditioner
        self._pair = Pair(
            A.forward,
            A.adjoint,
            lambda x: L.adjoint(L.forward(x)),
            lambda descent, alpha: precondition(descent, (0.0, 1.0, alpha)),
        )
        seen, penalised = (part.symbol for part in precondition[:2])
        self.top = float(np.max(seen / np.where(penalised > 0, penalised, np.inf))) or 1.0
        """About the largest eigenvalue t outside the null space of L."""
        self._probe_count = min(4, math.ceil(2**10 / model.shape[0]))
        budget = default_budget(True) if options.max_memory is None else options.max_memory
        pair = problem.zero.nbytes + self._y.nbytes
        # A restart holds a subspace twice.
        row = (2 + self._probe_count) * pair
        most = _MOST_IF_SHORT if problem.zero.size <= _SHORT else _MOST
        self.capacity = int(min(max(budget / row, _LEAST), most))
        longest = max(self._y.nbytes, L.forward(problem.zero).nbytes, problem.zero.nbytes)
        self.most_memory = (
            _LEAST * pair if options.rule.is_fixed else self.capacity * row
        ) + _WORK_VECTORS * longest
        self.refinements: dict[Source, Refinement] = {}
        self.is_unique: bool | None = None

    def start(self, options: Options) -> SubspaceRun:
        return SubspaceRun(self, options)

    def solve(self, options: Options) -> Result:
        return self.start(options).complete()

    def sources(self, seed: int | None) -> list[Source]:
        return [None, *((seed, i) for i in range(self._probe_count) if seed is not None)]

    def refinement(self, source: Source) -> Refinement:
        if source not in self.refinements:
            y = self._y
            if source:
                y = random_signs(self.model, np.random.default_rng(source), y, self.problem.zero)
            self.refinements[source] = Refinement.start(
                Subspace.start(self._pair, self.problem.zero, y)
            )
        return self.refinements[source]

    def decide(self, options: Options, rule: Rule, *, final: bool = False) -> Decision:
        unit, scales = self.problem.alpha_unit, self.scales(options, 0.0)
        data, *probes = (self.refinement(s).in_units(unit) for s in self.sources(rule.probe_seed))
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
    def __init__(self, method: SubspaceMethod, options: Options) -> None:
        self.system, self.options, self._method = method.system, options, method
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
            state, method = self._state, self._method
            if not state.decision:
                source = self._pending()[0]
                method.refinements[source] = method.refinements[source].stepped(method.capacity)
            elif method.is_unique is None:
                state = self._null_step(state)
            else:
                state = self._solution_step(state)
        state = state._replace(steps=state.steps + 1)
        spent = state.steps >= self.options.maxiter and not state.status
        self._state = state._replace(status="maxiter") if spent else state

    def progress(self) -> Progress:
        decision, solution = self._now(self._state)
        choice = decision.choice
        return Progress(
            self.iterations,
            Values(choice.alpha, choice.bracket, solution.error, lambda: solution.x),
        )

    def result(self, early: Status = "unfinished") -> Result:
        state = self._state
        ending = state.status or early, state.steps
        return self._method.result(
            self.options, *self._now(state), *ending, estimated=True, check=state.check
        )

    def _now(self, state: _State) -> tuple[Decision, Solution]:
        method = self._method
        decision = state.decision or method.decide(self.options, self._rule(state))
        x = state.solver.at.x if state.solver and method.is_unique is not None else None
        x = self._projected(decision) if x is None else x
        # Rounding can stall CG, so an estimate far below the tolerance is not believed.
        error = max(state.stopping.distance, self.options.rtol / 100)
        return decision, Solution(method.problem.solution(x), error, 0.0)

    def _projected(self, decision: Decision) -> Any:
        subspace = self._method.refinement(None).subspace
        x = subspace.solution(decision.choice.alpha / self._unit)
        return x * norm(self._method.problem.objective.y)

    def _rule(self, state: _State) -> Rule:
        window = state.noise.ended and state.noise.window
        return self.options.rule.fitted(window) if window else self.options.rule

    def _pending(self) -> list[Source]:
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
        method, options, rule = self._method, self.options, self._rule(state)
        if rule.needs_fit:
            wanted = (state.depth / 2 <= GRID) & (max(method.top, state.depth) >= GRID)
            return state if self._begin_rounds(0, wanted, _BAND_ACCURACY) else self._fitted(state)
        choice = method.decide(options, rule).choice
        low, high = np.array(choice.bracket) / self._unit
        wanted = (low / 2 <= GRID) & (2 * high >= GRID)
        closed = choice.width <= options.alpha_rtol or choice.stuck
        # The path is to be of use near α, even if the rule has no need of it.
        tolerance = _BAND_ACCURACY if closed else _WINDOW_ACCURACY * options.rule.needs_fit
        enough = rule.is_fixed and method.refinement(None).subspace.size >= _LEAST // 2
        if not enough and self._begin_rounds(rule.probe_seed, wanted, tolerance):
            return state
        if not closed and (window := state.noise.window):
            # The functional is too flat to prefer any α, so the window shrinks to the guess.
            reach = (1 + options.alpha_rtol) ** 0.45
            window = max(window[0], choice.alpha / reach), min(window[1], choice.alpha * reach)
            rule = options.rule.fitted((window[0], max(window)))
        return state._replace(decision=method.decide(options, rule, final=True))

    def _fitted(self, state: _State) -> _State:
        method, unit = self._method, self._unit
        data, *probes = (
            smoothed(
                method.refinement(source).in_units(unit),
                state.depth * unit / 30,
                10 * method.top * unit,
            )
            for source in method.sources(0)
        )
        data = method.without_strays(data)
        noise = method.search_noise(
            state.noise, self.options, data, mean(probes), state.depth * unit
        )
        depth = min(max(noise.wanted / unit, state.depth / 10), state.depth / 2)
        return state._replace(noise=noise, depth=depth)

    def _null_step(self, state: _State) -> _State:
        """With y = 0, CG shrinks any x to a null vector that A and L share, or to zero."""
        method, problem = self._method, self._method.problem
        objective = replace(problem.objective, y=np.zeros_like(problem.objective.y))
        is_named = objective.penalty.symbol(problem.zero.shape[1:]) is not None
        if not (solver := state.solver):  # the null space of a named penalty is the constants
            x = problem.zero + 1
            x = (
                x
                if is_named
                else x * np.random.default_rng(0).standard_normal(x.shape, x.real.dtype)
            )
            solver = ProjectedCG.start(objective, objective.point(x), None)
        solver = solver if is_named else solver.stepped(objective)
        size, (_, image, penalised) = norm(solver.at.x), solver.at
        rounding = max(1e-7, 30 * method.model.eps) * size
        if (
            size > 0.01
            and dot(image, image) + solver.alpha * dot(penalised, penalised) <= rounding**2
        ):
            method.diagnostics.shared_null_vector()
            method.is_unique = False
        elif is_named or size <= 0.01 or solver.sweeps >= _NULL_STEPS:
            method.is_unique = True
        return state._replace(solver=solver if method.is_unique is None else None)

    def _solution_step(self, state: _State) -> _State:
        method, problem, decision = self._method, self._method.problem, state.decision
        assert decision
        objective, solver = state.objective, state.solver
        if not (objective and solver):
            objective, x = problem.objective, self._projected(decision)
            if not method.is_unique:  # plain CG from zero ends at the minimiser of least norm
                ones = Diagonals(*np.ones(2, x.real.dtype))
                objective, x = replace(objective, preconditioner=Preconditioner(ones, ones)), 0 * x
            # CG takes as long to show progress as if it had come this far by itself.
            alpha, sweeps = decision.choice.alpha / self._unit, state.steps // 2
            solver = ProjectedCG(objective.point(x), alpha, sweeps=sweeps)
        solver = solver.stepped(objective)
        state = state._replace(objective=objective, solver=solver)
        if state.stopping.is_due(solver):
            state = state._replace(stopping=state.stopping.updated(solver, problem))
        if state.stopping.distance > self.options.rtol:
            return state
        met = decision.choice.width <= self.options.alpha_rtol
        status: Status = "converged" if met else decision.choice.stuck or "precision"
        return state._replace(status=status, check=method.check(*self._now(state)))
