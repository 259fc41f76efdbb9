"""Tomography and deblurring that choose their own regularisation, without forming a matrix."""

from . import dense, imaging, plot, problems, rules
from . import storage as storage  # which tells pickle how results are stored
from .calibration.calibrate import calibrate
from .exceptions import AdjointWarning, ConvergenceWarning, FitWarning, InputWarning, SHRWarning
from .imaging.deblurring import deblur
from .imaging.tomography import reconstruct
from .norms import estimate_eta, operator_norm
from .one_call import solve
from .priors import smoothness_prior
from .results.path import Path
from .results.progress import Progress
from .results.result import Result
from .solver import Solver

__version__ = "0.3.0"

__all__ = [
    "AdjointWarning",
    "ConvergenceWarning",
    "FitWarning",
    "InputWarning",
    "Path",
    "Progress",
    "Result",
    "SHRWarning",
    "Solver",
    "calibrate",
    "deblur",
    "dense",
    "estimate_eta",
    "imaging",
    "operator_norm",
    "plot",
    "problems",
    "reconstruct",
    "rules",
    "smoothness_prior",
    "solve",
]
