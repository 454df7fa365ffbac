"""The default method: the copula's divergences and tests, and beside them its other indices."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fsens._base.arrays import Array
from fsens._base.holm import holm_adjusted
from fsens._base.runtime import thread_count
from fsens._data.events import yes_or_no
from fsens._data.runs import Runs
from fsens._design.diagnosis import Diagnosis
from fsens._divergence import divergences
from fsens._estimators import copula
from fsens._estimators.binned.estimator import Binned
from fsens._estimators.binned.sums import PowerSums
from fsens._estimators.copula.counts import cell_blocks
from fsens._estimators.factorial import with_exact_indices
from fsens._estimators.protocol import Estimates, Estimator, Options, check_single_outputs
from fsens._estimators.target import target_from_delta


@dataclass(frozen=True)
class _BothStatistics:
    counts: Array
    sums: PowerSums

    def __add__(self, other: "_BothStatistics") -> "_BothStatistics":
        return _BothStatistics(self.counts + other.counts, self.sums + other.sums)


class Combined:
    """The `Estimator` for options with other indices.

    Those of single inputs are binned. The target index of a group, or with inputs given, comes
    from delta.
    """

    def __init__(self, options: Options, diagnosis: Diagnosis) -> None:
        _precheck(options)
        self._options, self._n = options, diagnosis.n
        groups = list(options.groups.values())
        self._single = [
            k for k, group in enumerate(groups) if len(group) == 1 and not options.given
        ]
        wanted = options.divergences
        if not wanted or len(self._single) < len(groups):
            wanted = divergences([*wanted, "delta"])
        self._delta = next((i for i, f in enumerate(wanted) if f.name == "delta"), None)
        inner = replace(options, divergences=wanted, other_indices=())
        self._copula = copula.Copula(inner, diagnosis)
        self.needs_rows = self._copula.needs_rows
        inputs = [groups[k][0] for k in self._single]
        self._binned = Binned(options, inputs, diagnosis, self._copula.axes)

    def accumulate(self, runs: Runs) -> Runs | _BothStatistics:
        if not self._copula.is_counted:
            return runs
        if not self._binned.shares_cells:
            return _BothStatistics(self._copula.count(runs), self._binned.sums(runs))
        layout, threads = self._copula.layout, thread_count(self._options.threads)
        counts, sums = layout.no_counts(self._n), self._binned.no_sums()
        for rows, cells in cell_blocks(runs.columns, layout.axes, threads):  # one pass for both
            layout.add_counts(counts, rows, cells, threads)
            self._binned.add_sums(sums, runs.take(rows), cells)
        return _BothStatistics(counts, sums)

    def estimate(self, statistics: Runs | _BothStatistics) -> Estimates:
        options = self._options
        counts, sums = (
            (statistics, statistics)
            if isinstance(statistics, Runs)
            else (statistics.counts, statistics.sums)
        )
        found = self._copula.estimate(counts)
        assert found.p_value is not None
        ends, notes = np.array([found.value, found.low, found.high]), found.notes
        others = np.zeros((3, len(options.other_indices), *found.p_value.shape))
        if isinstance(statistics, Runs) and len(self._single) < len(options.groups):
            chances = np.array([yes_or_no(output).mean() for output in statistics.outputs])
            others[:, 0] = target_from_delta(ends[:, self._delta], chances)
        if self._single:
            significant = holm_adjusted(found.p_value)[self._single] <= 1 - options.confidence
            own = self._binned.estimate(sums, significant)
            others[:, :, self._single], notes = (own.value, own.low, own.high), notes + own.notes
        value, low, high = np.hstack([ends[:, : len(options.divergences)], others])
        return replace(found, value=value, low=low, high=high, notes=notes)


def _precheck(options: Options) -> None:
    check_single_outputs(options)
    has_groups = any(len(group) > 1 for group in options.groups.values())
    if "sobol_first" in options.other_indices and (has_groups or options.given):
        obstacle = "given=" if options.given else "groups= of several"
        raise ValueError(
            f"the default method gives index 'sobol_first' for single inputs only, not with "
            f'{obstacle}; pass index="delta", or analyse each input by itself'
        )


class Enumerated:
    """The `Estimator` for a full factorial design."""

    needs_rows = True

    def __init__(self, estimator: Estimator, options: Options, diagnosis: Diagnosis) -> None:
        self._estimator, self._options, self._diagnosis = estimator, options, diagnosis

    def accumulate(self, runs: Runs) -> Any:
        return self._estimator.accumulate(runs)

    def estimate(self, statistics: Any) -> Estimates:
        found = self._estimator.estimate(statistics)
        return with_exact_indices(found, self._diagnosis, self._options)


def _estimator(options: Options, diagnosis: Diagnosis) -> Estimator:
    estimator = (Combined if options.other_indices else copula.Copula)(options, diagnosis)
    is_factorial = diagnosis.dependence.kind == "factorial"
    return Enumerated(estimator, options, diagnosis) if is_factorial else estimator


METHOD = replace(
    copula.METHOD,
    estimator=_estimator,
    description=f"{copula.METHOD.description} Only sobol_first uses the values of the output.",
    other_indices=("sobol_first", "target"),
    precheck=_precheck,
)
