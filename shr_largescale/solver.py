"""The solver as a PyLops `Solver`, for those who want to drive it step by step."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pylops.optimization.basesolver

from .arrays.memory import default_budget
from .arrays.ranks import Ranks, is_distributed
from .inputs.model import ranks_for
from .inputs.operator import Operator
from .inputs.options import Options, shows_options
from .inputs.reading import read_system
from .inputs.system import Hints, System
from .results.bar import Bar
from .results.progress import Progress
from .results.result import Result
from .solvers import methods
from .solvers.proximal.objective import Objective, Point, Products
from .solvers.proximal.run import ProximalRun
from .solvers.run import Run
from .solvers.tikhonov.golub_kahan import WORK_VECTORS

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
    cost : list of float
        ‖W(Ax − y)‖ at the start and after each step, for PyLops' stopping callbacks. An entry
        takes a product with A, so the list grows only if there are ``callbacks``.
    y, ncp
        Wy as a flat array, and its array library, for the same callbacks.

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
        self._ranks = Ranks()
        self._started: Run | None = None
        self._stopped = False
        self.cost: list[float] = []

    @property
    def iiter(self) -> int:
        return self._started.iterations if self._started else 0

    @property
    def done(self) -> bool:
        """Whether the run has ended, so that a further `step` would do nothing."""
        with self._ranks.failing_together():
            return self._run.status is not None

    @property
    def progress(self) -> Progress:
        """The current α, its bracket and the bound on x."""
        with self._ranks.failing_together():
            return self._run.progress()

    @property
    def ncp(self) -> Any:
        return self._run.system.model.range.xp

    @property
    def y(self) -> Any:
        system = self._run.system
        y = system.model.y_layout.wrap(system.residual())
        return y.asarray() if is_distributed(y) else y

    @shows_options()
    def setup(self, y: Any, eta: float | None = None, **options: Any) -> Any:
        """Check the input and start a run. The arguments are those of `solve`.

        Returns
        -------
        array
            The starting x, which is ``x0`` or zero.
        """
        self._started, self._stopped, self.tstart = None, False, time.time()
        ranks = self._ranks = ranks_for(y, self.Op)
        with ranks.failing_together():
            self._notify("setup_begin", options.get("x0"))
            checked = Options(eta, **options)
            system = self._read(y, checked)
            run = methods.start(system, checked.without_objects())
            self._on_step, self._show = checked.callback, checked.show
            self._bar = Bar(run.options.rtol, checked.alpha_rtol, visible=ranks.rank == 0)
            self._started, self.cost = run, [system.data_norm]
            x = run.starting_point()
            self._notify("setup_end", x)
            return x

    def step(self, x: Any = None, show: bool = False) -> Any:
        """Take one step, unless the run has ended.

        Returns
        -------
        array or None
            The current solution if ``x`` was given. The value of ``x`` is not used.
        """
        with self._ranks.failing_together():
            current = self._step(x, show, wanted=x is not None)
            return None if x is None else current

    def run(self, x: Any = None, niter: int | None = None, show: bool = False) -> Any:
        """Step until the run ends, a callback stops it, or `iiter` reaches ``niter``.

        Returns
        -------
        array or None
            The current solution if ``x`` was given. The value of ``x`` is not used.
        """
        with self._ranks.failing_together(), self._closing_bar():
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
        with self._ranks.failing_together(), self._closing_bar():
            result = self._run.result("stopped" if self._stopped else "unfinished")
            super().finalize()
            if show and self._ranks.rank == 0:
                print(result)
            return result

    @shows_options()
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
            usage = self._started.most_memory
        else:
            A = Operator("A", self.Op)
            usage = default_budget(True) + WORK_VECTORS * max(A.shape) * A.dtype.itemsize
        usage /= _BYTES[unit]
        if show and self._ranks.rank == 0:
            print(f"At most {usage:.2f} {unit}")
        return usage

    def _read(self, y: Any, options: Options) -> System:
        return read_system(self._ranks, Operator("A", self.Op), y, options)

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
        # These take collective operations, so every rank does what any of them needs.
        needs_x, needs_cost, needs_state, draw = self._ranks.any(
            wanted or overridden or bool(self.callbacks),
            bool(self.callbacks),
            self._on_step is not None,
            (show or self._show) and self._bar.due,
        )
        if not (needs_x or needs_state or draw):
            return None
        state = run.progress()
        if draw:
            self._bar.draw(state)
        x = state.x if needs_x else None
        if needs_cost:
            self.cost.append(run.system.model.range.norm(run.system.residual(x)))
        if overridden:
            self.callback(x)
        self._notify("step_end", x)
        stop = any(getattr(callback, "stop", False) for callback in self.callbacks or ())
        try:
            answer = self._on_step(state) if self._on_step else None
            stop = stop or answer is True or answer is np.True_
        except StopIteration:
            stop = True
        (self._stopped,) = self._ranks.any(stop)
        return x

    def _showing(self, show: bool) -> bool:
        return self._ranks.any(show or self._show)[0]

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


class GuidedSolver(Solver):
    """For a caller that has ``hints``, or that corrects the model during the run."""

    def __init__(self, Op: Any, hints: Hints) -> None:
        super().__init__(Op)
        self._hints = hints

    @property
    def is_cut_short(self) -> bool:
        return self._stopped or self._run.status not in (None, "converged")

    def run_until(self, bound: float, steps: int) -> None:
        """Take at most ``steps``, and stop early once the bound on x is within ``bound``."""
        for _ in range(steps):
            self._step(None, False, wanted=False)
            if self._stopped or self._run.status or self._run.progress().x_error_bound <= bound:
                break

    def revise(self, Op: Any, y: Any, options: dict[str, Any], changed_much: bool = False) -> None:
        """Go on from the present x, with a similar operator and data, and these new options."""
        assert isinstance(self._run, ProximalRun)
        self.Op, new = Op, replace(self._options, **options)
        self._run.revise(self._read(y, new), new.without_objects(), changed_much)

    def state(self) -> tuple[Objective, Point, float]:
        """Return the objective, x and α, in the units of the run."""
        assert isinstance(self._run, ProximalRun)
        return self._run.state()

    def products(self, Op: Any, y: Any) -> Products:
        """Return those of a similar operator, in the same units."""
        assert isinstance(self._run, ProximalRun)
        system = read_system(self._ranks, Operator("A", Op), y, self._options)
        return self._run.scaled(system).objective.A

    def _read(self, y: Any, options: Options) -> System:
        self._options = options
        return read_system(self._ranks, Operator("A", self.Op), y, options, self._hints)
