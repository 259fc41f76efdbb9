"""What `deblur` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ...results.result import Calibrated


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Deblurred(Calibrated):
    """A `~shr_largescale.Result` with the ``psf`` that was used, and its fitted ``parameters``."""

    psf: Any
