"""Handing the rows of a design to workers, and their outputs back in the order of the rows."""

import logging
import math
import os
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from fsens._base.arrays import Array
from fsens._base.checks import listing
from fsens._model.batch import Batch, Failure, Model, Report, run_batch
from fsens._model.outputs import OutputLayout
from fsens._model.pace import Pace, power_of_two
from fsens._model.store import Store

_BATCH_VALUES = 2**19  # 4 MiB of inputs and outputs: under the size at which Dask complains
_HELD_VALUES = 2**24  # 128 MiB, running or waiting for an earlier batch
# How long workers may stand idle while the first batches show how fast a vectorised model is.
# A pool of fresh processes starts within it.
_PATIENCE_SECONDS = 3.0
_POLL_SECONDS = 0.5  # between looks for new workers; it also lets Ctrl-C through on Windows


@dataclass(frozen=True)
class _Rows:
    start: int
    x: Array

    def split(self, count: int) -> tuple["_Rows", "_Rows"]:
        return _Rows(self.start, self.x[:count]), _Rows(self.start + count, self.x[count:])


@dataclass(eq=False)
class Schedule:
    """One pass of a model over a design, which arrives block by block."""

    model: Model
    names: Sequence[str]
    vectorized: bool
    executor: Any
    store: Store | None
    on_progress: Callable[[int], object]

    def __post_init__(self) -> None:
        self._pace = Pace(self.vectorized)
        for rows, seconds in self.store.timings() if self.store else ():
            self._pace.record(rows, seconds)
        self._layout: OutputLayout | None = None
        self._waiting: deque[_Rows] = deque()
        self._running: dict[Future[Report], _Rows] = {}
        self._finished: dict[int, tuple[Array, Batch]] = {}
        self._drawn = self._delivered = self._held = 0  # counts of rows
        self._retried: set[int] = set()
        self._workers_seen: set[object] = set()
        self._workers = worker_count(self.executor)
        self._label = os.urandom(8).hex()
        self._idle_seconds = 0.0

    def run(self, design: Iterable[Array | None]) -> Generator[tuple[Array, Batch], None, None]:
        """The inputs and outputs of each batch, in the order of the rows.

        The design gives None while it has no further rows for now.
        """
        blocks = iter(design)
        try:
            while True:
                self._start_batches(blocks)
                if self._delivered in self._finished:
                    x, batch = self._finished.pop(self._delivered)
                    self._delivered += len(batch)
                    self._held -= len(batch)
                    yield x, batch
                    self._collect(0)
                elif self._running:
                    self._collect(_POLL_SECONDS)
                else:
                    return
        except BaseException as error:
            self._stop(error)
            raise

    @property
    def _width(self) -> int:
        return len(self.names) + (len(self._layout.names) if self._layout else 1)

    def _has_room(self) -> bool:
        if self.executor is None:
            return self._delivered not in self._finished
        # Each worker has one batch to run and one to go on with.
        if len(self._running) >= 2 * max(self._workers, len(self._workers_seen)):
            return False
        overdue = bool(self._waiting) and self._waiting[0].start == self._delivered
        return overdue or self._held * self._width < _HELD_VALUES

    def _start_batches(self, blocks: Iterator[Array | None]) -> None:
        while self._has_room():
            if not self._waiting:
                if (block := next(blocks, None)) is None:
                    return
                self._waiting.append(_Rows(self._drawn, block))
                self._drawn += len(block)
            rows = self._waiting[0]
            if self.store and (stored := self.store.read(rows.start, rows.x)):
                self._accept(self._take(len(stored)), stored)
                continue
            most = min(len(rows.x), power_of_two(_BATCH_VALUES // self._width))
            most = self.store.gap(rows.start, most) if self.store else most
            patient = self._running and self._idle_seconds < _PATIENCE_SECONDS
            if patient and self._pace.should_wait(rows.start, most):
                return
            self._start(self._take(self._pace.size(rows.start, most)))

    def _take(self, count: int) -> _Rows:
        taken, rest = self._waiting.popleft().split(count)
        if len(rest.x):
            self._waiting.appendleft(rest)
        self._held += count
        return taken

    def _put_back(self, rows: _Rows) -> None:
        self._held -= len(rows.x)
        self._waiting = deque(sorted([rows, *self._waiting], key=lambda each: each.start))

    def _start(self, rows: _Rows) -> None:
        if self.store:
            unfinished = [rows, *self._running.values()]
            outputs = self._width - len(self.names)
            values = sum(len(self.names) + outputs * len(each.x) for each in unfinished)
            self.store.reserve(len(unfinished), values)
        self._pace.sent(len(rows.x))
        call = (self.model, self.vectorized, rows.start, rows.x, self._label)
        if self.executor is None:
            self._receive(rows, run_batch(*call))
        else:
            self._running[self.executor.submit(run_batch, *call)] = rows

    def _collect(self, timeout: float) -> None:
        if not self._running:
            return
        began = time.monotonic()
        done, _ = wait(self._running, timeout, FIRST_COMPLETED)
        if timeout and len(self._running) < self._workers:
            self._idle_seconds += time.monotonic() - began
        if timeout and not done:
            self._workers = worker_count(self.executor)
            self.on_progress(0)  # lets the bar appear before the first slow run ends
        for future in sorted(done, key=lambda future: self._running[future].start):
            rows = self._running[future]
            try:
                report = future.result()
            except Exception as error:
                # Dask fails a batch whose worker dies just as it hands the outputs over.
                if not _is_dask(self.executor) or rows.start in self._retried:
                    raise self._executor_error(future, error) from error
                self._retried.add(rows.start)
                self._put_back(self._running.pop(future))
            else:
                self._receive(self._running.pop(future), report)

    def _receive(self, rows: _Rows, report: Report) -> None:
        self._workers_seen.add(report.worker)
        if report.batch is not None:
            done, rest = rows.split(len(report.batch))
            batch = self._accept(done, report.batch)
            if self.store:
                self.store.write(batch, done.x)
            self._pace.record(len(done.x), report.batch.seconds)
            if len(rest.x):
                self._put_back(rest)
        if report.failure is not None:
            raise self._model_error(rows, report.failure)

    def _accept(self, rows: _Rows, batch: Batch) -> Batch:
        self._layout = self._layout or batch.layout
        batch = batch.arranged_as(self._layout, is_stored=self.store is not None)
        if batch.layout != self._layout:
            error = ValueError(
                f"the model returned {batch.layout} on {self._describe(rows)} but "
                f"{self._layout} on other rows; return the same outputs for every run"
            )
            raise at_row(error, rows.start, self.names, rows.x[0])
        self._finished[rows.start] = (rows.x, batch)
        self.on_progress(len(batch))
        return batch

    def _stop(self, error: BaseException) -> None:
        """Withdraw the batches that have not begun, and store those that have."""
        finishing = self.store is not None and not isinstance(error, KeyboardInterrupt)
        # A pool that broke is failing its own futures, and hangs if it finds one cancelled.
        broken = isinstance(error.__cause__ or error, BrokenExecutor)
        # Dask would cancel batches that are running too.
        if not broken and not (finishing and _is_dask(self.executor)):
            for future in self._running:
                future.cancel()
        begun = {future for future in self._running if self.store and not future.cancelled()}
        due = time.monotonic() + _PATIENCE_SECONDS
        while begun:
            done, begun = wait(begun, _POLL_SECONDS if finishing else 0)
            for future in done:
                with suppress(Exception):  # the first error is the one to report
                    self._receive(self._running[future], future.result())
            if not finishing:
                return
            if begun and time.monotonic() > due:
                due = math.inf
                logging.getLogger("fsens").warning(
                    "Stopping on an error, once %d batches under way are stored. %s",
                    len(begun),
                    error,
                )

    def _describe(self, rows: _Rows) -> str:
        first = describe_row(rows.start, self.names, rows.x[0])
        if len(rows.x) == 1:
            return first
        return f"rows {rows.start} to {rows.start + len(rows.x) - 1}, which begin with {first}"

    def _model_error(self, rows: _Rows, failure: Failure) -> Exception:
        failed = rows.split(failure.rows.start - rows.start)[1].split(len(failure.rows))[0]
        message = f"the model failed on {self._describe(failed)}: {failure.reason}"
        where = failed.start, self.names, failed.x[0]
        if failure.bad_output:
            return at_row(ValueError(message), *where)
        if self.vectorized and not self._layout:
            message += "; if it takes one row at a time, pass vectorized=False"
        error = at_row(RuntimeError(message), *where)
        error.__cause__ = failure.error
        if failure.error is None or failure.error.__traceback__ is None:
            error.add_note(f"On the worker:\n{failure.trace}")
        return error

    def _executor_error(self, future: Future[Report], error: Exception) -> Exception:
        reason = f"{type(error).__name__}: {error}"
        if "pickl" in reason.lower():
            return TypeError(
                f"the model cannot be sent to the executor's workers ({reason}); "
                "define it at the top level of a module, or use a ThreadPoolExecutor"
            )
        # When a process dies, a pool fails every batch, whichever was the cause.
        suspects = self._running if isinstance(error, BrokenExecutor) else [future]
        rows = listing(self._describe(self._running[each]) for each in suspects)
        return RuntimeError(f"the executor failed while it held {rows}: {reason}")


def describe_row(number: int, names: Sequence[str], row: Array) -> str:
    """A run's inputs with every digit, so that it can be repeated."""
    inputs = (f"{name}={value!r}" for name, value in zip(names, row.tolist(), strict=True))
    return f"row {number} ({listing(inputs, most=100)})"


def at_row(error: Exception, number: int, names: Sequence[str], row: Array) -> Exception:
    """The error with the attributes `row` and `inputs`, which a built-in one pickles too."""
    vars(error).update(row=int(number), inputs=dict(zip(names, row.tolist(), strict=True)))
    return error


def _is_dask(executor: Any) -> bool:
    return hasattr(getattr(executor, "_client", None), "nthreads")


def worker_count(executor: Any) -> int:
    """Executors have no common way to tell. Workers that this misses are counted as they answer."""
    if _is_dask(executor):
        return max(1, int(sum(executor._client.nthreads().values())))
    count = getattr(executor, "num_workers", None) or getattr(executor, "_max_workers", None)
    return count if isinstance(count, int) else os.cpu_count() or 1
