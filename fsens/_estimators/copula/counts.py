"""Joint counts of cells. This is the only step whose cost grows with the number of runs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from fsens._base.arrays import Array
from fsens._base.runtime import isa
from fsens._data.columns import Column
from fsens._data.runs import InvalidRuns
from fsens._estimators.copula.cells import Cells
from fsens._kernels import copula as kernels

# The cells of a block take 8 MiB, which lets each table be filled while it is in cache.
_BLOCK_VALUES = 2**22
# Sees the columns, their cells and the number of rows, for each block in turn.
Observer: TypeAlias = Callable[[Sequence[Column], Array, int], None]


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


def cell_blocks(
    columns: Sequence[Column], axes: Sequence[Cells], threads: int
) -> Iterator[tuple[Array, int]]:
    """The cell of each value, a block at a time: one reused buffer, and how many rows it holds."""
    n = len(columns[0].values)
    if n == 0:
        return
    values, edges = [column.values for column in columns], [axis.edges for axis in axes]
    finder = kernels.CellFinder(values, edges, [axis.cell for axis in axes], isa(), threads)
    height = min(n, max(2**12, _BLOCK_VALUES // len(columns)))
    cells = np.empty((len(columns), height), dtype=np.uint16)
    for start in range(0, n, height):
        rows = min(height, n - start)
        if not finder.find(start, rows, cells, threads):
            raise InvalidRuns
        yield cells, rows


def find_cells(
    columns: Sequence[Column], axes: Sequence[Cells], threads: int, observe: Observer | None = None
) -> Array:
    """The cell of each value, with one line for each column."""
    blocks = []
    for cells, rows in cell_blocks(columns, axes, threads):
        if observe:
            observe(columns, cells, rows)
        if rows == len(columns[0].values):
            return cells
        blocks.append(cells[:, :rows].copy())
    return np.hstack(blocks)


def count(
    columns: Sequence[Column], layout: Layout, threads: int, observe: Observer | None = None
) -> Array:
    """The tables of `layout`, whose axes stand for `columns`."""
    n = len(columns[0].values)
    counts = np.zeros(layout.offsets[-1], dtype=np.uint32)
    total = np.zeros_like(counts, dtype=np.uint64) if needs_64_bits(n) else counts
    for cells, rows in cell_blocks(columns, layout.axes, threads):
        if observe:
            observe(columns, cells, rows)
        kernels.count(
            cells,
            rows,
            layout.tables,
            layout.sizes,
            layout.offsets,
            counts,
            isa(),
            threads,
        )
        if total is not counts:
            total += counts
            counts[:] = 0
    return total


def needs_64_bits(n: int) -> bool:
    return n >= 2**31
