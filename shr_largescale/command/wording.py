"""The library's messages, in the words of the shell and in the encoding of its output."""

from __future__ import annotations

import codecs
import io
import sys

from ..remedies import Message, Setting

# The flags of the settings that have one. Any other is given as Python has it.
_FLAGS = {
    name: "--" + name.replace("_", "-")
    for name in (
        "angles",
        "centre",
        "darks",
        "flats",
        "input_series",
        "least",
        "max_memory",
        "rtol",
        "size",
        "slices",
    )
}
_WHOLE_PHRASES = {
    ("angles", None): "--angles, as FIRST:LAST in degrees or as the path of a list",
    ("flats", False): "--line-integrals",
    ("likelihood", "poisson"): "--poisson",
    ("refine", True): "--refine",
    # Python's way to finish a volume does not apply, and `Unfinished` adds the command's own.
    ("resume", None): "",
    ("saturation", None): "--saturation, in the file's units",
}
_SPELT_OUT = {"α": "alpha", "η": "eta", "‖": "|", "−": "-", "±": "+/-", "µ": "u", "°": " deg"}


def say(kind: str, message: str | BaseException) -> None:
    """Print one line of this kind, such as "warning", to the error stream."""
    print(f"shr: {kind}: {Message(message).worded(_as_flag)}", file=sys.stderr)


def allow_any_encoding() -> None:
    """Spell out what the output cannot encode, such as α in Windows' code pages."""
    codecs.register_error("shr_spell_out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="shr_spell_out")


def _as_flag(setting: Setting) -> str:
    name, value = setting.name, setting.value
    for (other, special), phrase in _WHOLE_PHRASES.items():
        if name == other and type(value) is type(special) and value == special:
            return phrase
    if name not in _FLAGS:
        return f"{setting} in Python"
    if value is None:
        return _FLAGS[name]
    return f"{_FLAGS[name]} {value:g}" if isinstance(value, float) else f"{_FLAGS[name]} {value}"


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letters = error.object[error.start : error.end]
    words = (_SPELT_OUT.get(letter) or ascii(letter)[1:-1] for letter in letters)
    return "".join(words), error.end
