"""The runs and the points that a surrogate is given, matched to its inputs by name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.checks import listing, read_on_invalid
from fsens._base.notes import Note
from fsens._data.columns import Column, read_columns
from fsens._data.containers import axis_names, is_instance, split_columns
from fsens._data.gaps import Gaps, OutputSet, gaps_of
from fsens._data.pairing import pairing_notes
from fsens._data.placeholders import placeholder_notes
from fsens._data.runs import Runs
from fsens._inputs import Inputs
from fsens._inputs.joint import check_inputs, marginal_laws, read_points
from fsens._inputs.laws import Atoms
from fsens._pdd.regression import FEWEST_RUNS

_FAR_SCORE = 5.0  # a law's range, for telling runs that cannot be of it
_LARGEST_OUTPUT = 1e150  # whose square is finite


@dataclass(frozen=True)
class FittedRuns:
    """The runs that some output can use. Those of each of `sets` lack values in the same runs."""

    inputs: Inputs
    x: Floats
    y: Floats  # (runs, outputs)
    outputs: tuple[Column, ...]  # the same, with their names
    flat: bool
    sets: list[OutputSet]
    notes: list[Note]
    crashed: Floats  # the inputs of runs that gave no output


def read_fitted_runs(
    x: Any, y: Any, inputs: Inputs, on_invalid: str, are_stated: bool = True
) -> FittedRuns:
    """Unless they `are_stated`, the laws give only the names and the categories."""
    read_on_invalid(on_invalid)
    points, _ = _points_by_name(check_inputs(inputs), x)
    columns, flat = read_columns(y, "y")
    values = output_values(columns, len(points))
    outputs = tuple(map(Column, (column.name for column in columns), values.T))
    runs = Runs(tuple(map(Column, inputs.names, points.T)), outputs, flat)
    sets = _output_sets(Gaps(runs, on_invalid))
    used = np.flatnonzero(np.isfinite(points).all(axis=1) & np.isfinite(values).any(axis=1))
    crashed = points[np.isfinite(points).all(axis=1) & ~np.isfinite(values).any(axis=1)]
    points = np.ascontiguousarray(points[used])
    _check_categories(points, inputs)
    if are_stated:
        _check_ranges(points, inputs)
    notes = [*pairing_notes(x=x, y=y), *placeholder_notes(columns)]
    outputs = runs.take(used).outputs
    return FittedRuns(inputs, points, values[used], outputs, flat, sets, notes, crashed)


def called_with(inputs: Inputs, x: Any, flat: bool, predict: Callable[[Floats], Floats]) -> Floats:
    """`predict` gives (..., points, outputs). One row, or one flat output, loses its axis."""
    points, is_named_row = _points_by_name(inputs, x)
    _check_categories(points, inputs)
    y = predict(points)
    one_row = isinstance(x, np.ndarray | list | tuple) and len(x) == len(inputs)
    if is_named_row or (one_row and np.ndim(x) == 1 and len(points) == 1):
        y = y[..., 0, :]
    return np.take(y, 0, axis=-1) if flat else y


def _points_by_name(inputs: Inputs, x: Any) -> tuple[Floats, bool]:
    """The (n, d) points, and whether `x` was one row with a label for each input."""
    wanted = set(inputs.names)
    down, across = axis_names(x, 0), axis_names(x, 1)
    if down and x.ndim == 1 and wanted <= set(down):
        row = {name: [value] for name, value in zip(down, x.to_numpy(), strict=True)}
        return read_points(inputs, row), True
    if is_instance(x, "xarray", "DataArray") and x.ndim == 2:
        if wanted <= set(down or ()) and not wanted & set(across or ()):
            x = x.T
    elif not is_instance(x, "pyarrow", "RecordBatch"):
        return read_points(inputs, x), False
    raw = split_columns(x, "x")
    names = raw.names
    if not (raw.is_named and wanted & set(names)):  # such labels tell nothing of the inputs
        names = list(inputs.names) if len(names) == len(wanted) else names
    return read_points(inputs, dict(zip(names, raw.values, strict=True))), False


def _output_sets(gaps: Gaps) -> list[tuple[int, ...]]:
    sets = gaps.alike_outputs()
    kept = gaps.counts(sets).kept
    for outputs in sets:
        if kept[outputs[0]] < FEWEST_RUNS <= len(gaps.runs):
            raise ValueError(
                f"only {kept[outputs[0]]} of {len(gaps.runs)} runs are valid, for lack of values "
                f"in {gaps_of(gaps.to_blame(outputs))}; pass at least {FEWEST_RUNS} that have them"
            )
    return sets


def output_values(columns: Sequence[Column], runs: int) -> Floats:
    for column in columns:
        if column.levels not in (None, (False, True)):
            raise ValueError(
                f"{column.name!r} holds labels; a surrogate needs outputs that are numbers"
            )
        if len(column.values) != runs:
            raise ValueError(f"y has {len(column.values)} rows for {runs} runs; give each run one")
    values = np.column_stack([column.values for column in columns]).astype(np.float64)
    if np.abs(values[np.isfinite(values)]).max(initial=0) > _LARGEST_OUTPUT:
        raise ValueError(f"y exceeds {_LARGEST_OUTPUT:g}, so its variance overflows; rescale it")
    return values


def _check_ranges(points: Floats, inputs: Inputs) -> None:
    """Runs in other units, or columns in another order, would give moments that mean nothing."""
    for name, law, column in zip(inputs.names, marginal_laws(inputs), points.T, strict=True):
        low, high = law.from_score(np.array([-_FAR_SCORE, _FAR_SCORE]))
        margin = (high - low) / 2
        outside = (column < low - margin) | (column > high + margin)
        if not isinstance(law, Atoms) and 2 * outside.sum() > len(column):
            raise ValueError(
                f"input {name!r} runs from {column.min():g} to {column.max():g} in x, and its "
                f"distribution from about {low:g} to {high:g}; check the units, and the order of "
                "the columns"
            )


def _check_categories(points: Floats, inputs: Inputs) -> None:
    """A polynomial has a value between the values of a count; a category has none."""
    for name, law, column in zip(inputs.names, marginal_laws(inputs), points.T, strict=True):
        if isinstance(law, Atoms) and law.labels is not None:
            possible = law.values[law.probabilities > 0]
            for row in np.flatnonzero(~np.isin(column, possible)):
                raise ValueError(
                    f"input {name!r} is {column[row]:g} in row {row}, which stands for none of "
                    f"its categories; pass one of {listing(f'{value:g}' for value in possible)}"
                )
