"""From a scan to a picture in one call."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..exceptions import InputWarning, holding_warnings, warn
from ..extras import require
from ..inputs.options import Options, shows_options
from .correct.samples import as_scan, choose_samples, read_slice, slice_count
from .io.counts import floats, real_array
from .io.scan import Scan
from .operators.base import Array, precision_for
from .pipeline.calibration import Plan, Reader
from .pipeline.executors import as_executor
from .pipeline.geometry import Geometry
from .pipeline.one_slab import slices_for
from .pipeline.parts import Assembly, places_in, require_room, slice_numbers, write
from .pipeline.reconstruction import Reconstruction

_FLAT = 2


@shows_options()
def reconstruct(
    scan_or_sinogram: Any,
    angles: ArrayLike | None = None,
    *,
    centre: ArrayLike | None = None,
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

    It needs the extra ``imaging``, and for a cone beam ``cone``. A cone is solved as one problem,
    or in overlapping slabs if it needs more than ``max_memory`` or there is an ``executor``. Its
    volume has ``rows × spacing`` slices.

    Parameters
    ----------
    scan_or_sinogram : Scan or array_like
        A `~shr_largescale.imaging.Scan`, or parallel-beam line integrals of shape (angles, bins)
        or (angles, slices, bins). Values that are masked or not finite are left out.
    angles : array_like, optional
        In radians. With a scan, they replace its own.
    centre : float or array_like, optional
        The bin, counted from 0, onto which the rotation axis falls in the middle slice, or one for
        each slice of the scan. By default it is found from the data.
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
        Whether to leave out bad values, and to put the faults of the scanner into the model: the
        beam's level, stripes, shifts of the views, a tilted axis, a fan that turns the other way,
        and the noise of counts.
    penalty, bounds
        As in `solve`. By default total variation, with no negative values.
    eta : float, optional
        As in `solve`. By default it comes from the doubt that remains about the geometry.
    **options
        The other options of `solve`. ``weights`` are shaped like the sinogram, or broadcast to it,
        and ``x0`` like one slice's picture. For a volume, ``show`` draws one bar over the slices.
        ``max_memory`` is for all arrays of one slice or slab.

    Returns
    -------
    ~shr_largescale.imaging.Reconstruction
        A `Result` with the ``centre``, ``tilt`` and ``shifts`` that were used, and the
        ``repairs``. Its ``x`` is in single precision, unless ``rtol`` is below 1e-4.

    Raises
    ------
    RuntimeError, KeyboardInterrupt
        If a volume is left unfinished. The message says how to do the rest, and the attributes
        ``x``, ``missing``, ``centre`` and ``alpha`` hold the same. A slice that fails does not
        stop the others.

    Warns
    -----
    InputWarning
        If the scan cannot decide the centre or another fault, the default ``size`` cuts off a part
        that was scanned, the angles look like degrees, or the sinogram looks transposed or like
        raw counts. Also if ``max_memory`` cannot be kept.

    Examples
    --------
    >>> import numpy as np, shr_largescale as shr
    >>> problem = shr.problems.parallel_beam(64, 90, centre_error=3.2, rng=0)
    >>> result = shr.reconstruct(problem.y, np.radians(2 * np.arange(90)), size=64)
    >>> result.x.shape, round(result.centre - 45.5, 1)
    ((64, 64), 3.2)
    """
    scan, executor = as_scan(scan_or_sinogram, angles), as_executor(executor)
    if scan.screened and not clean:
        scan = replace(scan, sinogram=scan.screened.unscreened())
    weights = options.pop("weights", None)
    read = _reader(scan, weights)
    options |= {"penalty": penalty, "bounds": bounds, "eta": eta}
    checked = Options(**options)
    rows, bins = slice_count(scan), scan.sinogram.shape[-1]
    default_size, size = size is None, bins if size is None else checks.count("size", size)
    spacing = checks.number("spacing", spacing)
    count = slices_for(rows, spacing) if scan.cone else rows
    _check_cone(scan, centre, checked)
    numbers, dtype = slice_numbers(slices, count), precision_for(checked.rtol)
    if out is None:
        require_room((len(numbers), size, size), dtype)
    places = {} if out is None else places_in(out, slices, count, size)

    # Whole turns are taken off, or each projector would warn of degrees again.
    geometry = Geometry(np.fmod(scan.angles, 4 * np.pi), bins, scan.source_distance, spacing, size)
    plan = Plan(read, rows, geometry, centre, bool(clean), dtype, options)
    samples = choose_samples(scan, lambda number: read(number)[0])
    # A cone is a fan in the plane of the source.
    fans = [min(samples, key=lambda row: abs(row.number - rows / 2))] if scan.cone else samples
    plan.survey(fans, scan.is_from_counts and weights is None)
    if scan.screened:
        plan.repairs.update({f"bad {name}": len(n) for name, n in scan.screened.left_out.items()})
    if default_size:
        plan.warn_if_too_small()
    if checked.max_memory is not None and not scan.cone:
        plan.keep_to_memory()

    if len(scan.sinogram.shape) == 2:
        result = plan.only_slice()
        if out is not None:
            write(out, places[0], result.x)
        return plan.described(result if out is None else replace(result, x=out))

    threads = checked.threads or (1 if executor else None)
    plan.solver = plan.solver.with_options(show=False, threads=threads)
    is_striped = plan.fix_faults(may_tilt=not scan.cone)
    if scan.cone:
        parts = plan.slabs(samples, numbers, is_striped, bool(executor), out)
    else:
        parts = plan.slices()
    alpha = plan.fix_alpha(parts, executor, out)
    if out is None:
        one = slices is not None and not (isinstance(slices, slice) or np.iterable(slices))
        out = np.full((size, size) if one else (len(numbers), size, size), np.nan, dtype)
        places = {number: ... if one else place for place, number in enumerate(numbers)}
    assembly = Assembly(out, places, alpha, centre=plan.solver.faults.centre)
    work = parts.work(plan.solver)
    worst = assembly.fill(parts.read, work, executor, checked.show, parts.part_bytes, parts.groups)
    assert isinstance(worst, Reconstruction)
    return plan.described(replace(worst, repairs=dict(assembly.repairs)))


def _check_cone(scan: Scan, centre: Any, options: Options) -> None:
    if not scan.cone:
        # A ray through the top row would rise by this many slices across the field of view.
        rows, bins = slice_count(scan), scan.sinogram.shape[-1]
        if scan.source_distance and (rise := (rows - 1) / 2 * bins / scan.source_distance) > _FLAT:
            warn(
                f"These {rows} rows are taken for a stack of fans. If they are those of one "
                f"detector, the outer rays cross {rise:.0f} slices: make the Scan with cone=True.",
                InputWarning,
            )
        return
    require("numba", "cone", "A cone beam")
    refused = {
        "centre for each slice": np.ndim(centre),
        "operator as penalty or prior": any(
            hasattr(L, "shape") for L in (options.penalty, options.prior)
        ),
        "rules.Discrepancy": hasattr(options.rule, "delta"),
    }
    for name in filter(refused.get, refused):
        raise ValueError(f"A cone takes no {name}; for that, use solve with a ConeBeam.")


def _reader(scan: Scan, weights: Any) -> Reader:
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

    def read(number: int) -> tuple[Array, Array | None]:
        own = read_slice(stack, number)
        return np.where(own == 0, np.nan, read_slice(scan, number)), own

    return read
