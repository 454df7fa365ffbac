"""What every reader gives: named columns, read on demand, and where each row came from."""

import re
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fsens._base.arrays import Array
from fsens._base.checks import listing
from fsens._base.notes import Note
from fsens._data.columns import Column, read_raw_columns
from fsens._data.containers import split_columns
from fsens._data.fields import Field
from fsens._data.names import name_key as name_key
from fsens._files.limits import check_shape

EXACT = 2**53  # the whole numbers of a binary file may have more digits than a double
_WIDE = 2**40  # over such a range, rounding to doubles moves a value by less than 1e-8 of it
_FLOATS = (np.dtype(np.float64), np.dtype(np.float32))


@dataclass(frozen=True, kw_only=True)
class Hints:
    """What the user said about a file. None leaves it to the reader to find out."""

    delimiter: str | None = None  # " " is any run of blanks
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None  # the line of the names, from 1; 0 for none
    sheet: str | None = None
    missing: tuple[str, ...] = ()  # more spellings of a missing value
    names: tuple[str, ...] = ()  # columns that were asked for, which help to find the header
    run: str | None = None  # what numbers the runs
    failures: bool = False  # a solver wrote it, so words such as "failed" are missing values
    short_rows: bool = False  # a line that was cut short is an invalid run, not an error
    threads: int | None = None


class Table(ABC):
    """A file of runs. A fault in a column is an error only once that column is read."""

    def __init__(self, source: str, names: Sequence[str], rows: int) -> None:
        check_shape(source, 0, len(names))
        self.source = source
        self.names = tuple(name or f"x{i + 1}" for i, name in enumerate(names))
        self.named = any(names)
        self.rows = rows
        self.notes: list[Note] = []
        self.if_empty = ""  # why a whole column may have no values
        self.long_names: dict[str, str] = {}  # of columns whose names are codes
        self.origins: dict[str, int] = {}  # what was taken from a column of large whole numbers
        self.fields: list[Field] = []  # the variables that the columns are the cells of
        self.run_numbers: int | None = None  # the column that is known to only number the runs
        self.added = 0  # how many of the last columns come from metadata or the names of folders
        self.has_default_index = False  # pandas' 0, 1, 2, ..., which may say nothing of the runs
        self.are_chains = False  # the rows are the draws of one Markov chain after another

    @abstractmethod
    def _stored(self, columns: Sequence[int]) -> Iterator[Iterable[Any]]:
        """`columns`, some rows at a time, in the form that `_column` takes."""

    def blocks(self, columns: Sequence[int], labels: Collection[int]) -> Iterator[list[Column]]:
        """`columns`, some rows at a time, with `labels` as categories. Levels vary by block."""
        for stored in self._stored(columns):
            pairs = zip(columns, stored, strict=True)
            yield [self._column(self.names[i], array, i in labels) for i, array in pairs]

    def read(self, columns: Sequence[int], labels: Collection[int] = ()) -> list[Column]:
        check_shape(self.source, self.rows, len(columns))
        found = [stack(pieces) for pieces in zip(*self.blocks(columns, labels), strict=True)]
        # The origin that suited the first block would merge small values in a later one.
        shifted = (c for c in found if self.origins.get(c.name))
        far = {c.name: 0 for c in shifted if (abs(c.values) > EXACT).any()}
        self.origins |= far
        return self.read(columns, labels) if far else found

    def described(self, column: int) -> str:
        name = self.names[column]
        return f"{name!r} ({self.long_names[name]})" if name in self.long_names else repr(name)

    def row_labels(self) -> Column | None:
        """An unnamed index, as pandas and R write."""
        return None

    def index(self) -> Column | None:
        """What the file marks as the labels of its rows, with or without a name."""
        return self.row_labels()

    def _column(self, name: str, array: Any, as_labels: bool) -> Column:
        """One block of a column, from an array of any type."""
        if array.dtype.kind in "iu":
            return self._integers(name, array, np.ones(len(array), bool), as_labels)
        if array.dtype.kind in "mM":
            return self._integers(name, array.astype(np.int64), ~np.isnat(array), as_labels)
        if array.dtype in _FLOATS and array.flags.aligned and not as_labels:
            return Column(name, array)  # there may be 100,000
        raw = split_columns({name: array}, self.source)
        return read_raw_columns(raw, self.source, [0] * as_labels)[0]

    def _integers(self, name: str, values: Array, present: Array, as_labels: bool) -> Column:
        """One block of a column. All its blocks are counted from one origin."""
        if as_labels:
            return exact_categories(name, values, present)
        if name not in self.origins and present.any():
            self.origins[name] = origin_of(values[present])
        numbers = counted_from(values, self.origins.get(name, 0))
        numbers[~present] = np.nan
        return Column(name, numbers)

    def where(self, rows: Array | Sequence[int]) -> str:
        """The place of `rows`, for a message."""
        return places_in([self.source], [0], rows)


def places_in(
    files: Sequence[str], firsts: Sequence[int], rows: Array | Sequence[int], noun: str = "row"
) -> str:
    """Where `rows` stand in `files`, which lie end to end and begin at the rows `firsts`."""
    by_file: dict[str, list[int]] = {}
    for row in rows[:6]:
        i = bisect_right(firsts, row) - 1
        by_file.setdefault(files[i], []).append(row - firsts[i] + 1)
    each = (f"{file}, {noun}{'s' * (len(own) > 1)} {listing(own)}" for file, own in by_file.items())
    return "; ".join(each)


def excerpt(text: str) -> str:
    """The start of a line or a cell, in quotes, for a message."""
    return repr(text if len(text) < 60 else text[:56] + "...")


def bare_key(name: str) -> str:
    """The key of a name without its unit: "Tip sag [mm]" gives "tip sag"."""
    return name_key(re.sub(r"[\[(].*[\])]$", "", name))


def by_number(name: str) -> list[str | float]:
    """A key that sorts part2 before part10."""
    return [float(part) if i % 2 else part for i, part in enumerate(re.split("([0-9]+)", name))]


def are_whole(values: Array) -> bool:
    """Whether no value is a fraction. Missing ones are not."""
    return not (np.floor(values) < values).any()


def stack(pieces: Sequence[Column]) -> Column:
    """The blocks of one column, end to end."""
    first = pieces[0]
    if len(pieces) == 1:
        return first
    levels = None
    if first.levels is not None:
        levels = sort_levels(level for piece in pieces for level in piece.levels or ())
        pieces = [piece.with_levels(levels) for piece in pieces]
    return Column(first.name, np.concatenate([piece.values for piece in pieces]), levels)


def sort_levels(levels: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(sorted(set(levels)))


def origin_of(values: Array) -> int:
    """What to count from in all blocks of a column, so that rounding does not merge neighbours."""
    least, greatest = int(values.min()), int(values.max())
    return least if max(-least, greatest) > EXACT and greatest - least < _WIDE else 0


def counted_from(values: Array, origin: int) -> Array:
    if not origin:
        return values.astype(np.float64)
    start = values.dtype.type(origin)
    # A difference that wraps is right again when it is read as unsigned.
    distance = (np.maximum(values, start) - np.minimum(values, start)).astype(np.uint64)
    signed: Array = np.where(values < start, -1.0, 1.0) * distance
    return signed


def exact_categories(name: str, values: Array, present: Array) -> Column:
    levels = np.unique(values[present])
    codes = np.where(present, np.searchsorted(levels, values), np.nan)
    return Column(name, codes, tuple(float(n) if abs(n) <= EXACT else n for n in levels.tolist()))
