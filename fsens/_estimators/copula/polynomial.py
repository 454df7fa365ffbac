"""A sparse polynomial of the inputs' ranks that predicts an output."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.runtime import isa
from fsens._data.columns import Column
from fsens._data.ranks import Ranked, drawn_order
from fsens._estimators.copula.features import Features
from fsens._kernels import copula as kernels

# These bound the cost.
FITTING_ROWS, _PRODUCTS, _HIGHEST_DEGREE, _MOST_TERMS = 2048, 400, 128, 80
_SHORT_LIST, _ROUNDS, _RANDOM_ROWS, _MOST_TIMES = 100, 3, 2**15, 16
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
        targets = targets_of([y], rows)[0]
        attempts = _Pursuit.for_each(features.at(rows, threads), targets[:, rows], threads)
        pursuit, target = min(zip(attempts, targets, strict=True), key=lambda a: a[0].unexplained)
        pursuit.go_on()
        self._features, self._weights = features.only(pursuit.chosen), pursuit.weights

        shares = [self._weights * self._features.holding(k) for k in range(len(inputs))]
        weights, every = np.array([self._weights, *shares]), np.arange(len(y), dtype=np.int32)
        self._values, *self._parts = self._features.weighted(weights, every, threads)
        self._residuals = np.sort(target - self._values)
        self.unexplained = float(self._residuals.var())  # a share of y's variance

    def needs(self, place: int) -> bool:
        """Whether that input's terms hold more than the polynomial leaves."""
        return bool(self._parts[place].var() > self.unexplained + _NEGLIGIBLE)

    def on_design(self) -> Column:
        values = self._values.copy()
        values[self._drawn] += self._residuals
        return Column("polynomial", values)

    def on_random_rows(self) -> tuple[Array, Column]:
        """Rows drawn for each input by itself, and the polynomial there."""
        n = len(self._drawn)
        rows = np.array([v.order[_random_ranks(n, k)] for k, v in enumerate(self._inputs)])
        values = self._features.weighted(self._weights, rows, self._threads)
        noise = self._residuals[_random_ranks(n, len(self._inputs))]
        return rows, Column("polynomial", values + noise)


@lru_cache(maxsize=16)
def _random_ranks(n: int, place: int) -> Array:
    """Each of n ranks a few times, in an order that is that place's own."""
    times = min(max(_RANDOM_ROWS // n, 2), _MOST_TIMES)
    return (np.random.default_rng(place).permutation(times * n) % n).astype(np.int32)


class _Pursuit:
    """Selects terms afresh from a list that grows by those which most resemble what is left."""

    def __init__(
        self, design: Array, target: Array, sums: Floats, gram: Floats, threads: int
    ) -> None:
        """`sums` are those of each term, and of its products with the target."""
        self._design, self._target, self._threads = design, target, threads
        (self._totals, self._moments), self._gram = sums, gram
        self._best_noise = 2 * math.log(len(design) + 1)  # the most that a term gains by chance
        self._listed = np.arange(len(gram), dtype=np.int32)
        self._select(self._moments)

    @classmethod
    def for_each(cls, design: Array, targets: Floats, threads: int) -> list["_Pursuit"]:
        lines = np.array([np.ones(design.shape[1]), *targets], dtype=np.float32)
        sums = kernels.inner_products(design, lines, isa(), threads).T
        first = np.arange(min(_SHORT_LIST, len(design)), dtype=np.int32)
        gram = kernels.extend_gram(np.zeros((0, 0)), design, first, isa(), threads)
        return [cls(design, lines[k], sums[[0, k]], gram, threads) for k in range(1, len(lines))]

    def go_on(self) -> None:
        before = 1.0
        for _ in range(_ROUNDS - 1):
            if not _NEGLIGIBLE < self.unexplained < before / 1.1:
                break
            before = self.unexplained
            likeness = kernels.inner_products(self._design, self._left[None], isa(), self._threads)
            likeness[self._listed] = 0
            if np.abs(likeness).max() ** 2 < self._best_noise * self.unexplained * len(self._left):
                break
            self._select(likeness[:, 0])

    def _select(self, likeness: Floats) -> None:
        n, likeness = len(self._target), np.abs(likeness)
        likeness[self._listed] = -1
        new = np.argsort(-likeness)[: min(_SHORT_LIST, len(likeness) - len(self._listed))]
        self._listed = listed = np.concatenate([self._listed, np.sort(new)], dtype=np.int32)
        self._gram = kernels.extend_gram(self._gram, self._design, listed, isa(), self._threads)
        totals, moments = self._totals[listed], self._moments[listed]
        gram = self._gram - np.outer(totals, totals / n)
        most = min(_MOST_TERMS, n // 4)
        picks = kernels.select_terms(gram, moments, n, self._best_noise, most, isa())
        self.chosen = listed[picks]
        self.weights = np.linalg.solve(gram[picks][:, picks], moments[picks])
        self._left = self._target - self.weights.astype(np.float32) @ self._design[self.chosen]
        self._left -= self._left.mean()
        self.unexplained = float(self._left @ self._left) / n
