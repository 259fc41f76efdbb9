"""The dense path, which only `dense.solve` takes: α from a full SVD, and x from the full matrix."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

from ...inputs.options import Options
from ...inputs.system import System
from ...results.progress import Progress, Values
from ...results.result import Result, Status
from ...rules import Auto
from ...terms import Identity
from ..proximal.active_set import ActiveSet
from ..proximal.run import ProximalRun, first_steps
from ..run import Run
from .general_form import in_standard_form
from .svd import SVD


def solve_densely(system: System, options: Options) -> Result:
    """Solve a system whose objective is quadratic, within any bounds."""
    process = system.bounds and first_steps(system, options)
    if not process:
        return _by_svd(system, options)

    pilot = None
    if isinstance(options.rule, Auto):  # α is chosen without the bounds
        unbounded = copy.copy(system)
        unbounded.bounds = None
        pilot = _Ended(_by_svd(unbounded, replace(options, bounds=None, rtol=0.5)))
    system.method = "active set on the full matrix"
    run = ProximalRun(system, options, process, ActiveSet.start, pilot)
    return replace(run.complete(), iterations=0)


def _by_svd(system: System, options: Options) -> Result:
    system.method = "full SVD"
    if not isinstance(system.penalty, Identity):
        system = in_standard_form(system)
    return SVD(system, options).solve(options)


class _Ended(Run):
    """A result as a run that has ended, so that it can be the pilot of another."""

    def __init__(self, result: Result) -> None:
        self._result = result

    @property
    def iterations(self) -> int:
        return 0

    @property
    def status(self) -> Status:
        return self._result.status

    @property
    def most_memory(self) -> float:
        return 0.0

    def starting_point(self) -> Any:
        return self._result.x

    def step(self) -> None:
        """Do nothing, as the run has ended."""

    def progress(self) -> Progress:
        result = self._result
        values = Values(result.alpha, result.alpha_bracket, result.x_error_bound, lambda: result.x)
        return Progress(0, values)

    def result(self, early: Status = "unfinished") -> Result:
        return self._result
