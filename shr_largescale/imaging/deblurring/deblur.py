"""From a blurred image to a sharp one in one call."""

from __future__ import annotations

import functools
import math
import statistics
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from ...arrays.memory import default_budget
from ...calibration.calibrate import reported
from ...inputs.options import Options, shows_options
from ...inputs.photons import baseline
from ...results.result import Result
from ...rules import Auto, Fixed
from ..io.counts import real_array
from ..operators.base import Array
from ..operators.blur import Boundary, as_kernel
from ..parts.alpha import ROUGH, shared_alpha
from ..parts.assembly import Assembly, Outcome, require_room, shape_of_out, slice_numbers, write
from ..parts.executors import as_executor
from ..parts.journal import Decisions
from ..parts.margins import cropped
from ..parts.memory import left_for_basis, warn_of_larger_parts
from .deblurred import Deblurred
from .one_frame import Frames, FrameSolver
from .power_spectrum import PowerSpectrum
from .psf import warn_about_psf
from .psf_fit import FittedPsf, fit_psf, warn_if_contradicted
from .tiles import Image, Layout, Partition, memory_for, scene_bytes, window_for

_WINDOWS, _WINDOW = 16, 2**15  # the number and the points of those that stand for a large image
_BYTES_A_POINT = 200  # that the study of the noise takes
_KRYLOV_ARRAYS = 18  # like x, that a quadratic solve holds beside its basis
_PSF_TEST_BYTES = 2.5e6  # that the test of the psf may take, whatever the size of the image


@shows_options()
def deblur(
    image: Any,
    psf: Any,
    *,
    refine: bool = False,
    channel_axis: int | None = None,
    boundary: Boundary = "unknown",
    slices: Any = None,
    out: Any = None,
    executor: Executor | None = None,
    penalty: Any = "tv",
    bounds: Any = None,
    eta: float | None = None,
    **options: Any,
) -> Deblurred:
    """Undo a blur, choosing α from the image.

    Parameters
    ----------
    image : array_like
        Real numbers of any type. Pixels that are masked or not finite are filled in. A memmap, an
        h5py dataset or a zarr array is read a part at a time, if it is solved in parts.
    psf : array_like, or {"gaussian", "disc", "motion"}
        The image of a point, which is at index (length − 1) // 2 along each axis; see
        `~shr_largescale.imaging.prepare_psf`. If it sums to 1, the brightness is kept. With as many
        axes as the image, colours aside, it blurs along all of them. With fewer, it blurs along the
        last ones, and the image is a stack of frames that share one α. For a psf for each colour,
        pass a list, or an array that has the image's axes. A name stands for a blur of that kind,
        whose size is fitted to the image.
    refine : bool, optional
        Whether to stretch and turn the psf to fit the image.
    channel_axis : int, optional
        The axis of the colours. Each is deblurred by itself, with one α for all.
    boundary : {"unknown", "reflect", "periodic", "zero"}, optional
        What lies outside the frame; see `~shr_largescale.imaging.Blur`.
    slices : int, slice or sequence of int, optional
        Which parts to solve: the frames, or the tiles if ``max_memory`` or ``executor`` cuts them
        up. The error of an unfinished call lists those that are missing.
    out : array_like, optional
        Where each part is written as it finishes: an array, a memmap, an h5py dataset or a zarr
        array, of floats and of the image's shape.
    executor : concurrent.futures.Executor, optional
        Solves the frames, or the tiles of a large image, as in `reconstruct`.
    penalty, bounds
        As in `solve`. By default total variation, with no bounds.
    eta : float, optional
        As in `solve`: a bound on the error of the blur. The sum of the absolute errors of the psf
        is one. If the psf is fitted, it comes by default from the doubt that remains.
    **options
        The other options of `solve`, such as ``likelihood="poisson"``. ``weights``, ``x0`` and
        arrays of bounds are shaped like the image, or broadcast to it. Unless the objective is
        quadratic, ``rtol`` is about the frame less its darkest value, and an image that needs more
        than ``max_memory`` is solved in overlapping tiles. A quadratic one keeps a smaller basis.

    Returns
    -------
    Result
        Its ``x`` has the shape and the units of the image, so 0 to 255 stays 0 to 255. It is
        float32 if that holds the image's type exactly, and otherwise float64. It also has the
        ``psf`` that was used, and its ``parameters`` and ``parameter_errors`` if it was fitted.

    Raises
    ------
    RuntimeError, KeyboardInterrupt
        If some parts are left unfinished, as in `reconstruct`.

    Warns
    -----
    InputWarning
        If the psf looks unprepared, pixels look saturated, or ``max_memory`` cannot be kept.
    FitWarning
        If the image contradicts the psf, or bright points ring.

    Examples
    --------
    >>> import numpy as np, scipy.ndimage, shr_largescale as shr
    >>> psf = np.outer([1, 4, 6, 4, 1], [1, 4, 6, 4, 1]) / 256
    >>> blurred = scipy.ndimage.convolve(255 * shr.problems.phantom(64), psf).astype(np.uint8)
    >>> sharp = shr.deblur(blurred, psf).x
    >>> sharp.shape, sharp.dtype
    ((64, 64), dtype('float32'))
    """
    pixels, executor = real_array("image", image), as_executor(executor)
    shape = tuple(pixels.shape)
    colour = None if channel_axis is None else normalize_axis_index(channel_axis, len(shape))
    psfs = [np.ones((1, 1))] if isinstance(psf, str) else _psfs(psf, shape, colour)
    options |= {"penalty": penalty, "bounds": bounds, "eta": eta}
    checked = Options(**options)
    source = Image(pixels, _blurred_axes(shape, psfs[0].shape, colour), colour, options)
    if out is not None and shape_of_out(out) != shape:
        raise ValueError(f"out has shape {out.shape}; it must have the image's shape, {shape}.")
    if out is None:
        require_room(shape, source.dtype)
    for kernel in psfs:
        warn_about_psf(kernel)
    fits: list[FittedPsf] = []
    if refine or isinstance(psf, str):
        guesses: list[Any] = [psf] if isinstance(psf, str) else psfs
        for index, guess in enumerate(guesses):
            own = index if guesses[1:] else None
            fits.append(fit_psf(source, guess, own, checked.show, checked.threads))
        psfs = [each.psf for each in fits]
        if (
            (most := fits[0].most_alpha)
            and isinstance(checked.rule, Auto)
            and not (checked.rule.limit or checked.alpha_max)
        ):
            options["alpha_max"] = most
        if eta is None and checked.eta_rel is None:
            options["eta"] = max(each.eta for each in fits)
    reach = tuple(np.max([kernel.shape for kernel in psfs], axis=0).tolist())
    solver = FrameSolver(
        psfs, boundary, {k: v for k, v in options.items() if k not in source.arrays}
    )
    solver = _with_noise(solver, source, reach, checked, test_psf=not fits)
    # A run that finishes another may have more memory, or a fixed α, and must count alike.
    decisions = Decisions(out, slices)
    photons = {"baseline": solver.baseline, "restores_light": solver.restores_light}
    solver = replace(solver, **decisions.recalled("photons", lambda: photons))

    budget = _budget(checked, boundary)
    partition = _partition(source, reach, budget, checked, decisions, bool(executor))
    columns = source.colours * math.prod(source.frames)
    is_too_large = columns * memory_for(source.frame, reach, source.dtype) > budget
    has_frames_to_store = out is not None and bool(source.frames)
    in_parts = (
        executor is not None
        or slices is not None
        or len(psfs) > 1
        or any(len(edges) > 2 for edges in partition)
        or (columns > 1 and (is_too_large or has_frames_to_store))
    )
    if checked.has_quadratic_penalty and checked.likelihood == "gaussian":
        extent = source.tiles(reach, partition)[0].extent
        x_bytes = scene_bytes(extent, reach, source.dtype) * (1 if in_parts else columns)
        needed = max(_KRYLOV_ARRAYS * x_bytes, _PSF_TEST_BYTES)
        left = left_for_basis(checked, needed, x_bytes, "A solve with this penalty")
        solver = solver.with_options(max_memory=left)
    if in_parts:
        result = _in_parts(
            solver, source, reach, partition, decisions, slices, out, executor, checked
        )
    else:
        result = cropped(solver.solve(source.read(), psfs[0]), source.layout.restored)
        if out is not None:
            write(out, ..., result.x)
            result = replace(result, x=out)
    final = Deblurred.of(result, psf=psfs if psfs[1:] else psfs[0])
    for index, each in enumerate(fits):
        final = reported(final, each.family, each.found, f"[{index}]" if fits[1:] else "")
    return final


def _with_noise(
    solver: FrameSolver, image: Image, psf: tuple[int, ...], options: Options, test_psf: bool
) -> FrameSolver:
    """Return the solver with what the image shows of its noise."""
    automatic, counted = isinstance(options.rule, Auto), options.likelihood == "poisson"
    points = min(_WINDOWS * _WINDOW, (options.max_memory or math.inf) / _BYTES_A_POINT)
    points /= image.colours * (1 if counted else 2)
    count = min(math.ceil(points / _WINDOW) + 1, _WINDOWS)
    tiles = image.windows(window_for(psf, points / count), count)
    windows = np.concatenate([np.moveaxis(image.read(tile).seen, -1, 0) for tile in tiles])
    if counted and np.isfinite(windows).any():
        solver = replace(solver, baseline=baseline(windows), restores_light=automatic)
    if len(psf) > 2:
        return solver
    spectra = [PowerSpectrum(windows[i :: len(solver.psfs)]) for i in range(len(solver.psfs))]
    noise = spectra[0].correlated_noise(solver.psfs[0])
    for index, spectrum in enumerate(spectra * test_psf):
        colour = index if spectra[1:] else None
        warn_if_contradicted(image, colour, spectrum, solver.psfs[index], noise is not None)
    return replace(solver, noise=noise if automatic and not options.is_quadratic else None)


def _budget(options: Options, boundary: Boundary) -> float:
    """Return the bytes above which a frame is cut into tiles."""
    if options.is_quadratic:  # Its bounds and its path are about the whole frame.
        return math.inf
    if options.max_memory is not None:
        return options.max_memory
    return math.inf if boundary == "periodic" else default_budget(True)


def _partition(
    image: Image,
    psf: tuple[int, ...],
    budget: float,
    options: Options,
    decisions: Decisions,
    shared: bool,
) -> Partition:
    """Cut the frames as an unfinished run did, whatever the memory is now, or else anew."""
    now = image.partition(psf, budget, shared)
    first = decisions.recalled("partition", lambda: now)
    counts = [math.prod(len(edges) - 1 for edges in each) for each in (first, now)]
    if options.max_memory is not None and counts[0] < counts[1]:
        warn_of_larger_parts(options.max_memory)
    return first


def _in_parts(
    solver: FrameSolver,
    image: Image,
    psf: tuple[int, ...],
    partition: Partition,
    decisions: Decisions,
    slices: Any,
    out: Any,
    executor: Executor | None,
    options: Options,
) -> Result:
    tiles = image.tiles(psf, partition)
    numbers = slice_numbers(slices, len(tiles), "an image")
    extent = tiles[0].extent
    shared = {}
    if any(len(edges) > 2 for edges in partition):
        _require_local(solver, options)
        if options.max_memory is None:  # Another machine would number other tiles.
            shared["max_memory"] = _budget(options, solver.boundary)
    solver = solver.with_options(show=False, threads=options.threads or (1 if executor else None))
    chosen: dict[str, Any] = {}
    if not options.rule.is_fixed:
        choose = functools.partial(_choice, solver, image, extent, executor, options)
        chosen = decisions.recalled("alpha", choose)
        solver = solver.with_options(rule=Fixed(chosen["alpha"]))
    out = np.full(image.shape, np.nan, image.dtype) if out is None else out
    places = {number: image.index(tiles[number].frame, tiles[number].kept) for number in numbers}
    assembly = Assembly(out, places, Options(**solver.options).rule.alpha, decisions, **shared)
    work = functools.partial(_solved, solver, image.layout)
    size = 16 * math.prod(extent) * image.colours
    result = assembly.fill(lambda n: image.read(tiles[n]), work, executor, options.show, size)
    return replace(result, **chosen)


def _choice(
    solver: FrameSolver,
    image: Image,
    extent: tuple[int, ...],
    executor: Executor | None,
    options: Options,
) -> dict[str, Any]:
    """Return the α for all parts, from windows no larger than the ``extent`` of a part."""
    shape = extent
    if isinstance(options.rule, Auto) and solver.boundary == "unknown":
        shape = tuple(map(min, window_for(solver.psfs[0].shape, _WINDOW), extent))
    rough = solver.with_options(rtol=max(options.rtol, ROUGH))
    windows = map(image.read, image.windows(shape, _WINDOWS))
    # α goes with one over the penalty, which adds up over the windows.
    return shared_alpha(rough.choices, windows, executor, statistics.harmonic_mean)


def _solved(solver: FrameSolver, layout: Layout, frames: Frames) -> Outcome:
    outcome = solver.quietly(frames)
    return outcome._replace(result=replace(outcome.result, x=layout.restored(outcome.result.x)))


def _require_local(solver: FrameSolver, options: Options) -> None:
    """Refuse what only the whole frame can honour."""
    whole = {
        'boundary="periodic"': solver.boundary == "periodic",
        "An operator as penalty or prior": any(
            hasattr(value, "shape") for value in (options.penalty, options.prior)
        ),
        f"rule={options.rule!r}": hasattr(options.rule, "delta"),
    }
    for name in filter(whole.get, whole):
        raise ValueError(
            f"{name} is about the whole frame, so that cannot be cut into tiles. Raise max_memory, "
            "and pass no executor."
        )


def _psfs(psf: Any, shape: tuple[int, ...], colour: int | None) -> list[Array]:
    """Return the one psf, or that of each colour."""
    if colour is not None and len(shape) > 1:
        listed = isinstance(psf, list | tuple) and all(np.ndim(each) for each in psf)
        # A list of arrays is never one psf, which would blur along the frames of a stack.
        is_one_each = listed and (
            np.ndim(psf[0]) == len(shape) - 1
            or len(set(map(np.shape, psf))) > 1
            or all(isinstance(each, np.ndarray) and each.ndim > 1 for each in psf)
        )
        if is_one_each:
            each = [as_kernel(kernel, np.ndim(psf[0])) for kernel in psf]
        elif np.ndim(psf) == len(shape):
            axis = colour if np.shape(psf)[colour] == shape[colour] else 0
            each = list(np.moveaxis(as_kernel(psf, len(shape)), axis, 0))
        else:
            return [as_kernel(psf, np.ndim(psf))]
        if len(each) != shape[colour]:
            raise ValueError(
                f"psf has shape {np.shape(each[0])} for each of {len(each)} colours, but the image "
                f"has {shape[colour]}. Pass one psf, or one for each colour."
            )
        return each
    return [as_kernel(psf, np.ndim(psf))]


def _blurred_axes(shape: tuple[int, ...], psf: tuple[int, ...], colour: int | None) -> list[int]:
    axes = [axis for axis in range(len(shape)) if axis != colour]
    if 0 in shape or not 0 < len(psf) <= len(axes):
        raise ValueError(
            f"psf has shape {psf}, which does not fit an image of shape {shape} with "
            f"channel_axis={colour}."
        )
    if colour is None and len(psf) < len(shape) and shape[-1] <= 4:
        raise ValueError(
            f"image has shape {shape} and psf has shape {psf}. If the last axis holds colours, "
            "pass channel_axis=-1."
        )
    return axes[-len(psf) :]
