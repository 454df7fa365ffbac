"""The collections that make up x and y when one is of Dask, and how their partitions are read."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from fsens._base.cached import cached_property
from fsens._data.columns import Column, check_names, read_raw_columns
from fsens._data.containers import RawColumns, split_columns
from fsens._data.labels import NAME, read_labels
from fsens._data.pairing import named_parts, unordered_shuffles

Reader: TypeAlias = Callable[[Any], list[Column]]


def holds_dask(data: Any) -> bool:
    """Whether `data` is a Dask array, frame or series, or a dict with one among its columns."""
    parts = data.values() if isinstance(data, Mapping) else [data]
    return any(hasattr(part, "to_delayed") and hasattr(part, "_meta") for part in parts)


@dataclass
class Source:
    """Some columns of the runs: one Dask collection, or data in memory as one partition."""

    what: str  # for messages
    raw: RawColumns  # with no rows, if it is lazy
    read: Callable[[Sequence[int], Any], list[Column]]  # takes `labelled` and a partition
    partitions: list[Any]
    is_lazy: bool = False
    lengths: list[int] | None = None  # if they are known without reading
    labelled: list[int] = field(default_factory=list)  # the columns declared as categories

    @property
    def reader(self) -> Reader:
        return partial(self.read, self.labelled)

    @cached_property
    def columns(self) -> list[Column]:
        """Those of data in memory."""
        return self.reader(self.partitions[0])

    @property
    def shuffles(self) -> frozenset[str]:
        return unordered_shuffles(self.partitions[0].dask) if self.is_lazy else frozenset()


def sources_of(data: Any, argument: str) -> Iterator[Source]:
    names = list(data) if isinstance(data, Mapping) and data else [None]
    parts = list(named_parts(data, argument)) or [(argument, data)]
    for name, (what, part) in zip(names, parts, strict=True):
        split = partial(_split, argument, name)
        yield _source(part, what, split, partial(_read, argument, split, not holds_dask(part)))


def label_source(clusters: Any) -> Source:
    return _source(clusters, NAME, lambda _: RawColumns([NAME], []), _read_labels)


def _source(
    data: Any,
    what: str,
    split: Callable[[Any], RawColumns],
    read: Callable[[Sequence[int], Any], list[Column]],
) -> Source:
    if isinstance(data, Mapping) or not holds_dask(data):
        return Source(what, split(data), read, [data])
    lengths = None
    if hasattr(data, "chunks"):
        if data.ndim not in (1, 2) or np.isnan(data.shape[1:]).any():
            raise ValueError(f"{what} has shape {data.shape}; reshape it to (runs, columns)")
        data = data.rechunk({1: -1}) if data.ndim == 2 else data
        empty = np.empty((0, *data.shape[1:]), data.dtype)
        if data.dtype.kind in "fiu" and not np.isnan(data.shape[0]):
            lengths = list(data.chunks[0])
    else:
        empty = data._meta
    read((), empty)  # a type that cannot be read is refused before anything is computed
    # Unoptimised, so that x and y share their tasks. Two runs of a shuffle would pair wrong rows.
    partitions = data.to_delayed(optimize_graph=False)
    partitions = list(partitions.ravel()) if isinstance(partitions, np.ndarray) else partitions
    return Source(what, split(empty), read, partitions, True, lengths)


def _split(argument: str, name: Any, partition: Any) -> RawColumns:
    raw = split_columns(partition if name is None else {name: partition}, argument)
    check_names(raw.names, argument)
    return raw


def _read(
    argument: str,
    split: Callable[[Any], RawColumns],
    is_whole: bool,
    labelled: Sequence[int],
    partition: Any,
) -> list[Column]:
    return read_raw_columns(split(partition), argument, labelled, may_shift=is_whole)


def _read_labels(_labelled: Sequence[int], partition: Any) -> list[Column]:
    """The labels as they are. Only those of the sample are numbered, so no list of all is made."""
    return [Column(NAME, read_labels(partition))]
