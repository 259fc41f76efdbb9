"""What `reconstruct` returns."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...results.result import Result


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
        The bin onto which the rotation axis was taken to fall.
    repairs : dict of str to int
        What was found, summed over the slices. ``"missing values"``, ``"lost projections"``,
        ``"dead columns"`` and ``"zingers"`` were left out, ``"stripes"`` were levelled, and
        ``"widened slices"`` were solved on a larger grid, because the object reaches past the
        picture. A kind that was not found has no entry.
    """

    centre: float
    repairs: dict[str, int]

    def __repr__(self) -> str:
        repairs = ", ".join(f"{kind}: {count}" for kind, count in self.repairs.items())
        rows = {"centre": f"{self.centre:.2f}", "repairs": repairs or "none"}
        try:
            lines = super().__repr__().splitlines()
        except (RuntimeError, ValueError):  # x is a dataset whose file has been closed
            lines = Result.__repr__(replace(self, x=np.empty(0))).splitlines()
            lines = [f"{'x':>13}: {self.x!r}" if " x: " in line else line for line in lines]
        return "\n".join([*lines, *(f"{name:>13}: {rows[name]}" for name in rows)])
