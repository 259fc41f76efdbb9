"""The MATLAB files of the Helsinki Tomography Challenge 2022 (doi 10.5281/zenodo.6984868)."""

from __future__ import annotations

import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from numpy.typing import NDArray

from ... import checks
from .hdf5 import open_file
from .stacks import Content, require_sane


def read_helsinki(path: Path, hdf5: bool) -> Content:
    if hdf5:  # MATLAB's v7.3, which stores each array transposed
        with open_file(path) as file:
            return _scan(file, transposed=True)
    try:
        content = scipy.io.loadmat(path, simplify_cells=True, appendmat=False)
    except (scipy.io.matlab.MatReadError, zlib.error, IndexError, TypeError, ValueError) as error:
        raise OSError(error) from error
    return _scan(content, transposed=False)


def _scan(content: Any, transposed: bool) -> Content:
    variables = [name for name in content if name[0].isalpha()]
    names = [name for name in variables if name.startswith("CtData")]
    if len(names) != 1:
        raise ValueError(
            "a Helsinki scan holds one struct, CtDataFull or CtDataLimited, and this MATLAB file "
            f"holds {variables}. For other data, use Scan or Scan.from_counts."
        )

    def field(*keys: str) -> NDArray[np.float64]:
        value = content[names[0]]
        for key in keys:
            if not (hasattr(value, "keys") and key in value):
                raise ValueError(f"it has no {'.'.join([*names, *keys])}.")
            value = value[key]
        require_sane(keys[-1], (int(np.prod(np.shape(value)[:-1])), 1, *np.shape(value)[-1:]))
        array = np.asarray(value, float)
        return array.T if transposed else array

    def length(key: str) -> float:
        return checks.number(key, field("parameters", key).squeeze()[()])

    sinogram = np.atleast_2d(field("sinogram"))
    if sinogram.ndim != 2:
        raise ValueError(f"its sinogram has shape {sinogram.shape}; cone beams are not supported.")
    size, distance = (
        length(key) / 1000 for key in ("effectivePixelSizePost", "distanceSourceOrigin")
    )
    angles = np.radians(field("parameters", "angles").ravel())
    return Content(sinogram, angles, None, None, size, distance, is_logged=True, is_divergent=True)
