"""An output shuffled within the leaves of a regression tree: a conditional permutation."""

import math
from collections.abc import Sequence

from fsens._base.arrays import Array
from fsens._base.runtime import isa
from fsens._data.columns import Column
from fsens._data.ranks import Ranked
from fsens._kernels import copula as kernels

_ROWS_IN_LEAF = 8


def shuffled_in_leaves(inputs: Sequence[Ranked], y: Ranked, drawn: Array) -> Column:
    """y, where it depends on these inputs as before, and hardly on any other."""
    depth = max(int(math.log2(len(y) / _ROWS_IN_LEAF)), 0)
    leaves = kernels.grow_tree([v.ranks for v in (y, *inputs)], depth, isa())
    return y.column.take(kernels.deal_in_leaves(leaves, drawn, y.order, isa()))
