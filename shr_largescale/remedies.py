"""Messages that carry their remedy as data, so that each front end can word it.

In Python the remedy is ``flats=False``, and in the shell it is ``--line-integrals``. An error or a
warning whose text is a `Message` reads as Python by default, and the command words it anew.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True)
class Setting:
    """Something that the user has set, or could set."""

    name: str
    value: Any = None
    """None if the value is left to the user."""
    code: str | None = None
    """How to say it in Python, if not as ``name=value``."""

    def __str__(self) -> str:
        if self.code is not None:
            return self.code
        if self.value is None:
            return f"{self.name}="
        if isinstance(self.value, float):
            return f"{self.name}={self.value:g}"
        return f"{self.name}={self.value!r}"


class Message(str):
    """The text that these parts make when they are joined.

    A part is text, a `Setting`, another message, or an exception whose message is to be included.
    """

    parts: tuple[str | Setting, ...]

    def __new__(cls, *parts: str | Setting | BaseException) -> Self:
        flat: list[str | Setting] = []
        for part in parts:
            if isinstance(part, BaseException):
                part = _text_of(part)
            if isinstance(part, Message):
                flat.extend(part.parts)
            else:
                flat.append(part)
        message = super().__new__(cls, "".join(map(str, flat)))
        message.parts = tuple(flat)
        return message

    def worded(self, word: Callable[[Setting], str]) -> str:
        """Return the text, with ``word(setting)`` in the place of each setting."""
        return "".join(word(part) if isinstance(part, Setting) else part for part in self.parts)


def _text_of(error: BaseException) -> str:
    if error.args and isinstance(error.args[0], Message):
        return error.args[0]
    return str(error)
