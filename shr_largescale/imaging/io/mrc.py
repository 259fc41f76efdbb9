"""Tilt series in the MRC2014 format (Cheng and others, 2015)."""

from __future__ import annotations

import re
import warnings
from pathlib import Path

import numpy as np

from ...exceptions import InputWarning, warn
from ...extras import require
from .stacks import Array, Box, Content, Stack, require_sane
from .units import metres

_UPRIGHT = 2  # the degrees by which an axis may miss the rows or the columns


class Sections(Stack):
    def __init__(
        self, path: Path, shape: tuple[int, ...], dtype: np.dtype[np.generic], offset: int
    ) -> None:
        self._path, self.shape, self.dtype, self._offset = path, shape, dtype, offset

    def __getitem__(self, box: Box) -> Array:
        return np.array(np.memmap(self._path, self.dtype, "r", self._offset, self.shape)[box])


def read_mrc(path: Path) -> Content:
    mrcfile = require("mrcfile", "imaging", "read_scan")
    with warnings.catch_warnings():  # Microscopes often leave out the stamps that it asks for.
        warnings.simplefilter("ignore", RuntimeWarning)
        with mrcfile.open(path, header_only=True, permissive=True) as file:
            header = file.header
    shape = int(header.nz), int(header.ny), int(header.nx)
    dtype, offset = mrcfile.utils.data_dtype_from_header(header), header.nbytes + int(header.nsymbt)
    require_sane("its stack", shape, whole_frames=True)
    if dtype.kind == "c" or min(shape) < 1:
        raise ValueError(f"it holds {dtype} of shape {shape}, where real images are needed.")
    if path.stat().st_size < offset + np.prod(shape) * dtype.itemsize:
        raise OSError(f"its header declares the shape {shape}")
    # IMOD marks its files, and its bytes are unsigned unless a flag says otherwise.
    stamp, flags = np.frombuffer(header.tobytes()[152:160], header.nx.dtype)
    if dtype == np.int8 and stamp == 1146047817 and not flags & 1:
        dtype = np.dtype("u1")
    label = re.search(rb"axis angle\s*=\s*(-?[\d.]+)", header.label.tobytes())
    if label and abs((float(label[1]) + 45) % 90 - 45) > _UPRIGHT:
        warn(
            f"The tilt axis of {path} lies at {float(label[1]):g}° by its header. Unless the "
            "images have since been turned to make it upright, align the series first.",
            InputWarning,
        )
    size = metres(float(header.cella.x) / (int(header.mx) or np.inf), "angstrom")
    return Content(Sections(path, shape, dtype, offset), pixel_size=size, may_be_turned=True)
