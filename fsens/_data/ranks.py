"""A column as ranks, which is all that the diagnosis and the default method look at."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.cached import cached_property
from fsens._base.runtime import isa
from fsens._data.columns import Column
from fsens._data.runs import InvalidRuns, random_rows
from fsens._kernels import copula as kernels

MANY_VALUES = 32  # with fewer, a variable may well be discrete by nature
_MOST_PROBES = 8
# Beyond this many rows, cells are placed from a sample. Their masses still come from all rows.
ALL_ROWS = 2**15
# These bound the cost of a test: the rows that usually decide it, and the most that it looks at.
ENOUGH_ROWS, MOST_ROWS = 2**12, 2**17
# A rarer category says nothing once a run is left out; the rare ones share a cell.
LEAST_IN_CATEGORY, MOST_CATEGORIES = 3, 1000
FEW_VALUES = 4  # with no more than this, smoothing across values gains nothing
_MOST_POINT_MASSES = 16


@dataclass(frozen=True)
class Values:
    """The distinct values of a column in rising order, and how often each occurs."""

    distinct: Floats
    counts: Array
    is_categorical: bool
    n: int
    originals: Array | None = None  # the counts without copies of a run, where those are known

    def __len__(self) -> int:
        return len(self.distinct)

    @cached_property
    def point_masses(self) -> Array:
        """The positions of values that are far more common than their neighbours."""
        if len(self) <= FEW_VALUES:
            return np.arange(len(self))
        if len(self) == self.n:
            return np.arange(0)
        counts = self.counts if self.originals is None else self.originals
        least, factor = max(8, 0.002 * counts.sum()), 8
        common = np.flatnonzero(counts >= least)
        if len(common):
            padded = np.pad(counts, 2, mode="reflect")
            neighbours = np.median(padded[np.add.outer(common, np.array([0, 1, 3, 4]))], axis=1)
            common = common[counts[common] >= factor * neighbours]
        return np.sort(common[np.argsort(-self.counts[common])[:_MOST_POINT_MASSES]])


@dataclass(frozen=True, eq=False)
class Ranked:
    column: Column
    values: Values
    order: Array  # the rows by rising value

    @classmethod
    def of(cls, column: Column) -> "Ranked":
        return rank_columns([column])[0]

    def __len__(self) -> int:
        return self.values.n

    @property
    def has_many_values(self) -> bool:
        return not self.values.is_categorical and len(self.values) >= MANY_VALUES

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
    def scores(self) -> Array:
        """Each row's normal score, in single precision."""
        scores, counts = _even_scores(len(self)), self.values.counts
        if len(counts) < len(self):
            scores, is_tied = scores[np.cumsum(counts) - 1], counts > 1
            scores[is_tied] = _normal_scores(self.middles[is_tied])
        return self.by_row(scores)

    @cached_property
    def short_ranks(self) -> Array:
        return self.by_row(self.middles.astype(np.float32))

    @cached_property
    def knots(self) -> tuple[Floats, Floats]:
        """A few quantiles, and their ranks."""
        values = self.values
        is_tied = len(values.distinct) < values.n
        at, ranks = _knots_among(self.middles, values.n) if is_tied else _even_knots(values.n)
        return values.distinct[at], ranks

    def positions(self, values: Array) -> Array:
        return np.asarray(positions([self], [values])[0])

    @cached_property
    def ties(self) -> Array:
        """How many rows share each row's value; 0 in a category or on a point mass."""
        counts = self.values.counts.astype(np.float32)
        counts[slice(None) if self.values.is_categorical else self.values.point_masses] = 0
        return self.by_row(counts)

    @cached_property
    def places(self) -> Array:
        """Each row's place among the distinct values."""
        return kernels.places_by_row(self.order, self.values.counts)

    def by_row(self, of_values: Array) -> Array:
        """From one entry for each distinct value to one for each row."""
        if len(of_values) < len(self):
            return of_values.take(self.places)
        rows = np.empty_like(of_values)
        rows[self.order] = of_values
        return rows


def placing_rows(rows_at_hand: int, n: int = 0) -> Array | slice:
    """Which rows to place cells from, where those at hand stand for n.

    They are random, since rows may be sorted or periodic, and enough to catch some that repeat.
    """
    size = max(ALL_ROWS // 2, 8 * math.isqrt(max(n, rows_at_hand)))
    return slice(None) if rows_at_hand <= max(size, ALL_ROWS) else random_rows(rows_at_hand, size)


def rank_columns(
    columns: Sequence[Column], threads: int = 1, rows: Array | slice = slice(None)
) -> list[Ranked]:
    """The columns are equally long. Only those rows are ranked, which are some or all."""
    if not isinstance(rows, slice):
        taken = kernels.take_values([column.values for column in columns], rows, isa(), threads)
        columns = [replace(c, values=own) for c, own in zip(columns, taken, strict=True)]
    n, ranked = len(columns[0].values), []
    arrays = kernels.rank_columns([column.values for column in columns], isa(), threads)
    for column, order, distinct, counts, found in zip(columns, *arrays, strict=True):
        if not found:
            raise InvalidRuns
        repeats = _ones(n) if found == n else counts[:found]
        values = Values(distinct[:found], repeats, column.levels is not None, n)
        ranked.append(Ranked(column, values, order))
    return ranked


def positions(variables: Sequence[Ranked], values: Sequence[Array], threads: int = 1) -> Array:
    """The ranks that each variable would give its values, but linear between its knots.

    Close values stay close, and no sorting is needed.
    """
    lines = kernels.find_positions(values, [v.knots for v in variables], isa(), threads)
    if lines is None:
        raise InvalidRuns
    return lines


@lru_cache(maxsize=4)
def _ones(n: int) -> Array:
    return np.broadcast_to(np.int64(1), n)


def _knots_among(middles: Floats, n: int) -> tuple[Array, Floats]:
    """Far enough apart that few fall within one cluster of near repeats, and so stretch it."""
    stretches = min(math.ceil(math.sqrt(n) / 2), kernels.KNOT_COUNT - 1)
    at = np.searchsorted(middles, np.arange(kernels.KNOT_COUNT) / stretches - 0.5 / n)
    np.minimum(at, len(middles) - 1, out=at)
    return at, middles[at]


@lru_cache(maxsize=1)
def _even_knots(n: int) -> tuple[Array, Floats]:
    return _knots_among(_even_middles(n), n)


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
    values = (v.values.distinct for v in columns)
    keys = [(-len(own), own.item(len(own) // 2), own.item(0), own.item(-1)) for own in values]
    return sorted(range(len(columns)), key=keys.__getitem__)[:_MOST_PROBES]


@lru_cache(maxsize=1)
def shuffled(n: int) -> Array:
    """One fixed permutation."""
    return np.random.default_rng(0).permutation(n)


@lru_cache(maxsize=1)
def _unshuffled(n: int) -> Array:
    return np.argsort(shuffled(n))


def drawn_order(columns: Sequence[Ranked]) -> Array:
    """The rows in a random order, drawn by rank so that their own order plays no part."""
    keys = [columns[k] for k in probes(columns)[2::-1]]
    order = keys[-1].order
    if len(keys[-1].values) < len(order):  # a stable sort by each key, the main one last
        order = np.arange(len(order), dtype=np.int32)
        for key in keys:
            order = order.take(kernels.group_rows(key.places.take(order).astype(np.int32), isa()))
    return order.take(_unshuffled(len(order)))


def counts_rows(column: Ranked) -> bool:
    """Whether the column is a run number: whole numbers that rise from row to row."""
    values = column.column.values
    if len(column.values) < len(column) or column.values.is_categorical:
        return False
    return bool(
        not (values.item(0) % 1 or values.item(-1) % 1)
        and (values[:64] == np.rint(values[:64])).all()
        and (values[1:] > values[:-1]).all()
    )
