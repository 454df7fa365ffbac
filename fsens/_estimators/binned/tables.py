"""The sums of the powers of each output in each cell of each input. They add over blocks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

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
class Scaled:
    """An output as gain * values - offset, whose powers neither overflow nor cancel."""

    values: Floats
    gain: float = 1
    offset: float = 0

    def add_powers(self, cells: Array, rows: slice, sums: Floats, threads: int) -> float:
        return add_powers(cells, self.values[rows], self.gain, self.offset, sums, isa(), threads)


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


class Summation:
    """Sums some runs. It saves a pass if it can watch the copula find the same cells."""

    def __init__(
        self, inputs: Sequence[Column], axes: Sequence[Cells], ys: Sequence[Scaled], threads: int
    ) -> None:
        self._inputs, self._axes, self._ys, self._threads = inputs, axes, ys, threads
        size = max((axis.size for axis in axes), default=0)
        self._sums = PowerSums(_no_sums(len(ys), len(axes), size), np.zeros(len(ys)))
        self._done = np.zeros(len(inputs), dtype=np.int64)  # the rows of each input

    def observe(self, columns: Sequence[Column], cells: Array, rows: int) -> None:
        """Takes the leading columns, as far as they are inputs that follow each other here too."""
        first = next((k for k, own in enumerate(self._inputs) if own is columns[0]), None)
        if first is not None:
            self._add(first, columns, cells, rows)

    def _add(self, first: int, columns: Sequence[Column], cells: Array, rows: int) -> None:
        start, stop = int(self._done[first]), first
        for column, own in zip(columns, self._inputs[first:], strict=False):
            if column is not own or self._done[stop] != start or start == len(own.values):
                break
            stop += 1
        for o, y in enumerate(self._ys if stop > first else ()):
            sums, part = self._sums.cells[o, first:stop], slice(start, start + rows)
            fourth = y.add_powers(cells[: stop - first], part, sums, self._threads)
            self._sums.fourth[o] += fourth if first == 0 else 0
        self._done[first:stop] += rows

    def finish(self) -> PowerSums:
        """Makes a pass of its own for each stretch of inputs that it has not seen."""
        edges = np.flatnonzero(np.diff(self._done == 0, prepend=False, append=False))
        for first, stop in edges.reshape(-1, 2).tolist():
            columns = self._inputs[first:stop]
            for cells, rows in cell_blocks(columns, self._axes[first:stop], self._threads):
                self._add(first, columns, cells, rows)
        return self._sums


def table_by_folds(column: Column, axis: Cells, y: Scaled, labels: Array) -> CellTable:
    """Each cluster goes whole into one fold. They are dealt at random: designs are periodic."""
    clusters = int(labels.max()) + 1
    count = min(clusters, _MOST_FOLDS, 2**16 // axis.size)
    first_cell = (np.random.default_rng(0).permutation(clusters) % count * axis.size)[labels]
    sums, start = _no_sums(1, count * axis.size), 0
    for cells, rows in cell_blocks([column], [axis], 1):
        own = slice(start, start + rows)
        y.add_powers((cells[:, :rows] + first_cell[own]).astype(np.uint16), own, sums, 1)
        start += rows
    return CellTable.of(sums.reshape(count, axis.size, POWERS), axis)


def _no_sums(*shape: int) -> Floats:
    """Aligned so that no cell spans two lines of the cache, which would slow each addition."""
    size = math.prod(shape) * POWERS
    spare = np.zeros(size + POWERS)
    skipped = -spare.ctypes.data // spare.itemsize % POWERS
    return spare[skipped : skipped + size].reshape(*shape, POWERS)
