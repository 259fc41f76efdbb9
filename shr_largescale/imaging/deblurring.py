"""From a blurred image to a sharp one in one call."""

from __future__ import annotations

import functools
import math
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from ..arrays.memory import default_budget
from ..calibration.calibrate import reported
from ..inputs.options import Options, shows_options
from ..inputs.photons import baseline
from ..results.result import Result
from ..rules import Auto, Fixed
from .correct.power_spectrum import PowerSpectrum
from .correct.psf import warn_about_psf
from .io.counts import real_array
from .operators.base import Array
from .operators.blur import Boundary, as_kernel
from .pipeline.deblurred import Deblurred
from .pipeline.executors import as_executor
from .pipeline.margins import cropped
from .pipeline.one_frame import Frames, FrameSolver
from .pipeline.parts import Assembly, Outcome, require_room, shape_of_out, slice_numbers, write
from .pipeline.psf_fit import FittedPsf, fit_psf, warn_if_contradicted
from .pipeline.tiles import Image, Layout, Tile, memory_for, window_for

_WINDOWS, _WINDOW = 16, 2**15  # the number and the points of those that stand for a large image
_BYTES_A_POINT = 200  # that the study of the noise takes
_ROUGH = 0.05  # the rtol of the solves from which only α is wanted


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
        than ``max_memory`` is solved in overlapping tiles.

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
        If the psf looks unprepared, or pixels look saturated.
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

    budget = checked.max_memory
    if budget is None or checked.is_quadratic:  # which keeps a basis, and limits that
        budget = (
            math.inf if checked.is_quadratic or boundary == "periodic" else default_budget(True)
        )
    needed = (
        memory_for(source.frame, reach, source.dtype) * source.colours * math.prod(source.frames)
    )
    apart = executor or slices is not None or (out is not None and source.frames)
    tiles = source.tiles(reach, budget, bool(executor)) if apart or needed > budget else []
    if psfs[1:] or slices is not None or (tiles and (tiles[1:] or source.colours > 1 or executor)):
        tiles = tiles or source.tiles(reach, budget, False)
        result = _in_parts(solver, source, tiles, slices, out, executor, checked)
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


def _in_parts(
    solver: FrameSolver,
    image: Image,
    tiles: list[Tile],
    slices: Any,
    out: Any,
    executor: Executor | None,
    options: Options,
) -> Result:
    numbers = slice_numbers(slices, len(tiles), "an image")
    extent = tuple(part.stop - part.start for part in tiles[0].read)
    if extent != image.frame:
        _require_local(solver, options)
    solver = solver.with_options(show=False, threads=options.threads or (1 if executor else None))
    chosen: dict[str, Any] = {}
    if not options.rule.is_fixed:
        shape = tuple(map(min, window_for(solver.psfs[0].shape, _WINDOW), extent))
        shape = shape if isinstance(options.rule, Auto) and solver.boundary == "unknown" else extent
        rough = solver.with_options(rtol=max(options.rtol, _ROUGH))
        windows = map(image.read, image.windows(shape, _WINDOWS))
        # Dask maps over no iterator. Without it, one window at a time is in memory.
        choices = rough.choices
        parts = executor.map(choices, list(windows)) if executor else map(choices, windows)
        found = [each for part in parts for each in part]
        # α goes with one over the penalty, which adds up. It is 0 where any α will do.
        alphas = [result.alpha for result in found if result.alpha] or [1.0]
        alpha = float(1 / np.mean(np.reciprocal(alphas)))
        nearest = min(found, key=lambda result: abs(result.alpha - alpha))
        chosen = {"noise": nearest.noise, "at_limit": nearest.at_limit}
        solver = solver.with_options(rule=Fixed(alpha))
    out = np.full(image.shape, np.nan, image.dtype) if out is None else out
    places = {number: image.index(tiles[number].frame, tiles[number].kept) for number in numbers}
    assembly = Assembly(out, places, Options(**solver.options).rule.alpha)
    work = functools.partial(_solved, solver, image.layout)
    size = 16 * math.prod(extent) * image.colours
    result = assembly.fill(lambda n: image.read(tiles[n]), work, executor, options.show, size)
    return replace(result, **chosen)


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
        if listed and (np.ndim(psf[0]) == len(shape) - 1 or len(set(map(np.shape, psf))) > 1):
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
