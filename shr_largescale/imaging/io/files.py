"""Opening a scan file, whatever its format."""

from __future__ import annotations

import contextlib
import math
import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...exceptions import InputWarning, warn
from ...extras import require
from ...remedies import Message, Setting
from . import exchange, nxtomo, unlabelled
from .angles import list_beside, read_angles
from .counts import Lazy, real_array
from .hdf5 import open_file
from .helsinki import read_helsinki
from .mrc import read_mrc
from .nikon import read_nikon, settings_in
from .scan import Scan
from .stacks import Content, Flipped, Turned, Unpacked
from .tiff_folders import read_frames, read_tiff
from .tiff_tags import SIGNATURES
from .txrm import read_txrm

_NEARLY_PARALLEL = 0.25  # the bins by which a ray at the edge may stray within the object
_SQUARE = 1e-3  # the share by which the sides of a square pixel may differ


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
        or their unit. Also if the file states geometry or corrections that are not applied.

    See Also
    --------
    Scan.from_counts : For data in any other format.
    """
    return open_scan(path, angles=angles, flats=flats, darks=darks)[0]


def open_scan(
    path: str | os.PathLike[str], *, angles: Any, flats: Any, darks: Any
) -> tuple[Scan, list[Path]]:
    """Return what `read_scan` does, and the files that it rests on, less any that they link to."""
    file = _existing(path)
    with _naming(file):
        content = _content(file)
        if not file.is_dir():
            content.files.append(file)
        _warn_of_unused(file, content)
        _supply_angles(file, content, angles)
        _supply_frames(content, flats, darks)
        _orient(file, content)
        if content.flats is None and not content.is_logged:
            _infer_beam(file, content)
        return _scan(content), content.files


def _warn_of_unused(path: Path, content: Content) -> None:
    unused = list(content.unused)
    width, height = content.pixel_size, content.pixel_height
    if width and height and not math.isclose(width, height, rel_tol=_SQUARE):
        unused.append(f"pixels that are not square, but {height / width:.4g} times as high as wide")
    if unused:
        warn(
            f"{path} states {'; '.join(unused)}, which are not applied. The picture may suffer, "
            "though the rotation centre and any shifts along the rows are found from the data.",
            InputWarning,
        )


def _supply_angles(path: Path, content: Content, angles: Any) -> None:
    """Put the caller's angles into ``content``, or else find those that it lacks."""
    count = content.data.shape[0]
    if angles is None and content.angles is None:
        angles = list_beside(path) or _usual_angles(path, content)
    if callable(angles):
        content.angles = np.asarray(angles(count))
    elif _is_path(angles):
        content.files.append(_existing(angles))
        content.angles = read_angles(_existing(angles))
    elif angles is not None:
        content.angles = np.asarray(angles)
    assert content.angles is not None
    if content.angles.size != count:
        raise ValueError(f"there are {content.angles.size} angles for {count} projections.")


def _supply_frames(content: Content, flats: Any, darks: Any) -> None:
    """Put the caller's flats and darks into ``content``."""
    if flats is not None:
        content.is_logged = flats is False
    if flats is not None and not content.is_logged:
        content.flats = _frames(flats, "flats", content)
    if darks is not None:
        if content.is_logged:
            raise ValueError("darks cannot be taken from line integrals.")
        content.darks = _frames(darks, "darks", content)


def _orient(path: Path, content: Content) -> None:
    """Undo the detector's flips, and make the rotation axis run along the columns of a frame."""
    frames = [content.data, content.flats, content.darks]
    if any(content.flips):
        frames = [_flipped(each, content.flips) for each in frames]
    if content.may_be_turned:
        sample = unlabelled.sample(content.data)
        if unlabelled.axis_runs_along_rows(sample, str(path)):
            frames = list(map(_turned, frames))
            content.pixel_size = content.pixel_height
    content.data, content.flats, content.darks = frames


def _infer_beam(path: Path, content: Content) -> None:
    """Decide whether data without flats are counts or line integrals, and say which."""
    frames = unlabelled.sample(content.data)
    if content.darks is not None or unlabelled.are_counts(frames):
        beam = unlabelled.beam_from_air(frames, str(path))
        content.flats = beam.reshape(content.data.shape[1:])
        return
    content.is_logged = True
    message = Message(
        f"{path} has no flats, and its values look like line integrals. Pass ",
        Setting("flats", False),
        " to confirm that, or ",
        Setting("flats"),
        " if they are counts.",
    )
    warn(message, InputWarning)


def _scan(content: Content) -> Scan:
    data = content.data
    angles = np.asarray(content.angles)
    distance = None
    if content.pixel_size and content.source_distance:
        distance = content.source_distance / content.pixel_size
        # The outermost ray strays by this many bins or rows within the object.
        stray = max(data.shape[1:]) / 2 * data.shape[-1] / 2 / distance
        if stray < _NEARLY_PARALLEL and not content.is_divergent:
            distance = None
    geometry: dict[str, Any] = {
        "source_distance": distance,
        "cone": distance is not None and len(data.shape) == 3 and data.shape[1] > 1,
        "pixel_size": content.pixel_size,
    }
    if not content.is_logged:
        return Scan.from_counts(data, content.flats, content.darks, angles, **geometry)
    return Scan(data if isinstance(data, np.ndarray) else Lazy(data), angles, **geometry)


def _content(path: Path) -> Content:
    if path.is_dir():
        if settings := settings_in(path):
            return read_nikon(settings)
        return read_tiff(path)
    with path.open("rb") as stream:
        head = stream.read(256)
    is_hdf5 = require("h5py", "imaging", "read_scan").is_hdf5(path)
    if head.startswith(b"MATLAB"):
        return read_helsinki(path, is_hdf5)
    if is_hdf5:
        with open_file(path) as file:
            detectors = [] if exchange.groups_in(file) else nxtomo.detectors_in(file)
            if detectors:
                return nxtomo.read_nxtomo(path, file, detectors)
            return exchange.read_exchange(path, file)
    if head.startswith(SIGNATURES):
        return read_tiff(path)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        return read_txrm(path)
    if head[208:211] == b"MAP" or path.suffix.lower() in (".mrc", ".mrcs", ".st", ".ali"):
        return read_mrc(path)
    if path.suffix.lower() == ".xtekct":
        return read_nikon([path])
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
        raise ValueError(Message(f"Cannot read {path}: ", error)) from error


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _existing(path: Any) -> Path:
    file = Path(path).expanduser().absolute()
    file.stat()
    return file


def _usual_angles(path: Path, content: Content) -> Any:
    count = content.data.shape[0]
    if not content.usual_angles:
        code = "angles=, as an array in radians or as the path of a list in degrees"
        remedy = Setting("angles", code=code)
        raise ValueError(Message(f"it has no angles for its {count} views. Pass ", remedy, "."))
    message = Message(
        f"{path} has no angles, so they are taken to run from 0° to 180°, both included. If they "
        "do not, pass ",
        Setting("angles"),
        ".",
    )
    warn(message, InputWarning)
    return np.linspace(0, np.pi, count)


def _frames(value: Any, kind: str, scan: Content) -> Any:
    """Return the flats or the darks that the caller gave, and add their files to the scan's."""
    if not _is_path(value):
        return real_array(kind, value)
    path = _existing(value)
    if not path.is_dir():
        scan.files.append(path)
    with _naming(path):
        if path.suffix.lower() == ".npy":
            return np.load(path, mmap_mode="r")
        content = read_frames(path) if path.is_dir() else _content(path)
    scan.files += content.files
    # The file may be another scan, which has frames of this kind.
    frames = getattr(content, kind)
    if not hasattr(frames, "shape"):
        frames = content.data
    if len(frames.shape) > len(scan.data.shape):
        return frames[:, :, :].reshape(-1, scan.data.shape[1])
    return frames


def _flipped(frames: Any, flips: tuple[bool, bool]) -> Any:
    if len(getattr(frames, "shape", ())) < 2:
        return frames
    return Flipped(frames, tuple(axis for axis, flip in zip((-2, -1), flips, strict=True) if flip))


def _turned(frames: Any) -> Any:
    if len(getattr(frames, "shape", ())) < 2:
        return frames
    if isinstance(frames, np.ndarray):
        return frames.swapaxes(-1, -2)
    return Unpacked(Turned(frames)) if len(frames.shape) == 3 else frames[:, :].T
