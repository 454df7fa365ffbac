"""Forward selection: terms join a least-squares fit in the order of their gain.

It works in rounds. Each screens all candidates against the residual, and then chooses exactly among
a pool of the best. Rounds grow with the fit, so the work is a few large matrix products.
"""

import math
from itertools import pairwise

import numpy as np

import fsens._kernels.polynomial as kernel
from fsens._base.arrays import Array, Floats
from fsens._base.cached import cached_property
from fsens._base.pool import map_on_threads
from fsens._base.runtime import steps
from fsens._base.thread_limit import inherited_thread_count
from fsens._design.labels import point_labels
from fsens._pdd.candidates import Candidates

SPARE_RUNS = 3  # kept beyond the terms, so that an exact fit is no accident

# A round takes 4 terms, or a quarter of those so far, from a pool of twice as many and 48 more.
_FEWEST_TAKEN, _GROWTH, _SPARE_POOL, _MOST_POOLS = 4, 0.25, 48, 8
_COLLINEAR = 1e-10  # the share of a term's square that must be new, to stand clear of rounding
_UNFORESEEN = 1e-6  # the share of a sum of squares by which rounding may mislead a round
_FLOOR = 1e-16  # of the sum of squares: an error of 1e-8 is not worth more terms
_BLOCK_VALUES = 2**20  # of terms at runs
_REFINEMENTS = 3  # each regains the digits that the normal equations keep


class Path:
    """Nested fits to `y`: the first has the constant, and each further one a term more."""

    def __init__(self, candidates: Candidates, x: Floats, y: Floats, longest: int) -> None:
        self._candidates, self._basis, self._x, self._y = candidates, candidates.basis, x, y
        self.runs = len(y)
        self._longest = max(1, min(longest, self.runs - SPARE_RUNS))
        self.factors = candidates.listed[:1]
        # Row k holds the k-th orthonormalised term as a combination of the chosen terms.
        self.inverse = np.array([[1 / math.sqrt(self.runs)]])
        self.projections = np.array([y.sum() / math.sqrt(self.runs)])
        self.gains = np.zeros(1)  # nats by which each term shortens a description of the runs
        self._residual = y - y.mean()
        self.total = float(self._residual @ self._residual)
        self.last_drop = 1.0  # the sum of squares after the last term, over that before it
        self._is_exhausted = False

    def __len__(self) -> int:
        return len(self.factors)

    @cached_property
    def distinct_runs(self) -> int:
        return int(point_labels(self._x).max()) + 1

    @property
    def squares(self) -> float:
        return float(self._residual @ self._residual)

    @property
    def at_floor(self) -> bool:
        return self.squares <= _FLOOR * self.total

    def extend_to(self, length: int) -> None:
        while len(self) < length and self.extend():
            pass

    def extend(self) -> bool:
        """Add one round of terms, if any can be added."""
        wanted = min(max(_FEWEST_TAKEN, int(len(self) * _GROWTH)), self._longest - len(self))
        if self.at_floor or self._is_exhausted or wanted < 1:
            return False
        factors, lengths = self._candidates.beside(self.factors)
        correlations, sizes = self._basis.correlations(self._x, factors, self._residual)
        # A term counts as at least its size under the laws, which holds back those the runs miss.
        with np.errstate(over="ignore", invalid="ignore"):
            explained = correlations**2 / (np.maximum(sizes, self.runs) * self.squares)
        promise = np.nan_to_num(explained * self.runs / 2 - lengths, nan=-np.inf)
        order, size = np.argsort(-promise, kind="stable"), _SPARE_POOL + 2 * wanted
        # In a design with few levels, a whole pool may repeat the terms chosen.
        for pool in steps(min(len(order), _MOST_POOLS * size), size):
            best = order[pool]
            if self._choose(factors[best], lengths[best], correlations[best], wanted):
                return True
        self._is_exhausted = True
        return False

    def begin_with(self, factors: Array) -> None:
        """Add those terms whatever they gain, as far as the runs can tell them apart."""
        if (wanted := min(len(factors), self._longest - len(self))) > 0 and not self.at_floor:
            correlations = self._basis.correlations(self._x, factors, self._residual)[0]
            self._choose(factors, np.zeros(len(factors)), np.array(correlations), wanted)

    def _choose(self, pool: Array, lengths: Floats, correlations: Floats, wanted: int) -> bool:
        from scipy.linalg.blas import dtrmm
        from scipy.linalg.lapack import dtrtri

        k = len(self)
        cross, gram = self._inner_products(pool)
        least_new = _COLLINEAR * np.diag(gram)
        cross = dtrmm(1.0, self.inverse.T, cross.T, side=1, overwrite_b=True).T
        gram -= cross.T @ cross
        chosen, factor = np.empty(wanted, np.int32), np.empty((wanted + 1, len(pool)))
        projections, gains = np.empty((2, wanted))
        state = (self.squares, _FLOOR * self.total, self.runs - k)
        count = kernel.choose(
            gram, least_new, lengths, correlations, *state, chosen, factor, projections, gains
        )
        if not count:
            return False
        chosen = chosen[:count]
        corner = np.triu(dtrtri(factor[:count, chosen])[0]).T
        inverse = np.zeros((k + count, k + count))
        inverse[:k, :k], inverse[k:, k:] = self.inverse, corner
        inverse[k:, :k] = dtrmm(-1.0, self.inverse.T, cross[:, chosen] @ corner.T).T
        factors, projections = np.vstack([self.factors, pool[chosen]]), projections[:count]
        residual = self._residual - self._basis.sums(self._x, factors, projections @ inverse[k:])
        foreseen = max(self.squares - float(projections @ projections), 0.0)
        if not residual @ residual <= 2 * foreseen + _UNFORESEEN * self.squares:
            return False  # the terms are so nearly dependent that rounding has made up their gains
        self.inverse, self.factors, self._residual = inverse, factors, residual
        self.projections = np.append(self.projections, projections)
        self.gains = np.append(self.gains, gains[:count])
        self.last_drop = self.squares / (self.squares + self.projections[-1] ** 2)
        return True

    def _inner_products(self, pool: Array) -> tuple[Floats, Floats]:
        """Of the terms chosen with those of the pool, and of the pool with itself."""
        k, both = len(self), np.vstack([self.factors, pool])
        cross, gram = np.zeros((k, len(pool))), np.zeros((len(pool), len(pool)))
        blocks, threads = self._blocks(self.runs, len(both)), inherited_thread_count()

        def in_block(rows: slice) -> tuple[Floats, Floats]:
            values = self._basis.products(self._x[rows], both)
            return values[:k] @ values[k:].T, values[k:] @ values[k:].T

        for some in steps(len(blocks), threads):  # added in order, for the same bits
            for own_cross, own_gram in map_on_threads(in_block, blocks[some], threads):
                cross += own_cross
                gram += own_gram
        return cross, gram

    @staticmethod
    def _blocks(runs: int, terms: int) -> list[slice]:
        return steps(runs, max(_BLOCK_VALUES // terms, 256))

    def extrapolation(self) -> Floats:
        """For each fit, a factor on its mean square error, for terms that grow beyond the runs.

        Under independent laws, the square of each orthonormalised term is 1 / n if the runs show
        its true size (Chapelle, Vapnik and Bengio, 2002).
        """
        trace = np.cumsum(np.einsum("kt,kt->k", self.inverse, self.inverse))
        expected = np.arange(1, len(self) + 1) / self.runs
        return np.asarray(np.maximum((1 + trace) / (1 + expected), 1))

    def coefficients(self, length: int) -> tuple[Floats, float]:
        """Those of the fit with `length` terms, and the sum of squares that it leaves."""
        inverse, factors = self.inverse[:length, :length], self.factors[:length]
        coefficients = self.projections[:length] @ inverse
        residual = self._y - self._basis.sums(self._x, factors, coefficients)
        for _ in range(_REFINEMENTS):
            products, _ = self._basis.correlations(self._x, factors, residual)
            refined = coefficients + inverse @ products @ inverse
            left = self._y - self._basis.sums(self._x, factors, refined)
            if not left @ left < residual @ residual:
                break
            coefficients, residual = refined, left
        return coefficients, float(residual @ residual)

    def distances(self, other: "Path", length: int) -> Floats:
        """Under independent laws, the mean square between each fit and the other's as long."""
        ours, theirs = self._all_coefficients(length), other._all_coefficients(length)
        column = {row.tobytes(): k for k, row in enumerate(self.factors[:length])}
        places = np.array([column.get(row.tobytes(), -1) for row in other.factors[:length]])
        ours[:, places[places >= 0]] -= theirs[:, places >= 0]
        return np.asarray(np.sum(ours**2, axis=1) + np.sum(theirs[:, places < 0] ** 2, axis=1))

    def _all_coefficients(self, length: int) -> Floats:
        """A row for each of the first `length` fits."""
        k = min(length, len(self))
        rows = self.inverse[:k, :k] * self.projections[:k, None]
        for before, row in pairwise(rows):  # several times quicker than cumsum down the columns
            row += before
        return rows if k == length else np.pad(rows, ((0, length - k), (0, 0)), mode="edge")

    def errors_at(self, x: Floats, y: Floats, length: int) -> Floats:
        """The sum of squared errors on other runs, for each of the first `length` fits."""
        from scipy.linalg.blas import dtrmm

        k = min(length, len(self))
        changes, errors = self.inverse[:k, :k] * self.projections[:k, None], np.zeros(k)
        for rows in self._blocks(len(y), k):
            values = self._basis.products(x[rows], self.factors[:k])
            misses = np.cumsum(dtrmm(1.0, changes.T, values.T, side=1), axis=1) - y[rows, None]
            errors += np.einsum("nk,nk->k", misses, misses)
        return np.pad(errors, (0, length - k), mode="edge")
