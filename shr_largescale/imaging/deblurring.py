"""From a blurred image to a sharp one in one call."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index
from numpy.typing import ArrayLike, NDArray

from ..inputs.options import shows_options
from ..inputs.system import Region
from ..results.result import Result
from ..solver import GuidedSolver
from .io.counts import floats, real_array
from .operators.blur import Blur, Boundary
from .pipeline.margins import cropped, with_margins

Array = NDArray[Any]


@shows_options()
def deblur(
    image: ArrayLike,
    psf: ArrayLike,
    *,
    channel_axis: int | None = None,
    boundary: Boundary = "unknown",
    penalty: Any = "tv",
    bounds: Any = None,
    eta: float | None = None,
    **options: Any,
) -> Result:
    """Undo a known blur, choosing α from the image.

    Parameters
    ----------
    image : array_like
        Real numbers of any type. Pixels that are masked or not finite are filled in.
    psf : array_like
        The image of a point, which is at index (length − 1) // 2 along each axis. If it sums to 1,
        the brightness is kept. With as many axes as the image, colours aside, it blurs along all
        of them. With fewer, it blurs along the last ones, and the image is a stack of frames that
        share one α.
    channel_axis : int, optional
        The axis of the colours. Each is deblurred by itself, with one α for all.
    boundary : {"unknown", "reflect", "periodic", "zero"}, optional
        What lies outside the frame; see `~shr_largescale.imaging.Blur`.
    penalty, bounds
        As in `solve`. By default total variation, with no bounds.
    eta : float, optional
        As in `solve`: a bound on the error of the blur. The sum of the absolute errors of the psf
        is one.
    **options
        The other options of `solve`. ``weights``, ``x0`` and arrays of bounds are shaped like the
        image, or broadcast to it. With total variation or bounds, ``rtol`` is about the frame.

    Returns
    -------
    Result
        Its ``x`` has the shape and the units of the image, so 0 to 255 stays 0 to 255. It is
        float32 if that holds the image's type exactly, and otherwise float64.

    Examples
    --------
    >>> import numpy as np, scipy.ndimage, shr_largescale as shr
    >>> psf = np.outer([1, 4, 6, 4, 1], [1, 4, 6, 4, 1]) / 256
    >>> blurred = scipy.ndimage.convolve(255 * shr.problems.phantom(64), psf).astype(np.uint8)
    >>> sharp = shr.deblur(blurred, psf).x
    >>> sharp.shape, sharp.dtype
    ((64, 64), dtype('float32'))
    """
    image, psf = real_array("image", np.asanyarray(image)), real_array("psf", psf)
    dtype = np.float32 if np.can_cast(image.dtype, np.float32) else np.float64
    order = _blurred_axes_first(image.shape, psf.shape, channel_axis)
    arranged = tuple(image.shape[axis] for axis in order)
    frame, stack = arranged[: psf.ndim], arranged[psf.ndim :]
    A = Blur(frame, psf, boundary=boundary, dtype=dtype)

    def columns(array: Array) -> Array:
        return array.transpose(order).reshape((*frame, -1) if stack else frame)

    def extended(array: Array) -> Array:
        margins = [(part.start, n - part.stop) for part, n in zip(A.frame, A.dims, strict=True)]
        return np.pad(columns(array), margins + [(0, 0)] * bool(stack), "edge")

    options |= {"penalty": penalty, "bounds": bounds}
    options = with_margins(options, image.shape, extended)
    if (weights := options.get("weights")) is not None:
        try:
            options["weights"] = columns(np.broadcast_to(floats(weights, dtype), image.shape))
        except ValueError:
            raise ValueError(
                f"weights has shape {np.shape(weights)}, which does not fit the image's "
                f"{image.shape}."
            ) from None
    y = columns(floats(image, dtype))
    y = y if np.isfinite(y).all() else np.ma.masked_invalid(y)
    result = GuidedSolver(A, Region(A.frame)).solve(y, eta, **options)
    return cropped(result, lambda x: x[A.frame].reshape(arranged).transpose(np.argsort(order)))


def _blurred_axes_first(
    shape: tuple[int, ...], psf: tuple[int, ...], channel_axis: int | None
) -> list[int]:
    axes = list(range(len(shape)))
    colour = [] if channel_axis is None else [normalize_axis_index(channel_axis, len(shape))]
    axes = [axis for axis in axes if axis not in colour]
    if 0 in shape or not 0 < len(psf) <= len(axes):
        raise ValueError(
            f"psf has shape {psf}, which does not fit an image of shape {shape} with "
            f"channel_axis={channel_axis}. The psf has no axis for the colours."
        )
    if not colour and len(psf) < len(shape) and shape[-1] <= 4:
        raise ValueError(
            f"image has shape {shape} and psf has shape {psf}. If the last axis holds colours, "
            "pass channel_axis=-1."
        )
    return axes[-len(psf) :] + axes[: -len(psf)] + colour
