"""What outlives a run that is broken off: its shared decisions, and its finished parts."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol


class Journal(Protocol):
    """What an ``out`` may offer as ``shr_journal``, so that a run can outlive its process."""

    def recalled(self, name: str, decide: Callable[[], Any]) -> Any:
        """Return the decision of this name. If there is none yet, make it and keep it."""

    def finished(
        self, places: dict[int, list[Any]], solve: Callable[[int], list[Any]]
    ) -> dict[int, tuple[Any, ...]]:
        """Return the outcomes of the parts that need not be solved again.

        ``places`` has the indices in ``out`` that each part fills, and ``solve`` returns the values
        that belong there.
        """

    def write(self, number: int, outcome: tuple[Any, ...]) -> None:
        """Keep the outcome of a part whose values are safely in ``out``."""


def journal_of(out: Any) -> Journal | None:
    return getattr(out, "shr_journal", None)


class Decisions:
    """What all parts must share, such as the partition and α. Each is made of what JSON can hold.

    A run that finishes another takes that one's: from the journal of ``out``, or from the
    ``slices`` that its error listed as missing.
    """

    def __init__(self, out: Any, slices: Any) -> None:
        self._journal = journal_of(out)
        self.made: dict[str, Any] = dict(getattr(slices, "decisions", {}))

    def recalled(self, name: str, decide: Callable[[], Any]) -> Any:
        """Return what was decided under this name, or else ``decide()``."""
        if name not in self.made:
            journal = self._journal
            self.made[name] = decide() if journal is None else journal.recalled(name, decide)
        return self.made[name]
