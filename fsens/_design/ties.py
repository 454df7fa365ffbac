"""Ties that come from the design: repeats, replicates, Saltelli, and crossed designs.

A tie may also be rounding, or an input that is discrete by nature. It comes from the design if the
tied rows agree in another column far more often than their neighbours do.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from fsens._base.arrays import Array
from fsens._base.cached import cached_property
from fsens._data.ranks import ENOUGH_ROWS, MANY_VALUES, Ranked, drawn_order
from fsens._design.computed import jumps
from fsens._design.evidence import FEW_POINTS, PROOF
from fsens._design.labels import grouped_rows, labels_of
from fsens._design.ranked_runs import RankedRuns

_FEW_REPEATS = 8  # with no more rows to a value, holding them out together costs next to nothing
_SHARED = 0.2  # tied rows must agree beyond their neighbours in this share of pairs


def replicated_inputs(ranked: RankedRuns) -> list[int]:
    sample, outputs = ranked.sample, range(len(ranked.inputs), len(ranked.sample))
    tied = [
        i
        for i in (*ranked.free, *(outputs if len(ranked.free) == 1 else ()))
        if 1 < len(sample[i].values) < len(sample[i])
    ]

    drawn = cache(lambda: drawn_order([sample[j] for j in tied]).astype(np.intp))

    def is_replicated(i: int) -> bool:
        ties, own = _Ties(sample[i], drawn), len(sample[i].values)
        peers = [j for j, v in enumerate(sample) if j != i and 2 * len(v.values) >= own]
        if ties.repeats <= _FEW_REPEATS:
            partners = set(tied) - {i} if own >= MANY_VALUES else set(tied) & set(peers)
            return any(ties.agree_in(sample[j]) for j in partners)
        # Often repeated values also fix the output, or a derived input, but those follow them.
        fixed = (sample[j] for j in peers if j in ranked.inputs and j in tied)
        return own >= FEW_POINTS and any(ties.agree_in(v) and jumps(v, sample[i]) for v in fixed)

    return [i for i in tied if i in ranked.inputs and _has_ties(sample[i]) and is_replicated(i)]


def input_ties(ranked: RankedRuns, i: int) -> Array:
    """Labels that join rows with equal values. Rows on a point mass share nothing by that."""
    values = ranked.runs.inputs[i].values
    labels, is_alone = labels_of(values), _is_on_mass(ranked.sample[i], values)
    if not is_alone.any():
        return labels
    return labels_of(np.where(is_alone, ~np.arange(len(values)), labels))


def _is_on_mass(column: Ranked, values: Array) -> Array:
    is_on = np.zeros(len(values), dtype=bool)
    for mass in column.values.distinct[column.values.point_masses]:
        is_on |= values == mass
    return is_on


def _has_ties(column: Ranked) -> bool:
    return not column.values.is_categorical and len(column.values.point_masses) < len(column.values)


class _Ties:
    """Pairs of rows that share a column's value, and pairs that just fail to."""

    def __init__(self, column: Ranked, drawn: Callable[[], Array]) -> None:
        self._column, self._drawn = column, drawn
        values, masses = column.values, column.values.point_masses
        self.repeats = float((values.n - values.counts[masses].sum()) / (len(values) - len(masses)))

    @cached_property
    def _pairs(self) -> list[Array]:
        column = self._column
        # Shuffled, so that the order of the rows does not decide which of them are paired.
        rows = self._drawn()
        rows = rows.take(grouped_rows(column.places.take(rows).astype(np.int32)))
        if len(column.values.point_masses):
            rows = rows[~_is_on_mass(column, column.column.values[rows])]
        # A few rows of each value, so that both kinds of pair stand for the same values.
        places, is_kept = column.places.take(rows), np.ones(len(rows), dtype=bool)
        is_kept[_FEW_REPEATS:] = places[_FEW_REPEATS:] != places[:-_FEW_REPEATS]
        rows, places = rows[is_kept], places[is_kept]
        is_tied = places[1:] == places[:-1]
        kinds = is_tied.nonzero()[0], (~is_tied).nonzero()[0]
        firsts = (kind[:: len(kind) // ENOUGH_ROWS + 1] for kind in kinds)
        return [rows.take([first, first + 1]) for first in firsts]

    def agree_in(self, other: Ranked) -> bool:
        counts = [pairs.shape[1] for pairs in self._pairs]
        if min(counts) < 4:
            return False
        agree = [np.count_nonzero(np.equal(*other.places.take(pairs))) for pairs in self._pairs]
        tied, chance = agree[0] / counts[0], agree[1] / counts[1]
        pooled = sum(agree) / sum(counts)
        noise = np.sqrt(pooled * (1 - pooled) * (1 / counts[0] + 1 / counts[1]))
        return bool(tied - chance > max(_SHARED * (1 - chance), PROOF * noise))
