"""Tomography and deblurring: matrix-free operators, scan files and the rotation centre."""

from .blur import Blur
from .fan import FanBeam
from .files import read_scan
from .parallel import ParallelBeam
from .scan import Scan

__all__ = ["Blur", "FanBeam", "ParallelBeam", "Scan", "read_scan"]
