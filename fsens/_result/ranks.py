"""How sure a ranking is, and how many runs would make it surer."""

import math
from collections.abc import Iterator
from itertools import pairwise
from statistics import NormalDist

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.checks import listing
from fsens._result.estimate import Estimate, ResultData, index_name
from fsens._result.ranking import by_output, output_labels, rank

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


def about_runs(n: int, factor: float) -> str | None:
    """The runs that shrink an interval by `factor`, to two digits, if that can be foreseen."""
    if not factor**2 < _MOST_GROWTH:
        return None
    runs = max(n * factor**2, n + 1)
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
        factor = 1 + (high[b] - low[a]) / (estimate.value[a] - estimate.value[b])
    both = f"{ranked.names[a]} and {ranked.names[b]}"
    if runs := about_runs(result.n, factor):
        yield f"If the estimates hold, {runs} would part {both}."
    else:
        yield f"These runs cannot tell how many would part {both}."
