"""What a true η gains when a blur is up to 30% wrong, and costs when a scan's centre is off.

OMP_NUM_THREADS=1 python -m benchmarks.wrong_blur
"""

import warnings

import numpy as np
import scipy.signal

import shr_largescale as shr

from .study import images
from .study.scoring import least_fixed, summary
from .timing import table

OPTIONS = {
    "total variation": {},
    "x ≥ 0": {"penalty": None, "bounds": (0, None)},
}


def case(half, index, size=96):
    """A frame of a larger photograph, a psf whose width is wrong, and the true η."""
    rng = np.random.default_rng([9, images.HALVES.index(half), index])
    kind, factor = ("gaussian", "disc", "motion")[index % 3], (1.3, 0.8, 1.2, 1.1, 0.7)[index % 5]
    width, slant, level = rng.uniform(1, 3), rng.uniform(0, 3), images.log_uniform(3e-3, 0.03, rng)
    reach = int(np.ceil({"gaussian": 3.5, "disc": 1.9, "motion": 2.8}[kind] * width * 1.3))
    true, psf = (images.spread(kind, width * f, slant, reach) for f in (1, factor))
    scene = images.scene(images.PHOTOGRAPHS[half][index % 8], size + 2 * reach)
    clean = scipy.signal.fftconvolve(scene, true, "valid")
    sigma = level * np.sqrt(np.mean(clean**2))
    y, eta = rng.normal(clean, sigma), abs(np.fft.rfft2(psf - true, (256, 256))).max()
    name, truth = f"{kind} {width:.1f} × {factor}", scene[reach:-reach, reach:-reach]
    return images.PhotographCase(name, truth, y.astype("f4"), None, sigma, psf, eta)


def ratios(case, **options):
    """Return the errors without η and with it, over that of the best α."""
    results = [shr.deblur(case.y, case.psf, eta=eta, **options) for eta in (None, case.eta)]
    errors = [case.error(result.x) for result in results]

    def error(alpha):
        return case.error(shr.deblur(case.y, case.psf, rule=shr.rules.Fixed(alpha), **options).x)

    return np.divide(errors, min(least_fixed(error, results[1].alpha, errors[1]), *errors))


def off_centre(half, index, size=96):
    """A clean scan whose centre is half a bin from where the operator has it."""
    rng = np.random.default_rng([11, images.HALVES.index(half), index])
    views, span = images.VIEWS[half][index % 7]
    kind, photons = ("drawn", "textured", "flat", "grains")[index % 4], (1e5, 1e5, 1e4)[index % 3]
    angles, bins = np.radians(np.arange(views) * span / views), size + 4
    centre = (bins - 1) / 2 + rng.choice([-0.5, 0.5])
    fine = images.specimen(half, kind, 2 * size, rng)
    clean = images.project(fine, angles, bins, centre)
    scale = rng.uniform(1.5, 4) / clean.max()
    y = -np.log(np.maximum(rng.poisson(photons * np.exp(-scale * clean)), 1) / photons)
    name, truth = f"{kind}, {views} views over {span}°", scale * images.coarse(fine)
    return images.ScanCase(name, truth, y, None, np.std(y - scale * clean), angles, centre)


def cost_of_eta(case):
    """Return the error of total variation with the true η, over that without it."""
    A, y = case.projector(dtype="f4"), case.y.astype("f4")
    with_eta, without = (
        case.error(shr.solve(A, y, eta, penalty="tv", bounds=(0, None)).x) for eta in (case.eta, 0)
    )
    return with_eta / without


if __name__ == "__main__":
    warnings.simplefilter("ignore", shr.SHRWarning)
    rows = []
    for name, options in OPTIONS.items():
        found = np.array([ratios(case("report", index), **options) for index in range(30)])
        rows.append([name, *map(summary, found.T), f"{np.sum(found[:, 1] <= 1.1)} of {len(found)}"])
    table(["", "no η", "the true η", "within 1.1"], rows)
    costs = [cost_of_eta(off_centre("report", index)) for index in range(28)]
    table(["a centre half a bin off", "with η over without"], [["total variation", summary(costs)]])
