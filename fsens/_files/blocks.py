"""Chosen columns of one table, or of several side by side, as runs: whole, or a block at a time."""

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from fsens._base.checks import counted
from fsens._data.columns import Column
from fsens._data.labels import cluster_column
from fsens._data.limit import Limit
from fsens._data.runs import Runs, T, random_rows, sample_size
from fsens._files import limits
from fsens._files.ids import as_codes
from fsens._files.table import Table, sort_levels, stack


@dataclass(frozen=True)
class Selection:
    """Some columns of a table, of which `labels` are to be read as categories."""

    table: Table
    columns: tuple[int, ...]
    labels: frozenset[int] = frozenset()

    def read(self) -> list[Column]:
        return self.table.read(self.columns, self.labels)


def as_runs(
    inputs: Sequence[Column], outputs: Sequence[Column], clusters: Column | None = None
) -> Runs:
    numbered = None if clusters is None else cluster_column(clusters.values)
    return Runs(tuple(inputs), tuple(outputs), len(outputs) == 1, numbered)


def refuse_invalid(table: Table, columns: Sequence[Column], first_row: int = 0) -> None:
    """The error of `Runs.valid`, but with places in the file."""
    for column in columns:
        rows = np.flatnonzero(~np.isfinite(column.values))
        if len(rows) == table.rows:
            raise ValueError(
                f"column {column.name!r} of {table.source} has no values{table.if_empty}; "
                "fill it in, or choose another"
            )
        if len(rows):
            count = counted(len(rows), "missing or non-finite value")
            least = "at least " if len(column.values) < table.rows else ""
            raise ValueError(
                f"{table.where(rows + first_row)}: column {column.name!r} has {least}{count}; "
                "pass --on-invalid drop to leave those runs out"
            )


class FileBlocks:
    """The runs of files that are too large for memory. They are read twice: to sample, to count."""

    def __init__(
        self,
        inputs: Selection,
        outputs: Sequence[Selection],
        on_invalid: str,
        clusters: Selection | None = None,
        event: Limit | None = None,
    ) -> None:
        self._event = event
        self._input_count, self._rows = len(inputs.columns), inputs.table.rows
        self._selections = [inputs]
        for more in outputs:
            if more.table is (last := self._selections[-1]).table:
                columns, labels = last.columns + more.columns, last.labels | more.labels
                self._selections[-1] = Selection(last.table, columns, labels)
            else:
                self._selections.append(more)
        self._width = sum(len(selection.columns) for selection in self._selections)
        self._clusters = clusters
        self._levels: dict[int, set[Any]] = {}
        self._sample = self._draw(on_invalid)

    def __len__(self) -> int:
        return self._rows

    def sample(self) -> Runs:
        return self._sample

    def total(self, statistics_of: Callable[[Runs], T]) -> T:
        return reduce(operator.add, map(statistics_of, map(self._runs, self._blocks("drop"))))

    def _draw(self, on_invalid: str) -> Runs:
        """Rows from all over the file, each as likely as any other, so their order is no matter."""
        rows = random_rows(self._rows, sample_size(self._width))
        pieces, first = [], 0
        for block in self._blocks(on_invalid):
            stop = first + len(block[0].values)
            own = rows[np.searchsorted(rows, first) : np.searchsorted(rows, stop)] - first
            pieces.append([column.take(own) for column in block])
            self._collect_levels(block)
            first = stop
        self._sorted = {i: sort_levels(seen) for i, seen in self._levels.items()}
        return self._runs([stack(column) for column in zip(*pieces, strict=True)])

    def _collect_levels(self, block: Sequence[Column]) -> None:
        for i, column in enumerate(block):
            if column.levels is not None:
                self._levels.setdefault(i, set()).update(column.levels)
                if len(self._levels[i]) > limits.MOST_LEVELS:
                    raise ValueError(
                        f"column {column.name!r} has more than {limits.MOST_LEVELS:,} different "
                        f"labels; pass --ignore {column.name!r}"
                    )

    def _runs(self, block: Sequence[Column]) -> Runs:
        levels = self._sorted
        columns = [c.with_levels(levels[i]) if i in levels else c for i, c in enumerate(block)]
        inputs, outputs = columns[: self._input_count], columns[self._input_count : self._width]
        return as_runs(inputs, outputs, *columns[self._width :])

    def _blocks(self, on_invalid: str) -> Iterator[list[Column]]:
        """The blocks of each table, cut so that they hold the same rows."""
        streams = [
            _checked(selection, on_invalid, self._event, 0 if i else self._input_count)
            for i, selection in enumerate(self._selections)
        ]
        if self._clusters is not None:
            streams.append([as_codes(ids)] for (ids,) in _checked(self._clusters, on_invalid))
        held: list[list[Column]] = [[] for _ in streams]
        done = 0
        while done < self._rows:
            held = [block or next(stream) for block, stream in zip(held, streams, strict=True)]
            count = min(len(block[0].values) for block in held)
            yield [column.take(slice(count)) for block in held for column in block]
            held = [
                [replace(c, values=c.values[count:]) for c in block if len(c.values) > count]
                for block in held
            ]
            done += count


def as_events(table: Table, outputs: Sequence[Column], event: Limit | None) -> list[Column]:
    """Only the reader knows which runs left no result. Any other limit is left to the analysis."""
    placed = [replace(c, origin=table.origins.get(c.name, 0)) for c in outputs]
    return list(map(event.of, placed)) if event and event.failed else placed


def _checked(
    selection: Selection, on_invalid: str, event: Limit | None = None, inputs: int = 0
) -> Iterator[list[Column]]:
    """The columns after the first `inputs` are outputs, of which `event` is made."""
    first = 0
    for block in selection.table.blocks(selection.columns, selection.labels):
        if on_invalid != "drop":
            needed = block[:inputs] if event and event.failed else block
            refuse_invalid(selection.table, needed, first)
        yield block[:inputs] + as_events(selection.table, block[inputs:], event)
        first += len(block[0].values)
    raise ValueError(f"{selection.table.source} ends after {first:,} rows; copy it again")
