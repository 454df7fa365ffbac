"""Whether the rows of two files are joined by their run numbers, or paired in order."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fsens._base.notes import Note
from fsens._cli.lists import Names
from fsens._data.columns import Column
from fsens._files import Table
from fsens._files.design import RUN
from fsens._files.ids import are_among, are_distinct, are_same, in_order, read_ids, run_column
from fsens._files.table import are_whole, name_key
from fsens._files.text import TextTable

_UNNAMED = ("the first column", "the index")


@dataclass(frozen=True)
class Pairing:
    design_key: int | None = None  # the columns that number the runs, and so are no variables
    results_key: int | None = None
    numbers: tuple[Column, Column] | None = None  # of the design and the results, to join them


def pair(design: Table, results: Table, asked: str | None, notes: list[Note]) -> Pairing:
    first, second = _found_keys(design, results) if asked is None else _keys(design, results, asked)
    ours, theirs = _ids(design, first), _ids(results, second)
    if asked is not None and ours is None and theirs is not None:
        ours = _row_numbers(design, results, theirs)
    if asked is None and first is None and theirs is not None:
        ours = _counterpart(design, ours, theirs)
    if asked is None and second is None and ours is not None:
        theirs = _counterpart(results, theirs, ours)
    if ours is not None and theirs is not None:
        if are_same(ours, theirs) and not are_distinct(ours):
            return Pairing(first, second)  # both have several rows for each run
        is_stated = asked is not None or (first is not None and second is not None)
        are_indexes = first is None and second is None
        if is_stated or _is_reordered(design, ours, results, theirs, are_indexes, notes):
            return Pairing(first, second, (ours, theirs))
        if _share_name(ours, theirs) and not are_same(ours, theirs):
            text = (
                f"Paired the rows of {design.source} and {results.source} as they stand, though "
                f"{ours.name!r} differs between them. To join them by it, pass --run {ours.name!r}."
            )
            notes.append(Note(text, "row_pairing"))
            return Pairing(first, second)
    with suppress(ValueError, TypeError):
        notes += _order_notes(design, results)
    return Pairing(first, second)


def _ids(table: Table, key: int | None) -> Column | None:
    return table.index() if key is None else read_ids(table, key)


def _counterpart(table: Table, own: Column | None, other: Column) -> Column | None:
    """What `table` has to set against the other file's labels: best a column of their name."""
    keys = list(map(name_key, table.names))
    if name_key(other.name) in keys:
        return read_ids(table, keys.index(name_key(other.name)))
    if own is None and table.has_default_index:
        return Column("the index", np.arange(float(table.rows)))
    return own


def _share_name(ours: Column, theirs: Column) -> bool:
    return ours.name not in _UNNAMED and name_key(ours.name) == name_key(theirs.name)


def _keys(design: Table, results: Table, asked: str) -> tuple[int | None, int | None]:
    """The column that --run names. A file without it may have run numbers of another kind."""
    ours, theirs = Names.of(design), Names.of(results)
    if not theirs.holds(asked):
        second = run_column(results.names)
        if second is not None or results.index() is not None:
            return ours.one(asked, "--run"), second
    second = theirs.one(asked, "--run")
    return ours.one(asked, "--run") if ours.holds(asked) else run_column(design.names), second


def _found_keys(design: Table, results: Table) -> tuple[int | None, int | None]:
    first, second = run_column(design.names), run_column(results.names)
    # "index" or "case" may also be an input or an output.
    if second is not None and not are_whole(read_ids(results, second).values):
        second = None
    if first is not None and (second is None or name_key(design.names[first]) != RUN):
        ids = read_ids(design, first)
        if not are_distinct(ids) or not are_whole(ids.values):
            first = second = None
    if first is None and second is None and design is not results:
        return _shared_text_ids(design, results)
    return first, second


def _shared_text_ids(design: Table, results: Table) -> tuple[int | None, int | None]:
    """A first column of one name in both files, with another label in every run."""
    if design.named and name_key(design.names[0]) == name_key(results.names[0]):
        with suppress(ValueError, TypeError):  # its faults matter only if it is used
            levels = read_ids(design, 0, whole=False).levels or ()
            if any(isinstance(level, str) for level in levels) and are_distinct(
                read_ids(design, 0)
            ):
                return 0, 0
    return None, None


def _row_numbers(design: Table, results: Table, theirs: Column) -> Column:
    """The rows of a design with no run numbers, counted as the results count them."""
    values = theirs.values
    if theirs.levels is not None or (values.min() != 0 and values.max() != design.rows):
        raise ValueError(
            f"{theirs.name!r} of {results.source} does not count the rows of {design.source} "
            f"from 0, or up to {design.rows:,}; give both files that column"
        )
    return Column("row", np.arange(design.rows) + float(values.min() != 0))


def _is_reordered(
    design: Table, ours: Column, results: Table, theirs: Column, indexes: bool, notes: list[Note]
) -> bool:
    """Whether numbers with different names, or none, list the same runs in another order."""
    if are_same(ours, theirs) or not are_among(theirs, ours):
        return False
    are_printed = indexes and isinstance(design, TextTable) and isinstance(results, TextTable)
    is_meant = are_printed or (_share_name(ours, theirs) and are_distinct(ours))
    # An index that counts up may be pandas' default, and say nothing of the runs.
    is_doubtful = theirs.levels is None and in_order(theirs) and design.rows == results.rows
    if not is_meant and (is_doubtful or not are_among(ours, theirs) or not are_distinct(ours)):
        return False
    if is_doubtful or not is_meant:
        text = (
            f"Joined {_called(ours)} of {design.source} to {_called(theirs)} of {results.source}, "
            "which list the same runs in another order. If the rows belong together as they "
            "stand, remove one of the two columns."
        )
        notes.append(Note(text, "row_pairing"))
    return True


def _order_notes(design: Table, results: Table) -> list[Note]:
    """For rows that are paired in order, though run numbers say that they may be shuffled."""
    if design is results or design.rows != results.rows:
        return []
    ours, theirs = (_ids(t, run_column(t.names, loosely=True)) for t in (design, results))
    if ours is not None and theirs is not None and are_same(ours, theirs):
        return []
    return [
        Note(
            f"Paired the rows of {design.source} and {results.source} as they stand, though "
            f"{_called(ids)} of {table.source} is out of order. If the files list the runs in "
            "different orders, give both a column called run, or name one with --run.",
            "row_pairing",
        )
        for table, ids in ((results, theirs), (design, ours))
        if ids is not None and _may_number_runs(ids) and not in_order(ids)
    ][:1]


def _may_number_runs(ids: Column) -> bool:
    return are_whole(ids.values) and 2 * len(np.unique(ids.values)) > len(ids.values)


def _called(ids: Column) -> str:
    return ids.name if ids.name in _UNNAMED else repr(ids.name)
