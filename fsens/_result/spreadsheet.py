"""A result as one long table, for data frames and CSV files."""

import csv
import io
from collections.abc import Iterable
from typing import Any

import numpy as np

from fsens._base.arrays import Array
from fsens._base.atomic import PathLike, atomic_write
from fsens._result.estimate import ResultData
from fsens._result.names import printable
from fsens._result.ranking import by_output, output_labels

_FORMULA_STARTS = ("=", "+", "-", "@")
# These notes list columns, each of which concerns all its rows. Others list where inputs and
# outputs meet.
_ON_COLUMNS = ("constant_columns", "heavy_tail", "rare_categories")


def named_arrays(result: ResultData, *taken: str) -> dict[str, Array]:
    """Every array of the result, under the name that it has in a table."""
    arrays: list[tuple[str, Array]] = []
    for name, estimate in result.indices.items():
        arrays += [
            (name, estimate.value),
            (f"{name}_low", estimate.low),
            (f"{name}_high", estimate.high),
        ]
    arrays += [("p_value", result.p_value), ("significant", result.significant)]
    if (chance := result.probability) and not result.joint_output:
        for suffix, part in (("", chance.value), ("_low", chance.low), ("_high", chance.high)):
            arrays.append((f"probability{suffix}", np.full(result.p_value.shape, part)))
    titles = ["input", "output", *taken, *(title for title, _ in arrays)]
    if len(set(titles)) < len(titles):
        twice = max(titles, key=titles.count)
        raise ValueError(f"two columns would be called {twice!r}; give the index another name=")
    return dict(arrays)


def as_columns(result: ResultData, notes: bool = False) -> dict[str, Any]:
    """One row for each input, in column order, output after output."""
    outputs, arrays = output_labels(result), named_arrays(result, *["notes"] if notes else [])
    return {
        "input": [name for _ in outputs for name in result.names],
        "output": [output for output in outputs for _ in result.names],
        **{name: by_output(array).flatten(order="F") for name, array in arrays.items()},
        **({"notes": _doubt_codes(result)} if notes else {}),
    }


def _doubt_codes(result: ResultData) -> list[str]:
    rows = [{name, *(result._members or {}).get(name, ())} for name in result.names]
    columns = [set(result.outputs)] if result.joint_output else [{o} for o in result.outputs]
    codes: list[dict[str, None]] = [{} for _ in range(len(rows) * len(columns))]
    for note in (note for note in result.notes if note.is_doubt):
        hits = np.add.outer(_named(columns, note.outputs), _named(rows, note.inputs), dtype=int)
        either = note.code in _ON_COLUMNS and note.inputs and note.outputs
        for i in np.flatnonzero(hits >= (1 if either else 2)):
            codes[i][note.code] = None
    return [", ".join(own) for own in codes]


def _named(places: list[set[str]], names: Iterable[str]) -> list[bool]:
    """Which places hold one of the names. One that none holds, as a given input, is for all."""
    named = set(names)
    is_for_all = not named or not named <= set().union(*places)
    return [is_for_all or not named.isdisjoint(place) for place in places]


def write_csv(result: ResultData, path: PathLike) -> None:
    columns = as_columns(result)
    buffer = io.StringIO()
    # Quotes keep a name whole in a spreadsheet that splits at semicolons too.
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    cells = [
        values.tolist() if isinstance(values, np.ndarray) else map(_inert, values)
        for values in columns.values()
    ]
    writer.writerows(zip(*cells, strict=True))
    text = buffer.getvalue()
    with atomic_write(path) as file:
        # Without a byte-order mark, Excel reads UTF-8 as the local code page.
        file.write(text if text.isascii() else f"\ufeff{text}")


def _inert(name: str) -> str:
    """A spreadsheet takes a cell that starts with an apostrophe for text, never for a formula."""
    name = printable(name)
    return f"'{name}" if name.lstrip().startswith(_FORMULA_STARTS) else name
