"""A column as ranks, which is all that the default method looks at."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.runtime import isa
from fsens._data.columns import Column
from fsens._data.runs import InvalidRuns
from fsens._estimators.copula.cells import Values
from fsens._kernels import copula as kernels

MANY_VALUES = 32  # with fewer, a variable may well be discrete by nature
_MOST_PROBES = 8


@dataclass(frozen=True, eq=False)
class Ranked:
    column: Column
    values: Values

    @classmethod
    def of(cls, column: Column) -> "Ranked":
        return cls(column, Values.of(column))

    def __len__(self) -> int:
        return self.values.n

    @property
    def has_many_values(self) -> bool:
        return not self.values.is_categorical and len(self.values) >= MANY_VALUES

    @cached_property
    def order(self) -> Array:
        return np.argsort(self.column.values)

    @cached_property
    def middles(self) -> Floats:
        """The mid-rank of each distinct value, in (0, 1)."""
        counts = self.values.counts
        if len(counts) == len(self):
            return _even_middles(len(self))
        return np.asarray((np.cumsum(counts) - counts / 2) / len(self))

    @cached_property
    def ranks(self) -> Floats:
        return self.by_row(self.middles)

    @cached_property
    def ranks_and_scores(self) -> tuple[Array, Array]:
        """Each row's rank and normal score, in single precision."""
        is_tied = len(self.values) < len(self)
        scores = _normal_scores(self.middles) if is_tied else _even_scores(len(self))
        return self.by_row(self.middles.astype(np.float32)), self.by_row(scores)

    @cached_property
    def _knots(self) -> tuple[Floats, Floats]:
        at = np.searchsorted(self.middles, _knot_ranks(len(self)))
        np.minimum(at, len(self.values) - 1, out=at)
        return self.values.distinct[at], self.middles[at]

    def positions(self, values: Array) -> Array:
        """The ranks that these values would have, but linear between a few quantiles.

        Close values stay close, and no sorting is needed.
        """
        positions = np.empty(len(values), dtype=np.float32)
        if not kernels.find_positions(values, *self._knots, positions, isa()):
            raise InvalidRuns
        return positions

    @cached_property
    def ties(self) -> Array:
        """How many rows share each row's value; 0 in a category or on a point mass."""
        counts = self.values.counts.astype(np.float32)
        counts[slice(None) if self.values.is_categorical else self.values.point_masses] = 0
        return self.by_row(counts)

    def by_row(self, of_values: Array) -> Array:
        """From one entry for each distinct value to one for each row."""
        is_tied = len(of_values) < len(self)
        rows = np.empty(len(self), dtype=of_values.dtype)
        rows[self.order] = np.repeat(of_values, self.values.counts) if is_tied else of_values
        return rows


@lru_cache(maxsize=1)
def _knot_ranks(n: int) -> Floats:
    """Far enough apart that few fall within one cluster of near repeats, and so stretch it."""
    stretches = min(math.ceil(math.sqrt(n) / 2), kernels.KNOT_COUNT - 1)
    return np.arange(kernels.KNOT_COUNT) / stretches - 0.5 / n


@lru_cache(maxsize=1)
def _even_middles(n: int) -> Floats:
    return (np.arange(n) + 0.5) / n


@lru_cache(maxsize=1)
def _even_scores(n: int) -> Array:
    return _normal_scores(_even_middles(n))


def _normal_scores(ranks: Floats) -> Array:
    from scipy.special import ndtri

    return np.asarray(ndtri(ranks), dtype=np.float32)


def probes(columns: Sequence[Ranked]) -> list[int]:
    """A few columns to judge a design by. Their values pick them, and their order plays no part."""
    keys = [(-len(v.values), *v.values.distinct[[len(v.values) // 2, 0, -1]]) for v in columns]
    return sorted(range(len(columns)), key=keys.__getitem__)[:_MOST_PROBES]


@lru_cache(maxsize=1)
def shuffled(n: int) -> Array:
    """One fixed permutation."""
    return np.random.default_rng(0).permutation(n)


def lots(columns: Sequence[Ranked]) -> Array:
    """A random permutation of the rows, drawn by rank so that their order plays no part."""
    drawn = np.empty(len(columns[0]), dtype=np.int32)
    keys = [columns[k] for k in probes(columns)[2::-1]]
    is_distinct = len(keys[-1].values) == len(drawn)
    order = keys[-1].order if is_distinct else np.lexsort([v.ranks for v in keys])
    drawn[order] = shuffled(len(drawn))
    return drawn


def counts_rows(column: Ranked) -> bool:
    """Whether the column is a run number: whole numbers that rise from row to row."""
    values = column.column.values
    if len(column.values) < len(column) or column.values.is_categorical:
        return False
    return bool(
        not (values[0] % 1 or values[-1] % 1)
        and (values[:64] == np.rint(values[:64])).all()
        and (values[1:] > values[:-1]).all()
    )
