"""What a model returns, read as an array of numbers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.checks import listing
from fsens._data.columns import read_columns
from fsens._data.containers import as_array, axis_names


@dataclass(frozen=True)
class OutputLayout:
    """What a model returns for each run."""

    names: tuple[str, ...]
    flat: bool  # a bare number, so results have no axis for outputs

    def __str__(self) -> str:
        return "one number" if self.flat else f"{len(self.names)} outputs ({listing(self.names)})"

    def places_in(self, other: "OutputLayout", is_stored: bool = False) -> list[int] | None:
        """Where each of these outputs stands in `other`, or None if they are not the same ones."""
        if self.flat != other.flat or len(self.names) != len(other.names):
            return None
        if set(self.names) == set(other.names):
            place = {name: i for i, name in enumerate(other.names)}
            return [place[name] for name in self.names]
        # A store of release 0.1.0 holds the outputs of a series by position.
        is_numbered = _numbered(len(self.names)) in (self, other)
        return list(range(len(self.names))) if is_stored and is_numbered else None


def _numbered(outputs: int) -> OutputLayout:
    return OutputLayout(tuple(f"y{i + 1}" for i in range(outputs)), False)


_ONE_NUMBER = OutputLayout(("y",), True)
_NUMBER_THEM = "return real numbers (number any labels, and name that output in categorical=)"


class BadOutputError(ValueError):
    """The model returned, but not numbers of the right shape."""


def read_one_run(returned: Any) -> tuple[Any, OutputLayout]:
    if isinstance(returned, float | int):
        return float(returned), _ONE_NUMBER
    if isinstance(returned, Mapping):
        y, layout = read_outputs({name: _numbers(v).ravel() for name, v in returned.items()}, 1)
    else:
        y, layout = read_outputs(_numbers(returned)[np.newaxis], 1)
        if names := axis_names(returned, 0):
            layout = OutputLayout(tuple(names), False)
    return (y[0, 0] if layout.flat else y[0]), layout


def read_outputs(returned: Any, runs: int) -> tuple[Floats, OutputLayout]:
    """What a model returned for `runs` runs, as an array of our own."""
    if isinstance(returned, Mapping) or hasattr(returned, "columns"):
        y, layout = _read_named(returned)
        shape = y.shape
    else:
        y = _numbers(returned)
        shape = y.shape
        if runs == 1 and y.ndim < 2 and shape != (1,):
            y = y[np.newaxis]  # the model squeezed its one row
        layout = _numbered(y.shape[1]) if y.ndim == 2 else _ONE_NUMBER
        if y.ndim == 2 and shape and (names := axis_names(returned, len(shape) - 1)):
            layout = OutputLayout(tuple(names), False)
    if y.ndim not in (1, 2) or len(y) != runs or y.size == 0:
        raise BadOutputError(
            f"it returned shape {shape} for {runs} run{'s' * (runs > 1)}; return shape (n,) or "
            "(n, outputs) for n runs, or a number or (outputs,) for one run with vectorized=False"
        )
    return y.reshape(runs, -1), layout


def _read_named(returned: Any) -> tuple[Floats, OutputLayout]:
    try:
        columns, _ = read_columns(returned, "y")
    except (TypeError, ValueError) as error:
        raise BadOutputError(str(error)) from error
    for column in columns:
        if column.levels not in (None, (False, True)):
            raise BadOutputError(f"its output {column.name!r} holds labels; {_NUMBER_THEM}")
    y = np.stack([column.values for column in columns], axis=1, dtype=np.float64)
    return y, OutputLayout(tuple(column.name for column in columns), False)


def _numbers(returned: Any) -> Floats:
    if returned is None:
        raise BadOutputError("it returned None; return the output, or NaN for a failed run")
    try:
        array = as_array(returned, "it")
        if array.dtype.kind not in "fiubO":
            raise TypeError(f"{array.dtype} values")
        return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise BadOutputError(f"its output is not numeric ({error}); {_NUMBER_THEM}") from error
