"""Dask arrays and frames as blocks of runs. Counts travel; the rows stay on their workers.

Rows of x and y are paired by position, however each is partitioned.
"""

import os
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import accumulate, pairwise
from operator import add, call
from typing import Any, TypeAlias

import numpy as np

from fsens._base.arrays import Array
from fsens._base.notes import Note
from fsens._data.columns import Column, Keys, positions
from fsens._data.containers import axis_labels
from fsens._data.dask_sources import Reader, Source, label_source, sources_of
from fsens._data.labels import check_label_count, cluster_column
from fsens._data.names import similar_label_notes
from fsens._data.objects import sorted_levels
from fsens._data.pairing import RowLabels, order_notes, shuffle_notes
from fsens._data.runs import Runs, T, random_rows, read_runs, sample_size

Levels: TypeAlias = tuple[Any, ...] | None
Work: TypeAlias = Callable[[int, Runs, Array | None], Any]

_FAN_IN = 8  # blocks' statistics added by one task


class DaskBlocks:
    """The rows of x and y, cut wherever a partition of either ends."""

    def __init__(
        self,
        x: Any,
        y: Any,
        names: Sequence[str] | None,
        categorical: Keys | None,
        clusters: Any = None,
    ) -> None:
        inputs, outputs = list(sources_of(x, "x")), list(sources_of(y, "y"))
        empty = (
            {name: np.empty(0) for source in sources for name in source.raw.names}
            for sources in (inputs, outputs)
        )
        flat = len(outputs) == 1 and outputs[0].raw.flat
        self._header = replace(read_runs(next(empty), next(empty), names), flat_output=flat)
        everything = [column.name for column in self._header.columns]
        labelled = () if categorical is None else positions(categorical, everything, "categorical")
        self._sources, first = inputs + outputs, 0
        for source in self._sources:
            source.labelled = [i for i in range(len(source.raw.names)) if first + i in labelled]
            first += len(source.raw.names)
        self._has_clusters = clusters is not None
        if self._has_clusters:
            self._sources.append(label_source(clusters))
        self._on_invalid = "raise"
        self._edges: list[list[int]] = []  # of each source's partitions
        self._bounds: list[int] = []  # of the blocks

    @property
    def names(self) -> tuple[str, ...]:
        return self._header.names

    def survey(self, on_invalid: str) -> list[Note]:
        """Find the length of each partition and the levels of each category, reading if need be.

        Returns the notes on rows that may not belong together, and on labels.
        """
        import dask

        self._on_invalid = on_invalid
        found = dask.compute(*map(_surveys, self._sources), traverse=False)
        levels = [
            _all_levels(column)
            for surveys in found
            for column in zip(*(survey.levels for survey in surveys), strict=True)
        ]
        columns = map(_with_levels, self._header.columns, levels)
        self._header = _with_columns(self._header, list(columns))
        edges = [list(accumulate((s.length for s in surveys), initial=0)) for surveys in found]
        if self._has_clusters:
            check_label_count(edges[-1][-1], edges[0][-1])
        for source, edge in zip(self._sources, edges, strict=True):
            if edge[-1] != edges[0][-1]:
                raise ValueError(
                    f"{self.names[0]!r} has {edges[0][-1]} rows and {source.raw.names[0]!r} has "
                    f"{edge[-1]}; give x and y one row for each run"
                )
        self._edges = edges
        self._bounds = sorted({row for edge in edges for row in edge})
        parts = [source.what for source in self._sources]
        shuffles = (source.shuffles for source in self._sources)
        rows = zip(parts, map(_all_row_labels, found), strict=True)
        notes = shuffle_notes(zip(parts, shuffles, strict=True)) or order_notes(rows)
        return [*notes, *similar_label_notes(self._header.columns)]

    def __len__(self) -> int:
        return self._bounds[-1]

    def sample(self) -> Runs:
        size = min(len(self), sample_size(len(self._header.columns)))
        parts = self._sum(partial(_draw, len(self), size, self._on_invalid)) if size else []
        columns = [
            replace(column, values=np.concatenate([column.values, *(p[i] for p in parts)]))
            for i, column in enumerate(self._header.columns)
        ]
        sample = _with_columns(self._header, columns)
        if self._has_clusters and parts:
            return replace(sample, clusters=cluster_column(np.concatenate([p[-1] for p in parts])))
        return sample

    def total(self, statistics_of: Callable[[Runs], T]) -> T:
        total: T = self._sum(partial(_block_statistics, statistics_of))
        return total

    def _sum(self, work: Work) -> Any:
        """The sum of `work(first row, block, labels of clusters)` over the blocks."""
        calls = []
        for start, stop in pairwise(self._bounds):
            pieces: list[Any] = []
            for source, edge in zip(self._sources, self._edges, strict=True):
                i = bisect_right(edge, start) - 1
                if not source.is_lazy:
                    rows = [column.take(slice(start, stop)) for column in source.columns]
                    pieces += _Held(rows), 0
                else:
                    pieces += source.partitions[i].key, start - edge[i]
            calls.append((start, stop, *pieces))
        readers = [source.reader if source.is_lazy else _Held.read for source in self._sources]
        function = partial(_on_block, work, self._header, self._has_clusters, readers)
        return _delayed_sum(function, calls, self._sources).compute()


class _Held:
    """Columns inside a task, where Dask would search a list for keys."""

    def __init__(self, columns: list[Column]) -> None:
        self._columns = columns

    def read(self) -> list[Column]:
        return self._columns


@dataclass(frozen=True)
class _Survey:
    """What must be known of a partition before the blocks are cut."""

    length: int
    levels: list[Levels]
    row_labels: RowLabels | None


def _surveys(source: Source) -> Any:
    """A `_Survey` of each partition; delayed, if they must be read for that."""
    if not source.is_lazy:
        return _survey(lambda _: source.columns, source.partitions[0])
    if source.lengths is not None and not source.labelled:
        return [_Survey(length, [None] * len(source.raw.names), None) for length in source.lengths]
    calls = [(partition.key,) for partition in source.partitions]
    return _delayed_sum(partial(_survey, source.reader), calls, [source])


def _survey(read: Reader, partition: Any) -> list[_Survey]:
    columns, row_labels = read(partition), RowLabels.of(axis_labels(partition, 0))
    levels = [column.levels for column in columns]
    return [_Survey(len(columns[0].values), levels, row_labels)]  # they add by joining


def _all_levels(each_partition: Sequence[Levels]) -> Levels:
    return sorted_levels({level for levels in each_partition for level in levels or ()}) or None


def _all_row_labels(surveys: Sequence[_Survey]) -> RowLabels | None:
    known = [survey.row_labels for survey in surveys if survey.row_labels is not None]
    return reduce(add, known) if len(known) == len(surveys) else None


def _with_levels(column: Column, levels: Levels) -> Column:
    """`column` with its codes counted in `levels`, which the whole table shares."""
    if levels is None or column.levels == levels:
        return column
    own = column.as_categories()
    if strangers := set(own.levels or ()) - set(levels):
        raise ValueError(
            f"{column.name!r} holds labels in some partitions and {min(strangers, key=str)!r} in "
            "another; give it one type"
        )
    return own.with_levels(levels)


def _with_columns(header: Runs, columns: Sequence[Column]) -> Runs:
    d = len(header.inputs)
    return replace(header, inputs=tuple(columns[:d]), outputs=tuple(columns[d:]))


def _on_block(
    work: Work,
    header: Runs,
    has_clusters: bool,
    readers: Sequence[Reader],
    start: int,
    stop: int,
    *pieces: Any,
) -> Any:
    columns = [
        column.take(slice(offset, offset + stop - start))
        for read, partition, offset in zip(readers, pieces[::2], pieces[1::2], strict=True)
        for column in read(partition)
    ]
    width = len(header.columns) + has_clusters
    if len(columns) != width or any(len(c.values) != stop - start for c in columns):
        raise ValueError(
            f"the partition at row {start} has not the size that Dask gave for it; mend the "
            "collection's chunks or meta, or persist it if it changes when computed again"
        )
    labels = columns.pop().values if has_clusters else None
    columns = [
        _with_levels(replace(column, name=like.name), like.levels)
        for column, like in zip(columns, header.columns, strict=True)
    ]
    block = _with_columns(header, columns)
    if labels is not None:  # numbered within this block alone
        block = replace(block, clusters=cluster_column(labels))
    return work(start, block, labels)


def _draw(
    n: int, size: int, on_invalid: str, start: int, block: Runs, labels: Array | None
) -> list[list[Array]]:
    """The block's share of a random sample, which does not depend on the partitions."""
    if on_invalid != "drop":
        block.valid(on_invalid, start)  # only here are the true row numbers known
    rows = random_rows(n, size)
    rows = rows[np.searchsorted(rows, start) : np.searchsorted(rows, start + len(block))] - start
    share = [column.values[rows] for column in block.columns]
    if labels is not None:
        share.append(_as_objects(labels[rows]))
    return [share]  # shares add by joining


def _as_objects(labels: Array) -> Array:
    """Partitions differ in type where only some lack labels, and joining them must not round."""
    return labels.astype(object) if labels.dtype.kind in "iuf" else labels


def _block_statistics(
    statistics_of: Callable[[Runs], T], _start: int, block: Runs, _labels: Array | None
) -> T:
    return statistics_of(block)


def _delayed_sum(
    function: Callable[..., Any], calls: Sequence[tuple[Any, ...]], sources: Sequence[Source]
) -> Any:
    """The results of the calls, whose arguments may be keys of partitions, added in a fixed tree.

    One layer holds all the tasks. With a `dask.delayed` for each, the time to cull the graph would
    grow as the square of their number.
    """
    from dask.delayed import Delayed
    from dask.highlevelgraph import HighLevelGraph

    token = os.urandom(16).hex()
    name, shared = f"fsens-sum-{token}", f"fsens-function-{token}"
    tasks: dict[Any, Any] = {
        (f"fsens-block-{token}", i): (call, shared, *own) for i, own in enumerate(calls)
    }
    keys = list(tasks)
    tasks[shared] = function  # travels once to each worker
    while len(keys) > 1:
        groups = [keys[i : i + _FAN_IN] for i in range(0, len(keys), _FAN_IN)]
        keys = [(name, len(tasks) + i) for i in range(len(groups))]
        tasks.update((key, (_add, *group)) for key, group in zip(keys, groups, strict=True))
    collections = [source.partitions[0] for source in sources if source.is_lazy]
    return Delayed(keys[0], HighLevelGraph.from_collections(name, tasks, collections), layer=name)


def _add(*terms: Any) -> Any:
    return reduce(add, terms)
