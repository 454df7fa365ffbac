"""Ties that come from the design: repeats, replicates, Saltelli, crossed and factorial designs.

A tie may also be rounding, or an input that is discrete by nature. It comes from the design if the
tied rows agree in another column far more often than their neighbours do.
"""

from functools import cached_property

import numpy as np

from fsens._base.arrays import Array
from fsens._data.ranks import MANY_VALUES, Ranked, shuffled
from fsens._design.evidence import PROOF
from fsens._design.labels import grouped_rows, labels_of, linked_labels
from fsens._design.ranked_runs import RankedRuns

_FEW_REPEATS = 8  # with no more rows to a value, holding them out together costs next to nothing
_MOST_PAIRS = 2048
_SHARED = 0.2  # tied rows must agree beyond their neighbours in this share of pairs
_JUMP = 1 / 8  # the mean gap in rank between neighbours; it is 1/3 if they were drawn apart
_LAST_DIGITS = 1e-13  # outputs that are equal in exact arithmetic may differ by this share


def replicated_inputs(ranked: RankedRuns) -> list[int]:
    sample, tied = ranked.sample, _tied_columns(ranked)

    def is_replicated(i: int) -> bool:
        ties, own = _Ties(sample[i]), len(sample[i].values)
        peers = [j for j, v in enumerate(sample) if j != i and 2 * len(v.values) >= own]
        if ties.repeats <= _FEW_REPEATS:
            partners = set(tied) - {i} if own >= MANY_VALUES else set(tied) & set(peers)
            return any(ties.agree_in(sample[j]) for j in partners)
        # Often repeated values also fix the output, or a derived input, but those follow them.
        fixed = (sample[j] for j in peers if j in ranked.inputs and j in tied)
        return 2 * own >= MANY_VALUES and any(ties.agree_in(v) and ties.jumps_in(v) for v in fixed)

    return [i for i in tied if i in ranked.inputs and _has_ties(sample[i]) and is_replicated(i)]


def repeated_outputs(ranked: RankedRuns) -> set[tuple[int, int]]:
    """Pairs of an input and an output whose points recur, as an idle factor makes them do."""
    sample, tied, found = ranked.sample, _tied_columns(ranked), set()
    for o in tied:
        if o in ranked.inputs or not _has_ties(sample[o]):
            continue
        ties = _Ties(sample[o])
        for i in tied:
            if i in ranked.inputs and len(sample[o].values) >= 2 * len(sample[i].values):
                if ties.repeats <= _FEW_REPEATS:
                    recurs = ties.agree_in(sample[i], least=0.5)
                else:
                    recurs = ties.agree_in(sample[i]) and np.ptp(ranked.whole(i).values.counts) <= 1
                if recurs:
                    found.add((i, o))
    return found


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


def output_ties(ranked: RankedRuns, o: int) -> Array:
    """The same, for values that are equal but for their last digits."""
    column = ranked.whole(o)
    values, is_free = column.column.values[column.order], column.ties[column.order] > 0
    slack = np.median(_LAST_DIGITS * np.abs(values[is_free])) if is_free.any() else 0
    labels = np.empty(len(values), dtype=np.int64)
    labels[column.order] = np.cumsum(np.append(True, (np.diff(values) > slack) | ~is_free[1:]))
    return labels_of(labels)


def grid_paths(ranked: RankedRuns) -> Array | None:
    """Labels that join rows which differ in one input, on a grid too sparse for chance."""
    inputs = [ranked.sample[i] for i in ranked.varied]
    if ranked.is_sampled or len(inputs) < 3 or any(v.has_many_values for v in inputs):
        return None
    n = len(inputs[0])
    agreement = np.array([(v.values.counts**2).sum() / n**2 for v in inputs])
    if n * agreement.prod() * (1 / agreement).sum() > 1:
        return None
    keys = [v.by_row(_random_keys(len(v.values), seed)) for seed, v in enumerate(inputs)]
    whole = np.sum(keys, axis=0)
    labels = linked_labels(labels_of(whole - key) for key in keys)
    # Paths leave no row alone. Inputs that merely depend on each other leave many, or one clump.
    sizes = np.bincount(labels)
    return labels if np.mean(sizes[labels] > 1) > 0.9 and sizes.max() < n / 4 else None


def _random_keys(count: int, seed: int) -> Array:
    return np.random.default_rng(seed).integers(2**63, size=count).astype(np.uint64)


def _tied_columns(ranked: RankedRuns) -> list[int]:
    return [i for i, v in enumerate(ranked.sample) if 1 < len(v.values) < len(v)]


def _has_ties(column: Ranked) -> bool:
    return not column.values.is_categorical and len(column.values.point_masses) < len(column.values)


class _Ties:
    """Pairs of rows that share a column's value, and pairs that just fail to."""

    def __init__(self, column: Ranked) -> None:
        self._column = column
        values, masses = column.values, column.values.point_masses
        self.repeats = float((values.n - values.counts[masses].sum()) / (len(values) - len(masses)))

    @cached_property
    def _pairs(self) -> list[Array]:
        column = self._column
        # Shuffled, so that the order of the rows does not decide which of them are paired.
        rows = shuffled(len(column))
        rows = rows[grouped_rows(column.places[rows].astype(np.int32))]
        if len(column.values.point_masses):
            rows = rows[~_is_on_mass(column, column.column.values[rows])]
        places = column.places[rows]
        is_tied = places[1:] == places[:-1]
        kinds = is_tied.nonzero()[0], (~is_tied).nonzero()[0]
        firsts = (kind[:: len(kind) // _MOST_PAIRS + 1] for kind in kinds)
        return [np.array([rows[first], rows[first + 1]]) for first in firsts]

    def agree_in(self, other: Ranked, least: float = _SHARED) -> bool:
        counts = [pairs.shape[1] for pairs in self._pairs]
        if min(counts) < 4:
            return False
        agree = [np.count_nonzero(np.equal(*other.column.values[pairs])) for pairs in self._pairs]
        tied, chance = agree[0] / counts[0], agree[1] / counts[1]
        pooled = sum(agree) / sum(counts)
        noise = np.sqrt(pooled * (1 - pooled) * (1 / counts[0] + 1 / counts[1]))
        return bool(tied - chance > max(least * (1 - chance), PROOF * noise))

    def jumps_in(self, other: Ranked) -> bool:
        """Whether neighbouring values come with unrelated values of the other column."""
        before, after = (other.positions(other.column.values[rows]) for rows in self._pairs[1])
        return bool(np.abs(after - before).mean() > _JUMP)
