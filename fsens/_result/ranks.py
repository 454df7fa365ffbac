"""How sure a ranking is, and how many runs would make it surer."""

import math
import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from statistics import NormalDist
from typing import TypeVar

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.checks import listing
from fsens._result.estimate import Estimate, ResultData, index_name
from fsens._result.ranking import by_output, output_labels, rank

R = TypeVar("R", bound=ResultData)

_MOST_GROWTH = 1000  # a forecast beyond this factor rests on a gap that is mostly noise
_MOST_RANKS_SHOWN = 8


def rank_limits(estimate: Estimate, confidence: float) -> tuple[Array, Array]:
    """The best and worst rank of each input. One is ahead of another if their intervals part."""
    value, low, high = map(by_output, (estimate.value, estimate.low, estimate.high))
    low, high = _stretched(value, low, confidence), _stretched(value, high, confidence)
    best, worst = np.empty((2, *value.shape), dtype=np.int64)
    for o in range(value.shape[1]):
        best[:, o] = 1 + len(value) - np.searchsorted(np.sort(low[:, o]), high[:, o], "right")
        worst[:, o] = len(value) - np.searchsorted(np.sort(high[:, o]), low[:, o], "left")
    return best.reshape(estimate.value.shape), worst.reshape(estimate.value.shape)


def _stretched(value: Floats, end: Floats, confidence: float) -> Floats:
    """An end of the intervals, moved out until all pairs of inputs can be compared at once.

    Two margins add to sqrt(2) times that of a difference, or more. Bonferroni's bound over the
    pairs asks for more than that from about five inputs on.
    """
    quantile, level, k = NormalDist().inv_cdf, 1 - confidence, len(value)
    factor = quantile(level / max(k * (k - 1), 2)) / (math.sqrt(2) * quantile(level / 2))
    if factor <= 1:
        return end
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(value), end + (factor - 1) * (end - value), end)


def with_floor(result: R, floor: float) -> R:
    """With half-widths up to `floor` that more runs cannot be counted on to narrow."""
    return replace(result, _floor=max(result._floor, min(floor, sys.float_info.max)))


def is_within_floor(result: ResultData, margins: Floats, wanted: float) -> bool:
    """Whether those half-widths would add to more than `wanted` after any number of runs."""
    return result._floor > 0 and bool(np.minimum(margins, result._floor).sum() >= wanted)


def about_runs(result: ResultData, margins: Floats, wanted: float) -> str | None:
    """The runs that shrink the sum of those half-widths to `wanted`, if that can be foreseen.

    The variance beyond the floor falls as one over the runs. The answer has two digits.
    """
    lasting, n = np.minimum(margins, result._floor).sum(), result.n
    with np.errstate(all="ignore"):
        growth = (margins.sum() ** 2 - lasting**2) / (wanted**2 - lasting**2)
    if not (wanted > lasting and growth < _MOST_GROWTH):
        return None
    runs = max(n * float(growth), n + 1)
    step = 10 ** max(int(math.log10(runs)) - 1, 0)
    return f"about {math.ceil(runs / step) * step:,} runs"


def open_ranks(result: ResultData, output: int) -> Iterator[str]:
    """Which ranks are open among the inputs with an effect, and what would settle the first."""
    name, ranked = index_name(result), rank(result, output)
    estimate = ranked.indices[name]
    best, worst = rank_limits(estimate, result.confidence)
    sure = np.flatnonzero(ranked.significant)
    low, high = (
        _stretched(estimate.value, end, result.confidence) for end in (estimate.low, estimate.high)
    )
    pairs = [(a, b) for a, b in pairwise(sure) if low[a] <= high[b]]
    if not pairs:
        return
    spans = (f"{ranked.names[i]} ({best[i]} to {worst[i]})" for i in sure if best[i] < worst[i])
    where = f" for {ranked.output}" if len(output_labels(result)) > 1 else ""
    yield f"Ranks that the runs leave open{where}: {listing(spans, _MOST_RANKS_SHOWN)}."
    a, b = pairs[0]
    with np.errstate(all="ignore"):
        gap = estimate.value[a] - estimate.value[b]
        margins = np.array([estimate.value[a] - low[a], high[b] - estimate.value[b]])
    both = f"{ranked.names[a]} and {ranked.names[b]}"
    if runs := about_runs(result, margins, gap):
        yield f"If the estimates hold, {runs} would separate {both}."
    elif is_within_floor(result, margins, gap):
        yield f"More runs may not separate {both}, as a surrogate's intervals narrow only so far."
    else:
        yield f"These runs cannot tell how many would separate {both}."
