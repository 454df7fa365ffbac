"""Sets up the tables of the first-order and target indices, and assembles their estimates."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.checks import listing
from fsens._base.runtime import steps, thread_count
from fsens._data.columns import Column
from fsens._data.events import yes_or_no
from fsens._data.runs import Runs
from fsens._estimators.binned.first_order import first_order
from fsens._estimators.binned.tables import POWERS, CellTable, PowerSums, sum_powers, table_by_folds
from fsens._estimators.binned.target import target
from fsens._estimators.copula.cells import Values, place_cells, placing_rows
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
    """`Options.other_indices` of single inputs. Like an `Estimator`, but it needs `Findings`."""

    def __init__(self, options: Options, inputs: Sequence[int], sample: Runs, n: int) -> None:
        self._options, self._inputs, self._is_whole = options, inputs, len(sample) == n
        self._names = [output.name for output in sample.outputs]
        placing = sample.take(placing_rows(len(sample), n))
        self._scales = None  # a yes/no output is summed as it is
        if "target" in options.other_indices:
            for output in placing.outputs:
                yes_or_no(output)
        else:
            check_numeric(sample.outputs, "sobol_first")
            self._scales = [
                _scale(o, p) for o, p in zip(sample.outputs, placing.outputs, strict=True)
            ]
        cells = min(max(2 ** (n // 2).bit_length(), _FEWEST_CELLS), _MOST_CELLS)
        tables = 0 if self._is_whole else len(inputs) * len(self._names)
        while cells > _FEWEST_CELLS and tables * cells * POWERS > _VALUES_AT_ONCE:
            cells //= 2
        self._axes = [place_cells(Values.of(placing.inputs[i]), cells) for i in inputs]

    def accumulate(self, runs: Runs) -> Runs | PowerSums:
        # Runs that are all at hand are summed a few outputs at a time, to bound the memory.
        return runs if self._is_whole else self._sum(runs, range(len(self._names)))

    def _output(self, runs: Runs, o: int) -> Floats:
        if self._scales is None:
            return yes_or_no(runs.outputs[o])
        centre, scale = self._scales[o]
        with np.errstate(over="ignore"):
            y = np.divide(runs.outputs[o].values, scale, dtype=np.float64)
        y -= centre / scale
        return y

    def _sum(self, runs: Runs, outputs: Sequence[int]) -> PowerSums:
        columns, ys = (
            [runs.inputs[i] for i in self._inputs],
            [self._output(runs, o) for o in outputs],
        )
        return sum_powers(columns, self._axes, ys, thread_count(self._options.threads))

    def _tables(
        self, statistics: Runs | PowerSums, findings: Findings
    ) -> Iterator[tuple[int, int, CellTable, float]]:
        """The place of each table in the result, the table, and its output's sum of y^4."""
        outputs, batches = range(len(self._names)), [slice(None)]
        if isinstance(statistics, Runs):
            each = len(statistics) + len(self._axes) * max(a.size for a in self._axes) * POWERS
            batches = steps(len(outputs), _VALUES_AT_ONCE / each)
        for batch in batches:
            sums = statistics
            if isinstance(sums, Runs):
                sums = self._sum(sums, outputs[batch])
            for o, cells, fourth in zip(outputs[batch], sums.cells, sums.fourth, strict=True):
                for k, (i, axis) in enumerate(zip(self._inputs, self._axes, strict=True)):
                    table = CellTable.of(cells[k, None], axis)
                    if isinstance(statistics, Runs):
                        labels = findings.clusters([i], [len(statistics.inputs) + o])
                        if labels is not None:
                            y = self._output(statistics, o)
                            table = table_by_folds(statistics.inputs[i], axis, y, labels)
                    yield k, o, table, fourth

    def estimate(self, statistics: Runs | PowerSums, findings: Findings) -> Estimates:
        names, confidence = self._options.other_indices, self._options.confidence
        found = np.zeros((3, len(names), *findings.significant.shape))
        heavy: dict[str, None] = {}
        rare: dict[str, int] = {}
        for k, o, table, fourth in self._tables(statistics, findings):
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


def _scale(output: Column, placing: Column) -> tuple[float, float]:
    """From the rows that place the cells, unless those miss every run that differs."""
    is_flat = placing.values.min() == placing.values.max()
    return location_and_scale((output if is_flat else placing).values)
