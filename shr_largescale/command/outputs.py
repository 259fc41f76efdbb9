"""Writing an array with its pixel size and its record: ImageJ's TIFF, HDF5 or OME-Zarr 0.4."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from ..extras import require
from .unfinished import folder_for

VOLUMES = (".tif", ".tiff", ".h5", ".hdf5", ".zarr")
PICTURES = (".png", ".jpg", ".jpeg")


def check(target: Path, options: argparse.Namespace, suffixes: tuple[str, ...]) -> None:
    """Refuse at once what could not be written at the end, or would destroy something."""
    if target.suffix.lower() not in suffixes:
        raise ValueError(f"{target} must end in one of {', '.join(suffixes)}.")
    if not target.absolute().parent.is_dir():
        raise ValueError(f"The folder {target.parent} does not exist.")
    if options.input.resolve().is_relative_to(target.resolve()):
        raise ValueError(f"{target} is the input.")
    if target.exists() and not options.overwrite:
        raise ValueError(f"{target} exists. Pass --overwrite to replace it.")
    if target.is_dir() and not any((target / name).exists() for name in (".zgroup", "zarr.json")):
        raise ValueError(f"{target} is a folder of something else, and is not replaced.")
    if folder_for(target).exists() and not (options.resume or options.overwrite):
        raise ValueError(
            f"{folder_for(target)} holds an unfinished run. Pass --resume to finish it, or "
            "--overwrite to start again."
        )


def write(
    path: Path, name: Path, values: Any, axes: str, lengths: Any, record: dict[str, Any]
) -> None:
    """``lengths`` holds the metres of a pixel along the last of Z, Y and X, or is None."""
    if "S" in axes:  # floats in colour are channels to these formats
        values, axes = np.moveaxis(values, -1, -3), axes[:-3] + "CYX"
    microns = {
        axis: 1e6 * size for axis, size in zip("XYZ", (lengths or [])[::-1], strict=False) if size
    }
    writer = {".tif": _tiff, ".tiff": _tiff, ".zarr": _zarr}.get(name.suffix.lower(), _hdf5)
    writer(path, values, axes, microns, record)


def _tiff(path: Path, values: Any, axes: str, microns: dict[str, float], record: Any) -> None:
    order = sorted(axes, key="TZCYX".index)
    values = values.transpose(list(map(axes.index, order)))
    metadata = {"axes": "".join(order), "Info": json.dumps(record)}
    metadata |= {"unit": "um", "spacing": microns.get("Z", microns["X"])} if microns else {}  # type: ignore[dict-item]
    require("tifffile", "imaging", "shr").imwrite(
        path,
        (np.asarray(values[page]) for page in np.ndindex(values.shape[:-2])),
        shape=values.shape,
        dtype=values.dtype,
        imagej=True,
        truncate=values.nbytes > 2**32 - 2**25,  # ImageJ's own way past the 4 GB of a TIFF file
        resolution=(1 / microns["X"], 1 / microns["Y"]) if microns else None,
        metadata=metadata,
    )


def _hdf5(path: Path, values: Any, axes: str, microns: dict[str, float], record: Any) -> None:
    with require("h5py", "imaging", "shr").File(path, "w") as file:
        dataset = file.create_dataset("data", values.shape, values.dtype)
        for page in np.ndindex(values.shape[:-2]):
            dataset[page] = values[page]
        dataset.attrs.update(axes=":".join(axes.lower()), shr_largescale=json.dumps(record))
        if microns:  # where Fiji's HDF5 plugin looks
            dataset.attrs["element_size_um"] = [microns.get(axis, microns["X"]) for axis in "ZYX"]


def _zarr(path: Path, values: Any, axes: str, microns: dict[str, float], record: Any) -> None:
    order = sorted(axes, key="TCZYX".index)
    values = values.transpose(list(map(axes.index, order)))
    group = require("zarr", "imaging", "shr").open_group(path, mode="w", zarr_format=2)
    chunks = (1,) * (len(axes) - 2) + tuple(min(n, 1024) for n in values.shape[-2:])
    array = group.create_array(
        "0",
        shape=values.shape,
        dtype=values.dtype,
        chunks=chunks,
        chunk_key_encoding={"name": "v2", "separator": "/"},
    )
    for page in np.ndindex(values.shape[:-2]):
        array[page] = values[page]
    described = [
        {"name": axis.lower(), "type": {"T": "time", "C": "channel"}.get(axis, "space")}
        | ({"unit": "micrometer"} if axis in microns else {})
        for axis in order
    ]
    scale = {"type": "scale", "scale": [microns.get(axis, 1.0) for axis in order]}
    levels = [{"path": "0", "coordinateTransformations": [scale]}]
    group.attrs.update(
        multiscales=[{"version": "0.4", "axes": described, "datasets": levels}],
        shr_largescale=record,
    )
