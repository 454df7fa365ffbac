"""The columns that tell runs apart: numbers, text, or a mix such as 1, 2, base."""

import hashlib
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from fsens._base.arrays import Floats
from fsens._data.columns import Column
from fsens._data.names import RUN_NAME
from fsens._files.spelling import numeral
from fsens._files.table import EXACT, Table, are_whole, by_number, name_key, sort_levels

_LOOSE_NAME = re.compile(rf"[\[%#]? ?({RUN_NAME.pattern}|(eval|sim|input run) ?id|real name)]?")
_COUNTER_NAME = re.compile(
    rf"{_LOOSE_NAME.pattern}|unnamed:? ?\d*|#|n[or]\.?|num(ber)?|row|iter(ation)?|eval"
)


def is_counter(column: Column) -> bool:
    """Whether it only counts the rows: in their order, or by its name in any order."""
    values = column.values
    if column.levels is not None or not (are_whole(values[:64]) and np.isfinite(values).all()):
        return False
    if _COUNTER_NAME.fullmatch(name_key(column.name)):
        return are_distinct(column)
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def run_column(names: Sequence[str], *, loosely: bool = False) -> int | None:
    """The column whose name says that it numbers the runs; "run" goes before "id" or "case".

    `loosely` also takes the names that NetLogo, Dakota and PEST++ write.
    """
    pattern = _LOOSE_NAME if loosely else RUN_NAME
    found = [i for i, name in enumerate(names) if pattern.fullmatch(name_key(name))]
    return min(found, key=lambda i: not says_run(names[i]), default=None)


def says_run(name: str) -> bool:
    return name_key(name).lstrip("[%# ").startswith("run")


def read_ids(table: Table, column: int, *, whole: bool = True) -> Column:
    """As numbers if doubles hold them all, and otherwise as labels; or just their first block."""

    def read(labels: list[int]) -> Column:
        return (table.read([column], labels) if whole else next(table.blocks([column], labels)))[0]

    notes = list(table.notes)
    with suppress(ValueError):  # of words among numbers
        ids = read([])
        if not table.origins.get(ids.name) and not (np.abs(ids.values) >= EXACT).any():
            table.notes[:] = notes  # they speak of an input or an output
            return ids
    ids = read([column])
    if all(isinstance(level, float) for level in ids.levels or ()):
        return Column(ids.name, ids.by_level(ids.levels or ()))
    return ids


def comparable(first: Column, second: Column) -> tuple[Floats, Floats]:
    """The values of two columns, equal where they say the same."""
    levels = (*(first.levels or ()), *(second.levels or ()))
    if None in (first.levels, second.levels) and all(
        type(level) in (int, float) for level in levels
    ):
        return first.by_level(first.levels), second.by_level(second.levels)
    first, second = _as_text(first), _as_text(second)
    levels = sort_levels([*(first.levels or ()), *(second.levels or ())])
    return first.with_levels(levels).values, second.with_levels(levels).values


def are_same(first: Column, second: Column) -> bool:
    return np.array_equal(*comparable(first, second))


def are_among(first: Column, second: Column) -> bool:
    return bool(np.isin(*comparable(first, second)).all())


def are_distinct(ids: Column) -> bool:
    return len(np.unique(ids.values)) == len(ids.values)


def in_order(ids: Column) -> bool:
    """Whether they never fall. Text may be sorted by its letters, or by the numbers in it."""
    if not (np.diff(ids.values) < 0).any():
        return True
    if ids.levels is None:
        return False
    keys = [by_number(shown(level)) for level in ids.levels]
    ranks = np.argsort(sorted(range(len(keys)), key=keys.__getitem__))
    return not (np.diff(ids.by_level(ranks.tolist())) < 0).any()


def as_codes(ids: Column) -> Column:
    """A number for each label that is the same in every block, with no list of all labels."""
    codes = [level if isinstance(level, float) else _digest(level) for level in ids.levels or ()]
    return Column(ids.name, ids.by_level(codes))


def shown(value: object) -> str:
    return numeral(value) if isinstance(value, float) else str(value)


def _digest(label: object) -> int:
    return int.from_bytes(hashlib.blake2b(repr(label).encode(), digest_size=6).digest())


def _as_text(column: Column) -> Column:
    column = column.as_categories()
    return Column(column.name, column.values, tuple(map(shown, column.levels or ())))
