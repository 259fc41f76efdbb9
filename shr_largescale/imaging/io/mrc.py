"""Tilt series in the MRC2014 format (Cheng and others, 2015)."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...exceptions import InputWarning, warn
from ...extras import require
from .stacks import Array, Box, Content, Stack, require_sane
from .units import metres

_UPRIGHT = 2  # the degrees by which an axis may miss the rows or the columns
_IMOD_STAMP = 1146047817
_SIGNED_BYTES, _PACKED_BYTES = 1, 16  # among IMOD's flags


class Sections(Stack):
    """The images of a file. If they are ``shifted``, 128 is added to their signed bytes."""

    _shifted = False  # for pickles from before there was a choice

    def __init__(
        self, path: Path, shape: tuple[int, ...], dtype: np.dtype[Any], offset: int, shifted: bool
    ) -> None:
        self._path = path
        self._offset = offset
        self._shifted = shifted
        self.shape = shape
        self.dtype = dtype

    def __getitem__(self, box: Box) -> Array:
        values = np.array(np.memmap(self._path, self.dtype, "r", self._offset, self.shape)[box])
        if self._shifted:
            values ^= 0x80  # This adds 128 to a signed byte, and reads the sum as unsigned.
        return values


def read_mrc(path: Path) -> Content:
    mrcfile = require("mrcfile", "imaging", "read_scan")
    with warnings.catch_warnings():  # Microscopes often leave out the stamps that it asks for.
        warnings.simplefilter("ignore", RuntimeWarning)
        with mrcfile.open(path, header_only=True, permissive=True) as file:
            header = file.header
    shape = int(header.nz), int(header.ny), int(header.nx)
    dtype = mrcfile.utils.data_dtype_from_header(header)
    offset = header.nbytes + int(header.nsymbt)
    require_sane("its stack", shape, whole_frames=True)
    if dtype.kind == "c" or min(shape) < 1:
        raise ValueError(f"it holds {dtype} of shape {shape}, where real images are needed.")
    if path.stat().st_size < offset + np.prod(shape) * dtype.itemsize:
        raise OSError(f"its header declares the shape {shape}")
    shifted = False
    if dtype.itemsize == 1:
        dtype = np.dtype("u1")
        shifted = _has_signed_bytes(path, header)
    _warn_if_slanted(path, header)

    order = int(header.mapc), int(header.mapr), int(header.maps)
    return Content(
        Sections(path, shape, dtype, offset, shifted),
        pixel_size=metres(float(header.cella.x) / (int(header.mx) or np.inf), "angstrom"),
        pixel_height=metres(float(header.cella.y) / (int(header.my) or np.inf), "angstrom"),
        may_be_turned=True,
        unused=[] if order in ((1, 2, 3), (0, 0, 0)) else [f"the order of axes {order}"],
    )


def _has_signed_bytes(path: Path, header: Any) -> bool:
    """Decide as IMOD does: by its flag if it stamped the file, and else by the range of values.

    IMOD works with bytes from 0 to 255, and subtracts 128 when it writes them signed.
    """
    stamp, flags = np.frombuffer(header.tobytes()[152:160], header.nx.dtype)
    if stamp == _IMOD_STAMP:
        if flags & _PACKED_BYTES:
            raise ValueError("it packs two pixels into a byte. Unpack it with IMOD's newstack.")
        return bool(flags & _SIGNED_BYTES)
    if not header.dmin < header.dmax:
        warn(
            f"{path} holds bytes, and its header does not show whether they are signed. They are "
            "read as unsigned, as IMOD would. If they are not, update the header's range.",
            InputWarning,
        )
        return False
    # The range fits the signed bytes better if it lies further below 0 than above 128.
    return bool(-header.dmin > max(header.dmax - 128, 0))


def _warn_if_slanted(path: Path, header: Any) -> None:
    label = re.search(rb"axis ?angle\s*=\s*(-?[\d.]+)", header.label.tobytes(), re.I)
    if label and abs((float(label[1]) + 45) % 90 - 45) > _UPRIGHT:
        warn(
            f"The tilt axis of {path} lies at {float(label[1]):g}° by its header. Unless the "
            "images have since been turned to make it upright, align the series first.",
            InputWarning,
        )
