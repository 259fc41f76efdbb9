"""Tomography and deblurring that choose their own regularisation, without forming a matrix."""

# The library is imported when one of its names is first used. SciPy and PyLops take seconds to
# import, and ``shr --help`` should not wait for them.

# PyLops needs the first of these, and Python refuses to import it once the main thread has ended.
import concurrent.futures.thread  # noqa: F401
import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import dense, imaging, penalties, plot, problems, rules
    from .calibration.calibrate import calibrate
    from .exceptions import AdjointWarning, ConvergenceWarning, FitWarning, InputWarning, SHRWarning
    from .imaging.deblurring.deblur import deblur
    from .imaging.tomography.reconstruct import reconstruct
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
    "penalties",
    "plot",
    "problems",
    "reconstruct",
    "rules",
    "smoothness_prior",
    "solve",
]

# Each module, with the public names that it defines. A module with none is itself public.
_MODULES = {
    "rules": [],
    "dense": [],
    "imaging": [],
    "penalties": [],
    "plot": [],
    "problems": [],
    "calibration.calibrate": ["calibrate"],
    "exceptions": [
        "AdjointWarning",
        "ConvergenceWarning",
        "FitWarning",
        "InputWarning",
        "SHRWarning",
    ],
    "imaging.deblurring.deblur": ["deblur"],
    "imaging.tomography.reconstruct": ["reconstruct"],
    "norms": ["estimate_eta", "operator_norm"],
    "one_call": ["solve"],
    "priors": ["smoothness_prior"],
    "results.path": ["Path"],
    "results.progress": ["Progress"],
    "results.result": ["Result"],
    "solver": ["Solver"],
}

if not TYPE_CHECKING:  # A type checker would take any misspelt name for one that this supplies.

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        for path, names in _MODULES.items():
            module = importlib.import_module(f".{path}", __name__)
            globals().update({each: getattr(module, each) for each in names})
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
