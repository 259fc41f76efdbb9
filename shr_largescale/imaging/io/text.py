"""Text files in the encodings that people and their programs save them in."""

from __future__ import annotations

import codecs
from pathlib import Path

_LARGEST_FILE = 2**26


def read_text(path: Path) -> str:
    """Read UTF-8, UTF-16 or, failing those, Windows' Western code page."""
    if path.stat().st_size > _LARGEST_FILE:
        raise ValueError(f"{path} is too large for a text file of this kind.")
    raw = path.read_bytes()
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")
