"""A result as one long table, for data frames and CSV files."""

from __future__ import annotations

import csv
import io
from typing import TYPE_CHECKING, Any

import numpy as np

from fsens._base.arrays import Array
from fsens._base.atomic import PathLike, atomic_write
from fsens._result.names import printable
from fsens._result.ranking import by_output, output_labels

if TYPE_CHECKING:
    from fsens._result.result import Result

_FORMULA_STARTS = ("=", "+", "-", "@")


def named_arrays(result: Result) -> dict[str, Array]:
    """Every array of the result, under the name that it has in a table."""
    arrays: list[tuple[str, Array]] = []
    for name, estimate in result.indices.items():
        arrays += [
            (name, estimate.value),
            (f"{name}_low", estimate.low),
            (f"{name}_high", estimate.high),
        ]
    arrays += [("p_value", result.p_value), ("significant", result.significant)]
    titles = ["input", "output", *(title for title, _ in arrays)]
    if len(set(titles)) < len(titles):
        twice = max(titles, key=titles.count)
        raise ValueError(f"two columns would be called {twice!r}; give the index another name=")
    return dict(arrays)


def as_columns(result: Result) -> dict[str, Any]:
    """One row for each input, in column order, output after output."""
    outputs = output_labels(result)
    return {
        "input": [name for _ in outputs for name in result.names],
        "output": [output for output in outputs for _ in result.names],
        **{name: by_output(a).flatten(order="F") for name, a in named_arrays(result).items()},
    }


def as_csv(result: Result) -> str:
    columns = as_columns(result)
    text = io.StringIO()
    # Quotes keep a name whole in a spreadsheet that splits at semicolons too.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    cells = [
        values.tolist() if isinstance(values, np.ndarray) else map(_inert, values)
        for values in columns.values()
    ]
    writer.writerows(zip(*cells, strict=True))
    return text.getvalue()


def write_csv(result: Result, path: PathLike) -> None:
    text = as_csv(result)
    with atomic_write(path) as file:
        # Without a byte-order mark, Excel reads UTF-8 as the local code page.
        file.write(text if text.isascii() else f"\ufeff{text}")


def _inert(name: str) -> str:
    """A spreadsheet takes a cell that starts with an apostrophe for text, never for a formula."""
    name = printable(name)
    return f"'{name}" if name.lstrip().startswith(_FORMULA_STARTS) else name
