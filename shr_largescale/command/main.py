"""How the command starts and ends."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Sequence

from ..exceptions import SHRWarning
from ..remedies import Message
from .arguments import parse
from .wording import allow_any_encoding, say


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    allow_any_encoding()
    options = parse(sys.argv[1:] if arguments is None else arguments)
    try:
        from . import actions  # which takes seconds, and is not needed for the help

        with warnings.catch_warnings():
            warnings.simplefilter("always", SHRWarning)
            warnings.showwarning = lambda message, *_, **__: say("warning", message)
            getattr(actions, options.action)(options)
    except KeyboardInterrupt as interrupt:
        say("interrupted", _notes(interrupt).strip() or "nothing was written.")
        return 130
    except Exception as error:
        if options.debug:
            raise
        say("error", Message(_cause(error), _notes(error)))
        return 1
    return 0


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}." if error.filename else f"{error.strerror}."
    return Message(error) or type(error).__name__


def _notes(error: BaseException) -> str:
    """Return what was added to an error on its way here, such as how to resume."""
    return "".join(f" {note}" for note in getattr(error, "__notes__", ()))
