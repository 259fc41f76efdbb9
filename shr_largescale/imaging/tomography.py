"""From a scan to a picture in one call."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..exceptions import holding_warnings
from ..inputs.options import Options, shows_options
from ..rules import Fixed
from .correct.centre import locate
from .correct.moments import Estimate
from .correct.samples import as_scan, choose_samples, read_slice, slice_count
from .io.counts import floats, real_array
from .io.scan import Scan
from .pipeline.executors import as_executor
from .pipeline.geometry import Geometry
from .pipeline.one_slice import SliceSolver, Task
from .pipeline.reconstruction import Reconstruction
from .pipeline.volume import Volume, places_in, slice_numbers

# How well a centre that the caller gives is taken to be known, in bins.
_GIVEN_DOUBT = 0.1
# The finest rtol that is left to single precision.
_SINGLE = 1e-4
# The rtol of the solves that choose a volume's α.
_ROUGH = 0.05


@shows_options()
def reconstruct(
    scan_or_sinogram: Any,
    angles: ArrayLike | None = None,
    *,
    centre: float | None = None,
    size: int | None = None,
    spacing: float = 1.0,
    slices: Any = None,
    out: Any = None,
    executor: Executor | None = None,
    clean: bool = True,
    penalty: Any = "tv",
    bounds: Any = (0, None),
    eta: float | None = None,
    **options: Any,
) -> Reconstruction:
    """Reconstruct a slice or a volume, finding the rotation centre and α from the data.

    It needs the extra ``imaging``.

    Parameters
    ----------
    scan_or_sinogram : Scan or array_like
        A `~shr_largescale.imaging.Scan`, or parallel-beam line integrals of shape (angles, bins)
        or (angles, slices, bins). Values that are masked or not finite are left out.
    angles : array_like, optional
        In radians. With a scan, they replace its own.
    centre : float, optional
        The bin, counted from 0, onto which the rotation axis falls. By default it is found as in
        `~shr_largescale.imaging.find_centre`.
    size : int, optional
        The picture has ``size × size`` pixels about the axis. By default the number of bins.
    spacing : float, optional
        The distance between bins, in pixels. For a coarser picture of the whole field of view,
        pass ``size`` and ``spacing=size / bins``.
    slices : int, slice or sequence of int, optional
        Which slices of a volume to reconstruct. The centre and α do not depend on this.
    out : array_like, optional
        Where each slice is written as it finishes: an array, a memmap, an h5py dataset or a zarr
        array, of floats. It has a place for every slice of the scan, or for each of ``slices``.
    executor : concurrent.futures.Executor, optional
        Solves the slices of a volume, each on one thread unless ``threads`` says otherwise. This
        process does all the reading and writing.
    clean : bool, optional
        Whether to look for lost projections, dead columns, zingers and stripes.
    penalty, bounds
        As in `solve`. By default total variation, with no negative values.
    eta : float, optional
        As in `solve`. By default it comes from the doubt about the centre.
    **options
        The other options of `solve`. ``weights`` are shaped like the sinogram, or broadcast to it,
        and ``x0`` like one slice's picture. For a volume, ``show`` draws one bar over the slices.

    Returns
    -------
    ~shr_largescale.imaging.Reconstruction
        A `Result` with the ``centre`` that was used and the ``repairs`` that were made. Its ``x``
        is in single precision, unless ``rtol`` is below 1e-4.

    Raises
    ------
    RuntimeError, KeyboardInterrupt
        If a volume is left unfinished. The message says how to do the rest, and the attributes
        ``x``, ``missing``, ``centre`` and ``alpha`` hold the same. A slice that fails does not
        stop the others.

    Warns
    -----
    InputWarning
        If the scan cannot fix the centre, the angles look like degrees, or the sinogram looks
        transposed or like raw counts.

    Examples
    --------
    >>> import numpy as np, shr_largescale as shr
    >>> problem = shr.problems.parallel_beam(64, 90, centre_error=3.2, rng=0)
    >>> result = shr.reconstruct(problem.y, np.radians(2 * np.arange(90)), size=64)
    >>> result.x.shape, round(result.centre - 45.5, 1)
    ((64, 64), 3.2)
    """
    scan, executor = as_scan(scan_or_sinogram, angles), as_executor(executor)
    read = _reader(scan, options.pop("weights", None))
    options |= {"penalty": penalty, "bounds": bounds}
    checked = Options(eta, **options)
    count, bins = slice_count(scan), scan.sinogram.shape[-1]
    size = bins if size is None else checks.count("size", size)
    spacing = checks.number("spacing", spacing)
    numbers = slice_numbers(slices, count)
    places = {} if out is None else places_in(out, numbers, count, size)

    samples = choose_samples(scan, lambda number: read(number)[0])
    centre, doubt = locate(scan, samples) if centre is None else _given(centre, bins)
    sampled = [sample.number for sample in samples]
    del samples
    # Whole turns are taken off, or each projector would warn of degrees again.
    turned = np.fmod(scan.angles, 4 * np.pi)
    geometry = Geometry(turned, bins, scan.source_distance, centre, spacing, size)
    options["eta"] = geometry.eta(doubt) if eta is None and checked.eta_rel is None else eta
    dtype = np.dtype(np.float32 if checked.rtol >= _SINGLE else np.float64)
    recipe = SliceSolver(geometry, bool(clean), dtype, options)

    if len(scan.sinogram.shape) == 2:
        result = recipe.reconstruct(read(0))
        if out is None:
            return result
        out[places[0]] = result.x
        return replace(result, x=out)

    recipe = recipe.with_options(show=False, threads=checked.threads or (1 if executor else None))
    found: dict[str, Any] = {}
    if not checked.rule.is_fixed:
        # Only α is wanted from these, and it settles long before x does.
        rough = recipe.with_options(rtol=max(checked.rtol, _ROUGH))
        chosen = _median(rough, list(map(read, sampled)), executor)
        found = {"noise": chosen.noise, "at_limit": chosen.at_limit}
        # α is 0 only if there is nothing in the whole volume, and then any α will do.
        recipe = recipe.with_options(rule=Fixed(chosen.alpha or 1.0))
    if out is None:
        one = slices is not None and not (isinstance(slices, slice) or np.iterable(slices))
        out = np.full((size, size) if one else (len(numbers), size, size), np.nan, dtype)
        places = {number: ... if one else place for place, number in enumerate(numbers)}
    return replace(Volume(recipe, out, places).fill(read, executor, checked.show), **found)


def _median(recipe: SliceSolver, tasks: list[Task], executor: Executor | None) -> Reconstruction:
    """Return the slice whose α is the median."""
    outcomes = (executor.map if executor else map)(recipe.quietly, tasks)
    results = sorted((result for result, *_ in outcomes), key=lambda result: result.alpha)
    return results[(len(results) - 1) // 2]


def _given(centre: float, bins: int) -> Estimate:
    if isinstance(centre, int | float | np.number) and not 0 <= centre <= bins - 1:
        raise ValueError(
            f"centre={centre} is not on the detector. Count it in bins from 0, not from the "
            f"middle, which is {(bins - 1) / 2:g}."
        )
    return Estimate(checks.number("centre", centre, zero=True), _GIVEN_DOUBT)


def _reader(scan: Scan, weights: Any) -> Callable[[int], Task]:
    if weights is None:
        return lambda number: (read_slice(scan, number), None)
    weights, shape = real_array("weights", weights), tuple(scan.sinogram.shape)
    if tuple(weights.shape) != shape:
        try:
            weights = np.broadcast_to(floats(weights, float), shape)
        except ValueError:
            raise ValueError(
                f"weights has shape {weights.shape}, which does not fit the sinogram's {shape}."
            ) from None
    with holding_warnings():
        stack = Scan(weights, scan.angles)

    def read(number: int) -> Task:
        own = read_slice(stack, number)
        return np.where(own == 0, np.nan, read_slice(scan, number)), own

    return read
