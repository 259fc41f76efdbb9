"""The arguments of the command. This module imports nothing slow, so the help comes at once."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from pathlib import Path

from .. import __version__

_SUMMARIES = {
    "info": "Say what a scan holds.",
    "reconstruct": "Reconstruct a scan, finding its centre, its faults and α.",
    "deblur": "Deblur an image or a stack, choosing α.",
}


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Return the options, with the name of the command as ``action``."""
    parser = argparse.ArgumentParser(
        prog="shr", description="Tomography and deblurring that choose their own regularisation."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND", dest="action")
    info, reconstruct, deblur = (
        commands.add_parser(name, help=summary, description=summary)
        for name, summary in _SUMMARIES.items()
    )
    _add_scan(info)
    _add_scan(reconstruct)
    _add_reconstruct(reconstruct)
    _add_deblur(deblur)
    _add_run(reconstruct)
    _add_run(deblur)
    for command in (info, reconstruct, deblur):
        command.add_argument("--debug", action="store_true", help="show the traceback of an error")
    return parser.parse_args(_with_negative_values_joined(arguments))


def _with_negative_values_joined(arguments: Sequence[str]) -> list[str]:
    """Write ``--angles -60:60`` as ``--angles=-60:60``, or argparse takes it for two flags."""
    joined: list[str] = []
    for argument in arguments:
        if joined and re.fullmatch(r"--[a-z-]+", joined[-1]) and re.match(r"-[\d.]", argument):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined


def _add_scan(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("input", type=Path, metavar="SCAN", help="a file, or a folder of TIFF files")
    add("--angles", help="a list in a file, or FIRST:LAST in degrees, both included")
    beam = command.add_mutually_exclusive_group().add_argument
    beam("--flats", help="a file or a folder of frames with no object, or a number")
    beam("--line-integrals", action="store_true", help="the values are not counts")
    add("--darks", help="a file or a folder of frames with no beam, or a number")


def _add_reconstruct(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("output", type=Path, metavar="OUT", help=".tif, .ome.tif, .h5, .zarr or .fits")
    add(
        "--preview",
        action="store_true",
        help="do the middle slice, and save a report as OUT's .png",
    )
    add(
        "--back-project",
        action="store_true",
        help="filtered back-projection, or FDK for a cone, with no penalty and no corrections",
    )
    add("--slices", help="such as 100, 100:200 or 0:2000:50")
    add("--centre", "--center", type=float, help="the bin of the rotation axis, counted from 0")
    add("--size", type=int, help="the pixels across the picture")
    add("--binning", type=float, default=1, help="the bins in a pixel")
    add("--no-clean", action="store_true", help="do not model the faults of the scanner")
    add("--allow-negative", action="store_true", help="as for phase contrast")


def _add_deblur(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("input", type=Path, metavar="IMAGE", help="TIFF, FITS, PNG, JPEG or .npy")
    add("output", type=Path, metavar="OUT", help=".tif, .ome.tif, .h5, .zarr, .fits, .png or .jpg")
    add("--psf", required=True, help="an image of a point, or gaussian, disc or motion")
    add("--refine", action="store_true", help="stretch and turn the psf to fit the image")
    add("--poisson", action="store_true", help="the noise is that of photon counts")
    add("--least", help="a lower bound, in the file's units, or median")
    add("--saturation", type=float, help="fill in the pixels at or above this value")
    add("--gamma", type=float, help="by default a PNG's own, sRGB for PNG and JPEG, and else 1")
    add("--input-series", type=int, metavar="N", help="of a TIFF file with several, from 0")
    add(
        "--keep-rgb",
        action="store_true",
        help="write a TIFF file as RGB with the input's 8 or 16 bits, not as channels of floats",
    )


def _add_run(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--alpha", type=float, help="the weight of the penalty, which is chosen by default")
    add("--rtol", type=float, help="how near the solver must come, by default 0.01")
    add("--pixel-size", type=float, help="in micrometres, in the place of the file's")
    add("--workers", type=int, help="by default one for each core")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, such as tcp://head:8786")
    add("--max-memory", type=_bytes, help="for each slice, slab or tile, such as 4G")
    add("--overwrite", action="store_true", help="replace OUT, and drop an unfinished run")
    add("--resume", action="store_true", help="finish a run that was broken off")
    add("--quiet", action="store_true", help="draw no progress bar")


def _bytes(text: str) -> float:
    if not (match := re.fullmatch(r"([\d.e]+) *([kmgt]?)b?", text.lower())):
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 4G")
    return float(match[1]) * 1000 ** " kmgt".index(match[2] or " ")
