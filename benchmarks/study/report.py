"""Score the rules on the reporting half: python -m benchmarks.study.report [family ...]."""

import sys
import warnings

import numpy as np

import shr_largescale as shr

from ..timing import table
from . import small
from .scoring import IMAGES, families, least_error, solve, summary

COLUMNS = ["`auto`", "`auto`, no η", "`qo-sh1`", "GCV", "L-curve"]
# GCV and the L-curve may wander toward tiny α. On images, they give their choice at this step.
MAXITER = 200


def score(case, is_image):
    """Return each column's error over the best α's, the error in the noise, and any warning."""
    result, warned = solve(case)
    blind = solve(case, eta=None)[0] if case.eta else result
    reference = result if is_image else solve(case, shr.dense.solve)[0]
    floor = result.rule.gamma
    others = "qo-sh1", shr.rules.GCV(alpha_min=floor), shr.rules.LCurve(alpha_min=floor)
    path = solve(case, maxiter=MAXITER)[0].path if is_image else reference.path
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", shr.SHRWarning)
        errors = [case.error(r.x) for r in (result, blind, *map(path.apply, others))]
    noise = (result.noise or 0) / case.sigma if case.sigma else np.nan
    return [*np.array(errors) / min(least_error(case, reference), *errors), noise, warned]


def row(label, scores):
    *ratios, noise, warned = np.array(scores).T
    known = noise[~np.isnan(noise)]
    near = f"{np.sum(abs(known - 1) <= 0.25)} of {len(known)}" if len(known) else ""
    return [label, len(scores), *map(summary, ratios), near, int(warned.sum())]


def main(names):
    common = [family.__name__ for family in small.COMMON]
    names = names or [*IMAGES, *(family.__name__ for family in small.FAMILIES)]
    scores = {}
    for name, cases in families("report", names):
        scores[name] = [score(case, name in IMAGES) for case in cases]
        print(*row(name, scores[name]), sep=" | ", file=sys.stderr, flush=True)
    rows = [row(name.replace("_", " "), values) for name, values in scores.items()]
    for label, group in {"**all images**": IMAGES, "**all small**": common}.items():
        if set(group) <= set(scores):
            rows.append(row(label, [values for name in group for values in scores[name]]))
    table(["family", "cases", *COLUMNS, "noise within 25%", "warnings"], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
