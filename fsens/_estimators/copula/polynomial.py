"""A sparse polynomial of the inputs' ranks that predicts an output."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._data.columns import Column
from fsens._estimators.copula.features import Features
from fsens._estimators.copula.ranks import Ranked, lots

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
            attempts.append((*_pursue(design, target[rows].astype(np.float32)), target))
            if attempts[-1][0] < _NEGLIGIBLE * len(rows):
                break
        _, chosen, self._weights, target = min(attempts, key=lambda attempt: attempt[0])
        self._features = features.only(chosen)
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


def _pursue(design: Array, target: Array) -> tuple[float, Array, Floats]:
    """Selects afresh from a list that grows by the terms which most resemble what is left."""
    listed, left = np.arange(min(_SHORT_LIST, len(design))), target
    for _ in range(_ROUNDS):
        likeness = np.abs(design @ left)
        likeness[listed] = 0
        listed = np.union1d(listed, np.argsort(-likeness)[:_SHORT_LIST])
        part = design[listed]
        part -= part.mean(axis=1, keepdims=True)
        gram, moments = (part @ part.T).astype(np.float64), (part @ target).astype(np.float64)
        picks, weights = _select(gram, moments, len(target), len(design))
        left, before = target - weights.astype(np.float32) @ part[picks], left @ left
        if not _NEGLIGIBLE * len(left) < left @ left < before / 1.1:
            break
    return float(left @ left), listed[picks], weights


def _select(gram: Floats, moments: Floats, n: int, candidates: int) -> tuple[list[int], Floats]:
    """Forward selection by least squares, while a term gains more than the best noise would."""
    chosen: list[int] = []
    basis = np.zeros((min(_MOST_TERMS, n // 4), len(gram)))
    sizes, left, residual = gram.diagonal().copy(), moments.copy(), float(n)
    while len(chosen) < len(basis) and residual > 1e-5 * n:
        gains = np.where(sizes > 1e-4 * n, left**2 / np.maximum(sizes, 1e-4 * n), 0)
        best = int(gains.argmax())
        if gains[best] < 2 * np.log(candidates) * residual / n:
            break
        direction = (gram[best] - basis[:, best] @ basis) / np.sqrt(sizes[best])
        left -= direction * left[best] / np.sqrt(sizes[best])
        sizes, residual = sizes - direction**2, residual - gains[best]
        basis[len(chosen)] = direction
        chosen.append(best)
    weights = np.linalg.solve(gram[np.ix_(chosen, chosen)], moments[chosen])
    return chosen, np.asarray(weights, dtype=np.float64)
