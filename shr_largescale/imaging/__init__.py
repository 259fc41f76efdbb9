"""Tomography and deblurring: matrix-free operators, scan files and the rotation centre."""

from .correct.centre import find_centre
from .correct.psf import prepare_psf
from .io.files import read_scan
from .io.scan import Scan
from .operators.blur import Blur
from .operators.cone import ConeBeam
from .operators.fan import FanBeam
from .operators.parallel import ParallelBeam
from .pipeline.reconstruction import Reconstruction

__all__ = [
    "Blur",
    "ConeBeam",
    "FanBeam",
    "ParallelBeam",
    "Reconstruction",
    "Scan",
    "find_centre",
    "prepare_psf",
    "read_scan",
]
