"""Tomography and deblurring: matrix-free operators, scan files and the rotation centre."""

from .blur import Blur
from .centre import find_centre
from .fan import FanBeam
from .files import read_scan
from .parallel import ParallelBeam
from .reconstruction import Reconstruction
from .scan import Scan

__all__ = ["Blur", "FanBeam", "ParallelBeam", "Reconstruction", "Scan", "find_centre", "read_scan"]
