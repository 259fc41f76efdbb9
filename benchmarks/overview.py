"""The README's picture: python -m benchmarks.overview, with tooth.h5 in $SHR_DATA."""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import shr_largescale as shr

from .camera import DATA, error, kernel, photograph


def scan(axes):
    tooth = shr.imaging.read_scan(DATA / "tooth.h5")
    for ax, clean in zip(axes, (False, True), strict=True):
        x = shr.reconstruct(tooth.sinogram[:, 0], tooth.angles, clean=clean, size=400).x
        # The grey scale spans the dentine, and so shows its faint rings.
        ax.imshow(x[75:355, 60:340], cmap="gray", vmin=0.003, vmax=0.009)
        ax.set_title("its faults in the model" if clean else "a real scan, taken as exact")


def blur(axes):
    truth, y = photograph("camera", 200, kernel("disc", 2), 0.003, np.random.default_rng(0))
    for ax, refine in zip(axes, (False, True), strict=True):
        x = shr.deblur(y, kernel("disc", 2.5), refine=refine).x
        ax.imshow(x, cmap="gray", vmin=0, vmax=1)
        name = "calibrated" if refine else "a blur guessed 25% too wide"
        ax.set_title(f"{name}: error {error(x, truth):.2f}")


def rule(axes):
    problem = shr.problems.deblurring(48, noise=0.02, rng=0)
    names = {"matrix-free": shr.solve, "the full SVD": shr.dense.solve}
    for ax, (name, solve) in zip(axes, names.items(), strict=True):
        result = solve(problem.A, problem.y, problem.eta, rule="qo-sh1")
        shr.plot.functional(result, ax)
        ends = dict.fromkeys(f"{end:.3g}" for end in result.alpha_bracket)
        ax.set_title(f"{name}: α = {' to '.join(ends)}")
    axes[1].set(xlim=axes[0].get_xlim(), ylim=axes[0].get_ylim())


if __name__ == "__main__":
    warnings.simplefilter("ignore", shr.SHRWarning)
    figure, axes = plt.subplots(2, 3, figsize=(13, 8.4), layout="constrained")
    for draw, column in zip((scan, blur, rule), axes.T, strict=True):
        draw(column)
    for ax in axes[:, :2].flat:
        ax.set_axis_off()
    figure.savefig("overview.png", dpi=90)
