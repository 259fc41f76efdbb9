"""What an ``out`` may offer as ``shr_journal``, so that a run can outlive its process."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

from ...exceptions import InputWarning, warn
from ...remedies import Message, Setting


class Journal(Protocol):
    """It keeps the decisions that all parts share, and the outcome of each finished part."""

    def recalled(self, name: str, decide: Callable[[], Any]) -> Any:
        """Return the decision of this name. If there is none yet, make it and keep it.

        A decision is made of what JSON can hold.
        """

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


def recalled(out: Any, name: str, decide: Callable[[], Any]) -> Any:
    """Return what an earlier run into ``out`` decided, or else ``decide()``."""
    journal = journal_of(out)
    return decide() if journal is None else journal.recalled(name, decide)


def warn_of_larger_parts(max_memory: float) -> None:
    message = Message(
        Setting("max_memory", max_memory),
        " cannot be kept, as the unfinished run was cut into larger parts, and is finished so.",
    )
    warn(message, InputWarning)
