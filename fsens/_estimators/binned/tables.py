"""The sums of the powers of each output in each cell of each input. They add over blocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import is_

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.runtime import isa
from fsens._data.columns import Column
from fsens._estimators.copula.cells import Cells
from fsens._estimators.copula.counts import cell_blocks
from fsens._kernels.moments import add_powers

POWERS = 4
_MOST_FOLDS = 64  # the variance between so many is known to 18%


@dataclass(frozen=True)
class PowerSums:
    cells: Floats  # (outputs, inputs, cells, POWERS): the sums of y^0 to y^3
    fourth: Floats  # (outputs,): the sum of y^4

    def __add__(self, other: "PowerSums") -> "PowerSums":
        return PowerSums(self.cells + other.cells, self.fourth + other.fourth)


@dataclass(frozen=True)
class CellTable:
    """One input and one output, without the cells that hold no run."""

    folds: Floats  # (POWERS, folds, cells); independent runs make one fold
    ordered: int  # so many cells lie side by side, and the rest stand alone

    @classmethod
    def of(cls, sums: Floats, axis: Cells) -> "CellTable":
        """From sums of shape (folds, cells, POWERS)."""
        is_held: Array = sums[..., 0].sum(axis=0) > 0
        return cls(np.moveaxis(sums, -1, 0)[..., is_held], int(is_held[: axis.ordered].sum()))

    @property
    def total(self) -> Floats:
        return np.asarray(self.folds.sum(axis=1))

    @property
    def is_clustered(self) -> bool:
        return len(self.folds[0]) > 1


class Summation:
    """Sums some runs. It saves a pass if it can watch the copula find the same cells."""

    def __init__(
        self, inputs: Sequence[Column], axes: Sequence[Cells], ys: Sequence[Floats], threads: int
    ) -> None:
        self._inputs, self._axes, self._ys, self._threads = inputs, axes, ys, threads
        size = max((axis.size for axis in axes), default=0)
        self._sums = PowerSums(np.zeros((len(ys), len(axes), size, POWERS)), np.zeros(len(ys)))
        self._done = 0

    def observe(self, columns: Sequence[Column], cells: Array, rows: int) -> None:
        count, own = len(self._inputs), slice(self._done, self._done + rows)
        has_inputs = len(columns) >= count and all(map(is_, columns, self._inputs))
        if has_inputs and self._done < len(self._ys[0]):
            for o, y in enumerate(self._ys):
                sums = self._sums.cells[o]
                self._sums.fourth[o] += add_powers(
                    cells[:count], y[own], sums, isa(), self._threads
                )
            self._done += rows

    def finish(self) -> PowerSums:
        if self._inputs and not self._done:
            for cells, rows in cell_blocks(self._inputs, self._axes, self._threads):
                self.observe(self._inputs, cells, rows)
        return self._sums


def table_by_folds(column: Column, axis: Cells, y: Floats, labels: Array) -> CellTable:
    """Each cluster goes whole into one fold. They are dealt at random: designs are periodic."""
    clusters = int(labels.max()) + 1
    count = min(clusters, _MOST_FOLDS, 2**16 // axis.size)
    first_cell = (np.random.default_rng(0).permutation(clusters) % count * axis.size)[labels]
    sums, start = np.zeros((1, count * axis.size, POWERS)), 0
    for cells, rows in cell_blocks([column], [axis], 1):
        own = slice(start, start + rows)
        add_powers((cells[:, :rows] + first_cell[own]).astype(np.uint16), y[own], sums, isa(), 1)
        start += rows
    return CellTable.of(sums.reshape(count, axis.size, POWERS), axis)
