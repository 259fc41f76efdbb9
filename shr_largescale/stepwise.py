"""The solver as a PyLops `Solver`, for those who want to drive it step by step."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pylops.optimization.basesolver

from .arrays.memory import default_budget
from .arrays.team import Team
from .checks import count, number
from .inputs.linear import Description
from .inputs.problem import Problem, team_for
from .inputs.settings import Settings
from .krylov.run import KrylovEngine, Run
from .progress import Bar
from .result import Progress, Result
from .rules import Rule

WORK_VECTORS = 12
_BYTES = {"B": 1, "KB": 2**10, "MB": 2**20, "GB": 2**30}


class Solver(pylops.optimization.basesolver.Solver):  # type: ignore[misc]
    """The stepwise form of `solve`: `setup`, then `step` or `run`, then `finalize`.

    An exception from the operator, or Ctrl-C, leaves the solver whole. `finalize` then gives the
    best result so far, and `run` carries on to the answer of an undisturbed run.

    Parameters
    ----------
    Op : operator, sparse matrix or array
        As ``A`` in `solve`.
    callbacks : sequence of pylops.optimization.callback.Callbacks, optional
        Called around `setup`, `step` and `run`. One whose ``stop`` attribute is true ends `run`.

    Attributes
    ----------
    iiter : int
        Steps taken.

    Notes
    -----
    Unlike LSQR, this solver has no x to carry from step to step, and forming one costs a pass
    over the basis. So it is formed only for PyLops callbacks, for a ``callback`` method, and when
    you pass an ``x`` to `step` or `run` as you would in PyLops.
    """

    def __init__(self, Op: Any, callbacks: Sequence[Any] | None = None) -> None:
        # PyLops' constructor stores wrappers of the methods on the instance. That reference cycle
        # would keep the basis in memory until the garbage collector next ran.
        self.Op, self.callbacks, self.tstart = Op, callbacks, time.time()
        self._team = Team()
        self._started: Run | None = None
        self._stopped = False

    @property
    def iiter(self) -> int:
        return self._started.iterations if self._started else 0

    @property
    def done(self) -> bool:
        """Whether the run has ended, so that a further `step` would do nothing."""
        with self._team.guard():
            return self._run.status is not None

    @property
    def progress(self) -> Progress:
        """The current α, its bracket and the bound on x."""
        with self._team.guard():
            return self._run.progress()

    def setup(
        self,
        y: Any,
        eta: float | None = None,
        *,
        eta_rel: float | None = None,
        rule: str | Rule = "auto",
        alpha_max: float | None = None,
        norm: float | None = None,
        rtol: float = 1e-3,
        alpha_rtol: float = 0.25,
        maxiter: int | None = None,
        max_memory: float | None = None,
        x0: Any = None,
        weights: Any = None,
        prior: Any = None,
        threads: int | None = None,
        show: bool = False,
        callback: Callable[[Progress], object] | None = None,
    ) -> Any:
        """Check the input and start a run. The arguments are those of `solve`.

        Returns
        -------
        array
            The starting x, which is ``x0`` or zero.
        """
        self._started, self._stopped, self.tstart = None, False, time.time()
        team = self._team = team_for(y, self.Op)
        with team.guard():
            self._notify("setup_begin", x0)
            settings = Settings.checked(
                rule=rule,
                eta=eta,
                eta_rel=eta_rel,
                alpha_max=alpha_max,
                norm=norm,
                rtol=rtol,
                alpha_rtol=alpha_rtol,
                maxiter=maxiter,
            )
            if not (callback is None or callable(callback)):
                raise TypeError(f"callback={callback!r} cannot be called; pass a function.")
            if max_memory is not None and max_memory != math.inf:
                max_memory = number("max_memory", max_memory, zero=True)
            threads = None if threads is None else count("threads", threads)
            problem = Problem(team, Description("A", self.Op), y, x0, weights, prior, threads)
            if max_memory is None:
                max_memory = default_budget(problem.range.xp is np) / team.neighbours
            engine = KrylovEngine(problem, settings, max_memory)
            self._budget, self._vector_bytes = max_memory, engine.vector_bytes
            self._on_step, self._show = callback, show
            self._bar = Bar(settings, visible=team.rank == 0)
            self._started = Run(engine, settings)
            x = engine.starting_point()
            self._notify("setup_end", x)
            return x

    def step(self, x: Any = None, show: bool = False) -> Any:
        """Take one step, unless the run has ended.

        Returns
        -------
        array or None
            The current solution if ``x`` was given. The value of ``x`` is not used.
        """
        with self._team.guard():
            current = self._step(x, show, wanted=x is not None)
            return None if x is None else current

    def run(self, x: Any = None, niter: int | None = None, show: bool = False) -> Any:
        """Step until the run ends, a callback stops it, or `iiter` reaches ``niter``.

        Returns
        -------
        array or None
            The current solution if ``x`` was given. The value of ``x`` is not used.
        """
        with self._team.guard(), self._closing_bar():
            run, current = self._run, x
            self._stopped = False
            self._notify("run_begin", x)
            while not (run.status or self._stopped or (niter is not None and self.iiter >= niter)):
                current = self._step(current, show, wanted=False)
            if x is not None or self.callbacks:
                current = run.progress().x
            if self._showing(show):
                self._bar.draw(run.progress())
            self._notify("run_end", current)
            return None if x is None else current

    def finalize(self, show: bool = False) -> Result:
        """Return the best result so far. It takes no step, and the run can go on afterwards."""
        with self._team.guard(), self._closing_bar():
            result = self._run.result("stopped" if self._stopped else "unfinished")
            super().finalize()
            if show and self._team.rank == 0:
                print(result)
            return result

    def solve(self, y: Any, eta: float | None = None, **options: Any) -> Result:
        """Call `setup` with these arguments, then `run` and `finalize`."""
        self.setup(y, eta, **options)
        self.run()
        return self.finalize()

    def memory_usage(self, show: bool = False, unit: str = "B") -> float:
        """Return the most memory that the solver may take on this process, less the operator's.

        That is the budget for the basis and twelve work vectors. Before `setup` it assumes the
        default budget and the operator's type. ``unit`` is "B", "KB", "MB" or "GB".
        """
        if self._started:
            budget, vector = self._budget, self._vector_bytes
        else:
            about = Description("A", self.Op)
            budget, vector = default_budget(True), max(about.shape) * about.dtype.itemsize
        usage = (budget + WORK_VECTORS * vector) / _BYTES[unit]
        if show and self._team.rank == 0:
            print(f"At most {usage:.2f} {unit}")
        return usage

    @property
    def _run(self) -> Run:
        if self._started is None:
            raise RuntimeError("The solver has no data yet; call setup(y) first.")
        return self._started

    def _step(self, x: Any, show: bool, wanted: bool) -> Any:
        run = self._run
        self._notify("step_begin", x)
        run.step()
        overridden = "callback" in vars(self) or type(self).callback is not Solver.callback
        # Looking at the bounds is a joint act, so all processes look if one wants to.
        needs_x, needs_state, draw = self._team.any(
            wanted or overridden or bool(self.callbacks),
            self._on_step is not None,
            (show or self._show) and self._bar.due,
        )
        if not (needs_x or needs_state or draw):
            return None
        state = run.progress()
        if draw:
            self._bar.draw(state)
        x = state.x if needs_x else None
        if overridden:
            self.callback(x)
        self._notify("step_end", x)
        stop = any(getattr(callback, "stop", False) for callback in self.callbacks or ())
        try:
            answer = self._on_step(state) if self._on_step else None
            stop = stop or answer is True or answer is np.True_
        except StopIteration:
            stop = True
        (self._stopped,) = self._team.any(stop)
        return x

    def _showing(self, show: bool) -> bool:
        return self._team.any(show or self._show)[0]

    def _notify(self, event: str, x: Any) -> None:
        callbacks = list(self.callbacks or ())
        for callback in reversed(callbacks) if event.endswith("end") else callbacks:
            getattr(callback, f"on_{event}")(self, x)

    @contextlib.contextmanager
    def _closing_bar(self) -> Iterator[None]:
        try:
            yield
        finally:
            if self._started:
                self._bar.close()
