"""A model's batches as blocks of runs, for an analysis."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from itertools import chain
from operator import add

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.thread_limit import inherited_thread_count
from fsens._data.columns import Column, Keys, positions
from fsens._data.runs import Runs, T, sample_size
from fsens._inputs import Inputs
from fsens._inputs.joint import sample_columns
from fsens._model.batch import Batch
from fsens._model.copying import copy_into
from fsens._model.outputs import OutputLayout


class ModelBlocks:
    """A model's batches, whose sizes depend on timing, as blocks whose size does not.

    The first block is the sample, since the first rows of a design stand for the whole.
    """

    def __init__(
        self,
        batches: Iterator[tuple[Array, Batch]],
        inputs: Inputs,
        outputs: tuple[str, ...] | None,
        n: int,
        categorical: Keys | None,
    ) -> None:
        first = next(batches)
        self._inputs, self._n = inputs, n
        self._layout = OutputLayout(outputs or first[1].layout.names, first[1].layout.flat)
        names = [*inputs.names, *self._layout.names]
        labelled = () if categorical is None else positions(categorical, names, "categorical")
        self._blocks = _recut(chain([first], batches), n, len(names), sample_size(len(names)))
        self._levels: dict[int, tuple[float, ...]] = {}
        self._first = next(self._blocks)
        columns = self.sample().columns
        # Labels too rare to be in the sample share one last level.
        rare = (np.inf,) if len(self._first[0]) < n else ()
        for i in labelled:
            if columns[i].levels is None:
                self._levels[i] = (*(columns[i].as_categories().levels or ()), *rare)

    def __len__(self) -> int:
        return self._n

    def sample(self) -> Runs:
        return self._runs(*self._first)

    def total(self, statistics_of: Callable[[Runs], T]) -> T:
        blocks = chain([self._first], self._blocks)
        total: T = reduce(add, (statistics_of(self._runs(*block)) for block in blocks))
        return total

    def _runs(self, block: Floats, is_finite: bool) -> Runs:
        d = len(self._inputs)
        outputs = map(Column, self._layout.names, block[:, d:].T)
        columns = [*sample_columns(self._inputs, block[:, :d]), *outputs]
        for i, levels in self._levels.items():
            columns[i] = _labelled(columns[i], levels)
        return Runs(tuple(columns[:d]), tuple(columns[d:]), self._layout.flat, is_finite=is_finite)


def _recut(
    batches: Iterator[tuple[Array, Batch]], n: int, width: int, size: int
) -> Iterator[tuple[Floats, bool]]:
    """Inputs and outputs side by side, `size` rows at a time, and whether all are finite.

    Each block after the second overwrites the one before, since fresh memory is slow to touch.
    """
    block = np.empty((0, width))
    filled, is_finite = 0, True
    for x, batch in batches:
        used = 0
        while used < len(x):
            if filled == len(block):
                start, filled, is_finite = batch.start + used, 0, True
                rest = min(size, n - start)
                block = block[:rest] if start > size else np.empty((rest, width), order="F")
            count = min(len(x) - used, len(block) - filled)
            target, rows = block[filled : filled + count], slice(used, used + count)
            threads = inherited_thread_count()
            is_finite &= copy_into(target[:, : x.shape[1]], x[rows], threads)
            is_finite &= copy_into(target[:, x.shape[1] :], batch.y[rows], threads)
            used, filled = used + count, filled + count
            if filled == len(block):
                if batch.start + used == n:
                    next(batches, None)  # closes the store and the progress bar
                yield block, is_finite


def _labelled(column: Column, levels: tuple[float, ...]) -> Column:
    known = np.array([*levels, np.nan])
    codes = np.searchsorted(known[:-1], column.values)
    codes = np.where(known[codes] == column.values, codes, len(levels) - 1)
    return replace(
        column, values=np.where(np.isfinite(column.values), codes, np.nan), levels=levels
    )
