"""The one α of all parts, from rough solves of a few samples."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import Any

from ...results.result import Result

ROUGH = 0.05
"""The rtol of a solve from which only α or a fault is wanted. Both converge long before x does."""


def shared_alpha(
    solve: Callable[[Any], list[Result]],
    samples: Iterable[Any],
    executor: Executor | None,
    average: Callable[[list[float]], Any],
) -> dict[str, Any]:
    """Return the ``average`` α of the samples, with what else the sample nearest to it shows."""
    # Dask maps over no iterator. Without it, one sample at a time is in memory.
    solved = executor.map(solve, list(samples)) if executor else map(solve, samples)
    results = [result for each in solved for result in each]
    # A sample's α is 0 if it holds nothing, and then any α will do.
    alpha = float(average([result.alpha for result in results if result.alpha] or [1.0]))
    nearest = min(results, key=lambda result: abs(result.alpha - alpha))
    return {"alpha": alpha, "noise": nearest.noise, "at_limit": nearest.at_limit}
