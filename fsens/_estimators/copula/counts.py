"""Joint counts of cells. This is the only step whose cost grows with the number of runs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fsens._base.arrays import Array
from fsens._base.cached import cached_property
from fsens._base.runtime import isa
from fsens._data.columns import Column
from fsens._data.runs import InvalidRuns
from fsens._estimators.copula.cells import Cells
from fsens._kernels import copula as kernels

# In one array, to bound the memory. So many cells let a table be filled while it is in cache.
VALUES_AT_ONCE = 2**22


@dataclass(frozen=True)
class Layout:
    """Tables of counts that lie end to end in one array."""

    axes: Sequence[Cells]
    tables: Array  # int32; one row for each table, listing its axes

    @cached_property
    def sizes(self) -> Array:
        return np.array([axis.size for axis in self.axes], dtype=np.int32)

    @cached_property
    def offsets(self) -> Array:
        """Where each table starts, and where the last one ends."""
        return np.append(0, np.cumsum(self.sizes[self.tables].prod(axis=1, dtype=np.int64)))

    def no_counts(self, n: int) -> Array:
        return np.zeros(self.offsets[-1], dtype=np.uint32 if n < 2**31 else np.uint64)

    def add_counts(self, counts: Array, rows: slice, cells: Array, threads: int) -> None:
        """Those of one of `cell_blocks`."""
        own = counts if counts.dtype == np.uint32 else self.no_counts(0)
        height = rows.stop - rows.start
        kernels.count(cells, height, self.tables, self.sizes, self.offsets, own, isa(), threads)
        if own is not counts:
            counts += own


def cell_blocks(
    columns: Sequence[Column], axes: Sequence[Cells], threads: int
) -> Iterator[tuple[slice, Array]]:
    """Blocks of rows, and the cell of each value: at the start of one buffer that is reused."""
    n = len(columns[0].values)
    if n == 0:
        return
    values, edges = [column.values for column in columns], [axis.edges for axis in axes]
    finder = kernels.CellFinder(values, edges, [axis.cell for axis in axes], isa(), threads)
    height = min(n, max(2**12, VALUES_AT_ONCE // len(columns)))
    cells = np.empty((len(columns), height), dtype=np.uint16)
    for start in range(0, n, height):
        rows = slice(start, min(start + height, n))
        if not finder.find(start, rows.stop - start, cells, threads):
            raise InvalidRuns
        yield rows, cells


def find_cells(columns: Sequence[Column], axes: Sequence[Cells], threads: int) -> Array:
    """The cell of each value, with one line for each column."""
    blocks = []
    for rows, cells in cell_blocks(columns, axes, threads):
        if cells.shape[1] == len(columns[0].values):
            return cells
        blocks.append(cells[:, : rows.stop - rows.start].copy())
    return np.hstack(blocks)


def count(columns: Sequence[Column], layout: Layout, threads: int, n: int = 0) -> Array:
    """The tables of `layout`, whose axes stand for `columns`, with room for n runs in all."""
    counts = layout.no_counts(max(n, len(columns[0].values)))
    for rows, cells in cell_blocks(columns, layout.axes, threads):
        layout.add_counts(counts, rows, cells, threads)
    return counts
