"""An output shuffled within the leaves of a regression tree: a conditional permutation."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fsens._base.arrays import Array
from fsens._base.runtime import isa
from fsens._data.columns import Column
from fsens._estimators.copula.labels import grouped_rows
from fsens._estimators.copula.ranks import Ranked
from fsens._kernels import copula as kernels

_ROWS_IN_LEAF = 8


def shuffled_in_leaves(inputs: Sequence[Ranked], y: Ranked, lots: Array) -> Column:
    """y, where it depends on these inputs as before, and hardly on any other."""
    ranks = np.array([v.ranks for v in (y, *inputs)], dtype=np.float32)
    leaves = kernels.grow_tree(ranks, max(int(np.log2(len(y) / _ROWS_IN_LEAF)), 0), isa())
    drawn, values = grouped_rows(lots), np.empty_like(y.column.values)
    rising = y.order[grouped_rows(leaves[y.order])]
    values[drawn[grouped_rows(leaves[drawn])]] = y.column.values[rising]
    return replace(y.column, values=values)
