"""What the command says of a scan or a result, on the screen and in the output's record."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np

from ..imaging import Reconstruction, Scan
from ..results.result import Calibrated, Result

_RECORDED = (
    "status",
    "alpha",
    "eta",
    "noise",
    "residual",
    "centre",
    "tilt",
    "repairs",
    "parameters",
)


def describe(scan: Scan) -> None:
    print(repr(scan).removeprefix("<Scan: ").removesuffix(">"))
    steps = np.degrees(abs(np.diff(scan.angles)))
    if steps.size:
        print(f"Steps: {np.median(steps):.4g}°, and at most {steps.max():.4g}°")
    print(f"Values: {'counts' if scan.is_from_counts else 'line integrals'}")
    print(f"Pixel size: {f'{scan.pixel_size * 1e6:.4g} µm' if scan.pixel_size else 'unknown'}")
    if scan.source_distance:
        print(f"Source distance: {scan.source_distance:.6g} bins")


def record_of(result: Result) -> dict[str, Any]:
    """Return what is stored of a result with its output."""
    found = {name: getattr(result, name) for name in _RECORDED if hasattr(result, name)}
    return {"result": json.loads(json.dumps(found, default=float))}


def record_of_back_projection(centres: Any) -> dict[str, Any]:
    """``centres`` has the bin of the axis in each row of the detector."""
    tilt = (centres[-1] - centres[0]) / max(len(centres) - 1, 1)
    return {"result": {"centre": float(centres[len(centres) // 2]), "tilt": float(tilt)}}


def summarise_back_projection(centres: Any, target: Path, shape: tuple[int, ...]) -> None:
    print(f"Wrote {target}, of shape {shape}.")
    _print_axis(**record_of_back_projection(centres)["result"])
    print("This is a filtered back-projection. Only missing values were filled in.")


def _print_axis(centre: float, tilt: float) -> None:
    moves = f", and moves by {tilt:.3g} a slice" if tilt else ""
    print(f"The rotation axis is at bin {centre:.2f}{moves}.")


def summarise(result: Result, target: Path, shape: tuple[int, ...]) -> None:
    print(f"Wrote {target}, of shape {shape}.")
    if isinstance(result, Reconstruction):
        _print_axis(result.centre, result.tilt)
        found = ", ".join(f"{kind}: {count}" for kind, count in result.repairs.items())
        print(f"Corrected: {found or 'nothing'}.")
    if isinstance(result, Calibrated):
        for name, value in result.parameters.items():
            print(f"The blur's {name} is {value:.3g} ± {result.parameter_errors[name]:.2g}.")
    limit = f", at its {result.at_limit} limit" if result.at_limit else ""
    print(f"α is {result.alpha:.3g}{limit}.", end=" ")
    print(f"The model leaves {result.residual or 0:.1%} of the data unexplained.")
    if result.converged:
        print(f"The solver converged to about {result.x_error_bound:.1%}.", end=" ")
        print("That is not the distance to the truth.")
    else:
        print(f"The solver did not converge ({result.status}), so do not trust the fine detail.")
