"""Tomography and deblurring: matrix-free operators, scan files and the rotation centre."""

import sys

from .deblurring.psf import prepare_psf
from .io.files import read_scan
from .io.scan import Scan
from .operators.blur import Blur
from .operators.cone import ConeBeam
from .operators.fan import FanBeam
from .operators.parallel import ParallelBeam
from .tomography.back_projection import back_project
from .tomography.centre import find_centre
from .tomography.reconstruction import Reconstruction

__all__ = [
    "Blur",
    "ConeBeam",
    "FanBeam",
    "ParallelBeam",
    "Reconstruction",
    "Scan",
    "back_project",
    "find_centre",
    "prepare_psf",
    "read_scan",
]

# Pickles of operators and scans name the modules of their classes, which 0.2.0 had one level up.
for _name in ("blur", "fan", "parallel"):
    sys.modules[f"{__name__}.{_name}"] = sys.modules[f"{__name__}.operators.{_name}"]
for _name in ("counts", "exchange", "scan"):
    sys.modules[f"{__name__}.{_name}"] = sys.modules[f"{__name__}.io.{_name}"]
