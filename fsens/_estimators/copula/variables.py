"""A column with the cells that it is cut into."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fsens._base.arrays import Array
from fsens._base.runtime import isa
from fsens._data.columns import Column
from fsens._data.ranks import MOST_CATEGORIES, MOST_ROWS, Ranked, placing_rows
from fsens._estimators.copula.cells import Cells, place_cells, resolution
from fsens._estimators.copula.counts import find_cells
from fsens._kernels import copula as kernels


class Variable:
    """With `rows`, it is the column in those rows, which are taken only if they are needed."""

    def __init__(
        self, column: Column, cells: Cells, sample: Ranked | None, rows: Array | None = None
    ) -> None:
        self._column, self.cells, self._sample, self._rows = column, cells, sample, rows
        self._by_row: Array | None = None
        self._finer: dict[int, Variable] = {}

    @classmethod
    def of(cls, column: Column, ordered: int = 0, categories: int = MOST_CATEGORIES) -> "Variable":
        """By default it has the cells of a table with two axes."""
        sample, ordered = _sample_of(column), ordered or resolution(len(column.values))
        return cls(column, place_cells(sample.values, ordered, categories), sample)

    def __len__(self) -> int:
        return len(self._column.values if self._rows is None else self._rows)

    def drawn(self, rows: Array) -> "Variable":
        """In those rows, which take each row equally often."""
        source, ordered = self, resolution(len(rows))
        if self.cells.ordered not in (0, ordered):
            if ordered not in self._finer:
                cells = place_cells(self.sample.values, ordered)
                self._finer[ordered] = Variable(self.column, cells, self.sample)
            source = self._finer[ordered]
        drawn = Variable(self.column, source.cells, None, rows)
        drawn._by_row = kernels.take_cells(cells_by_row([source], 1), rows, isa(), 1)[0]
        return drawn

    @cached_property
    def column(self) -> Column:
        return self._column if self._rows is None else self._column.take(self._rows)

    @cached_property
    def sample(self) -> Ranked:
        return _sample_of(self.column) if self._sample is None else self._sample

    @cached_property
    def whole(self) -> Ranked:
        return Ranked.of(self.column)


def cells_by_row(variables: Sequence[Variable], threads: int) -> Array:
    """A line for each variable. Unless the rows are many, it keeps that for its other tables."""
    lines = [v._by_row for v in variables]
    if new := [k for k, line in enumerate(lines) if line is None]:
        columns, axes = [variables[k].column for k in new], [variables[k].cells for k in new]
        found = find_cells(columns, axes, threads)
        for k, line in zip(new, found, strict=True):
            lines[k], variables[k]._by_row = line, line if len(line) <= MOST_ROWS else None
        if len(new) == len(lines):
            return found
    return np.array(lines)


def _sample_of(column: Column) -> Ranked:
    return Ranked.of(column.take(placing_rows(len(column.values))))
