"""One study: a model, the rows of its design, and the store that keeps its runs."""

import os
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.atomic import PathLike
from fsens._base.notes import Note, warn
from fsens._model.batch import Batch, Model, run_batch
from fsens._model.digests import model_digest
from fsens._model.progress import Progress
from fsens._model.schedule import Schedule, at_row, describe_row, worker_count
from fsens._model.store import Store
from fsens._model.study import GivenRows, Study
from fsens._model.witnesses import telling_runs

_MOST_COMPARED, _MOST_TRIES = 2048, 8
_REDRAWN = 1e-5  # of an output's spread: a hundred times what a redrawn input may move in its own


@dataclass(frozen=True)
class ModelOutputs:
    values: Floats  # (runs, outputs)
    names: tuple[str, ...]
    flat: bool  # the model returns one number for each run


def run_model(
    model: Model,
    x: Array,
    *,
    names: Sequence[str],
    vectorized: bool = True,
    executor: Any = None,
    store: PathLike | None = None,
    progress: bool | None = None,
    on_invalid: str = "raise",
) -> ModelOutputs:
    """Run `model` once on each row of `x`. Non-finite outputs stay in place if they may drop."""
    runner = Runner(model, names, vectorized, executor, store, progress, on_invalid)
    study = {"inputs": list(names), "n": len(x), "design": GivenRows(x, names)}
    with closing(runner.run([x], len(x), study)) as stream:
        batches = [batch for _, batch in stream]
    layout = batches[0].layout
    return ModelOutputs(np.concatenate([batch.y for batch in batches]), layout.names, layout.flat)


class Runner:
    """A model with the checked options of how to run it."""

    def __init__(
        self,
        model: Model,
        names: Sequence[str],
        vectorized: bool,
        executor: Any,
        store: PathLike | None,
        progress: bool | None,
        on_invalid: str,
    ) -> None:
        if not callable(model):
            raise TypeError(f"model is a {type(model).__name__}; pass a function of the inputs")
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor(pure=False)
        if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
            raise TypeError(
                f"executor is {executor!r}; pass a concurrent.futures executor, such as "
                "ProcessPoolExecutor(), or a Dask client"
            )
        self._model, self._names, self._vectorized = model, names, bool(vectorized)
        self._executor, self._progress, self._on_invalid = executor, progress, on_invalid
        self.store = None if store is None else Store(store)

    @property
    def workers(self) -> int:
        return 1 if self._executor is None else worker_count(self._executor)

    def run(
        self, design: Iterable[Array | None], n: int, study: Study
    ) -> Generator[tuple[Array, Batch], None, None]:
        """Inputs and outputs, batch by batch in the order of the `n` rows. Close it after use.

        `study` is what a store must have been made for.
        """
        with ExitStack() as stack:
            if self.store:
                stack.enter_context(closing(self.store))
                blocks, digest = iter(design), model_digest(self._model)
                first = next(blocks)
                assert first is not None
                design = chain([first], blocks)
                self.store.begin(study, digest, self._names, first)
                if self.store.study and not self.store.knows(digest):
                    self._compare_with_stored(self.store, first)
            bar = stack.enter_context(closing(Progress(n, self._progress)))
            schedule = Schedule(
                self._model, self._names, self._vectorized, self._executor, self.store, bar.advance
            )
            for x, batch in stack.enter_context(closing(schedule.run(design))):
                if self._on_invalid != "drop":
                    self._refuse_invalid(x, batch)
                yield x, batch

    def _refuse_invalid(self, x: Array, batch: Batch) -> None:
        finite = np.isfinite(batch.y)
        if not finite.all():
            row, output = np.argwhere(~finite)[0]
            where = describe_row(batch.start + row, self._names, x[row])
            error = ValueError(
                f"the model's output {batch.layout.names[output]!r} is non-finite "
                f"({batch.y[row, output]}) on {where}; mend the model, or have "
                'analyze_model leave such runs out with on_invalid="drop"'
            )
            raise at_row(error, batch.start + row, self._names, x[row])

    def _compare_with_stored(self, store: Store, x: Array) -> None:
        """The model has changed. A mended bug may resume; another model may not."""
        stored, row = dict[int, Batch](), 0
        while row < len(x) and len(stored) < _MOST_COMPARED:
            if batch := store.read(row, x[row : row + _MOST_COMPARED - len(stored)]):
                valid = np.flatnonzero(np.isfinite(batch.y).all(axis=1)).tolist()
                stored |= {row + i: replace(batch, y=batch.y[i : i + 1]) for i in valid}
            row += len(batch) if batch else store.gap(row, len(x))
        if rows := list(stored):
            y = np.vstack([batch.y for batch in stored.values()])
            rows = [rows[i] for i in telling_runs(x[rows], y)]
            # This machine may round a row otherwise, which would pass for a change of the model.
            exact = {row: store.inputs_run(row) for row in rows}
            points = {row: x[row : row + 1] if p is None else p for row, p in exact.items()}
            for row, again in zip(rows, self._repeat(points.items()), strict=True):
                slack = _REDRAWN * y.std(axis=0) * (exact[row] is None)
                if not _agree(stored[row], again, slack):
                    break
            else:
                return
            # A random yes or no repeats itself half of the time, so it takes several tries.
            tries = self._repeat([(row, points[row])] * min(len(rows), _MOST_TRIES))
            if again and all(_agree(again, other) for other in tries):
                raise store.refusal(
                    f"on {describe_row(row, self._names, points[row][0])} this model returns "
                    f"{again.y[0]}, and the stored one returned {stored[row].y[0]}"
                )
        text = (
            f"The model has changed since store {str(store.path)!r} was made, and a stored "
            "run could not be repeated. Its runs are used; pass a new path if they are stale."
        )
        warn(Note(text, "model_changed"))

    def _repeat(self, runs: Iterable[tuple[int, Array]]) -> Iterator[Batch | None]:
        calls = [(self._model, self._vectorized, row, x, os.urandom(8).hex()) for row, x in runs]
        if self._executor is None:
            return (run_batch(*call).batch for call in calls)
        futures = [self._executor.submit(run_batch, *call) for call in calls]
        return iter([future.result().batch for future in futures])


def _agree(first: Batch, second: Batch | None, slack: Any = 0) -> bool:
    if not second or (second := second.arranged_as(first.layout, True)).layout != first.layout:
        return False
    return bool((np.abs(first.y - second.y) <= 1e-9 * np.abs(first.y) + slack).all())
