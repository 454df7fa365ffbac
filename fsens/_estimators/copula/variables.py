"""A column with the cells that it is cut into."""

from dataclasses import dataclass
from functools import cached_property

from fsens._base.arrays import Array
from fsens._data.columns import Column
from fsens._data.ranks import MOST_CATEGORIES, Ranked, placing_rows
from fsens._estimators.copula.cells import Cells, place_cells, resolution


@dataclass(frozen=True, eq=False)
class Variable:
    column: Column
    cells: Cells
    placed_from: Ranked | None = None  # its own sample, unless the cells are another column's

    @classmethod
    def of(cls, column: Column, ordered: int = 0, categories: int = MOST_CATEGORIES) -> "Variable":
        """By default it has the cells of a table with two axes."""
        sample, ordered = _sample_of(column), ordered or resolution(len(column.values))
        return cls(column, place_cells(sample.values, ordered, categories), sample)

    def drawn(self, rows: Array) -> "Variable":
        """In those rows, which take each row equally often."""
        cells, ordered = self.cells, resolution(len(rows))
        if cells.ordered not in (0, ordered):
            cells = place_cells(self.sample.values, ordered)
        return Variable(self.column.take(rows), cells)

    @cached_property
    def sample(self) -> Ranked:
        return _sample_of(self.column) if self.placed_from is None else self.placed_from

    @cached_property
    def whole(self) -> Ranked:
        return Ranked.of(self.column)


def _sample_of(column: Column) -> Ranked:
    return Ranked.of(column.take(placing_rows(len(column.values))))
