"""Halve and double the constants of "auto", on the tuning half.

python -m benchmarks.study.sensitivity
"""

import itertools
import warnings
from unittest import mock

import numpy as np

import shr_largescale as shr
from shr_largescale.rules import auto, bands, fit, noise_search, window

from ..timing import table
from .scoring import IMAGES, families, least_error, solve

CONSTANTS = [
    *((fit, name) for name in ("SWITCH", "JUMP", "COLOURS", "COLOURED_ODDS")),
    (bands, "ROUGHNESS"),
    (fit, "TAILS"),
    (fit, "STRAY_REMAINDER"),
    (window, "TOLERANCE"),
    (window, "UNSURE"),
    (noise_search, "REACH"),
    (auto, "FLOOR"),
]
VARIANTS = list(itertools.product(CONSTANTS, (0.5, 2)))


def ratios(case, is_image):
    """Return the error over the best α's, first as shipped and then for each variant."""
    result = solve(case)[0]
    errors = [case.error(result.x)]
    for (module, name), factor in VARIANTS:
        value = np.multiply(getattr(module, name), factor).tolist()
        with mock.patch.object(module, name, value):
            errors.append(case.error(result.path.apply("auto").x))
    reference = result if is_image else solve(case, shr.dense.solve)[0]
    return np.array(errors) / least_error(case, reference)


def main():
    warnings.simplefilter("ignore", shr.SHRWarning)
    groups = {"images": [], "integral equations": []}
    for name, cases in families("tune", [*IMAGES, "integral"]):
        group = groups["images" if name in IMAGES else "integral equations"]
        group += [ratios(case, name in IMAGES) for case in itertools.islice(cases, 0, None, 2)]
    labels = ["as shipped", *(f"`{name}` × {factor:g}" for (_, name), factor in VARIANTS)]
    columns = [np.quantile(group, [0.5, 0.9], axis=0).T for group in groups.values()]
    cells = [["{:.3f} / {:.2f}".format(*pair) for pair in column] for column in columns]
    table(["constant", *groups], list(zip(labels, *cells, strict=True)))


if __name__ == "__main__":
    main()
