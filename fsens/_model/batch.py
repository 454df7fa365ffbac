"""One batch of model runs, as a worker does it."""

import os
import pickle
import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._model.copying import copy_by_rows
from fsens._model.outputs import BadOutputError, OutputLayout, read_one_run, read_outputs
from fsens._model.traits import only_reads_inputs

Model: TypeAlias = Callable[[Any], Any]

# A row-by-row batch that meets slower rows is handed back after this long, to be stored.
_LONGEST_SECONDS = 0.5
_PROCESS = os.urandom(8).hex()  # tells apart equal process numbers on different machines


@dataclass(frozen=True)
class Batch:
    """The outputs of consecutive runs, the first of which is row `start` of the design."""

    start: int
    y: Floats  # (runs, outputs)
    layout: OutputLayout
    seconds: float

    def __len__(self) -> int:
        return len(self.y)

    def arranged_as(self, layout: OutputLayout, is_stored: bool) -> "Batch":
        """With its outputs in the order of `layout`, or as it is if they are other outputs."""
        if self.layout == layout or (places := layout.places_in(self.layout, is_stored)) is None:
            return self
        return replace(self, y=self.y[:, places], layout=layout)


@dataclass(frozen=True)
class Failure:
    """Why the model gave nothing for `rows` of the design. Unlike some errors, it pickles."""

    rows: range
    reason: str
    bad_output: bool  # the model returned, but not numbers of the right shape
    error: Exception | None
    trace: str

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            error = pickle.loads(pickle.dumps(self.error))
        except Exception:
            error = None
        return Failure, (self.rows, self.reason, self.bad_output, error, self.trace)


@dataclass(frozen=True)
class Report:
    """A worker's answer: the leading rows that it finished, and what stopped it."""

    batch: Batch | None
    failure: Failure | None
    worker: tuple[str, int, int]


def run_batch(model: Model, vectorized: bool, start: int, x: Array, _label: str = "") -> Report:
    """Run `model` on a copy of `x`. A unique `_label` stops Dask from merging equal calls."""
    batch, failure = (_all_at_once if vectorized else _row_by_row)(model, start, x)
    return Report(batch, failure, (_PROCESS, os.getpid(), threading.get_ident()))


def _all_at_once(model: Model, start: int, x: Array) -> tuple[Batch | None, Failure | None]:
    began = time.perf_counter()
    try:
        returned = model(x if only_reads_inputs(model) else copy_by_rows(x))
    except Exception as error:
        rows, cause = _narrow(model, x, range(len(x)), error)
        return None, _failure(range(start + rows.start, start + rows.stop), cause)
    seconds = time.perf_counter() - began
    try:
        return Batch(start, *read_outputs(returned, len(x)), seconds), None
    except BadOutputError as error:
        return None, _failure(range(start, start + len(x)), error)


def _narrow(model: Model, x: Array, rows: range, error: Exception) -> tuple[range, Exception]:
    """Halve the rows on which a vectorised model fails, for as long as a half fails too."""
    middle = len(rows) // 2
    for half in (rows[:middle], rows[middle:]) if middle else ():
        try:
            model(x[half.start : half.stop].copy())
        except Exception as narrower:
            return _narrow(model, x, half, narrower)
    return rows, error


def _row_by_row(model: Model, start: int, x: Array) -> tuple[Batch | None, Failure | None]:
    began = time.perf_counter()
    values: list[Any] = []
    layout, failure = None, None
    for number, row in enumerate(x.copy(), start):
        try:
            y, its_layout = read_one_run(model(row))
            if layout is not None and its_layout is not layout and its_layout != layout:
                y = _arranged(y, its_layout, layout)
        except Exception as error:
            failure = _failure(range(number, number + 1), error)
            break
        layout = layout or its_layout
        values.append(y)
        if time.perf_counter() - began > _LONGEST_SECONDS:
            break
    if layout is None:
        return None, failure
    y = np.array(values, dtype=np.float64).reshape(len(values), -1)
    return Batch(start, y, layout, time.perf_counter() - began), failure


def _arranged(y: Floats, its_layout: OutputLayout, layout: OutputLayout) -> Floats:
    places = layout.places_in(its_layout)
    if places is None:
        raise BadOutputError(f"it returned {its_layout} after {layout}; keep to one shape")
    return y[places]


def _failure(rows: range, error: Exception) -> Failure:
    if isinstance(error, BadOutputError):
        return Failure(rows, str(error), True, None, "")
    trace = "".join(traceback.format_exception(error))
    return Failure(rows, f"{type(error).__name__}: {error}", False, error, trace)
