"""A study that is run a stage at a time, and read from its start after each."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing
from tempfile import SpooledTemporaryFile

import numpy as np

from fsens._base.arrays import Array
from fsens._inputs import SamplingDesign
from fsens._model.batch import Batch
from fsens._model.outputs import OutputLayout
from fsens._model.runner import Runner
from fsens._model.study import Study

_HELD_BYTES = 2**26  # further outputs wait in a temporary file, so memory does not grow with n
_READ_VALUES = 2**22


class Stages:
    """Keeps the outputs, and draws the inputs again, `step` rows at a time. Close it after use."""

    def __init__(self, runner: Runner, rows: SamplingDesign, study: Study, step: int) -> None:
        self._rows, self._step, self._stack = rows, step, ExitStack()
        self._allowed = self.done = 0
        self._layout = OutputLayout((), True)  # until the first batch
        self._outputs = self._stack.enter_context(SpooledTemporaryFile(_HELD_BYTES))  # noqa: SIM115
        self._batches = self._stack.enter_context(
            closing(runner.run(self._design(), len(rows), study))
        )

    def close(self) -> None:
        self._stack.close()

    def _design(self) -> Iterator[Array | None]:
        start = 0
        while True:
            stop = min(self._allowed, (start // self._step + 1) * self._step)
            yield self._rows.rows(start, stop) if stop > start else None
            start = stop

    def first(self, n: int) -> Iterator[tuple[Array, Batch]]:
        """The first n runs. No row is run twice, and none beyond these."""
        self._allowed = n
        width = len(self._layout.names)
        step = max(min(self._step, _READ_VALUES // max(width, 1)), 1)
        for start in range(0, self.done, step):
            x = self._rows.rows(start, min(start + step, self.done))
            self._outputs.seek(8 * width * start)
            y = np.frombuffer(self._outputs.read(8 * width * len(x))).reshape(len(x), width)
            yield x, Batch(start, y, self._layout, 0.0)
        while self.done < n:
            x, batch = next(self._batches)
            self._layout = batch.layout
            self._outputs.seek(0, os.SEEK_END)
            self._outputs.write(batch.y.astype(np.float64).tobytes())
            self.done += len(batch)
            yield x, batch
