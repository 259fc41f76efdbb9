"""Lengths as files spell them."""

from __future__ import annotations

import math

_SPELLINGS = {
    1.0: "m meter metre",
    1e-2: "cm centimeter centimetre",
    1e-3: "mm millimeter millimetre",
    1e-6: "um µm μm \\u00b5m micron micrometer micrometre",
    1e-9: "nm nanometer nanometre",
    1e-10: "å angstrom",
}
_METRES = {word: size for size, words in _SPELLINGS.items() for word in words.split()}


def metres(value: float, units: str) -> float | None:
    """Return the size of a length, or None if it is zero or the units are unknown."""
    length = abs(value) * _METRES.get(units.strip().lower().removesuffix("s"), 0)
    return length if 0 < length < math.inf else None
