"""Signs that the rows of x and y, which are paired by position, do not belong together."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fsens._base.notes import Note
from fsens._data.containers import axis_labels

_WRAP = 2**64


@dataclass(frozen=True)
class RowLabels:
    """A digest of the labels of consecutive rows. Those of partitions add, in their order."""

    count: int
    content: int  # the sum of their hashes, which ignores their order
    order: int  # the sum of each hash times its position

    @classmethod
    def of(cls, index: Any) -> "RowLabels | None":
        if index is None:
            return None
        from pandas.util import hash_pandas_object

        try:
            hashes = hash_pandas_object(index, index=False).to_numpy()
        except (TypeError, ValueError):  # labels that pandas cannot hash tell nothing
            return None
        weighted = hashes * np.arange(len(hashes), dtype=np.uint64)
        return cls(len(hashes), int(hashes.sum()), int(weighted.sum()))

    def __add__(self, other: "RowLabels") -> "RowLabels":
        return RowLabels(
            self.count + other.count,
            (self.content + other.content) % _WRAP,
            (self.order + other.order + self.count * other.content) % _WRAP,
        )


def pairing_notes(**arguments: Any) -> list[Note]:
    """A note if two of the arguments, or their columns, have the same index in another order."""
    indexes = [
        (what, index)
        for argument, data in arguments.items()
        for what, part in named_parts(data, argument)
        if (index := axis_labels(part, 0)) is not None
    ]
    if all(index.equals(indexes[0][1]) for _, index in indexes[1:]):
        return []
    return order_notes((what, RowLabels.of(index)) for what, index in indexes)


def named_parts(data: Any, argument: str) -> Iterator[tuple[str, Any]]:
    """The parts of `data` whose rows may each have an order of their own, and what to call them."""
    if isinstance(data, Mapping):
        yield from ((f"{argument}[{name!r}]", column) for name, column in data.items())
    else:
        yield argument, data


def order_notes(parts: Iterable[tuple[str, RowLabels | None]]) -> list[Note]:
    seen: dict[int, tuple[str, int]] = {}
    for what, labels in parts:
        if labels is not None:
            first, order = seen.setdefault(labels.content, (what, labels.order))
            if order != labels.order:
                text = (
                    f"{first} and {what} have the same row labels in another order. Their rows "
                    "were paired by position, so the result is wrong if the labels tell which "
                    "belong together. If they do, call sort_index() on each first."
                )
                return [Note(text, "row_pairing")]
    return []


def shuffle_notes(parts: Iterable[tuple[str, frozenset[str]]]) -> list[Note]:
    """A note unless all parts come out of the very same shuffles of Dask."""
    (first, shuffles), *others = parts
    return [
        Note(
            f"{first} and {what} do not come out of the same Dask shuffle (a merge, sort or "
            "set_index), and each shuffle leaves the rows in another order. They were paired by "
            "position, so the result is wrong unless both were then sorted by a unique key. Pass "
            "columns of one frame, without .values, to_dask_array or compute, or persist it first.",
            "row_pairing",
        )
        for what, its_shuffles in others
        if its_shuffles != shuffles
    ][:1]


def unordered_shuffles(graph: Any) -> frozenset[str]:
    """The shuffles in a Dask graph that emit rows as they happen to arrive: on disk, or by P2P."""
    names = {
        str(key[0] if isinstance(key, tuple) else key)
        for layer in graph.layers.values()
        if layer.is_materialized()  # the others are blockwise, and slow to list
        for key in layer
    }
    prefixes = ["shuffle-transfer-", "hash-join-transfer-"]
    if any(name.startswith("zpartd-") for name in names):  # or its output is persisted
        prefixes.append("diskshuffle-")
    return frozenset(name for name in names if name.startswith(tuple(prefixes)))
