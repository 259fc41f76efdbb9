"""From a scan to a picture in one call."""

from __future__ import annotations

import statistics
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...arrays.memory import default_budget
from ...exceptions import holding_warnings, warn
from ...inputs.options import Options, shows_options
from ...remedies import Message
from ...rules import Fixed
from ..io.counts import floats, real_array
from ..io.scan import Scan
from ..operators.base import Array, precision_for
from ..parts.alpha import ROUGH, shared_alpha
from ..parts.assembly import Assembly, new_out, places_in, require_room, slice_numbers, write
from ..parts.executors import as_executor
from ..parts.journal import Decisions
from ..parts.memory import warn_of_larger_parts
from .beams import geometry_of
from .beams.base import Part
from .centre import POOLED
from .plan import (
    Plan,
    Reader,
    first_plan,
    for_a_volume,
    warn_if_too_small,
    with_known_faults,
    within_memory,
)
from .reconstruction import Reconstruction
from .samples import as_scan, choose_samples, read_row
from .survey import given_centres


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

    It needs the extra ``imaging``. A cone is solved as one problem, or in overlapping slabs if it
    needs more than ``max_memory`` or there is an ``executor``. Its volume has
    ``rows × spacing`` slices.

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
        As in `solve`. By default it comes from the standard errors of the geometry.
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
    scan = as_scan(scan_or_sinogram, angles)
    executor = as_executor(executor)
    if scan.screened and not clean:
        scan = replace(scan, sinogram=scan.screened.unscreened())
    weights = options.pop("weights", None)
    read = _reader(scan, weights)
    options |= {"penalty": penalty, "bounds": bounds, "eta": eta}
    checked = Options(**options)
    pixels = scan.sinogram.shape[-1] if size is None else checks.count("size", size)
    geometry = geometry_of(scan, checks.number("spacing", spacing), pixels)
    geometry.check(centre, checked)
    numbers = slice_numbers(slices, geometry.slices)
    dtype = precision_for(checked.rtol)
    if out is None:
        require_room((len(numbers), pixels, pixels), dtype)
    places = {} if out is None else places_in(out, slices, geometry.slices, pixels)
    centres = given_centres(centre, geometry.rows, geometry.bins)

    samples = choose_samples(scan, lambda row: read(row)[0])
    is_counted = scan.is_from_counts and weights is None
    plan = first_plan(read, geometry, samples, centres, bool(clean), is_counted, dtype, options)
    if size is None:
        warn_if_too_small(plan)
    if checked.max_memory is not None and geometry.is_solved_by_the_row:
        plan = within_memory(plan)

    if len(scan.sinogram.shape) == 2:
        result = _only_slice(plan)
        if out is not None:
            write(out, places[0], result.x)
            result = replace(result, x=out)
    else:
        if out is None:
            out, places = new_out(numbers, pixels, dtype, slices)
        result = _volume(plan, out, places, Decisions(out, slices), executor, checked)
    frames: dict[str, list[int]] = scan.screened.left_out if scan.screened else {}
    bad = {f"bad {name}": len(left_out) for name, left_out in frames.items()}
    return replace(result, repairs=result.repairs | bad)


def _only_slice(plan: Plan) -> Reconstruction:
    """Find all faults in the solve itself. What is said of them comes before its own warnings."""
    with holding_warnings() as held:
        result, _, shared = plan.solver.solve(plan.task(plan.geometry.part_at(0)))
    plan = with_known_faults(plan, shared)
    for warning in held:
        warn(Message(warning), type(warning))
    return plan.described(result)


def _volume(
    plan: Plan,
    out: Any,
    places: dict[int, Any],
    decisions: Decisions,
    executor: Executor | None,
    options: Options,
) -> Reconstruction:
    plan = plan.with_options(show=False, threads=options.threads or (1 if executor else None))
    plan = for_a_volume(plan)
    geometry = plan.geometry
    parts = _parts(plan, list(places), decisions, options.max_memory, bool(executor))

    chosen: dict[str, Any] = {}
    if not options.rule.is_fixed:
        rough = plan.solver.with_options(rtol=max(options.rtol, ROUGH))
        sampled = geometry.representative([each.number for each in plan.samples])
        fullest = (plan.task(geometry.part_at(row)) for row in sampled[:POOLED])
        chosen = decisions.recalled(
            "alpha", lambda: shared_alpha(rough.choices, fullest, executor, statistics.median_low)
        )
        plan = plan.with_options(rule=Fixed(chosen["alpha"]))

    alpha = Options(**plan.solver.options).rule.alpha
    assembly = Assembly(out, places, alpha, decisions, centre=plan.model.centre)
    rows = max(len(part.rows) for part in parts.values())
    part_bytes = 16 * rows * (len(geometry.angles) * geometry.bins + geometry.size**2)
    worst = assembly.fill(
        lambda number: plan.task(parts[number]),
        plan.solver.quietly,
        executor,
        options.show,
        part_bytes,
        {number: part.kept for number, part in parts.items()},
    )
    assert isinstance(worst, Reconstruction)
    return plan.described(replace(worst, repairs=dict(assembly.repairs), **chosen))


def _parts(
    plan: Plan, numbers: list[int], decisions: Decisions, max_memory: float | None, shared: bool
) -> dict[int, Part]:
    """Return the parts that hold these slices, each under its first, as they were first cut."""
    budget = default_budget(True) if max_memory is None else max_memory
    now = plan.geometry.partition(numbers, plan.solver.dtype.itemsize, budget, shared)
    listed = [
        [kept, rows.start, rows.stop, solved.start, solved.stop] for kept, rows, solved in now
    ]
    wanted = set(numbers)
    parts = []
    for kept, *ends in decisions.recalled("partition", lambda: listed):
        if kept := [number for number in kept if number in wanted]:
            parts.append(Part(kept, range(*ends[:2]), range(*ends[2:])))
    thickest = max(len(part.solved) for part in now)
    if max_memory is not None and any(len(part.solved) > thickest for part in parts):
        warn_of_larger_parts(max_memory)
    return {part.kept[0]: part for part in parts}


def _reader(scan: Scan, weights: Any) -> Reader:
    if weights is None:
        return lambda number: (read_row(scan, number), None)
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
        own = read_row(stack, number)
        return np.where(own == 0, np.nan, read_row(scan, number)), own

    return read
