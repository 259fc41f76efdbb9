"""Lengths and times as files spell them."""

from __future__ import annotations

import math

_LENGTHS = {
    1.0: "m meter metre",
    1e-2: "cm centimeter centimetre",
    1e-3: "mm millimeter millimetre",
    1e-6: "um µm μm \\u00b5m micron micrometer micrometre",
    1e-9: "nm nanometer nanometre",
    1e-10: "å angstrom",
    1e-12: "pm picometer picometre",
}
_TIMES = {
    86400.0: "d day days",
    3600.0: "h hr hour hours",
    60.0: "min minute minutes",
    1.0: "s sec second seconds",
    1e-3: "ms msec millisecond milliseconds",
    1e-6: "us µs μs \\u00b5s usec microsecond microseconds",
    1e-9: "ns nsec nanosecond nanoseconds",
}
_METRES = {word: size for size, words in _LENGTHS.items() for word in words.split()}
_SECONDS = {word: size for size, words in _TIMES.items() for word in words.split()}


def metres(value: float, units: str) -> float | None:
    """Return the size of a length, or None if it is zero or the units are unknown."""
    return _known(value * _METRES.get(units.strip().lower().removesuffix("s"), 0))


def seconds(value: float, units: str) -> float | None:
    """Return the size of a time, or None if it is zero or the units are unknown."""
    return _known(value * _SECONDS.get(units.strip().lower(), 0))


def _known(value: float) -> float | None:
    return abs(value) if 0 < abs(value) < math.inf else None
