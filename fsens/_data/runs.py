"""A table of model runs: inputs and outputs side by side, one row for each run."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Protocol, TypeVar

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.checks import listing
from fsens._base.runtime import steps
from fsens._data.columns import Column, Key, check_names, positions, read_raw_columns
from fsens._data.containers import split_columns
from fsens._data.labels import check_label_count, cluster_column, read_labels

T = TypeVar("T")


class InvalidRuns(Exception):
    """A kernel met NaN or infinity. `Runs.valid` then says where, or drops those runs."""


@dataclass(frozen=True)
class Runs:
    inputs: tuple[Column, ...]
    outputs: tuple[Column, ...]
    flat_output: bool  # y was 1-D, so the result has no axis for outputs
    clusters: Column | None = None  # rows with equal values are not independent
    is_finite: bool = False  # the source has checked every value already
    weights: Floats | None = None  # finite, and not negative

    def __len__(self) -> int:
        return len(self.inputs[0].values)

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.inputs + self.outputs

    @property
    def checked(self) -> tuple[Column, ...]:
        """The columns in which a gap makes a run invalid."""
        return self.columns if self.clusters is None else (*self.columns, self.clusters)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.inputs)

    def take(self, rows: Array | slice) -> "Runs":
        return replace(
            self,
            inputs=tuple(column.take(rows) for column in self.inputs),
            outputs=tuple(column.take(rows) for column in self.outputs),
            clusters=None if self.clusters is None else self.clusters.take(rows),
            weights=None if self.weights is None else self.weights[rows],
        )

    def is_complete(self) -> bool:
        if self.is_finite:
            return True
        stripes = steps(len(self), 2**13)  # the columns of a C-ordered stripe are read from cache
        return all(np.isfinite(c.values[rows]).all() for rows in stripes for c in self.checked)

    def valid(self, on_invalid: str, first_row: int = 0) -> "Runs":
        """The runs with no NaN or infinity, which is an error unless they may be dropped."""
        if self.is_complete():
            return self
        keep = np.ones(len(self), dtype=bool)
        for column in self.checked:
            finite = np.isfinite(column.values)
            if on_invalid != "drop" and not finite.all():
                rows = np.flatnonzero(~finite)
                raise ValueError(
                    f"{column.name!r} has {len(rows)} missing or non-finite values (rows "
                    f"{listing(rows[:6] + first_row)}); "
                    'pass on_invalid="drop" to leave those runs out'
                )
            keep &= finite
        return self.take(keep)


class Blocks(Protocol):
    """Runs that are never all in memory: a model's batches, a large file, Dask's partitions.

    Every block has the same columns, with the same levels. Blocks may hold invalid runs.
    """

    def __len__(self) -> int:
        """The number of runs."""

    def sample(self) -> Runs:
        """About `sample_size` runs that stand for the whole, or all if there are no more."""

    def total(self, statistics_of: Callable[[Runs], T]) -> T:
        """The statistics of all blocks, added with + in a fixed order. The function pickles."""


def sample_size(columns: int) -> int:
    """How many runs of that width to hold in memory: about 64 MiB, and enough to place cells."""
    return min(2**20, max(2**14, 2**23 // columns))


@lru_cache(maxsize=2)
def random_rows(n: int, size: int) -> Array:
    """`size` of n rows, or all, in rising order and the same at every call.

    They are drawn freely: a stride would resonate with some designs, and one row from each stretch
    would hide repeats that lie side by side.
    """
    rng = np.random.default_rng(0)
    if n <= 4 * size:
        rows = np.sort(rng.permutation(n)[:size])
    else:  # not Generator.choice, which would permute all n up to 50 times `size`
        rows = np.sort(rng.integers(n, size=size + size // 4 + 20))
        rows = rows[np.diff(rows, prepend=-1) > 0]
        rows = np.delete(rows, rng.permutation(len(rows))[size:])
    rows.flags.writeable = False
    return rows


def read_runs(
    x: Any,
    y: Any,
    names: Sequence[str] | None = None,
    categorical: Key | Iterable[Key] | None = None,
    clusters: Any = None,
) -> Runs:
    """The user's `x` and `y` as runs, which may still hold invalid values."""
    raw_x, raw_y = split_columns(x, "x"), split_columns(y, "y")
    d = len(raw_x.names)
    if names is not None:
        raw_x = replace(raw_x, names=_read_names(names, d))
    every_name = raw_x.names + raw_y.names
    labelled = () if categorical is None else positions(categorical, every_name, "categorical")
    inputs = read_raw_columns(raw_x, "x", labelled, may_shift=True)
    outputs = read_raw_columns(raw_y, "y", [i - d for i in labelled], may_shift=True)
    rows, output_rows = len(inputs[0].values), len(outputs[0].values)
    if rows != output_rows:
        turned = "; x may need transposing" if d == output_rows else ""
        raise ValueError(
            f"x has {rows} rows and y has {output_rows}; give both one row for each run{turned}"
        )
    runs = Runs(tuple(inputs), tuple(outputs), raw_y.flat)
    if clusters is None:
        return runs
    labels = read_labels(clusters)
    check_label_count(len(labels), rows)
    return replace(runs, clusters=cluster_column(labels))


def _read_names(names: Sequence[str], columns: int) -> list[str]:
    labels = [names] if isinstance(names, str) else [str(name) for name in names]
    if len(labels) != columns:
        raise ValueError(
            f"names has {len(labels)} entries and x has {columns} columns; name each once, "
            "and give x one row for each run"
        )
    check_names(labels, "names")
    return labels
