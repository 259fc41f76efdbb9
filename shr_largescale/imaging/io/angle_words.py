"""The words by which a list of angles names its column and its unit."""

from __future__ import annotations

import math
import re

DEGREE = math.pi / 180

# The radians in each unit, and the words for it. "Grad" is German for degree.
_UNITS = {
    DEGREE: r"°|degs?|degr[eé]e?s?|grad|grad[oi]s?|graden|graus?",
    1.0: r"rads?|radians?|radiant[ei]?|radianes|bogenmass",
    1e-3: r"mrads?|millirad(ian)?s?",
    1e-6: r"[uμ]rads?|microrad(ian)?s?",
    1e-3 * DEGREE: r"mdegs?|millideg(ree)?s?|mgrad",
    DEGREE / 60: r"arcmin(ute)?s?",
    DEGREE / 3600: r"arcsec(ond)?s?",
    math.pi / 200: r"gons?|gradians?",
}
# These count only in brackets, as a title may well speak of "two turns" or of "steps".
_NOT_UNDERSTOOD = re.compile(r"[(\[]\s*(turns?|rev\w*|steps?|counts?|ticks?|pi|π)\s*[)\]]", re.I)
_ANGLE = re.compile(
    r".*(angles?|winkel|theta|tilt).*|ang|[aá]ngulos?|angol[oi]|hoek|rot|rotation|omega|phi|[θωφ]"
)
_NEGATIONS = {"not", "no", "never", "than", "instead", "nicht", "statt", "pas", "non"}
_FILLERS = {"in", "of", "as", "en", "im"}


def unit_of(word: str) -> float | None:
    """Return the radians in the unit that one word names, or None."""
    for size, pattern in _UNITS.items():
        if re.fullmatch(pattern, word.casefold()):
            return size
    return None


def units_in(text: str) -> set[float]:
    """Return the units that the text names, less those it denies, as in "degrees, not radians"."""
    if match := _NOT_UNDERSTOOD.search(text):
        raise ValueError(f"its angles are in {match[1]}. Convert them to degrees.")
    found = set()
    previous = ""
    for word in _words(text):
        size = unit_of(word)
        if size and previous not in _NEGATIONS:
            found.add(size)
        if word not in _FILLERS:
            previous = word
    return found


def names_an_angle(text: str) -> bool:
    """Whether the text has a word for an angle, or for its unit."""
    return any(_ANGLE.fullmatch(word) or unit_of(word) for word in _words(text))


def _words(text: str) -> list[str]:
    """Split text into words in lower case. Both "theta_rad" and "thetaRad" are two words."""
    text = re.sub(r"(?<=[a-z]{2})(?<!milli)(?<!micro)(?<!arc)(?=[A-Z])", " ", text)
    text = re.sub(r"(?i)(angles?|theta)(?=m?rad|deg)", r"\1 ", text)
    text = re.sub(r"(?i)\b(milli|micro|arc)[- ]", r"\1", text)
    return re.findall(r"°|[^\W\d_]+", text.casefold())
