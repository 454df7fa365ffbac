"""The sums of the powers of each output in each cell of each input. They add over blocks."""

import math
from dataclasses import dataclass

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.cached import cached_property
from fsens._base.runtime import isa
from fsens._data.columns import Column
from fsens._estimators.copula.cells import Cells
from fsens._estimators.copula.counts import cell_blocks
from fsens._kernels.moments import add_powers

POWERS = 4
_MOST_FOLDS = 64  # the variance between so many is known to 18%


@dataclass(frozen=True)
class Scaled:
    """An output as gain * values - offset, whose powers neither overflow nor cancel."""

    values: Array
    gain: float = 1
    offset: float = 0

    def add_powers(self, cells: Array, rows: slice, sums: Floats, threads: int) -> float:
        values = np.ascontiguousarray(self.values[rows], np.float64)
        return add_powers(cells, values, self.gain, self.offset, sums, isa(), threads)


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

    @cached_property
    def total(self) -> Floats:
        return np.asarray(self.folds.sum(axis=1))

    @property
    def is_clustered(self) -> bool:
        return len(self.folds[0]) > 1


def table_by_folds(column: Column, axis: Cells, y: Scaled, labels: Array) -> CellTable:
    """Each cluster goes whole into one fold. They are dealt at random: designs are periodic."""
    clusters = int(labels.max()) + 1
    count = min(clusters, _MOST_FOLDS, 2**16 // axis.size)
    first_cell = (np.random.default_rng(0).permutation(clusters) % count * axis.size)[labels]
    sums = zero_sums(1, count * axis.size)
    for rows, cells in cell_blocks([column], [axis], 1):
        own = cells[:, : rows.stop - rows.start] + first_cell[rows]
        y.add_powers(own.astype(np.uint16), rows, sums, 1)
    return CellTable.of(sums.reshape(count, axis.size, POWERS), axis)


def zero_sums(*shape: int) -> Floats:
    """Aligned so that no cell spans two lines of the cache, which would slow each addition."""
    size = math.prod(shape) * POWERS
    spare = np.zeros(size + POWERS)
    skipped = -spare.ctypes.data // spare.itemsize % POWERS
    return spare[skipped : skipped + size].reshape(*shape, POWERS)
