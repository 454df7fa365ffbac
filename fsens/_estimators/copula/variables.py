"""A column with the cells that it is cut into."""

from collections.abc import Sequence

import numpy as np

from fsens._base.arrays import Array
from fsens._base.cached import cached_property
from fsens._base.runtime import isa
from fsens._data.columns import Column
from fsens._data.ranks import (
    ALL_ROWS,
    MOST_CATEGORIES,
    MOST_ROWS,
    Ranked,
    placing_rows,
    rank_columns,
)
from fsens._estimators.copula.cells import Cells, place_cells, resolution
from fsens._estimators.copula.counts import find_cells
from fsens._kernels import copula as kernels


class Variable:
    """What is not passed is worked out once, when it is first needed.

    With `rows`, it is the column in those rows. By default it has the cells of a pair's table.
    """

    def __init__(
        self,
        column: Column,
        cells: Cells | None = None,
        sample: Ranked | None = None,
        whole: Ranked | None = None,
        rows: Array | None = None,
    ) -> None:
        self._column, self._rows = column, rows
        known = {"cells": cells, "sample": sample, "whole": whole}
        vars(self).update((name, own) for name, own in known.items() if own is not None)
        self._by_row: Array | None = None
        self._cut: dict[tuple[int, int], Variable] = {}

    def __len__(self) -> int:
        return len(self._column.values if self._rows is None else self._rows)

    @cached_property
    def column(self) -> Column:
        return self._column if self._rows is None else self._column.take(self._rows)

    @cached_property
    def whole(self) -> Ranked:
        return Ranked.of(self.column)

    @cached_property
    def sample(self) -> Ranked:
        rows = placing_rows(len(self))
        return self.whole if isinstance(rows, slice) else rank_columns([self.column], 1, rows)[0]

    @cached_property
    def cells(self) -> Cells:
        return place_cells(self.sample.values, resolution(len(self)))

    def cut(self, ordered: int, categories: int = MOST_CATEGORIES) -> "Variable":
        """With other cells."""
        if (ordered, categories) not in self._cut:
            cells = place_cells(self.sample.values, ordered, categories)
            self._cut[ordered, categories] = Variable(self.column, cells, self.sample)
        return self._cut[ordered, categories]

    def drawn(self, rows: Array) -> "Variable":
        """In those rows, which take each row equally often."""
        ordered = resolution(len(rows))
        source = self if self.cells.ordered in (0, ordered) else self.cut(ordered)
        drawn = Variable(self.column, source.cells, rows=rows)
        if len(rows) <= ALL_ROWS:  # more are counted from their values
            drawn._by_row = kernels.take_cells(cells_by_row([source], 1), rows, isa(), 1)[0]
        return drawn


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
