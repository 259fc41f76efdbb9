"""The pickled form of results, paths and rules.

Pickles name only the ``load_*`` functions below, and hold plain numbers, strings and arrays under
a format number. Everything else in the package may be renamed, but these functions must keep
their names and go on reading every format that was released.
"""

from __future__ import annotations

import copyreg
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from . import rules
from .imaging.deblurring.deblurred import Deblurred
from .imaging.io.hdf5 import Reference
from .imaging.tomography.reconstruction import Reconstruction
from .krylov.quadrature import Factors, Quadrature
from .krylov.shifted import Jacobi, ShiftedMeasure
from .krylov.spectrum import ExactMeasure, Measure, Rounding, Spectrum
from .krylov.subspace import ProjectedMeasure
from .results.path import Path
from .results.record import Record
from .results.result import Calibrated, Result
from .rules.bands import Bands
from .rules.base import Scales
from .rules.criterion import Criterion
from .rules.fit import Fit

FORMAT = 3
State = dict[str, Any]


def _fields(instance: Any) -> State:
    return {field.name: getattr(instance, field.name) for field in dataclasses.fields(instance)}


def _content(state: State) -> State:
    if state["format"] > FORMAT:
        raise ValueError(
            f"This pickle has format {state['format']}, and this shr_largescale reads formats up "
            f"to {FORMAT}; upgrade it."
        )
    return {key: value for key, value in state.items() if key != "format"}


def dump_rule(rule: rules.Rule) -> State:
    return {"format": FORMAT, "name": type(rule).__name__, "fields": _fields(rule)}


def load_rule(state: State) -> rules.Rule:
    state = _content(state)
    return getattr(rules, state["name"])(**state["fields"])


def dump_result(result: Result) -> State:
    state = {"format": FORMAT, **_fields(result)}
    state.pop("details", None)
    state["x"] = getattr(result.x, "shr_reference", None) or Reference.to(result.x) or result.x
    return state


def load_reference(state: State) -> Reference:
    return Reference(**_content(state))


def load_result(state: State) -> Result:
    return Result(**_content(state))


def load_reconstruction(state: State) -> Reconstruction:
    return Reconstruction(**_content(state))


def load_calibrated(state: State) -> Calibrated:
    return Calibrated(**_content(state))


def load_deblurred(state: State) -> Deblurred:
    return Deblurred(**_content(state))


def _dump_measure(measure: Measure) -> State:
    if isinstance(measure, Quadrature):
        squares = np.array([(step.b2, step.next_a2) for step in measure.steps])
        return {"unit": measure.unit, "squares": squares}
    if isinstance(measure, ShiftedMeasure):
        return {"shifts": [_fields(run) for run in measure.runs]}
    return _fields(measure)


def _load_measure(state: State) -> Measure:
    if "shifts" in state:
        return ShiftedMeasure(tuple(Jacobi(**run) for run in state["shifts"]))
    if "unit" not in state:
        return (ProjectedMeasure if "error" in state else ExactMeasure)(**state)
    steps = [Factors()]
    for b2, a2 in state["squares"].tolist():
        steps.append(steps[-1].followed_by(b2, a2))
    return Quadrature(state["unit"], tuple(steps[1:]))


def _dump_fit(fit: Fit) -> State:
    return {"table": np.array([*fit.bands, fit.noise, fit.ratio]), "noise_seen": fit.noise_seen}


def _load_fit(state: State) -> Fit:
    t, energy, modes, noise, ratio = state["table"]
    return Fit(Bands(t, energy, modes), noise, ratio, state["noise_seen"])


def dump_path(path: Path) -> State:
    spectrum, criterion, fit = path.record
    return {
        "format": FORMAT,
        "measures": [_dump_measure(m) for m in (spectrum.measure, *spectrum.probes)],
        "rounding": _fields(spectrum.rounding),
        "rule": criterion.rule,
        "scales": _fields(criterion.scales),
        "interval": (criterion.low, criterion.high),
        "fit": fit and _dump_fit(fit),
    }


def load_path(state: State) -> Path:
    state = _content(state)
    measure, *probes = map(_load_measure, state["measures"])
    scales = Scales(**state["scales"])
    spectrum = Spectrum(measure, scales.data_norm, Rounding(**state["rounding"]), tuple(probes))
    criterion = Criterion(state["rule"], scales, *state["interval"])
    fit = state.get("fit")  # format 1 has none
    return Path(Record(spectrum, criterion, fit and _load_fit(fit)))


def _register(kind: type, dump: Callable[[Any], State], load: Callable[[State], Any]) -> None:
    """Tell pickle and copy from here, so that the stored classes need not import this module."""
    copyreg.pickle(kind, lambda instance: (load, (dump(instance),)))


_register(Result, dump_result, load_result)
_register(Reconstruction, dump_result, load_reconstruction)
_register(Calibrated, dump_result, load_calibrated)
_register(Deblurred, dump_result, load_deblurred)
_register(Reference, lambda each: {"format": FORMAT, **_fields(each)}, load_reference)
_register(Path, dump_path, load_path)
for _name in rules.__all__:
    _register(getattr(rules, _name), dump_rule, load_rule)
