"""A sparse polynomial of the inputs' ranks that predicts an output."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from fsens._base.arrays import Array
from fsens._base.runtime import isa
from fsens._data.columns import Column
from fsens._estimators.copula.features import Features
from fsens._estimators.copula.ranks import Ranked, lots
from fsens._kernels import copula as kernels

# These bound the cost.
_FITTING_ROWS, _PRODUCTS, _HIGHEST_DEGREE, _MOST_TERMS = 2048, 400, 128, 80
_SHORT_LIST, _ROUNDS, _RANDOM_ROWS, _MOST_TIMES = 100, 3, 2**15, 16
_NEGLIGIBLE = 1e-4  # of the variance; such a share moves delta by about 0.003


class Polynomial:
    """Only the first `active` inputs interact. What it leaves of y is put back as noise."""

    def __init__(self, inputs: Sequence[Ranked], active: int, y: Ranked) -> None:
        self._inputs, self._lots = inputs, lots([inputs[0], y])
        rows = np.argsort(self._lots)[:_FITTING_ROWS]
        features = Features.simplest(inputs[:active], min(_PRODUCTS, len(rows)))
        features = features.with_single(inputs[active:], min(_HIGHEST_DEGREE, len(rows) // 8))
        design = features.at(rows)

        # The values keep a sum of terms sparse; the normal scores tame a heavy tail.
        tame = np.clip(y.column.values, *np.quantile(y.column.values, [0.001, 0.999]))
        attempts = []
        for target in (tame.astype(np.float64) / (np.abs(tame).max() or 1), y.ranks_and_scores[1]):
            target = (target - target[rows].mean()) / (target[rows].std() or np.inf)
            attempts.append((_Pursuit(design, target[rows].astype(np.float32)), target))
        pursuit, target = min(attempts, key=lambda attempt: attempt[0].unexplained)
        pursuit.go_on()
        self._features, self._weights = features.only(pursuit.chosen), pursuit.weights
        self._terms = self._features.at(np.arange(len(y))) * self._weights[:, None]
        self._residuals = np.sort(target - self._terms.sum(axis=0))
        # As a share of y's variance. Labels have none, and a polynomial cannot stand for them.
        self.unexplained = 1.0 if y.values.is_categorical else float(self._residuals.var())

    def needs(self, place: int) -> bool:
        """Whether that input's terms hold more than the polynomial leaves."""
        own = self._terms[self._features.holding(place)].sum(axis=0)
        return bool(own.var() > self.unexplained + _NEGLIGIBLE)

    @cached_property
    def on_design(self) -> Column:
        return Column("polynomial", self._terms.sum(axis=0) + self._residuals[self._lots])

    def on_random_rows(self) -> Column:
        """The polynomial where each input, in turn, has the ranks of `random_ranks`."""
        n = len(self._lots)
        rows = np.array([v.order[random_ranks(n, k)] for k, v in enumerate(self._inputs)])
        noise = self._residuals[random_ranks(n, len(self._inputs))]
        return Column("polynomial", self._features.weighted(self._weights, rows) + noise)


@lru_cache(maxsize=16)
def random_ranks(n: int, place: int) -> Array:
    """Each of n ranks a few times, in an order that is that place's own."""
    times = min(max(_RANDOM_ROWS // n, 2), _MOST_TIMES)
    return (np.random.default_rng(place).permutation(times * n) % n).astype(np.int32)


class _Pursuit:
    """Selects terms afresh from a list that grows by those which most resemble what is left."""

    def __init__(self, design: Array, target: Array) -> None:
        self._design, self._target, self._left = design, target, target
        self._listed = np.arange(min(_SHORT_LIST, len(design)))
        self._select()

    def go_on(self) -> None:
        before = 1.0
        for _ in range(_ROUNDS - 1):
            if not _NEGLIGIBLE < self.unexplained < before / 1.1:
                break
            before = self.unexplained
            self._select()

    def _select(self) -> None:
        n, likeness = len(self._target), np.abs(self._design @ self._left)
        likeness[self._listed] = 0
        self._listed = np.union1d(self._listed, np.argsort(-likeness)[:_SHORT_LIST])
        part = self._design[self._listed]
        part -= part.mean(axis=1, keepdims=True)
        gram, moments = ((part @ other).astype(np.float64) for other in (part.T, self._target))
        best_noise = 2 * np.log(len(self._design) + 1)
        picks = kernels.select_terms(gram, moments, n, best_noise, min(_MOST_TERMS, n // 4), isa())
        self.chosen = self._listed[picks]
        self.weights = np.linalg.solve(gram[np.ix_(picks, picks)], moments[picks])
        self._left = self._target - self.weights.astype(np.float32) @ part[picks]
        self.unexplained = float(self._left @ self._left) / n
