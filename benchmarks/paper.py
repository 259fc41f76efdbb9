"""The paper's three experiments, on both paths: python -m benchmarks.paper."""

import argparse
import multiprocessing
import os
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.linalg

import shr_largescale as shr
from shr_largescale.rules import SH1, SH2, Heuristic

from .timing import table

# The problem, then the printed D for SH1, D for SH2, and γ/η.
EXPERIMENTS = {
    "tomo + Gaussian": (shr.problems.tomo, 600, 0.05, 0.005),
    "baart + heat": (shr.problems.baart, 600, 0.12, 0.07),
    "blur + tomo": (shr.problems.blur, 500, 0.2, 0.01),
}
LEVELS = np.linspace(0.01, 0.1, 10)
PSIS = ("hd", "hr", "qo")
VARIANTS = ("plain", "SH1 as printed", "SH1, D/100", "SH2")


def realisation(name, index):
    """Return e_opt, and (e_rel, at γ, α, low, high) for each path and rule."""
    make, D1, D2, limit = EXPERIMENTS[name]
    noise, eta = LEVELS[index // 10], LEVELS[index % 10]
    problem = make(eta_rel=eta, noise=noise, rng=index)
    # The paper's constants are for ‖A‖ = ‖x†‖ = 1.
    norm, size = problem.eta / eta, np.linalg.norm(problem.x_true)
    A, y, x = (
        problem.A.todense() / norm,
        problem.y.ravel() / (norm * size),
        problem.x_true.ravel() / size,
    )
    left, values, right = scipy.linalg.svd(A)
    solutions = values * (y @ left) / (values**2 + np.logspace(-10, 0, 500)[:, None])
    best = np.linalg.norm(solutions - right @ x, axis=1).min()

    rules = []
    for psi in PSIS:
        semi = (kind(psi, D, limit * eta) for kind, D in ((SH1, D1), (SH1, D1 / 100), (SH2, D2)))
        rules += [Heuristic(psi), *semi]
    outcome, auto = [], "auto"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", shr.FitWarning)  # A is wrong on purpose
        for solve in (shr.solve, shr.dense.solve):
            first = solve(A, y, eta, norm=values[0], rule=auto)
            path, auto = first.path, first.rule  # the dense path takes the window as fitted
            outcome.append(
                [
                    (np.linalg.norm(r.x - x), r.at_limit == "lower", r.alpha, *r.alpha_bracket)
                    for r in map(path.apply, [*rules, auto])
                ]
            )
    return best, outcome


def draw_dots(name, best, errors, file):
    labels = [f"{psi.upper()} {variant}" for psi in PSIS for variant in VARIANTS] + [
        "auto",
        "best α",
    ]
    colours = ["C0", "C3", "C1", "C4"] * 3 + ["C9", "k"]
    figure, axes = plt.subplots(
        1, 2, figsize=(10, 4.4), sharex=True, sharey=True, layout="constrained"
    )
    for ax, title, table_ in zip(axes, ("Krylov", "dense"), errors.transpose(1, 2, 0), strict=True):
        for place, (values, colour) in enumerate(zip([*table_, best], colours, strict=True)):
            ax.plot(values, np.full(len(values), place), "*", color=colour, markersize=3, alpha=0.6)
            ax.plot(np.median(values), place, "o", color="limegreen", markeredgecolor="k")
        ax.set(title=f"{name}, {title}", xlabel="e_rel (green: median)", xscale="log")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.set_xticks(
            [t for t in (0.1, 0.2, 0.3, 0.5, 1, 2, 5, 10) if best.min() <= t <= errors.max()]
        )
        ax.minorticks_off()
    axes[0].set_yticks(range(len(labels)), labels)
    axes[0].invert_yaxis()
    figure.savefig(file, dpi=85)


def draw_theta(name, e_per, file):
    figure, axes = plt.subplots(
        3, 3, figsize=(9, 7.6), sharex=True, sharey=True, layout="constrained"
    )
    for psi, scores, row in zip(PSIS, e_per[:, :12].T.reshape(3, 4, 10, 10), axes, strict=True):
        for variant, score, ax in zip(VARIANTS[1:], scores[1:], row, strict=True):
            theta = 100 * (scores[0] - score)
            reach = max(np.quantile(abs(theta), 0.95), 1)
            mesh = ax.pcolormesh(
                100 * LEVELS, 100 * LEVELS, theta, cmap="RdBu_r", vmin=-reach, vmax=reach
            )
            figure.colorbar(mesh, ax=ax, extend="both")
            ax.set_title(f"{psi.upper()} {variant}", fontsize="medium")
    figure.suptitle(f"θ for {name}: red where the semi-heuristic rule is better")
    figure.supxlabel("η (%)")
    figure.supylabel("δ (%)")
    figure.savefig(file, dpi=75)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--figures", type=Path, default=Path(__file__).parents[1] / "docs" / "figures"
    )
    folder = parser.parse_args().figures
    folder.mkdir(parents=True, exist_ok=True)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # one for each worker
    rows, checks = [], []
    for name in EXPERIMENTS:
        with multiprocessing.get_context("spawn").Pool() as pool:
            runs = pool.starmap(realisation, [(name, index) for index in range(100)], chunksize=1)
        best, outcomes = map(np.array, zip(*runs, strict=True))
        errors, at_gamma, alpha, low, high = np.moveaxis(outcomes, -1, 0)
        e_per = errors[:, 0] / best[:, None]
        draw_dots(name, best, errors, folder / f"paper_{name.split()[0]}_dots.png")
        draw_theta(name, e_per, folder / f"paper_{name.split()[0]}_theta.png")
        medians = np.median(errors, axis=0)
        cells = [
            f"{e:.2f} ({p:.2f})" for e, p in zip(medians[0], np.median(e_per, axis=0), strict=True)
        ]
        for i, psi in enumerate(PSIS):
            share = f"{at_gamma[:, 0, 4 * i + 1].mean():.0%}"
            rows.append([name, psi.upper(), *cells[4 * i : 4 * i + 4], share])
        held = (low[:, 0] <= alpha[:, 1]) & (alpha[:, 1] <= high[:, 0])
        gap = abs(medians[0] - medians[1]).max()
        checks.append(
            [
                name,
                f"{np.median(best):.2f}",
                cells[-1],
                f"{held.sum()} of {held.size}",
                f"{gap:.0e}",
            ]
        )
    print("Median e_rel (and e_per) on the Krylov path:\n")
    table(["experiment", "ψ", *VARIANTS, "as printed: α = γ"], rows)
    table(
        [
            "experiment",
            "e_opt",
            "`auto`",
            "brackets that hold the dense α",
            "largest gap between the paths' medians",
        ],
        checks,
    )


if __name__ == "__main__":
    main()
