"""What `Solver` needs from a method. A new method subclasses `Run`, and gets a row in `methods`."""

from __future__ import annotations

import abc
from typing import Any

from ..inputs.options import Options
from ..inputs.system import System
from ..results.progress import Progress
from ..results.result import Result, Status


class Run(abc.ABC):
    """One solve in progress. An exception at any point must leave it fit to go on."""

    system: System
    options: Options

    @property
    @abc.abstractmethod
    def iterations(self) -> int:
        """The steps taken so far."""

    @property
    @abc.abstractmethod
    def status(self) -> Status | None:
        """Why the run has ended, or None. Reading it takes no product with A."""

    @property
    @abc.abstractmethod
    def most_memory(self) -> float:
        """The bytes that the run may take on this process, less the operator's own."""

    @abc.abstractmethod
    def starting_point(self) -> Any:
        """Return x before the first step, as the user wants it."""

    @abc.abstractmethod
    def step(self) -> None:
        """Take one step, unless the run has ended."""

    @abc.abstractmethod
    def progress(self) -> Progress:
        """Return the present state. Nobody may read it, so it should put off all dear work."""

    @abc.abstractmethod
    def result(self, early: Status = "unfinished") -> Result:
        """Return the best result so far. ``early`` is its status if the run has not ended."""

    def complete(self) -> Result:
        """Step until the run ends, and return its result."""
        while not self.status:
            self.step()
        return self.result()
