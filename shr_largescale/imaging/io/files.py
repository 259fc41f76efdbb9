"""Opening a scan file, whatever its format."""

from __future__ import annotations

import contextlib
import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...exceptions import InputWarning, warn
from ...extras import require
from . import exchange, nxtomo, tiff, unlabelled
from .angles import list_beside, read_angles
from .counts import Lazy, real_array
from .hdf5 import open_file
from .helsinki import read_helsinki
from .mrc import read_mrc
from .nikon import read_nikon
from .scan import Scan
from .stacks import Content, Turned, Unpacked
from .txrm import read_txrm

_NEARLY_PARALLEL = 0.25  # the bins by which a ray at the edge may stray within the object


def read_scan(
    path: str | os.PathLike[str],
    *,
    angles: Any = None,
    flats: Any = None,
    darks: Any = None,
) -> Scan:
    """Open a scan: Data Exchange, NXtomo, TIFF, MRC, Zeiss TXRM, Nikon or Helsinki.

    Parameters
    ----------
    path : str or path
        A file, or a folder of TIFF files. The format is told from the content where it can be.
    angles : array_like or path, optional
        In the place of the file's. An array is in radians. A text file is in degrees, unless it
        says otherwise. A function is called with the number of views.
    flats, darks : array_like or path, optional
        In the place of the file's: a number, frames, or a file or folder of them. Pass
        ``flats=False`` if the values are already line integrals.

    Returns
    -------
    Scan
        The sinogram has shape (angles, slices, bins) and reads the file only when it is indexed, as
        in ``scan.sinogram[:, 0]``, so the file may be larger than memory. It keeps no file open,
        and can be pickled. A Helsinki scan, and a TIFF file of one page, is a single slice.

    Raises
    ------
    ValueError
        If the file is cut short, is of another format, lacks the angles, or declares more than
        2¹⁶ bins, 2²⁴ rows, or 2²⁸ values in a sinogram.

    Warns
    -----
    InputWarning
        If anything had to be inferred: the beam, that the values are line integrals, or the angles
        or their unit. Also if the file lists corrections that are not applied.

    See Also
    --------
    Scan.from_counts : For data in any other format.
    """
    file = _existing(path)
    with _naming(file):
        content = _content(file)
        data, count = content.data, content.data.shape[0]
        if angles is None and content.angles is None:
            angles = list_beside(file)
        if callable(angles):
            content.angles = angles(count)
        elif angles is not None:
            content.angles = (
                read_angles(_existing(angles)) if _is_path(angles) else np.asarray(angles)
            )
        elif content.angles is None:
            content.angles = _usual_angles(file, content)
        if content.angles.size != count:
            raise ValueError(f"there are {content.angles.size} angles for {count} projections.")
        is_logged = flats is False or (content.is_logged and flats is None)
        flats = content.flats if flats is None or is_logged else _frames(flats, "flats", data)
        if darks is not None and is_logged:
            raise ValueError("darks cannot be taken from line integrals.")
        darks = content.darks if darks is None else _frames(darks, "darks", data)

        if content.may_be_turned and unlabelled.axis_runs_along_rows(
            unlabelled.sample(data), str(file)
        ):
            data, flats, darks = map(_turned, (data, flats, darks))
        if flats is None and not is_logged:
            frames = unlabelled.sample(data)
            if darks is not None or unlabelled.are_counts(frames):
                flats = unlabelled.beam_from_air(frames, str(file)).reshape(data.shape[1:])
            else:
                is_logged = True
                warn(
                    f"{file} has no flats, and its values look like line integrals. Pass "
                    "flats=False to confirm that, or flats= if they are counts.",
                    InputWarning,
                )
        geometry = _geometry(content, data.shape)
        if is_logged:
            return Scan(
                data if isinstance(data, np.ndarray) else Lazy(data), content.angles, **geometry
            )
        return Scan.from_counts(data, flats, darks, content.angles, **geometry)


def _content(path: Path) -> Content:
    if path.is_dir():
        settings = [file for file in path.iterdir() if file.suffix.lower() == ".xtekct"]
        return read_nikon(settings[0]) if len(settings) == 1 else tiff.read_tiff(path)
    with path.open("rb") as stream:
        head = stream.read(256)
    is_hdf5 = require("h5py", "imaging", "read_scan").is_hdf5(path)
    if head.startswith(b"MATLAB"):
        return read_helsinki(path, is_hdf5)
    if is_hdf5:
        with open_file(path) as file:
            detectors = [] if exchange.groups_in(file) else nxtomo.detectors_in(file)
            return (
                nxtomo.read_nxtomo(path, file, detectors)
                if detectors
                else exchange.read_exchange(path, file)
            )
    if head.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        return tiff.read_tiff(path)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        return read_txrm(path)
    if head[208:211] == b"MAP" or path.suffix.lower() in (".mrc", ".mrcs", ".st", ".ali"):
        return read_mrc(path)
    if path.suffix.lower() == ".xtekct":
        return read_nikon(path)
    raise ValueError(
        "it is neither HDF5, TIFF, MRC, TXRM, .xtekct nor MATLAB. Load other formats yourself, and "
        "use Scan.from_counts."
    )


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, PermissionError):
        raise
    except (OSError, RuntimeError, KeyError, IndexError, struct.error) as error:
        raise ValueError(
            f"Cannot read {path}: it is cut short, damaged or still being written ({error})."
        ) from error
    except (ValueError, TypeError) as error:
        raise ValueError(f"Cannot read {path}: {error}") from error


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _existing(path: Any) -> Path:
    file = Path(path).expanduser().absolute()
    file.stat()
    return file


def _usual_angles(path: Path, content: Content) -> Any:
    count = content.data.shape[0]
    if not content.usual_angles:
        raise ValueError(
            f"it has no angles for its {count} views. Pass angles=, as an array in radians or as "
            "the path of a list in degrees."
        )
    warn(
        f"{path} has no angles, so they are taken to run from 0° to 180°, both included. Pass "
        "angles= if they do not.",
        InputWarning,
    )
    return np.linspace(0, np.pi, count)


def _frames(value: Any, kind: str, data: Any) -> Any:
    """Return the flats or the darks that the caller gave."""
    if not _is_path(value):
        return real_array(kind, value)
    path = _existing(value)
    with _naming(path):
        if path.suffix.lower() == ".npy":
            return np.load(path, mmap_mode="r")
        if path.is_dir():
            if not tiff.files_in(path):
                raise ValueError("the folder holds no TIFF files.")
            frames: Any = tiff.read_frames(path)
        else:
            content = _content(path)
            frames = (
                getattr(content, kind) if hasattr(getattr(content, kind), "shape") else content.data
            )
    return (
        frames[:, :, :].reshape(-1, data.shape[1])
        if len(frames.shape) > len(data.shape)
        else frames
    )


def _turned(frames: Any) -> Any:
    if len(getattr(frames, "shape", ())) < 2:
        return frames
    if isinstance(frames, np.ndarray):
        return frames.swapaxes(-1, -2)
    return Unpacked(Turned(frames)) if len(frames.shape) == 3 else frames[:, :].T


def _geometry(content: Content, shape: tuple[int, ...]) -> dict[str, Any]:
    size, distance = content.pixel_size, None
    if size and content.source_distance:
        distance = content.source_distance / size
        if not content.is_logged and (shape[-1] / 2) ** 2 / distance < _NEARLY_PARALLEL:
            distance = None
    cone = distance is not None and len(shape) == 3 and shape[1] > 1
    return {"source_distance": distance, "cone": cone, "pixel_size": size}
