"""Arrays, data frames and dicts, seen as named columns without copying them."""

import numbers
from collections import Counter
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from fsens._base.arrays import Array
from fsens._base.checks import quoted, suggestion
from fsens._data.containers import (
    RawColumns,
    as_array,
    as_narwhals,
    is_instance,
    split_columns,
    without_dictionary,
)
from fsens._data.objects import read_objects

Key: TypeAlias = str | int  # a column's name or position
Keys: TypeAlias = Key | Iterable[Key]


@dataclass(frozen=True)
class Column:
    """One variable: a 1-D float64 or float32 view of any stride, NaN where a value is missing.

    A column of categories has `levels`, in sorted order, and its values are positions in them.
    """

    name: str
    values: Array
    levels: tuple[Any, ...] | None = None
    origin: int = 0  # what a reader took from whole numbers that float64 would merge

    def take(self, rows: Array | slice) -> "Column":
        return Column(self.name, self.values[rows], self.levels, self.origin)

    def with_levels(self, levels: tuple[Any, ...]) -> "Column":
        """These categories, coded by `levels`. A label that is not among them is missing."""
        if self.levels == levels:
            return self
        place = {level: i for i, level in enumerate(levels)}
        codes = [place.get(level, np.nan) for level in self.levels or ()]
        return Column(self.name, self.by_level(codes), levels)

    def by_level(self, numbers: Sequence[float] | None) -> Array:
        """The values, with each level's entry of `numbers` in its place if there are any."""
        if numbers is None:
            return self.values
        table = np.array([*numbers, np.nan], dtype=np.float64)
        return table[np.nan_to_num(self.values, nan=-1).astype(np.intp)]

    def as_categories(self) -> "Column":
        if self.levels is not None:
            return self
        present = np.isfinite(self.values)
        levels = np.unique(self.values[present])
        codes = np.where(present, np.searchsorted(levels, self.values), np.nan)
        return Column(self.name, codes, tuple(levels.tolist()))


def position(key: Key, names: Sequence[str], argument: str) -> int:
    """Where the column called or numbered `key` stands among `names`."""
    if isinstance(key, str):
        if key not in names:
            raise ValueError(
                f"{argument} names an unknown column {key!r}; {suggestion(key, names)}"
            )
        return names.index(key)
    if isinstance(key, bool) or not isinstance(key, numbers.Integral):
        raise TypeError(f"{argument} holds {key!r}; pass column names or positions")
    if not -len(names) <= key < len(names):
        raise ValueError(f"{argument} holds position {key}; choose from 0 to {len(names) - 1}")
    return int(key) % len(names)


def positions(keys: Key | Iterable[Key], names: Sequence[str], argument: str) -> tuple[int, ...]:
    return tuple(dict.fromkeys(position(key, names, argument) for key in as_keys(keys)))


def as_keys(keys: Keys) -> Iterable[Key]:
    return [keys] if isinstance(keys, str) or not isinstance(keys, Iterable) else keys


def read_columns(data: Any, argument: str) -> tuple[list[Column], bool]:
    """The columns of `data`, and whether it was 1-D. Unnamed ones are called after `argument`."""
    raw = split_columns(data, argument)
    return read_raw_columns(raw, argument), raw.flat


def read_raw_columns(
    raw: RawColumns, argument: str, categorical: Container[int] = (), may_shift: bool = False
) -> list[Column]:
    """The columns, of which those at the positions `categorical` are read as categories.

    With `may_shift`, integers that float64 would merge are counted from the least. That keeps
    their ranks but not their values, so it suits only a whole column in an analysis.
    """
    if not raw.names:
        raise ValueError(f"{argument} has no columns; pass at least one")
    check_names(raw.names, argument)
    columns = [
        _column(name, values, argument, i in categorical, may_shift)
        for i, (name, values) in enumerate(zip(raw.names, raw.values, strict=True))
    ]
    first = columns[0]
    for column in columns:
        if len(column.values) != len(first.values):
            raise ValueError(
                f"the columns of {argument} differ in length: {first.name!r} has "
                f"{len(first.values)} values and {column.name!r} has {len(column.values)}; "
                "give each one value for each run"
            )
    return columns


def check_names(names: Sequence[str], argument: str) -> None:
    if repeated := quoted(name for name, count in Counter(names).items() if count > 1):
        raise ValueError(
            f"{argument} has more than one column named {repeated}; give each its own name"
        )


def _column(name: str, data: Any, argument: str, is_declared: bool, may_shift: bool) -> Column:
    is_plain = type(data) is np.ndarray and data.ndim == 1 and data.dtype == np.float64
    if is_plain and data.flags.aligned and not is_declared:  # there may be thousands
        return Column(name, data)
    what = f"column {name!r} of {argument}"
    if is_instance(data, "pandas", "Series") and isinstance(data.dtype, np.dtype):
        data = data.to_numpy()  # quicker than through narwhals
    series = as_narwhals(data, argument)
    if series is None or hasattr(series, "columns"):
        values = as_array(data, what)
    else:
        import narwhals as nw

        is_declared = is_declared or series.dtype in (nw.Categorical, nw.Enum)
        values = _series_values(without_dictionary(series))
    if values.ndim != 1:
        raise ValueError(f"{what} has shape {values.shape}; pass one value for each run")
    if values.dtype.kind in "OUST":
        column = Column(name, *read_objects(values.tolist(), what, is_declared))
    else:
        values, origin = _kept_apart(values) if may_shift else (values, 0)
        column = replace(_from_numbers(name, values, what), origin=origin)
    return column.as_categories() if is_declared else column


def _series_values(series: Any) -> Array:
    import narwhals as nw

    if series.dtype.is_numeric() and series.null_count():
        series = series.cast(nw.Float64)
    values: Array = series.to_numpy()
    return values


def _from_numbers(name: str, values: Array, what: str) -> Column:
    kind = values.dtype.kind
    if values.dtype in (np.float64, np.float32):
        return Column(name, np.require(values, requirements="A"))
    if kind in "fiu":
        return Column(name, values.astype(np.float64))
    if kind == "b":
        return Column(name, values.astype(np.float32), (False, True))
    if kind in "mM":
        return Column(name, np.where(np.isnat(values), np.nan, values.astype(np.int64)))
    raise TypeError(f"{what} holds {values.dtype} values; pass real numbers or text")


def _kept_apart(values: Array) -> tuple[Array, int]:
    """Integers as offsets from the least, and that, if rounding to float64 would merge some."""
    exact = 2**53
    if (
        values.dtype.kind in "iu"
        and values.size
        and (values.max() > exact or values.min() < -exact)
    ):
        distinct = np.unique(values)
        if not np.diff(distinct.astype(np.float64)).all():
            offsets = np.asarray(values - distinct[0], dtype=np.uint64)  # undoes any overflow
            return offsets, int(distinct[0])
    return values, 0
