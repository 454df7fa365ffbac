"""Columns that are computed from others. Their ties only follow those of the others."""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np

from fsens._base.arrays import Array
from fsens._base.runtime import isa
from fsens._data.ranks import ENOUGH_ROWS, Ranked, drawn_order
from fsens._design.evidence import EXCESS, FEW_POINTS, LIFT
from fsens._design.labels import labels_of, paired_labels, tied_pairs
from fsens._kernels import copula as kernels

_MOST_COLUMNS = 64  # this bounds the cost
_JUMP = 1 / 8  # the mean gap in rank between neighbours; it is 1/3 if they were drawn apart


def computed_columns(columns: Sequence[Ranked]) -> tuple[set[int], list[list[int]]]:
    """Their places, and those of each set of columns that fix each other. One of a set is kept."""
    places = [k for k, v in enumerate(columns) if len(v.values) <= len(v) - EXCESS]
    if not 1 < len(places) <= _MOST_COLUMNS:
        return set(), []
    places.sort(key=lambda k: (len(columns[k].values), *columns[k].values.distinct[[0, -1]]))
    tied = [columns[k] for k in places]
    rows, sizes = drawn_order(tied)[:ENOUGH_ROWS], np.array([len(v.values) for v in tied])
    lines = np.array([labels_of(v.column.values[rows]) for v in tied])
    chances = np.array([max(tied_pairs(line), 1) for line in lines]) / math.comb(len(rows), 2)
    agreement = np.array([kernels.agreements(line, lines, isa()) for line in lines])
    is_free = np.ones(len(tied), dtype=bool)
    for k, line in enumerate(lines):
        lift = agreement[k] / chances
        is_possible = is_free & ((sizes < sizes[k]) | ((sizes == sizes[k]) & (lift > LIFT)))
        likely = [j for j in np.lexsort([-lift, sizes == sizes[k]]) if is_possible[j] and j != k]
        is_free[k] = not _is_function(line, lines[likely], chances[likely])
    for k, cause in np.argwhere(agreement.T == 1).tolist():
        # The points of a design fix their columns too, but they are many, and drawn apart.
        is_point = sizes[cause] >= FEW_POINTS and not tied[cause].values.is_categorical
        if k != cause and is_free[cause] and not (is_point and jumps(tied[k], tied[cause], True)):
            is_free[k] = False
    are_twins = (agreement == 1) & (agreement.T == 1)
    twins = [sorted(compress(places, row)) for row in are_twins[is_free] if row.sum() > 1]
    return set(compress(places, ~is_free)), twins


def jumps(column: Ranked, along: Ranked, is_fixed: bool = False) -> bool:
    """Whether neighbouring values of the second come with unrelated values of the first."""
    one_each = np.zeros(len(along.values))
    rows = slice(None) if is_fixed else drawn_order([along, column])  # if it is, any row will do
    one_each[along.places[rows]] = column.ranks[rows]
    return bool(np.abs(np.diff(one_each)).mean() > _JUMP)


def _is_function(line: Array, others: Array, chances: Array) -> bool:
    """Whether the first two or more of the others fix it, while they tie only by chance."""
    cells, pairs = np.zeros_like(line), math.comb(len(line), 2)
    by_chance, used = float(pairs), 0
    for other, chance in zip(others, chances.tolist(), strict=True):
        cells, before = paired_labels(cells, other) if used else other, pairs
        if (pairs := tied_pairs(cells)) == before:
            continue
        by_chance, used = by_chance * chance, used + 1
        if pairs == tied_pairs(other):  # it fixes those before it, so they add nothing
            by_chance, used = float(pairs), 1
        if not EXCESS <= pairs <= EXCESS * by_chance:
            break
        if used > 1 and tied_pairs(paired_labels(cells, line)) == pairs:
            return True
    return False
