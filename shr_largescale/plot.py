"""Pictures of a result. They need matplotlib, which the extra ``plot`` installs.

Each function but `report` takes the axes to draw on, or makes new ones, and returns them.
"""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from .arrays.vectors import on_host
from .extras import require
from .imaging import Reconstruction
from .results.path import Path
from .results.result import Result

__all__ = ["bracket", "functional", "lcurve", "report", "solutions", "spectrum"]

_POINTS = 300
_FACTORS = (0.1, 0.3, 1, 3, 10)


def functional(result: Result, ax: Any = None) -> Any:
    """Draw the rule's functional over α, with its band of bounds, its lower limit and the choice.

    The band opens toward small α, where the run did not need to converge.
    """
    record, alpha = _path(result).record, _span(result)
    rule, _, low, high = record.criterion
    value = record.functional(alpha)
    ax = _axes(ax)
    # Scale to the part that has converged, so that the open end of the band does not dominate.
    known = value.middle[value.upper - value.lower <= np.abs(value.middle)]
    known = known if known.size > 1 else value.lower[np.isfinite(value.lower)]
    bottom, top = known.min(), known.max()
    if bottom > 0:
        ax.set_yscale("log")
        limits = bottom / 3, top * 2
    else:
        limits = bottom - (top - bottom) / 5, top + (top - bottom) / 5
    lower, upper = (np.clip(end, *limits) for end in (value.lower, value.upper))
    ax.fill_between(alpha, lower, upper, color="C0", alpha=0.3, label="bounds")
    for end in (value.lower, value.upper):
        ax.plot(alpha, np.where(np.isfinite(end), end, np.nan), color="C0", linewidth=1)
    if low >= alpha[0]:
        ax.axvline(low, color="0.3", linestyle=":", label="lower limit γ")
    ax.axvspan(*_bracket(result), color="C3", alpha=0.2, linewidth=0)
    ax.axvline(result.alpha, color="C3", label=f"α = {result.alpha:.3g}")
    ax.set(xscale="log", xlabel="α", ylabel=f"functional of {type(rule).__name__}", ylim=limits)
    ax.set_xlim(alpha[0] / 1.5, high)
    ax.legend()
    return ax


def spectrum(result: Result, ax: Any = None) -> Any:
    """Draw the fit behind ``"auto"``: the energy of y per mode, split into signal and noise.

    A mode is an eigenvector of AA*, and t is its eigenvalue. Tikhonov's method keeps the modes
    above t = α and damps those below, so α belongs near the place where the signal sinks into the
    noise. Larger dots hold more modes. The open one holds all those below the others.
    """
    record = _path(result).record
    if record.fit is None:
        raise ValueError('This result has no fit; solve with rule="auto", or call shr.plot.lcurve.')
    bands, unit = record.fit.bands, record.spectrum.data_norm**2
    t, filled = bands.t, bands.modes > 0
    level, noise = unit * np.exp(bands.level), unit * np.exp(record.fit.noise)
    signal = noise * np.exp(record.fit.ratio)
    ax = _axes(ax)
    faces = np.array(["C0"] * (len(t) - 1) + ["none"])[filled]
    sizes = 8 + 8 * np.log1p(bands.modes[filled])
    ax.scatter(t[filled], level[filled], sizes, list(faces), edgecolors="C0", label="data")
    ax.plot(t, signal, color="C2", label="signal")
    ax.plot(t, noise, color="C1", label="noise" if record.fit.noise_seen else "noise, at most")
    if window := getattr(result.rule, "window", None):
        ax.axvspan(*window, color="C3", alpha=0.2, linewidth=0, label="window")
    ax.axvline(result.alpha, color="C3", label=f"α = {result.alpha:.3g}")
    limits = noise.min() / 30, 10 * max(level[filled].max(), noise.max())
    ax.set(xscale="log", yscale="log", xlabel="t", ylabel="energy of y per mode", ylim=limits)
    ax.legend(fontsize="small", ncols=2)
    return ax


def lcurve(result: Result, ax: Any = None) -> Any:
    """Draw ‖x_α‖ against ‖Ax_α − y‖ where both are known to 5%, and mark the choice."""
    path, alpha = _path(result), np.append(_span(result), result.alpha)
    residual, size = path.residual_norm(alpha), path.solution_norm(alpha)
    known = (residual[1] <= 1.05 * residual[0]) & (size[1] <= 1.05 * size[0])
    across, up = np.mean(residual, axis=0), np.mean(size, axis=0)
    ax = _axes(ax)
    ax.loglog(across[:-1][known[:-1]], up[:-1][known[:-1]], color="C0")
    ax.plot(across[-1], up[-1], "o", color="C3", label=f"α = {result.alpha:.3g}")
    ax.tick_params(which="minor", labelsize="x-small")
    ax.set(xlabel="‖Ax − y‖", ylabel="‖x‖")
    ax.legend()
    return ax


def bracket(result: Result, ax: Any = None) -> Any:
    """Draw the bracket on α closing over the iterations, for the rule at ``result.norm``."""
    record, (low, high) = _path(result).record, _bracket(result)
    steps, ends = record.brackets(max(0.25, high / low - 1), most=100)
    ax = _axes(ax)
    ax.fill_between(steps, *ends.T, color="C0", alpha=0.4, label="bracket")
    ax.axhline(result.alpha, color="C3", linewidth=1, label=f"α = {result.alpha:.3g}")
    ax.set(yscale="log", xlabel="iteration", ylabel="α")
    ax.legend()
    return ax


def solutions(
    result: Result,
    ax: Any = None,
    *,
    factors: Sequence[float] = _FACTORS,
    shape: tuple[int, ...] | None = None,
) -> Any:
    """Draw a strip of the solutions at ``factors`` times the chosen α.

    Signals are drawn as curves, and images side by side on one grey scale. A last axis of length
    3 is colour, a volume shows its middle slice, and complex values show their modulus. Pass
    ``shape`` if x is a flat image. A smaller α may take further steps of the run. With a
    distributed x, every rank must make the call.

    A result with total variation or bounds, a volume, and a result that was pickled hold no other
    solution. By default their own is then drawn alone.
    """
    if not (result.alpha and result.path and result.path.can_solve):
        if factors is not _FACTORS and set(factors) != {1}:
            raise ValueError(
                f"factors={factors!r} needs other solutions, and this result holds only its own. "
                "Solve again with rule=shr.rules.Fixed(factor * result.alpha), and draw each."
            )
        factors = (1,)
    ax = _axes(ax, figsize=(max(2.4 * len(factors), 4), 3))

    def picture(x: Any) -> Any:
        if isinstance(result, Reconstruction) and len(x.shape) == 3:
            x = x[x.shape[0] // 2]  # the rest may be on disk
        x = on_host(x)
        x = x.reshape(shape or x.shape).squeeze()
        while x.ndim > 2 and not (x.ndim == 3 and x.shape[2] == 3):
            x = x[len(x) // 2]
        return np.abs(x) if np.iscomplexobj(x) else np.atleast_1d(x)

    chosen = picture(result.x)
    black, white = np.nanpercentile(chosen, [0.5, 99.5])
    width = chosen.shape[min(1, chosen.ndim - 1)]
    for place, factor in enumerate(factors):
        x = chosen
        if factor != 1 and (path := result.path):
            x = picture(path.crop(path.solution(factor * result.alpha)))
        if x.ndim == 1:
            across = place + 0.02 + 0.96 * np.linspace(0, 1, width)
            ax.plot(across, x, color="C3" if factor == 1 else "C0")
            continue
        shown = np.clip((x - black) / ((white - black) or 1), 0, 1)
        extent = place + 0.01, place + 0.99, 0, 0.98 * len(x) / width
        ax.imshow(shown, cmap="gray", vmin=0, vmax=1, extent=extent)
        ax.set_yticks([])
        ax.set_frame_on(False)
    labels = [f"α = {f * result.alpha:.3g}" + (" (chosen)" if f == 1 else "") for f in factors]
    ax.set_xticks(np.arange(len(factors)) + 0.5, labels)
    ax.set_xlim(0, len(factors))
    return ax


def report(result: Result) -> Any:
    """Draw the picture, the residual and what was corrected, and return the figure.

    For a volume, the picture is the middle slice and the rest is of the slice that converged
    least. A result that was pickled, or that came from another process, has no residual to draw.
    """
    pyplot = require("matplotlib.pyplot", "plot", "shr.plot")
    details, psf = getattr(result, "details", None), getattr(result, "psf", None)
    curves: dict[str, Any] = {
        "stripes, by bin": details and details.stripes,
        "beam's level, by view": details and details.levels,
        "shifts in bins, by view": getattr(result, "shifts", None),
    }
    curves = {name: values for name, values in curves.items() if np.any(values)}
    second = ["second"] if details or psf is not None else []
    rows = [["picture", *second, name] for name in ("summary", "summary", *curves)]
    figure, axes = pyplot.subplot_mosaic(
        rows, figsize=(5.5 * len(rows[0]), 5.8), layout="constrained"
    )
    solutions(result, axes["picture"], factors=(1,))
    if details:
        reach = np.nanpercentile(abs(details.residual), 99.5) or 1
        image = axes["second"].imshow(
            details.residual, cmap="RdBu_r", vmin=-reach, vmax=reach, aspect="auto"
        )
        axes["second"].set(title="residual, after the corrections", xlabel="bin", ylabel="view")
        figure.colorbar(image)
    elif psf is not None:
        kernel = np.atleast_2d(psf[0] if isinstance(psf, list) else psf)
        axes["second"].imshow(kernel.sum(tuple(range(kernel.ndim - 2))), cmap="gray")
        axes["second"].set_title("point spread function")
    lines = (
        textwrap.fill(line, 62, subsequent_indent=" " * 15) for line in repr(result).splitlines()
    )
    axes["summary"].text(0, 1, "\n".join(lines), family="monospace", size=8, va="top")
    axes["summary"].set_axis_off()
    for name, values in curves.items():
        axes[name].plot(values, linewidth=0.8)
        axes[name].set_title(name, size="small")
    return figure


def _axes(ax: Any, **figure: Any) -> Any:
    if ax is not None:
        return ax
    pyplot = require("matplotlib.pyplot", "plot", "shr.plot")
    return pyplot.subplots(layout="constrained", **figure)[1]


def _path(result: Result) -> Path:
    if result.status in ("zero_data", "zero_operator", "orthogonal_data"):
        raise ValueError(
            f"The result has status {result.status!r}, so alpha has no effect to draw. Call "
            "shr.plot.solutions to see x."
        )
    if result.path is None:
        raise ValueError(
            "This result has no path of other alpha to draw. Only a quadratic penalty without "
            "bounds gives one, and not for a volume. Call shr.plot.solutions to see x."
        )
    return result.path


def _bracket(result: Result) -> tuple[float, float]:
    return result.alpha_bracket or (result.alpha, result.alpha)


def _span(result: Result) -> Any:
    """Return the α to draw: the search interval, down to six decades below the choice."""
    _, scales, low, high = _path(result).record.criterion
    if low == high:
        low, high = low / 100, max(high, scales.norm**2)
    return np.geomspace(max(low, result.alpha * 1e-6), high, _POINTS)
