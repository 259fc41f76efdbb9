"""The projector for one slice of a scan, and the doubt about it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..correct.air import air_columns
from ..correct.shadow import shadow
from ..operators.beam import Beam
from ..operators.fan import FanBeam
from ..operators.parallel import ParallelBeam

# If the detector cuts the object off, the grid is this many times as wide as the field of view.
_LEAST, _MOST = 1.1, 2.0


@dataclass(frozen=True, eq=False)
class Geometry:
    """``size`` is that of the picture. ``source_distance`` and every centre are in bins."""

    angles: NDArray[np.float64]
    bins: int
    source_distance: float | None
    spacing: float
    size: int

    def projector(self, grid: int, centre: float, margin: int, dtype: DTypeLike) -> Beam:
        """Return the beam onto a detector with ``margin`` more bins at each end."""
        bins = self.bins + 2 * margin
        rest: dict[str, Any] = {"centre": centre + margin, "spacing": self.spacing, "dtype": dtype}
        if self.source_distance is None:
            return ParallelBeam(grid, self.angles, bins, **rest)
        return FanBeam(grid, self.angles, bins, self.source_distance * self.spacing, **rest)

    def grid_for(self, sinogram: NDArray[Any], centre: float) -> tuple[int, bool]:
        """Return the size of a grid that holds the object, and whether the detector cuts that off.

        Whatever lay outside the grid would be put on its rim, and would streak the rest. The
        picture is the grid's middle.
        """
        lit, offset = shadow(sinogram), np.arange(self.bins) - centre
        half = self._reach(lit, self.angles, centre)
        ends = lit[:, [0, -1]].mean(axis=0) > 0.02
        # Over a full turn, what the nearer end misses is seen by the further one.
        cut = ends[int(offset[-1] > -offset[0])] if np.ptp(self.angles) > 6 else ends.any()
        if half <= self.size / 2 and not cut:
            return self.size, False
        half += 3 * self.spacing
        if cut:
            half = _overhang(sinogram) * np.abs(offset).max() * self.spacing
        # The source stays outside the grid's corners.
        half = min(half, 0.6 * (self.source_distance or math.inf) * self.spacing)
        return self.size + 2 * max(0, math.ceil(half - self.size / 2)), bool(cut)

    def size_for(self, sinogram: NDArray[Any], views: NDArray[np.bool_], centre: float) -> int:
        """Return a size that holds what these views have scanned, or ours if that nearly does.

        Only an axis off the middle, or bins wider than the pixels, can need more.
        """
        lit = shadow(sinogram) & ~air_columns(sinogram, self.angles[views])
        half = self._reach(lit, self.angles[views], centre)
        if half <= 0.53 * self.size:
            return self.size
        return 2 * math.ceil(
            np.abs(np.flatnonzero(lit.any(axis=0)) - centre).max() * self.spacing + 1
        )

    def _reach(self, lit: NDArray[np.bool_], angles: NDArray[Any], centre: float) -> float:
        """Return half the width of the least square about the axis that every lit ray touches."""
        offset = np.arange(self.bins) - centre
        tilt = np.arctan(offset / (self.source_distance or math.inf))
        theta = angles[:, None] - tilt
        # The shadow is up to two bins too wide.
        touched = (np.abs(offset) * np.cos(tilt) - 2) / (abs(np.cos(theta)) + abs(np.sin(theta)))
        return float(np.max(touched, where=lit, initial=0.0) * self.spacing)

    def distances(self, centre: float) -> NDArray[np.float64]:
        """Return how many pixels each bin's ray passes from the axis."""
        offset = np.arange(self.bins) - centre
        return offset * self.spacing / np.hypot(1, offset / (self.source_distance or math.inf))

    def field_of_view(self, grid: int, centre: float) -> NDArray[np.bool_]:
        """Mark the pixels within the detector's reach of the axis."""
        place = np.arange(grid) - (grid - 1) / 2
        reach = max(centre, self.bins - 1 - centre) * self.spacing
        return np.hypot(place, place[:, None]) <= reach

    def eta(self, centre_doubt: float, shift_doubt: float) -> float:
        """Return about ‖A − B‖, where B has its centre and its views these many bins away.

        Over a limited angle, a move of the object makes up for most of the former, which does
        not count. A move by d multiplies frequency ω by 2 sin(ωd / 2). There the squared singular
        value is that of a lone view, a ray's length, plus 2 · views / ω where views overlap.
        """
        waves = np.transpose([np.cos(self.angles), np.sin(self.angles)])
        left = 1 - waves @ np.linalg.lstsq(waves, np.ones(len(waves)))[0]
        doubt = math.hypot(centre_doubt * min(abs(left).max(), 1), shift_doubt)
        omega = np.linspace(0, np.pi * min(1, 1 / self.spacing), 33)[1:]
        squared = (self.size + 2 * len(self.angles) / omega) / self.spacing
        change = 2 * np.sin(omega * self.spacing * doubt / 2) * np.sinc(omega / (2 * np.pi))
        return float(np.max(np.abs(change) * np.sqrt(squared)))


def _overhang(sinogram: NDArray[Any]) -> float:
    """Return the object's width over the detector's, as if it were an even disc.

    The chord at the detector's end is then √(1 − 1 / overhang²) times the longest.
    """
    end = np.quantile(sinogram[:, [0, -1]].max(axis=1), 0.9)
    ratio = end / max(np.quantile(np.quantile(sinogram, 0.75, axis=1), 0.9), end, 1e-300)
    return float(np.clip(max(1 - ratio**2, 0.01) ** -0.5, _LEAST, _MOST))
