"""What each command does."""

from __future__ import annotations

import argparse
import contextlib
import math
import multiprocessing
import os
import re
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks, plot
from ..arrays.threads import thread_count
from ..imaging import Scan, deblurring, prepare_psf, read_scan, tomography
from ..imaging.pipeline.one_slab import slices_for
from ..imaging.pipeline.parts import slice_numbers
from ..results.result import Result
from ..rules import Fixed
from . import outputs
from .pictures import read_picture
from .unfinished import Unfinished, folder_for

_NOT_SETTINGS = {"action", "output", "workers", "overwrite", "resume", "quiet", "debug", "preview"}
_LARGE = 2**21  # the pixels from which an image is worth sharing out


def info(options: argparse.Namespace) -> None:
    """Say what a scan holds."""
    scan = _scan(options)
    steps = np.degrees(abs(np.diff(scan.angles)))
    print(repr(scan).removeprefix("<Scan: ").removesuffix(">"))
    if steps.size:
        print(f"Steps: {np.median(steps):.4g}°, and at most {steps.max():.4g}°")
    print(f"Values: {'counts' if scan.is_from_counts else 'line integrals'}")
    print(f"Pixel size: {f'{scan.pixel_size * 1e6:.4g} µm' if scan.pixel_size else 'unknown'}")
    if scan.source_distance:
        print(f"Source distance: {scan.source_distance:.6g} bins")


def reconstruct(options: argparse.Namespace) -> None:
    """Reconstruct a scan, finding its centre, its faults and α."""
    target = options.output.with_suffix(".png") if options.preview else options.output
    outputs.check(target, options, (".png",) if options.preview else outputs.VOLUMES)
    scan = _scan(options)
    *rows, bins = scan.sinogram.shape[1:]
    binning = checks.number("--binning", options.binning)
    size = checks.count(
        "--size", math.ceil(bins / binning) if options.size is None else options.size
    )
    numbers = slice_numbers(
        _slices(options.slices), slices_for(rows[0], 1 / binning) if scan.cone else math.prod(rows)
    )
    settings: dict[str, Any] = _solver_options(options) | {
        "centre": options.centre,
        "size": size if options.size or binning != 1 else None,
        "spacing": 1 / binning,
        "clean": not options.no_clean,
        "bounds": None if options.allow_negative else (0, None),
    }
    if options.preview:
        result = tomography.reconstruct(scan, slices=numbers[len(numbers) // 2], **settings)
        plot.report(result).savefig(target, dpi=110)
        return _summarise(result, target)
    shape = (len(numbers), size, size) if rows else (size, size)
    count = 1 if scan.cone else len(numbers)
    with (
        Unfinished(target, _settings(options), shape, options.resume) as run,
        _pool(options, count) as pool,
    ):
        threads = (
            1 if count > 1 else options.workers
        )  # so that the workers do not change the result
        result = tomography.reconstruct(
            scan, slices=numbers, out=run, executor=pool, threads=threads, **settings
        )
        width = options.pixel_size * 1e-6 if options.pixel_size else scan.pixel_size
        step = abs(numbers[1] - numbers[0]) if numbers[1:] else 1
        lengths = (
            width
            and [width * step * (binning if scan.cone else 1), width * binning, width * binning][
                -len(shape) :
            ]
        )
        record = run.record(result) | {"values": "attenuation per pixel"}
        outputs.write(run.finished, target, run.values, "ZYX"[-len(shape) :], lengths, record)
    _summarise(result, target)


def deblur(options: argparse.Namespace) -> None:
    """Deblur an image or a stack, choosing α."""
    outputs.check(options.output, options, outputs.VOLUMES + outputs.PICTURES)
    picture = read_picture(options.input, options.gamma)
    if options.pixel_size:
        picture.lengths = [*(picture.lengths or [None] * 3)[:-2], *[options.pixel_size * 1e-6] * 2]
    if options.output.suffix.lower() in outputs.PICTURES and picture.axes not in ("YX", "YXS"):
        raise ValueError(f"{options.input} is a stack, which {options.output.suffix} cannot hold.")
    image, psf = picture.light, options.psf
    if psf not in ("gaussian", "disc", "motion"):
        point = read_picture(Path(psf), options.gamma)
        psf = prepare_psf(point.light.mean(axis=-1) if "S" in point.axes else point.light)
    if options.saturation is not None:
        image = np.ma.masked_greater_equal(image, picture.decoded(options.saturation))
    least = None
    if options.least is not None:
        least = (
            np.median(picture.light)
            if options.least == "median"
            else picture.decoded(float(options.least))
        )
    settings: dict[str, Any] = _solver_options(options) | {
        "channel_axis": next(
            (picture.axes.index(axis) for axis in "SC" if axis in picture.axes), None
        ),
        "likelihood": "poisson" if options.poisson else "gaussian",
        "bounds": (least, None),
    }
    # The tiles depend on whether there is an executor, so that must not depend on the machine.
    count = 2**16 if image.size > _LARGE else 1
    with (
        Unfinished(options.output, _settings(options), image.shape, options.resume) as run,
        _pool(options, count, always=count > 1) as pool,
    ):
        result = deblurring.deblur(
            image, psf, refine=options.refine, out=run, executor=pool, **settings
        )
        picture.save(run.finished, options.output, run.values, run.record(result))
    _summarise(result, options.output)


def how_to_resume(options: argparse.Namespace) -> str:
    unfinished = hasattr(options, "output") and any(folder_for(options.output).glob("*.pickle"))
    started = unfinished and getattr(options, "has_started", False)
    return " What is finished is kept: run the same command with --resume." if started else ""


def _scan(options: argparse.Namespace) -> Scan:
    def frames(text: str | None) -> Any:
        return float(text) if text and re.fullmatch(r"[\d.]+(e\d+)?", text) else text

    angles: Any = options.angles
    if ends := re.fullmatch(r"(-?[\d.]+):(-?[\d.]+)", angles or ""):
        angles = partial(np.linspace, *np.radians([float(ends[1]), float(ends[2])]))
    flats = False if options.line_integrals else frames(options.flats)
    return read_scan(options.input, angles=angles, flats=flats, darks=frames(options.darks))


def _slices(text: str | None) -> Any:
    if text is None:
        return None
    if not re.fullmatch(r"-?\d+|(-?\d+)?:(-?\d+)?(:-?[1-9]\d*)?", text):
        raise ValueError(f"--slices {text} is not a number or a range such as 100:200.")
    return (
        slice(*(int(part) if part else None for part in text.split(":")))
        if ":" in text
        else int(text)
    )


def _solver_options(options: argparse.Namespace) -> dict[str, Any]:
    for name in ("workers", "pixel_size", "alpha", "rtol"):
        if getattr(options, name) is not None:
            checks.number("--" + name.replace("_", "-"), getattr(options, name))
    rule = Fixed(options.alpha) if options.alpha else "auto"
    limits = {"rtol": options.rtol, "max_memory": options.max_memory}
    return {"rule": rule, "show": not options.quiet} | limits


def _settings(options: argparse.Namespace) -> dict[str, Any]:
    """Return all that decides the result. A file stands with its size and time."""
    settings = {}
    for name, value in sorted(vars(options).items()):
        if name in ("input", "psf", "angles", "flats", "darks") and value and Path(value).exists():
            path = Path(value).resolve()
            files = sorted(path.glob("*.[tT][iI][fF]*")) if path.is_dir() else [path]
            states = [file.stat() for file in files]
            value = {
                "path": str(path),
                "bytes": sum(s.st_size for s in states),
                "time": max((s.st_mtime for s in states), default=0),
            }
        if name not in _NOT_SETTINGS:
            settings[name] = value
    return settings


@contextlib.contextmanager
def _pool(
    options: argparse.Namespace, parts: int, always: bool = False
) -> Iterator[Executor | None]:
    options.has_started, workers = True, min(options.workers or thread_count(), parts)
    if workers == 1 and not always:
        yield None
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        yield pool
    except BaseException:
        for worker in multiprocessing.active_children():
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it, even if it is killed."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


def _summarise(result: Result, target: Path) -> None:
    print(f"Wrote {target}, of shape {tuple(result.x.shape)}.")
    if hasattr(result, "centre"):
        tilt = f", and moves by {result.tilt:.3g} a slice" if result.tilt else ""  # type: ignore[attr-defined]
        print(f"The rotation axis is at bin {result.centre:.2f}{tilt}.")
    if hasattr(result, "repairs"):
        found = ", ".join(f"{kind}: {count}" for kind, count in result.repairs.items())
        print(f"Corrected: {found or 'nothing'}.")
    for name, value in getattr(result, "parameters", {}).items():
        print(f"The blur's {name} is {value:.3g} ± {result.parameter_errors[name]:.2g}.")  # type: ignore[attr-defined]
    limit = f", at its {result.at_limit} limit" if result.at_limit else ""
    print(f"α is {result.alpha:.3g}{limit}.", end=" ")
    print(f"The model leaves {result.residual or 0:.1%} of the data unexplained.")
    if result.converged:
        print(f"The solver converged to about {result.x_error_bound:.1%}.", end=" ")
        print("That is not the distance to the truth.")
    else:
        print(f"The solver did not converge ({result.status}), so do not trust the fine detail.")
