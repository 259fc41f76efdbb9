"""Writing an array of floats with its steps and its record: TIFF, HDF5, OME-Zarr 0.4 or FITS.

Each writer takes one page at a time, so the array may be larger than memory.
"""

from __future__ import annotations

import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..extras import require
from ..imaging.io.tiff_tags import WRITER
from .pictures import Picture, reordered

Record = dict[str, Any]

_CLASSIC_TIFF = 2**32 - 2**25  # the bytes of pixels that a TIFF file with 32-bit offsets can hold
_FITS_BLOCK = 2880  # bytes, of which a file is a whole number
# These describe how the input's values were stored, and no longer hold.
_STALE_CARDS = ("BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX")


def write_imagej(path: Path, picture: Picture, record: Record) -> None:
    values, axes = _in_channels(picture, "TZCYX")
    steps = _steps(picture)
    metadata: dict[str, Any] = {"axes": axes, "Info": json.dumps(record)}
    if "X" in steps:
        metadata["unit"] = "um"
    elif "Z" in steps:
        metadata["zunit"] = "um"
    for key, axis in (("spacing", "Z"), ("finterval", "T")):
        if axis in steps:
            metadata[key] = steps[axis]
    require("tifffile", "imaging", "shr").imwrite(
        path,
        _pages(values),
        shape=values.shape,
        dtype=np.float32,
        imagej=True,
        truncate=values.nbytes > _CLASSIC_TIFF,  # That is ImageJ's own way past the limit.
        resolution=(1 / steps.get("X", 1), 1 / steps.get("Y", 1)),
        metadata=metadata,
        software=WRITER,
    )


def write_ome_tiff(path: Path, picture: Picture, record: Record) -> None:
    values, axes = _in_channels(picture, "TZCYX")
    require("tifffile", "imaging", "shr").imwrite(
        path,
        _pages(values),
        shape=values.shape,
        dtype=np.float32,
        ome=True,
        bigtiff=values.nbytes > _CLASSIC_TIFF,
        photometric="minisblack",
        metadata=ome_metadata(picture, axes, record),
        software=WRITER,
    )


def ome_metadata(picture: Picture, axes: str, record: Record) -> dict[str, Any]:
    """OME's default units are ours: micrometres and seconds."""
    metadata: dict[str, Any] = {"axes": axes, "Description": json.dumps(record)}
    for axis, step in _steps(picture).items():
        metadata["TimeIncrement" if axis == "T" else f"PhysicalSize{axis}"] = step
    return metadata


def write_hdf5(path: Path, picture: Picture, record: Record) -> None:
    values, axes = _in_channels(picture)
    steps = _steps(picture)
    h5py = require("h5py", "imaging", "shr")
    with _PatientFile(path) as stream, h5py.File(stream, "w") as file:
        dataset = file.create_dataset("data", values.shape, values.dtype)
        dataset.attrs.update(axes=":".join(axes.lower()), shr_largescale=json.dumps(record))
        if steps.keys() - {"T"}:  # This is where Fiji's HDF5 plugin looks.
            depth = 1.0 if "Z" in axes else steps.get("X", 1.0)
            sizes = [steps.get("Z", depth), steps.get("Y", 1.0), steps.get("X", 1.0)]
            dataset.attrs["element_size_um"] = sizes
        if "T" in steps:
            dataset.attrs["time_step_s"] = steps["T"]
        for page in np.ndindex(values.shape[:-2]):
            if not stream.error:
                dataset[page] = values[page]
    if stream.error:
        raise stream.error


class _PatientFile(io.FileIO):
    """A file that keeps the first error of a write, and lets the writer go on.

    After a failed write, HDF5 cannot close its file, and crashes the process.
    """

    error: OSError | None = None

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")

    def write(self, content: Any, /) -> int:
        rest = memoryview(content).cast("B")
        length = len(rest)
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error.with_traceback(None)  # which would keep HDF5's buffer in use
        return length

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


def write_zarr(path: Path, picture: Picture, record: Record) -> None:
    values, axes = _in_channels(picture, "TCZYX")
    steps = _steps(picture)
    group = require("zarr", "imaging", "shr").open_group(path, mode="w", zarr_format=2)
    array = group.create_array(
        "0",
        shape=values.shape,
        dtype=values.dtype,
        chunks=(1,) * (len(axes) - 2) + tuple(min(n, 1024) for n in values.shape[-2:]),
        chunk_key_encoding={"name": "v2", "separator": "/"},
    )
    for page in np.ndindex(values.shape[:-2]):
        array[page] = values[page]

    described = []
    for axis in axes:
        entry = {"name": axis.lower(), "type": {"T": "time", "C": "channel"}.get(axis, "space")}
        if axis in steps:
            entry["unit"] = "second" if axis == "T" else "micrometer"
        described.append(entry)
    scale = {"type": "scale", "scale": [steps.get(axis, 1.0) for axis in axes]}
    levels = [{"path": "0", "coordinateTransformations": [scale]}]
    group.attrs.update(
        multiscales=[{"version": "0.4", "axes": described, "datasets": levels}],
        shr_largescale=record,
    )


def write_fits(path: Path, picture: Picture, record: Record) -> None:
    """A FITS input keeps its header, and so its coordinates on the sky."""
    fits = require("astropy.io.fits", "fits", "A FITS file")
    values, axes = _in_channels(picture)
    original = picture.info.get("fits", fits.Header())
    # The coordinates may count axes of length 1, which were dropped.
    lengths = (*values.shape[::-1], *[1] * (original.get("NAXIS", 0) - values.ndim))
    header = fits.Header([("SIMPLE", True), ("BITPIX", -32), ("NAXIS", len(lengths))])
    for number, length in enumerate(lengths, 1):
        header[f"NAXIS{number}"] = length
    for card in original.copy(strip=True).cards:
        if card.keyword not in _STALE_CARDS:
            card.verify("silentfix")
            header.append(card, end=True)
    steps = _steps(picture)
    for number, axis in enumerate(axes[::-1], 1):
        if axis in steps and f"CTYPE{number}" not in header:
            header[f"CDELT{number}"] = steps[axis]
            header[f"CUNIT{number}"] = "s" if axis == "T" else "um"
    header["SHR"] = json.dumps(record)
    with path.open("wb") as stream:
        stream.write(header.tostring().encode("ascii"))
        stream.writelines(_pages(values, ">f4"))
        stream.write(bytes(-stream.tell() % _FITS_BLOCK))


def _in_channels(picture: Picture, order: str | None = None) -> tuple[Any, str]:
    """Return the values and their axes. Red, green and blue are channels to these formats."""
    values, axes = picture.values, picture.axes
    if "S" in axes:
        values, axes = np.moveaxis(values, -1, -3), axes[:-3] + "CYX"
    return reordered(values, axes, order or axes)


def _pages(values: Any, dtype: str = "=f4") -> Iterator[bytes]:
    """Yield bytes. An array would be written by NumPy, which can miss that the disk is full."""
    return (np.asarray(values[page], dtype).tobytes() for page in np.ndindex(values.shape[:-2]))


def _steps(picture: Picture) -> dict[str, float]:
    """Return the steps in micrometres, and in seconds for T, free of the conversion's rounding."""
    return {
        axis: float(f"{step * (1 if axis == 'T' else 1e6):.12g}")
        for axis, step in picture.steps.items()
    }
