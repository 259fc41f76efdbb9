"""Reading the psf of an image, and matching its axes to the image's by their names."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

from ..imaging import prepare_psf
from .picture_files import read_picture
from .pictures import Picture, reordered

_NAMES = ("gaussian", "disc", "motion")
_RENAME = "save them as slices, as Fiji's Image › Properties can, or as a .npy file"


class Psf(NamedTuple):
    """What `deblur` takes as its ``psf``, whether that blurs along Z, and its files."""

    argument: Any
    has_depth: bool
    files: list[Path]


def read_psf(name: str, image: Picture, gamma: float | None) -> Psf:
    """``name`` is that of a kind of blur, or of a file. ``gamma`` is what the user gave."""
    if name in _NAMES:
        return Psf(name, False, [])
    point = read_picture(Path(name))
    # A kernel is saved as it is. Only a photograph of a point has the camera's gamma.
    if not point.states_gamma:
        point.gamma = 1
    elif gamma is not None and point.gamma != 1:
        point.gamma = gamma
    light, axes = _without_colours(point, image)

    described = f"The psf {name} has the axes {point.axes}, and the image has {image.axes}"
    if "T" in axes:
        raise ValueError(f"{described}. A psf has no time; if its planes are depths, {_RENAME}.")
    if "Z" in axes and "Z" not in image.axes:
        raise ValueError(
            f"{described}, with no depth. Pass one plane of the psf, or if the image's planes are "
            f"depths, {_RENAME}."
        )
    if "C" not in axes:
        return Psf(prepare_psf(light), "Z" in axes, point.files)
    colours = 1 if image.colour_axis is None else image.values.shape[image.colour_axis]
    if len(light) != colours:
        raise ValueError(
            f"{described}. Their numbers of channels are {len(light)} and {colours}; if the psf's "
            f"planes are depths, {_RENAME}."
        )
    return Psf(list(map(prepare_psf, light)), "Z" in axes, point.files)


def _without_colours(point: Picture, image: Picture) -> tuple[Any, str]:
    """Return the light of a psf and its axes, which are some of CTZYX in that order.

    The colours of a photograph are averaged. Planes with no better name are the image's channels,
    or else its depths.
    """
    axes = point.axes
    if point.files[0].suffix == ".npy" and axes == "YXS" and "Z" in image.axes:
        axes = "ZYX"  # It is a stack that is three pixels wide.
    elif point.is_planar and image.colour_axis is not None:
        axes = axes.replace("S", "C")
    elif point.is_planar and "Z" in image.axes and "Z" not in axes:
        axes = axes.replace("S", "Z").replace("C", "Z")
    light, axes = reordered(point.decoded(point.values), axes, "CTZYXS")
    if "S" in axes:
        light, axes = light.mean(axis=-1), axes[:-1]
    single = tuple(place for place, length in enumerate(light.shape[:-2]) if length == 1)
    kept = "".join(axis for place, axis in enumerate(axes) if place not in single)
    return light.squeeze(single), kept
