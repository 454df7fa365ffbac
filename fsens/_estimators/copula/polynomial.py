"""A sparse polynomial of the inputs' ranks that predicts an output."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.runtime import isa
from fsens._data.columns import Column
from fsens._data.ranks import ALL_ROWS, Ranked, drawn_order
from fsens._estimators.copula.features import Features
from fsens._kernels.copula import select_terms

# These bound the cost.
FITTING_ROWS, _PRODUCTS, _HIGHEST_DEGREE, _MOST_TIMES = 2048, 400, 128, 16
_NEGLIGIBLE = 1e-4  # of the variance; such a share moves delta by about 0.003


def targets_of(outputs: Sequence[Ranked], rows: Array) -> Floats:
    """Two lines for each output, with mean 0 and variance 1 in those rows.

    Its values keep a sum of terms sparse, and its normal scores tame a heavy tail.
    """
    ends = np.array([0.001, 0.999]) * (len(outputs[0]) - 1)
    around = np.array([np.floor(ends), np.ceil(ends)], dtype=np.intp)
    below, above = np.stack([y.column.values[y.order[around]] for y in outputs], axis=-1)
    least, most = (below * (1 - ends % 1)[:, None] + above * (ends % 1)[:, None])[..., None]
    lines = np.array([[y.column.values, y.scores] for y in outputs], dtype=np.float64)
    lines[:, 0] = lines[:, 0].clip(least, most) / np.maximum(-least, most).clip(5e-324)
    own = lines.take(rows, axis=-1)
    sizes = own.std(axis=-1, keepdims=True)
    return np.asarray((lines - own.mean(axis=-1, keepdims=True)) / np.where(sizes, sizes, np.inf))


class Polynomial:
    """Only the first `active` inputs interact. What it leaves of y is put back as noise."""

    def __init__(self, inputs: Sequence[Ranked], active: int, y: Ranked, threads: int) -> None:
        self._inputs, self._drawn, self._threads = inputs, drawn_order([inputs[0], y]), threads
        rows = self._drawn[:FITTING_ROWS]
        features = Features.simplest(inputs[:active], min(_PRODUCTS, len(rows)))
        features = features.with_single(inputs[active:], min(_HIGHEST_DEGREE, len(rows) // 8))
        features, targets = Features.joined(features), targets_of([y], rows)[0]
        lines, own = features.at(rows, threads), np.ascontiguousarray(targets[:, rows], np.float32)
        best, chosen, self._weights = select_terms(lines, own, len(rows) // 4, isa(), threads)
        self._features, target = features.only(chosen), targets[best]

        shares = [self._weights * self._features.holding(k) for k in range(len(inputs))]
        weights, every = np.array([self._weights, *shares]), np.arange(len(y), dtype=np.int32)
        self._values, *self._parts = self._features.weighted(weights, every, threads)
        self._target, self._residuals = target, np.sort(target - self._values)
        self.unexplained = float(self._residuals.var())  # a share of y's variance
        self.shares = np.var(self._parts, axis=1)  # of the terms that hold each input
        self.is_needed = self.shares > self.unexplained + _NEGLIGIBLE

    def on_design(self, less: Floats | float = 0.0) -> Column:
        values = self._values - less
        values[self._drawn] += self._residuals
        return Column("polynomial", values)

    def without(self, place: int | None) -> tuple[Column, Column]:
        """On the design, with none of that input's terms; and what y has beyond that."""
        own = 0.0 if place is None else self._parts[place]
        return self.on_design(own), Column("rest", self._target - self._values + own)

    def on_random_rows(self) -> tuple[Array, Column]:
        """Rows drawn for each input by itself, and the polynomial there."""
        n = len(self._drawn)
        rows = np.array([v.order.take(_random_ranks(n, k)) for k, v in enumerate(self._inputs)])
        values = self._features.weighted(self._weights, rows, self._threads)
        noise = self._residuals.take(_random_ranks(n, len(self._inputs)))
        return rows, Column("polynomial", values + noise)


@lru_cache(maxsize=16)
def _random_ranks(n: int, place: int) -> Array:
    """Each of n ranks a few times, in an order that is that place's own."""
    times = min(max(ALL_ROWS // n, 2), _MOST_TIMES)
    return np.random.default_rng(place).permutation(times * n) % n
