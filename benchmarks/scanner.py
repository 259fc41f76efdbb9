"""A simulated scanner and its faults, for objects whose line integrals are known in closed form."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage

from shr_largescale.imaging import Scan
from tests.imaging.ellipses import error, half_turn, picture, project, specimen


@dataclass(frozen=True)
class Scanner:
    """The faults are off by default. The last two are numbers of frames."""

    seed: int = 0
    bins: int = 128
    views: int = 160
    degrees: float = 180
    distance: float = np.inf
    photons: float = 2e4
    offset: float = 1.3  # of the axis from the middle
    ellipses: tuple = ()
    brightness: float = 1
    flicker: float = 0
    fade: float = 0
    gains: float = 0
    broad: float = 0
    jitter: float = 0
    backward: bool = False
    swapped_frames: int = 0
    flats_at_ends: int = 0

    @property
    def object(self):
        return self.ellipses or specimen(0.42 * self.bins, self.seed)

    @property
    def centre(self):
        return (self.bins - 1) / 2 + self.offset

    @property
    def angles(self):
        return half_turn(self.views, self.degrees)

    @property
    def shifts(self):
        """Random ones, less those that would only move the object or the centre."""
        shifts = self.jitter * np.random.default_rng([self.seed, 1]).standard_normal(self.views)
        basis = np.transpose([np.ones(self.views), np.cos(self.angles), np.sin(self.angles)])
        return shifts - basis @ np.linalg.lstsq(basis, shifts)[0]

    def counts(self):
        """Return the data, the flats, the darks and the angles."""
        rng, angles = np.random.default_rng([self.seed, 2]), self.angles
        broad = scipy.ndimage.gaussian_filter1d(rng.standard_normal(self.bins), 2.5)
        gains = (1 + self.gains * rng.standard_normal(self.bins)) * np.exp(
            self.broad * broad / broad.std()
        )
        centres = (self.centre + self.shifts)[:, None]
        y = project(self.object, angles, self.bins, centres, self.distance)
        ends = (self.flats_at_ends,) * 2
        y, angles = np.pad(y, (ends, (0, 0))), np.pad(angles, ends, "edge")
        beam = self.brightness * np.linspace(1, 1 - self.fade, len(y))
        beam *= 1 + self.flicker * rng.standard_normal(len(y))
        data = 100 + rng.poisson(self.photons * beam[:, None] * gains * np.exp(-y))
        flats = 100 + rng.poisson(self.photons, (200, self.bins)).reshape(10, 20, -1).mean(axis=1)
        darks = np.full(flats.shape, 100.0)
        swapped = slice(self.swapped_frames)
        flats[swapped], darks[swapped] = 100, flats[swapped].copy()
        return data, flats, darks, -angles if self.backward else angles

    def scan(self):
        return Scan.from_counts(*self.counts(), source_distance=self._distance)

    def volume(self, slices, tilt):
        """Return a scan whose centre changes by ``tilt`` from slice to slice."""
        parts = [
            replace(self, offset=self.offset + tilt * (i - slices // 2), photons=self.photons + i)
            for i in range(slices)
        ]
        *frames, angles = zip(*(part.counts() for part in parts), strict=True)
        stacks = (np.stack(each, axis=1) for each in frames)
        return Scan.from_counts(*stacks, angles[0], source_distance=self._distance)

    def error(self, x):
        return error(x, picture(self.object, len(x)))

    @property
    def _distance(self):
        return None if np.isinf(self.distance) else self.distance


FAULTS = {
    "the beam is 12% brighter, and flickers by 2%": {"brightness": 1.12, "flicker": 0.02},
    "the beam fades by a quarter": {"fade": 0.25},
    "every pixel's gain is off by 3%": {"gains": 0.03},
    "broad stripes of 0.08, smoothed over 2.5 bins": {"broad": 0.08},
    "each view is shifted by 1.5 bins": {"jitter": 1.5},
    "one dark is lit, and one flat is dark": {"swapped_frames": 1},
    "ten flats among the views, at each end": {"flats_at_ends": 10},
    "a bright beam, uneven gains and shifts": {
        "brightness": 1.12,
        "flicker": 0.02,
        "gains": 0.03,
        "jitter": 1.5,
    },
    "a fading beam, broad stripes and stray frames": {
        "fade": 0.25,
        "broad": 0.08,
        "swapped_frames": 1,
        "flats_at_ends": 10,
    },
}
FAN = {"degrees": 360, "distance": 250.0}
TUBE = ((0.03, 50, 50, 0, 0, 0), (-0.03, 42, 42, 0, 0, 0))
