"""The weights of `weights=`, and equally weighted rows that stand for them."""

from dataclasses import replace
from typing import Any

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.checks import counted, listing
from fsens._data.columns import Column, read_raw_columns
from fsens._data.containers import split_columns
from fsens._data.ranks import Ranked
from fsens._data.runs import Runs

_COPIES = 4  # rows for each effective run; 2 errs 7% more, and 8 no less
_FEWEST_ROWS, _MANY_ROWS = 256, 2**20


def with_weights(runs: Runs, data: Any) -> Runs:
    """From the user's argument, or a column of a file."""
    is_read = isinstance(data, Column)
    columns = [data] if is_read else read_raw_columns(split_columns(data, "weights"), "weights", ())
    if len(columns) > 1 or len(columns[0].values) != len(runs):
        raise ValueError(
            f"weights has {counted(len(columns[0].values), 'row')} of "
            f"{counted(len(columns), 'column')}; pass one number for each of the {len(runs)} runs"
        )
    if columns[0].levels not in (None, (False, True)):
        raise TypeError("weights holds labels; pass one number for each run")
    weights = columns[0].values.astype(np.float64)
    for is_bad, fault, remedy in (
        (~np.isfinite(weights), "missing or non-finite", "give such runs a weight of 0"),
        (weights < 0, "negative", "if these are logarithms, pass their exponentials"),
    ):
        if len(rows := np.flatnonzero(is_bad)):
            count = counted(len(rows), f"{fault} value")
            raise ValueError(f"weights has {count} (rows {listing(rows[:6])}); {remedy}")
    if len(runs) and not weights.any():
        raise ValueError(
            "weights are all 0; if they underflowed, pass exp(logs - logs.max()) for their logs"
        )
    return replace(runs, weights=weights)


def effective_count(weights: Floats) -> float:
    """Kish's: as many equally weighted runs would fix a mean as well."""
    scaled = weights / weights.max()
    return float(scaled.sum() ** 2 / np.sum(scaled**2))


def drawn_rows(weights: Floats) -> Array:
    """By systematic resampling. It goes by weight, so that the order of the runs plays no part."""
    effective = effective_count(weights)
    count = round(max(min(_COPIES * effective, _MANY_ROWS), 2 * effective, _FEWEST_ROWS))
    order = np.lexsort((np.random.default_rng(0).random(len(weights)), weights))
    ends = np.cumsum(weights[order] / weights.max())
    return np.asarray(order[ends.searchsorted((np.arange(count) + 0.5) / count * ends[-1])])


def resampled(runs: Runs, rows: Array | None = None, tied: frozenset[int] = frozenset()) -> Runs:
    """Copies of the runs as often as their weights say. The columns `tied` keep their ties."""
    if runs.weights is None:
        return runs
    rows, rng = drawn_rows(runs.weights) if rows is None else rows, np.random.default_rng(0)
    copies = [
        column.take(rows) if i in tied else _copies(Ranked.of(column), rows, rng)
        for i, column in enumerate(runs.columns)
    ]
    d = len(runs.inputs)
    return Runs(tuple(copies[:d]), tuple(copies[d:]), runs.flat_output, is_finite=True)


def _copies(ranked: Ranked, rows: Array, rng: np.random.Generator) -> Column:
    """They differ in their last digits, or a heavy run would pass for a point mass."""
    column, distinct = ranked.column.take(rows), ranked.values.distinct
    if not ranked.has_many_values:
        return column
    room = np.minimum(np.diff(distinct / 2, append=distinct[-1] / 2), 1e-9 * np.ptp(distinct / 2))
    room[-1] = -room[-2]
    room[ranked.values.point_masses] = 0
    return replace(column, values=column.values + room[ranked.places[rows]] * rng.random(len(rows)))
