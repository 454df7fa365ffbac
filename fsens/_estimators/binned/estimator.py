"""Sets up the tables of the first-order and target indices, and assembles their estimates."""

import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fsens._base.arrays import Array
from fsens._base.checks import listing
from fsens._base.notes import Note
from fsens._base.runtime import steps, thread_count
from fsens._data.events import yes_or_no
from fsens._data.ranks import Ranked, placing_rows
from fsens._data.runs import Runs
from fsens._design.diagnosis import Diagnosis
from fsens._estimators.binned.first_order import first_order
from fsens._estimators.binned.sums import (
    POWERS,
    CellTable,
    PowerSums,
    Scaled,
    table_by_folds,
    zero_sums,
)
from fsens._estimators.binned.target import target
from fsens._estimators.copula.cells import MOST_ORDERED, Cells, place_cells
from fsens._estimators.copula.counts import VALUES_AT_ONCE, cell_blocks
from fsens._estimators.protocol import Estimates, Options
from fsens._estimators.variance import (
    about_heavy_tails,
    check_numeric,
    has_heavy_tails,
    location_and_scale,
)

_FEWEST_CELLS = 64
_FEW_YESES = 20  # the interval on the target index is then wider than 0.5
_ALL = slice(None)


class Binned:
    """`Options.other_indices` of single inputs. `axes` are the copula's cells of every column."""

    def __init__(
        self, options: Options, inputs: list[int], diagnosis: Diagnosis, axes: Sequence[Cells]
    ) -> None:
        self._options, self._inputs, self._diagnosis = options, inputs, diagnosis
        sample, n = diagnosis.runs, diagnosis.n
        self._names = [output.name for output in sample.outputs]
        rows = placing_rows(len(sample), n)
        self._scales = None  # a yes/no output is summed as it is
        if "target" in options.other_indices:
            for output in sample.outputs:
                yes_or_no(output.take(rows))
        else:
            check_numeric(sample.outputs, "sobol_first")
            self._scales = [_scale(output.values, rows) for output in sample.outputs]
        cells = min(max(2 ** (n // 2).bit_length(), _FEWEST_CELLS), MOST_ORDERED)
        tables = 0 if diagnosis.is_whole else len(inputs) * len(self._names)
        while cells > _FEWEST_CELLS and tables * cells * POWERS > VALUES_AT_ONCE:
            cells //= 2
        self._axes = [axes[i] for i in inputs]
        self.shares_cells = all(axis.ordered in (0, cells) for axis in self._axes)
        if not self.shares_cells:
            self._axes = [
                place_cells(Ranked.of(sample.inputs[i].take(rows)).values, cells) for i in inputs
            ]

    def __getstate__(self) -> dict[str, Any]:
        """A copy that is sent to a worker only sums, and does not need the sample."""
        return vars(self) | {"_diagnosis": None}

    def no_sums(self, outputs: slice = _ALL) -> PowerSums:
        count, size = len(self._names[outputs]), max(axis.size for axis in self._axes)
        return PowerSums(zero_sums(count, len(self._axes), size), np.zeros(count))

    def add_sums(self, sums: PowerSums, block: Runs, cells: Array) -> None:
        """From the copula's cells of every column."""
        is_leading = self._inputs == list(range(len(self._inputs)))  # which spares a copy
        self._add(sums, block, cells[: len(self._inputs)] if is_leading else cells[self._inputs])

    def _add(self, sums: PowerSums, block: Runs, cells: Array, outputs: slice = _ALL) -> None:
        threads = thread_count(self._options.threads)
        for k, o in enumerate(range(len(self._names))[outputs]):
            sums.fourth[k] += self._output(block, o).add_powers(cells, _ALL, sums.cells[k], threads)

    def sums(self, runs: Runs, outputs: slice = _ALL) -> PowerSums:
        """By a pass of its own."""
        sums, columns = self.no_sums(outputs), [runs.inputs[i] for i in self._inputs]
        for rows, cells in cell_blocks(columns, self._axes, thread_count(self._options.threads)):
            self._add(sums, runs.take(rows), cells, outputs)
        return sums

    def _output(self, runs: Runs, o: int) -> Scaled:
        if self._scales is None:
            return Scaled(yes_or_no(runs.outputs[o]))
        centre, scale = self._scales[o]
        gain = min(1 / scale, sys.float_info.max)
        return Scaled(runs.outputs[o].values, gain, centre * gain)

    def _tables(self, source: Runs | PowerSums) -> Iterator[tuple[int, int, CellTable, float]]:
        """The place of each table in the result, the table, and its output's sum of y^4."""
        runs, outputs = self._diagnosis.runs, range(len(self._names))
        # Runs that are at hand are summed a few outputs at a time, to bound the memory.
        at_once = VALUES_AT_ONCE / (POWERS * sum(axis.size for axis in self._axes))
        for batch in steps(len(outputs), at_once) if isinstance(source, Runs) else [_ALL]:
            sums = self.sums(source, batch) if isinstance(source, Runs) else source
            for o, cells, fourth in zip(outputs[batch], sums.cells, sums.fourth, strict=True):
                for k, (i, axis) in enumerate(zip(self._inputs, self._axes, strict=True)):
                    table = CellTable.of(cells[k, None], axis)
                    if clusters := self._diagnosis.clusters([i], [len(runs.inputs) + o]):
                        y = self._output(runs, o)
                        table = table_by_folds(runs.inputs[i], axis, y, clusters.labels)
                    yield k, o, table, fourth

    def estimate(self, source: Runs | PowerSums, significant: Array) -> Estimates:
        """`significant` has the copula's verdict on each input and output."""
        names, confidence = self._options.other_indices, self._options.confidence
        found = np.zeros((3, len(names), *significant.shape))
        heavy: dict[str, None] = {}
        rare: dict[str, int] = {}
        for k, o, table, fourth in self._tables(source):
            is_significant = bool(significant[k, o])
            if "target" in names:
                found[:, names.index("target"), k, o] = target(table, confidence, is_significant)
                if (yeses := int(table.total[1].sum())) < _FEW_YESES:
                    rare[self._names[o]] = yeses
            if "sobol_first" in names:
                with np.errstate(over="ignore", invalid="ignore"):
                    value, low, high, kurtosis = first_order(
                        table, fourth, confidence, self._diagnosis.is_low_discrepancy
                    )
                found[:, names.index("sobol_first"), k, o] = value, low * is_significant, high
                if has_heavy_tails(kurtosis, table.total[0].sum()):
                    heavy[self._names[o]] = None
        # An event that is rare has heavy tails too, and one note says it better.
        notes = [*_about_rare(rare), *about_heavy_tails([o for o in heavy if o not in rare])]
        return Estimates(found[0], found[1], found[2], None, notes)


def _about_rare(yeses: dict[str, int]) -> Iterator[Note]:
    if yeses:
        counts = listing(f"{count} for {name!r}" for name, count in yeses.items())
        yield Note(
            f"Too few runs say yes for a firm target index: {counts}. Add runs, or choose a "
            "limit that more of them pass.",
            "too_few_events",
            outputs=yeses,
        )


def _scale(values: Array, rows: Array | slice) -> tuple[float, float]:
    """From the rows that place the cells, unless those miss every run that differs."""
    some = values[rows]
    return location_and_scale(values if some.min() == some.max() else some)
