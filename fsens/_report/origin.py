"""Where a report's numbers came from: the command, the files and their columns."""

import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from fsens._base.checks import counted, listing
from fsens._data.columns import Column
from fsens._data.runs import Runs
from fsens._drawing.canvas import numbers_text
from fsens._result.tables import RankedTable


@dataclass(frozen=True)
class Origin:
    arguments: Sequence[str]  # of the command
    paths: Sequence[str]

    @property
    def command(self) -> str:
        return shlex.join(["fsens", *self.arguments])

    def files(self) -> list[str]:
        return [_about_file(path) for path in self.paths]


def _about_file(path: str) -> str:
    if not os.path.isfile(path):  # a folder, or a pipe
        return "standard input" if path == "-" else path
    status = os.stat(path)
    changed = datetime.fromtimestamp(status.st_mtime, UTC)
    return f"{path}: {counted(status.st_size, 'byte')}, last changed {changed:%Y-%m-%d %H:%M} UTC"


def column_table(runs: Runs) -> RankedTable:
    """The outputs come first, so that a table which is cut short still has them."""
    roles = [("output", runs.outputs), ("input", runs.inputs)]
    if len(runs.outputs) > len(runs.inputs):
        roles.reverse()
    rows = [[c.name, role, *_about_column(c)] for role, columns in roles for c in columns]
    header = ["column", "role", "values", "missing", "least", "median", "greatest", "commonest"]
    kinds = ["text", "text", *["number"] * 5, "text"]
    return RankedTable("The columns", header, kinds, rows, [True] * len(rows), "")


def _about_column(column: Column) -> list[str]:
    values = column.values[np.isfinite(column.values)]
    distinct, counts = np.unique(values, return_counts=True)
    sizes = [f"{len(distinct):,}", f"{len(column.values) - len(values):,}"]
    shares = []
    for k in np.argsort(-counts, kind="stable")[:4].tolist():
        if column.levels is not None:
            shares.append(f"{column.levels[int(distinct[k])]} ({counts[k] / len(values):.0%})")
        elif counts[k] > max(len(values) / 10, 2):
            shares.append(f"{distinct[k]:.6g} ({counts[k] / len(values):.0%})")
    if column.levels is not None or not len(values):
        return [*sizes, "", "", "", listing(shares, most=3)]
    ends = np.quantile(values, [0, 0.5, 1], method="nearest").tolist()
    return [*sizes, *numbers_text(ends), listing(shares, most=3)]
