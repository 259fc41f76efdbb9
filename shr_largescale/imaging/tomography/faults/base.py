"""What the search needs of each fault."""

from __future__ import annotations

import abc
from typing import Any, NamedTuple, Self

from .model import Model
from .residual import Residual


class Revision(NamedTuple):
    """A new estimate of a fault, and about how much of the misfit it would explain.

    That decides which go first. So infinity goes before all others, and 0 waits for them.
    """

    fault: Fault
    explained: float


class Fault(abc.ABC):
    """One kind of fault, as it is now estimated. A subclass is a frozen dataclass.

    With its default fields it changes nothing, so a sound scan is solved as if there were no such
    fault.
    """

    @classmethod
    def proposed(cls, model: Model) -> Self:
        """Return what the look of the data suggests, before there is a fit."""
        return cls()

    @property
    def is_refined_early(self) -> bool:
        """Whether it is in the model, and may be refined from a fit that is still moving.

        Anything new must wait until x has had the time to explain it.
        """
        return False

    @property
    def is_checked_to_the_end(self) -> bool:
        """Whether x answers to it so slowly that it must be looked at until the solver ends."""
        return False

    @abc.abstractmethod
    def applied(self, model: Model) -> Model:
        """Return the model with this fault in it. The given arrays stay as they are."""

    @abc.abstractmethod
    def revised(self, residual: Residual) -> Revision | None:
        """Return a better estimate, or None if the residual shows no significant change."""

    def settled(self, residual: Residual) -> Self:
        """Return the last estimate, for a solve that is not to look for this fault."""
        return self

    @abc.abstractmethod
    def repairs(self, model: Model) -> dict[str, Any]:
        """Return its entries for `Reconstruction.repairs`.

        Each is a count, or a mask whose axes are those of (views, rows, bins).
        """

    def stripes(self) -> Any:
        """Return what it adds to each (row, bin) in every view, for `plot.report`."""
        return 0.0

    def caveat(self, model: Model) -> str | None:
        """Return what the data did not decide about it, if that is worth a warning."""
        return None
