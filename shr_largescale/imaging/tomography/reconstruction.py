"""What `reconstruct` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...results.result import Result


class Details(NamedTuple):
    """What `plot.report` shows of one slice. It is not pickled."""

    residual: Any
    stripes: Any
    levels: Any


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reconstruction(Result):
    """A `~shr_largescale.Result` that also says what was done with the scan.

    For a volume, ``status``, ``iterations`` and ``x_error_bound`` are those of the worst slice,
    ``residual`` is that of all slices together, ``noise`` and ``at_limit`` are those of the slice
    that set α, and there is no ``alpha_bracket`` or ``path``.

    Attributes
    ----------
    x : array
        Attenuation per pixel, of shape (size, size) or (slices, size, size); or ``out``.
    centre : float
        The bin onto which the rotation axis was taken to fall, in the middle slice of the scan.
    tilt : float
        The centre's change from one slice to the next, in bins.
    shifts : array or None
        How many bins each view lay from its place, beyond what a move of the object explains. They
        are zero if none were found, and None in results stored before release 0.3.0.
    repairs : dict of str to int
        What was found. A kind that was not found has no entry.

        - Left out, and counted over the slices: ``"missing values"``, ``"lost projections"``,
          ``"dead columns"`` and ``"zingers"``.
        - Left out of the averages: ``"bad flats"`` and ``"bad darks"``.
        - In the model: ``"stripes"``, counted over the slices, and the numbers of
          ``"levelled views"``, ``"shifted views"``, ``"reversed angles"`` and ``"weighted views"``.
        - ``"widened slices"`` were solved on a larger grid, as the object reaches past the picture.
    """

    centre: float
    repairs: dict[str, int]
    tilt: float = 0.0
    shifts: Any = None
    details: Details | None = None
    """:meta private:"""

    def _rows(self) -> dict[str, Any]:
        repairs = ", ".join(f"{kind}: {count}" for kind, count in self.repairs.items())
        rows = {"centre": f"{self.centre:.2f}", "repairs": repairs or "none"}
        if self.tilt:
            rows["tilt"] = f"{self.tilt:.3g} bins a slice"
        if np.any(self.shifts):
            rows["shifts"] = f"{np.std(self.shifts):.2f} bins, as their standard deviation"
        return super()._rows() | rows
