"""Fit the rules' constants on the tuning half: python -m benchmarks.study.tune [auto | named]."""

import itertools
import sys

import numpy as np

from shr_largescale.rules import SH1, SH2, Auto
from shr_largescale.rules.auto import Constants

from .cases import FAMILIES, load
from .scoring import Scored

WEIGHTS = {
    "integral": 0.7,
    "deblurring": 1,
    "tomography": 1,
    "prior": 1,
    "exact": 0.4,
    "noisy": 0.4,
}
# The factor on the true η, and how much that scenario counts.
SCENARIOS = {1: 0.6, 0: 0.2, 10: 0.2}
CHOICES = Constants(
    misfit_power=(0.6, 0.8, 1.0, 1.2, 1.5),
    norm_power=(1.5, 2.0, 2.5, 3.0, 3.5),
    tilt=(-0.04, -0.02, 0.0, 0.02, 0.04),
    flat_residual=(0.01, 0.02, 0.03, 0.045, 0.06),
    limit=(1e-4, 2e-4, 5e-4, 1e-3, 2e-3),
    near=(5.0, 10.0, 30.0),
    far=(100.0, 300.0, 1000.0),  # looking further costs too many iterations
    drop=(0.5, 0.7, 0.9),
    reach=(0.02, 0.05, 0.2),
    landmark=(0.001, 0.003, 0.01),
    landmark_drop=(0.6, 0.8, 0.9),
)


def loss(cases, rule, eta_factor=1):
    """Mean log e_per. Its first 8% count double, so that the median matters beside the tail."""
    logs = np.log([case.quick_e_per(rule, eta_factor) for case in cases])
    weights = [WEIGHTS[scored.case.family] for scored in cases]
    return np.average(logs + np.minimum(logs, 0.08), weights=weights)


def tune_named():
    cases = [Scored(case) for case in load("tune")]
    weights = {SH1: (0.03, 0.1, 0.3, 1, 3, 10, 30, 100), SH2: (0.003, 0.01, 0.03, 0.1, 0.3, 1, 3)}
    limits = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2)
    for kind, psi in itertools.product(weights, ("qo", "hd", "hr")):
        losses = {
            pair: loss(cases, type("Trial", (kind,), {"_defaults": {psi: pair}})(psi))
            for pair in itertools.product(weights[kind], limits)
        }
        best = min(losses, key=losses.get)
        print(f"{kind.__name__} {psi}: (D, γ/η) = {best}, loss {losses[best]:.4f}", flush=True)


def tune_auto():
    """Coordinate descent from the library's constants, until no single change gains 0.5%."""
    cases = [Scored(case) for case in load("tune", FAMILIES)]
    known = {}

    def total(constants):
        if constants not in known:
            rule = type("Trial", (Auto,), {"_constants": constants})()
            known[constants] = sum(w * loss(cases, rule, f) for f, w in SCENARIOS.items())
        return known[constants]

    best, previous = Constants(), None
    while best != previous:
        previous = best
        for name, values in CHOICES._asdict().items():
            trial = min((best._replace(**{name: value}) for value in values), key=total)
            best = trial if total(trial) < 0.995 * total(best) else best
        print(f"{best}, loss {total(best):.4f}", flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("named", "auto"):
        {"named": tune_named, "auto": tune_auto}[part]()
