"""Matrix-free operators for tomography and deblurring."""

from .blur import Blur
from .fan import FanBeam
from .parallel import ParallelBeam

__all__ = ["Blur", "FanBeam", "ParallelBeam"]
