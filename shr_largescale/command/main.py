"""The arguments of the command, and how it ends."""

from __future__ import annotations

import argparse
import importlib.metadata
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..exceptions import SHRWarning
from . import actions

# The library's messages name its arguments, and the command has a flag for each of these.
_FLAGS = {
    r"flats=False": "--line-integrals",
    r"angles=, as an array in radians or as": "--angles, as FIRST:LAST in degrees or as",
    r"\b(angles|flats|darks|centre|size|rtol)=(?![a-z])": r"--\1 ",
    r"refine=True": "--refine",
    r'likelihood="poisson", bounds=\(np.median\(image\), None\)': "--poisson, --least median",
    r"np\.ma\.masked_greater_equal\(image, ([^)]*)\)": "--saturation, in the file's units",
    r"pass it to reconstruct": "pass --centre",
    r"\. The finished slices are in out.*": ".",
    r" +([,. ])": r"\1",
}


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("always", SHRWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            options.action(options)
        except KeyboardInterrupt:
            _say("interrupted", actions.how_to_resume(options).strip() or "nothing was written.")
            return 130
        except Exception as error:
            if options.debug:
                raise
            cause = str(error)
            if isinstance(error, OSError) and error.filename:
                cause = f"{error.strerror}: {error.filename}."
            _say("error", f"{cause or type(error).__name__}{actions.how_to_resume(options)}")
            return 1
    return 0


def _say(kind: str, message: Any) -> None:
    text = str(message)
    for argument, flag in _FLAGS.items():
        text = re.sub(argument, flag, text)
    print(f"shr: {kind}: {text}", file=sys.stderr)


def _bytes(text: str) -> float:
    if not (match := re.fullmatch(r"([\d.e]+) *([kmgt]?)b?", text.lower())):
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 4G")
    return float(match[1]) * 1000 ** " kmgt".index(match[2] or " ")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="shr", description="Tomography and deblurring that choose their own regularisation."
    )
    parser.add_argument(
        "--version", action="version", version=importlib.metadata.version("shr_largescale")
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    info, reconstruct, deblur = (
        commands.add_parser(action.__name__, help=action.__doc__, description=action.__doc__)
        for action in (actions.info, actions.reconstruct, actions.deblur)
    )
    for command in (info, reconstruct):
        add = command.add_argument
        add("input", type=Path, metavar="SCAN", help="a file, or a folder of TIFF files")
        add("--angles", help="a list in a file, or FIRST:LAST in degrees, both included")
        beam = command.add_mutually_exclusive_group().add_argument
        beam("--flats", help="a file or a folder of frames with no object, or a number")
        beam("--line-integrals", action="store_true", help="the values are not counts")
        add("--darks", help="a file or a folder of frames with no beam, or a number")
    deblur.add_argument("input", type=Path, metavar="IMAGE", help="TIFF, PNG, JPEG or .npy")

    add = reconstruct.add_argument
    add("output", type=Path, metavar="OUT", help=".tif, .h5 or .zarr")
    add(
        "--preview",
        action="store_true",
        help="do the middle slice, and save a report as OUT's .png",
    )
    add("--slices", help="such as 100, 100:200 or 0:2000:50")
    add("--centre", "--center", type=float, help="the bin of the rotation axis, counted from 0")
    add("--size", type=int, help="the pixels across the picture")
    add("--binning", type=float, default=1, help="the bins in a pixel")
    add("--no-clean", action="store_true", help="do not model the faults of the scanner")
    add("--allow-negative", action="store_true", help="as for phase contrast")

    add = deblur.add_argument
    add("output", type=Path, metavar="OUT", help=".tif, .h5, .zarr, .png or .jpg")
    add("--psf", required=True, help="an image of a point, or gaussian, disc or motion")
    add("--refine", action="store_true", help="stretch and turn the psf to fit the image")
    add("--poisson", action="store_true", help="the noise is that of photon counts")
    add("--least", help="a lower bound, in the file's units, or median")
    add("--saturation", type=float, help="fill in the pixels at or above this value")
    add("--gamma", type=float, help="by default a PNG's own, sRGB for PNG and JPEG, and else 1")

    for command in (reconstruct, deblur):
        add = command.add_argument
        add("--alpha", type=float, help="the weight of the penalty, which is chosen by default")
        add("--rtol", type=float, help="how near the solver must come, by default 0.01")
        add("--pixel-size", type=float, help="in micrometres, in the place of the file's")
        add("--workers", type=int, help="by default one for each core")
        add("--max-memory", type=_bytes, help="for each tile or slab, such as 4G")
        add("--overwrite", action="store_true", help="replace OUT, and drop an unfinished run")
        add("--resume", action="store_true", help="finish a run that was broken off")
        add("--quiet", action="store_true", help="draw no progress bar")
    for command, action in (
        (info, actions.info),
        (reconstruct, actions.reconstruct),
        (deblur, actions.deblur),
    ):
        command.add_argument("--debug", action="store_true", help="show the traceback of an error")
        command.set_defaults(action=action)
    return parser
