"""Sets up the tables of the first-order and target indices, and assembles their estimates."""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fsens._base.arrays import Array
from fsens._base.checks import listing
from fsens._base.runtime import steps, thread_count
from fsens._data.events import yes_or_no
from fsens._data.runs import Runs
from fsens._estimators.binned.first_order import first_order
from fsens._estimators.binned.tables import (
    POWERS,
    CellTable,
    PowerSums,
    Scaled,
    Summation,
    table_by_folds,
)
from fsens._estimators.binned.target import target
from fsens._estimators.copula.cells import Cells, place_cells, placing_rows
from fsens._estimators.copula.ranks import Ranked
from fsens._estimators.protocol import Estimates, Options
from fsens._estimators.variance import (
    about_heavy_tails,
    check_numeric,
    has_heavy_tails,
    location_and_scale,
)

_FEWEST_CELLS, _MOST_CELLS = 64, 512  # a jump inside the widest of 512 hides under 0.003
_FEW_YESES = 20  # the interval on the target index is then wider than 0.5
_VALUES_AT_ONCE = 2**22  # 32 MiB


@dataclass(frozen=True)
class Findings:
    """What the copula found out about the runs."""

    significant: Array  # (inputs, outputs)
    is_even: bool
    clusters: Callable[[Sequence[int], Sequence[int]], Array | None]


class Binned:
    """`Options.other_indices` of single inputs. `axes` are the copula's cells of every column."""

    def __init__(
        self, options: Options, inputs: Sequence[int], sample: Runs, n: int, axes: Sequence[Cells]
    ) -> None:
        self._options, self._inputs = options, inputs
        self._names = [output.name for output in sample.outputs]
        is_whole, rows = len(sample) == n, placing_rows(len(sample), n)
        self._scales = None  # a yes/no output is summed as it is
        if "target" in options.other_indices:
            for output in sample.outputs:
                yes_or_no(output.take(rows))
        else:
            check_numeric(sample.outputs, "sobol_first")
            self._scales = [_scale(output.values, rows) for output in sample.outputs]
        cells = min(max(2 ** (n // 2).bit_length(), _FEWEST_CELLS), _MOST_CELLS)
        tables = 0 if is_whole else len(inputs) * len(self._names)
        while cells > _FEWEST_CELLS and tables * cells * POWERS > _VALUES_AT_ONCE:
            cells //= 2
        self._axes = [axes[i] for i in inputs]
        self.shares_cells = all(axis.ordered in (0, cells) for axis in self._axes)
        if not self.shares_cells:
            self._axes = [
                place_cells(Ranked.of(sample.inputs[i].take(rows)).values, cells) for i in inputs
            ]
        # Runs that are all at hand are summed a few outputs at a time, to bound the memory.
        values = n + POWERS * sum(axis.size for axis in self._axes)
        at_once = _VALUES_AT_ONCE / values if is_whole else len(self._names)
        self._batches = steps(len(self._names), at_once)

    def summation(self, runs: Runs, batch: int = 0) -> Summation:
        """Of one batch of the outputs. Runs in blocks have only one."""
        ys = [self._output(runs, o) for o in range(len(self._names))[self._batches[batch]]]
        columns = [runs.inputs[i] for i in self._inputs]
        return Summation(columns, self._axes, ys, thread_count(self._options.threads))

    def _output(self, runs: Runs, o: int) -> Scaled:
        if self._scales is None:
            return Scaled(yes_or_no(runs.outputs[o]))
        centre, scale = self._scales[o]
        gain = min(1 / scale, sys.float_info.max)
        return Scaled(np.ascontiguousarray(runs.outputs[o].values, np.float64), gain, centre * gain)

    def _tables(
        self, sums: PowerSums, runs: Runs | None, findings: Findings
    ) -> Iterator[tuple[int, int, CellTable, float]]:
        """The place of each table in the result, the table, and its output's sum of y^4."""
        for number, batch in enumerate(self._batches):
            if number and runs is not None:
                sums = self.summation(runs, number).finish()
            outputs = range(len(self._names))[batch]
            for o, cells, fourth in zip(outputs, sums.cells, sums.fourth, strict=True):
                y = None
                for k, (i, axis) in enumerate(zip(self._inputs, self._axes, strict=True)):
                    table = CellTable.of(cells[k, None], axis)
                    if runs is not None:
                        labels = findings.clusters([i], [len(runs.inputs) + o])
                        if labels is not None:
                            y = self._output(runs, o) if y is None else y
                            table = table_by_folds(runs.inputs[i], axis, y, labels)
                    yield k, o, table, fourth

    def estimate(self, sums: PowerSums, runs: Runs | None, findings: Findings) -> Estimates:
        """From the sums of the first batch, and the runs if they are all at hand."""
        names, confidence = self._options.other_indices, self._options.confidence
        found = np.zeros((3, len(names), *findings.significant.shape))
        heavy: dict[str, None] = {}
        rare: dict[str, int] = {}
        for k, o, table, fourth in self._tables(sums, runs, findings):
            is_significant = bool(findings.significant[k, o])
            if "target" in names:
                found[:, names.index("target"), k, o] = target(table, confidence, is_significant)
                if (yeses := int(table.total[1].sum())) < _FEW_YESES:
                    rare[self._names[o]] = yeses
            if "sobol_first" in names:
                with np.errstate(over="ignore", invalid="ignore"):
                    value, low, high, kurtosis = first_order(
                        table, fourth, confidence, findings.is_even
                    )
                found[:, names.index("sobol_first"), k, o] = value, low * is_significant, high
                if has_heavy_tails(kurtosis, table.total[0].sum()):
                    heavy[self._names[o]] = None
        # An event that is rare has heavy tails too, and one note says it better.
        notes = [*_about_rare(rare), *about_heavy_tails([o for o in heavy if o not in rare])]
        return Estimates(found[0], found[1], found[2], None, notes)


def _about_rare(yeses: dict[str, int]) -> Iterator[str]:
    if yeses:
        counts = listing(f"{count} for {name!r}" for name, count in yeses.items())
        yield (
            f"Too few runs say yes for a firm target index: {counts}. Add runs, or choose a "
            "limit that more of them pass."
        )


def _scale(values: Array, rows: Array | slice) -> tuple[float, float]:
    """From the rows that place the cells, unless those miss every run that differs."""
    some = values[rows]
    return location_and_scale(values if some.min() == some.max() else some)
