"""The faults of a scanner, each in a class that says how it acts and how it is estimated.

In view v, row r and bin b, the model is

    y = (Ax)[v, r, b − shift_v] + level_v + stripe_rb + noise,

and some values say nothing at all. To add a fault, subclass `Fault` in a file of this folder, and
list it below. `Centre` is not listed, as every scan has one, even with ``clean=False``. The values
in `missing` need no fit, and are left out as the data are read.
"""

from .base import Fault
from .counting_noise import CountingNoise
from .dead_columns import DeadColumns
from .levels import Levels
from .lone_stripes import LoneStripes
from .lost_views import LostViews
from .shifts import Shifts
from .stripes import Stripes
from .zingers import Zingers

__all__ = ["OWN", "SHARED", "Fault"]

SHARED: tuple[type[Fault], ...] = (Levels, Shifts, CountingNoise)
"""These are found once, and hold for every row of the detector."""

OWN: tuple[type[Fault], ...] = (LostViews, DeadColumns, LoneStripes, Zingers, Stripes)
"""These are found anew in each slice or slab."""
