"""What each command does."""

from __future__ import annotations

import argparse
import math
import re
import shutil
import tempfile
from concurrent.futures import Executor
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..arrays.threads import thread_count
from ..imaging import Scan
from ..imaging.deblurring import deblur as deblurring
from ..imaging.io.files import open_scan
from ..imaging.parts.assembly import slice_numbers
from ..imaging.tomography.beams import geometry_of
from ..rules import Fixed
from . import outputs, reports
from .cluster import cluster_at
from .destination import Destination
from .methods import BackProjected, Method, Regularised
from .picture_files import read_picture
from .pictures import Picture, reordered
from .psf_files import read_psf
from .sources import Sources
from .unfinished import Unfinished
from .workers import pool_of

_NOT_SETTINGS = {
    "action",
    "output",
    "workers",
    "overwrite",
    "resume",
    "quiet",
    "debug",
    "preview",
    "scheduler",
}
# Each has an option, those that it would make void, and why.
_CONFLICTS = (
    ("back_project", ("alpha", "rtol"), "it has no penalty and no solver"),
    ("back_project", ("no_clean",), "it never models the faults of the scanner"),
    ("back_project", ("allow_negative",), "it always keeps negative values"),
    ("back_project", ("max_memory",), "its slices and slabs have a fixed size"),
    ("scheduler", ("workers",), "the cluster has its own workers"),
    ("scheduler", ("preview",), "one slice is not shared out"),
)
_LARGE = 2**21  # the pixels from which an image is worth sharing out
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def info(options: argparse.Namespace) -> None:
    reports.describe(_open_scan(options)[0])


def reconstruct(options: argparse.Namespace) -> None:
    _refuse_conflicts(options)
    kind = None if options.preview else outputs.format_of(options.output, outputs.FOR_VOLUMES)
    solver_options = _solver_options(options)
    scan, files = _open_scan(options)
    *rows, bins = scan.sinogram.shape[1:]
    binning = checks.number("--binning", options.binning)
    size = math.ceil(bins / binning) if options.size is None else options.size
    size = checks.count("--size", size)
    count = geometry_of(scan, 1 / binning, size).slices
    numbers = slice_numbers(_slices(options.slices), count)

    # Each of several slices takes one thread, so that the workers do not change the result.
    is_shared = len(numbers) > 1 and not scan.cone and not options.preview
    settings = {
        "centre": options.centre,
        "size": size if options.size or binning != 1 else None,
        "spacing": 1 / binning,
        "slices": numbers[len(numbers) // 2] if options.preview else numbers,
        "threads": 1 if is_shared else options.workers,
    }
    method: Method
    if options.back_project:
        method = BackProjected(scan, settings, show=not options.quiet)
    else:
        bounds = None if options.allow_negative else (0, None)
        settings |= solver_options | {"clean": not options.no_clean, "bounds": bounds}
        method = Regularised(scan, settings)
    if kind is None:
        return _preview(options, files, method, (size, size))

    if options.scheduler is not None and not rows:
        raise ValueError("This scan is one sinogram, which cannot be shared out. Drop --scheduler.")
    shape = (len(numbers), size, size) if rows else (size, size)
    workers = min(options.workers or thread_count(), len(numbers)) if is_shared else 1
    # The cluster comes first, so that no unfinished run is dropped for one that cannot start.
    with _pool(options, workers if workers > 1 else 0) as pool, _run(options, files, shape) as run:
        method.run(run, pool)
        volume = Picture(run.values, "ZYX"[-len(shape) :], _voxel(options, scan, numbers))
        record = run.identity | method.record() | {"values": "attenuation per pixel"}
        kind.write(run.finished_output, volume, record)
        del volume  # Windows cannot remove a file that is still mapped.
    method.summarise(options.output, shape)


def deblur(options: argparse.Namespace) -> None:
    _refuse_conflicts(options)
    kind = outputs.format_of(options.output, outputs.FOR_IMAGES)
    settings = _solver_options(options)
    picture = read_picture(options.input, options.input_series)
    if options.gamma is not None:
        picture.gamma = checks.number("--gamma", options.gamma)
    if options.pixel_size:
        picture.steps |= dict.fromkeys("YX", options.pixel_size * 1e-6)
    psf = read_psf(options.psf, picture, options.gamma)
    output = outputs.ImageOutput(options.output, kind, picture, options.keep_rgb)

    # A psf acts along the last axes, colours aside, so the depth must come after the time.
    order = "TZCYXS" if psf.has_depth and "T" in picture.axes else picture.axes
    image, axes = reordered(picture.decoded(picture.values), picture.axes, order)
    settings |= {
        "channel_axis": next((axes.index(axis) for axis in "SC" if axis in axes), None),
        "likelihood": "poisson" if options.poisson else "gaussian",
        "bounds": (_least(options.least, picture, image), None),
        "refine": options.refine,
    }
    if options.saturation is not None:
        image = np.ma.masked_greater_equal(image, picture.decoded(options.saturation))

    # The tiles depend on whether there is an executor, so that must not depend on the machine.
    workers = (options.workers or thread_count()) if image.size > _LARGE else 0
    files = picture.files + psf.files
    with _pool(options, workers) as pool, _run(options, files, image.shape) as run:
        result = deblurring.deblur(image, psf.argument, out=run, executor=pool, **settings)
        record = run.identity | reports.record_of(result) | {"steps": picture.steps}
        output.write(run.finished_output, reordered(run.values, axes, picture.axes)[0], record)
    reports.summarise(result, options.output, picture.values.shape)


def _refuse_conflicts(options: argparse.Namespace) -> None:
    def is_given(name: str) -> bool:
        value = getattr(options, name, None)
        return value is not None and value is not False

    for name, others, reason in _CONFLICTS:
        given = [_flag(other) for other in others if is_given(other)]
        if is_given(name) and given:
            raise ValueError(f"{_flag(name)} does not go with {' or '.join(given)}: {reason}.")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _pool(options: argparse.Namespace, workers: int) -> AbstractContextManager[Executor | None]:
    """Return the cluster if one is named, and else so many processes on this machine."""
    return pool_of(workers) if options.scheduler is None else cluster_at(options.scheduler)


def _preview(
    options: argparse.Namespace, files: list[Path], method: Method, shape: tuple[int, ...]
) -> None:
    target = options.output.with_suffix(".png")
    destination = Destination(target, options.overwrite, Sources(files))
    method.run(None, None)
    folder = Path(tempfile.mkdtemp(prefix=".shr-", dir=target.parent))
    try:
        method.figure().savefig(folder / "report.png", dpi=110)
    except BaseException:
        shutil.rmtree(folder)
        raise
    destination.publish(folder / "report.png", folder / "replaced")
    shutil.rmtree(folder)
    method.summarise(target, shape)


def _run(options: argparse.Namespace, files: list[Path], shape: tuple[int, ...]) -> Unfinished:
    sources = Sources(files)
    destination = Destination(options.output, options.overwrite, sources)
    return Unfinished(
        destination,
        sources,
        _settings(options),
        shape,
        resume=options.resume,
        overwrite=options.overwrite,
    )


def _open_scan(options: argparse.Namespace) -> tuple[Scan, list[Path]]:
    def frames(text: str | None) -> Any:
        return float(text) if text and re.fullmatch(_NUMBER, text) else text

    angles: Any = options.angles
    if ends := re.fullmatch(f"({_NUMBER}):({_NUMBER})", angles or ""):
        angles = partial(np.linspace, *np.radians([float(ends[1]), float(ends[2])]))
    flats = False if options.line_integrals else frames(options.flats)
    return open_scan(options.input, angles=angles, flats=flats, darks=frames(options.darks))


def _voxel(options: argparse.Namespace, scan: Scan, numbers: list[int]) -> dict[str, float]:
    """Return the metres between the pixels and between the slices of the output, if known."""
    width = options.pixel_size * 1e-6 if options.pixel_size else scan.pixel_size
    if not width:
        return {}
    steps = dict.fromkeys("YX", width * options.binning)
    if len(scan.sinogram.shape) == 3:
        stride = abs(numbers[1] - numbers[0]) if numbers[1:] else 1
        steps["Z"] = width * stride * (options.binning if scan.cone else 1)
    return steps


def _slices(text: str | None) -> Any:
    if text is None:
        return None
    if not re.fullmatch(r"-?\d+|(-?\d+)?:(-?\d+)?(:-?[1-9]\d*)?", text):
        raise ValueError(f"--slices {text} is not a number or a range such as 100:200.")
    if ":" not in text:
        return int(text)
    return slice(*(int(part) if part else None for part in text.split(":")))


def _least(text: str | None, picture: Picture, light: Any) -> Any:
    if text is None:
        return None
    if text == "median":
        return np.nanmedian(light)
    if not re.fullmatch(_NUMBER, text):
        raise ValueError(f"--least {text} is neither a number nor median.")
    return picture.decoded(float(text))


def _solver_options(options: argparse.Namespace) -> dict[str, Any]:
    for name in ("workers", "pixel_size", "alpha", "rtol"):
        if getattr(options, name) is not None:
            checks.number(_flag(name), getattr(options, name))
    return {
        "rule": Fixed(options.alpha) if options.alpha else "auto",
        "rtol": options.rtol,
        "max_memory": options.max_memory,
        "show": not options.quiet,
    }


def _settings(options: argparse.Namespace) -> dict[str, Any]:
    """Return all that decides the result. A file stands with its size and time.

    That is how outputs record their input, and all that a run of format 1 knows of it.
    """
    settings = {}
    for name, value in sorted(vars(options).items()):
        if name in ("input", "psf", "angles", "flats", "darks") and value and Path(value).exists():
            path = Path(value).resolve()
            files = sorted(path.glob("*.[tT][iI][fF]*")) if path.is_dir() else [path]
            states = [file.stat() for file in files if file.is_file()]
            value = {
                "path": str(path),
                "bytes": sum(state.st_size for state in states),
                "time": max((state.st_mtime for state in states), default=0),
            }
        if name not in _NOT_SETTINGS:
            settings[name] = value
    return settings
