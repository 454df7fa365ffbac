"""Reduces a group of variables to the one or two functions of it that predict the other side.

The index of any function of a group is a lower bound on the group's, and equals it where the
function is sufficient. Each row's summary is fitted without that row, so noise is not learned.
"""

import math
import threading
from collections.abc import Sequence

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._data.columns import Column
from fsens._data.ranks import ENOUGH_ROWS, MANY_VALUES, Ranked
from fsens._estimators.copula.features import Features, with_ridge
from fsens._estimators.copula.groups.parts import Parts

_MOST_FEATURES, _RUNS_FOR_EACH = 320, 8


class _CrossFit:
    """Least squares on so many leading features, without each fold in turn."""

    def __init__(
        self, features: Features, sizes: Array, folds: Sequence[Array], threads: int
    ) -> None:
        from scipy.linalg import cholesky

        self._features, self._sizes, self._folds = features.only(slice(sizes[-1])), sizes, folds
        self._grams = self._features.sums(folds, threads=threads)
        total = with_ridge(self._grams.sum(axis=0))
        # The leading block of each serves the regression on that many features.
        self._roots = [
            cholesky((total - gram).T, lower=True, overwrite_a=True, check_finite=False)
            for gram in self._grams
        ]

    def solve(self, targets: Array, threads: int) -> tuple[Floats, int]:
        """Weights by fold and target, at each target's best size, and the largest of those."""
        from scipy.linalg.blas import dtrsm

        count, moments = len(self._features), self._features.sums(self._folds, targets, threads)
        is_used, total = np.arange(count) < self._sizes[:, None, None], moments.sum(axis=0)
        weights, loss = [], np.zeros((len(self._sizes), len(targets)))
        for own, gram, root in zip(moments, self._grams, self._roots, strict=True):
            whitened = is_used * dtrsm(1, root, (total - own).T, lower=True).T
            flat = dtrsm(1, root, whitened.reshape(-1, count).T, lower=True, trans_a=True).T
            weights.append(flat.reshape(*loss.shape, count))
            loss += (weights[-1] * ((flat @ gram).reshape(weights[-1].shape) - 2 * own)).sum(axis=2)
        best = loss.argmin(axis=0)
        return np.array(weights)[:, best, range(len(best))], int(self._sizes[best.max()])


class Regression:
    """Cross-fitted, on as many features of the variables as serve each target best."""

    def __init__(
        self,
        variables: Sequence[Ranked],
        parts: Parts,
        threads: int,
        share: int,
        is_sum: bool = False,
    ) -> None:
        """All `threads` make a fit that others must wait for, and each caller has its `share`.

        With `is_sum`, each term holds one variable.
        """
        n, self._first = len(variables[0]), variables[0].column
        self._threads, self._share = threads, share
        own = Features.simplest(variables, min(_MOST_FEATURES, n // _RUNS_FOR_EACH))
        own = own.only(own.terms[:, 1, 1] == 0) if is_sum else own
        self._features = Features.joined(own)
        self._sizes = np.unique(np.geomspace(own.linear + 1, len(own) + 1, 9).round().astype(int))
        # The cost goes with the square of the size, so a trial on some rows first bounds that.
        # It takes the geometric mean of all rows and ENOUGH_ROWS.
        self._has_trial = n > ENOUGH_ROWS and len(self._sizes) > 1
        self._folds = {False: parts.folds, True: parts.thinned_folds(math.sqrt(n * ENOUGH_ROWS))}
        self._lock = threading.Lock()
        self._fits: dict[tuple[int, bool], _CrossFit] = {}

    def predict(self, targets: Array) -> Floats:
        """Each target is a line."""
        return self.predictions(*self.solve(targets))

    def solve(self, targets: Array) -> tuple[Floats, int]:
        """The arguments of `predictions`."""
        sizes = len(self._sizes)
        if self._has_trial:
            weights, size = self._solve(targets, sizes - 1, is_trial=True)
            if size < self._sizes[-2] and self._last_may_gain(targets, weights, size):
                size = self._solve(targets, sizes, is_trial=True)[1]
            sizes = min(int(np.searchsorted(self._sizes, size)) + 2, sizes)
        return self._solve(targets, sizes, is_trial=False)

    def _solve(self, targets: Array, sizes: int, *, is_trial: bool) -> tuple[Floats, int]:
        with self._lock:
            if (sizes, is_trial) not in self._fits:
                own = self._sizes[:sizes], self._folds[is_trial]
                self._fits[sizes, is_trial] = _CrossFit(self._features, *own, self._threads)
        return self._fits[sizes, is_trial].solve(targets, self._share)

    def predictions(
        self, weights: Floats, size: int, *, is_trial: bool = False, without: Sequence[int] = ()
    ) -> Floats:
        """Terms that hold any of the variables `without` are left out."""
        features, weights = self._features.only(slice(size)), weights[..., :size]
        for k in without:
            weights = weights * ~features.holding(k)
        return features.weighted_by_part(weights, self._folds[is_trial], self._share)

    def _last_may_gain(self, targets: Array, weights: Floats, size: int) -> bool:
        """Whether the folds agree that the last size's features resemble what a trial leaves.

        They gain if their signal outweighs their noise. Half will do here, as they may overlap.
        """
        left = (targets - self.predictions(weights, size, is_trial=True)).astype(np.float32)
        last = self._features.only(slice(self._sizes[-2], None))
        moments = last.sums(self._folds[True], left, self._share)
        noise = np.square(moments).sum(axis=(0, 2))
        return bool((np.square(moments.sum(axis=0)).sum(axis=1) - noise > noise / 2).any())

    def summaries(self, other: Sequence[Ranked], most: int = 2) -> list[Column]:
        """The best predictor of the other side's location, and then the best of what is left."""
        features = Features.simplest(other, 2 * len(other))
        if len(features) == 0:
            return [self._first]
        targets = features.at(np.arange(len(other[0])))
        targets -= targets.mean(axis=1, keepdims=True)
        linear, predictions = features.linear, self.predict(targets)
        first, *rest = _directions(targets[:linear], predictions[:linear], most)
        rest += _directions(targets[linear:], predictions[linear:], most)
        chosen = [first, *sorted(rest, key=lambda direction: -direction[0])[: most - 1]]
        return [Column("summary", values) for _, values in chosen]


def _directions(targets: Array, predictions: Floats, most: int) -> list[tuple[float, Floats]]:
    """The best-predicted combinations of the targets, each with its share of variance."""
    if len(targets) == 0:
        return []
    targets = targets.astype(np.float64)
    whiten = whitening(targets.T)
    explained = whiten.T @ (targets @ predictions.T) @ whiten
    shares, directions = np.linalg.eigh(explained + explained.T)
    best = np.argsort(-shares)[:most]
    return [(shares[i] / 2, (whiten @ directions[:, i]) @ predictions) for i in best]


def whitening(centred: Floats) -> Floats:
    """The matrix that makes these columns orthonormal, and all but drops those that repeat."""
    sizes, axes = np.linalg.eigh(centred.T @ centred)
    return np.asarray(axes / np.sqrt(np.maximum(sizes, 1e-9 * sizes[-1] + 1e-12)))


class Trend:
    """The mean of a variable's normal score, given some others.

    A conditional index does not change under a map that is monotone for each value of the given
    variables. Taking off the trend spares the grid from following it.
    """

    def __init__(self, given: Sequence[Ranked]) -> None:
        self._rows = np.arange(len(given[0]), dtype=np.int32)
        most = min(20 * len(given) ** 2, _MOST_FEATURES, len(self._rows) // (4 * _RUNS_FOR_EACH))
        self._features = Features.joined(Features.simplest(given, most))
        self._gram = with_ridge(self._features.sums([self._rows])[0])

    def taken_from(self, variable: Ranked) -> Column:
        values = variable.values
        has_steps = values.counts.max() > max(values.n / MANY_VALUES, 4)
        if values.is_categorical or has_steps or len(values.point_masses):
            return variable.column
        score = variable.scores
        moments = self._features.sums([self._rows], score[None])[0, 0]
        trend = self._features.weighted(np.linalg.solve(self._gram, moments), self._rows)
        return Column(variable.column.name, score - trend)
