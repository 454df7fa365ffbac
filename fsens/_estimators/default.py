"""The default method: the copula's divergences and tests, and beside them its other indices."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.holm import holm_adjusted
from fsens._data.events import yes_or_no
from fsens._data.runs import Runs
from fsens._divergence import divergences
from fsens._estimators import copula
from fsens._estimators.binned.estimator import Binned, Findings
from fsens._estimators.binned.tables import PowerSums, Summation
from fsens._estimators.copula.counts import Observer
from fsens._estimators.protocol import Estimates, Estimator, Options, check_single_outputs


@dataclass(frozen=True)
class _BothStatistics:
    copula: Any
    binned: PowerSums

    def __add__(self, other: "_BothStatistics") -> "_BothStatistics":
        return _BothStatistics(self.copula + other.copula, self.binned + other.binned)


class Combined:
    """The `Estimator` for options with other indices.

    Those of single inputs are binned. The target index of a group, or with inputs given, is
    delta / (2 P(yes)).
    """

    def __init__(self, options: Options, sample: Runs, n: int) -> None:
        _precheck(options)
        self._options = options
        groups = list(options.groups.values())
        self._single = [
            k for k, group in enumerate(groups) if len(group) == 1 and not options.given
        ]
        wanted = options.divergences
        if not wanted or len(self._single) < len(groups):
            wanted = divergences([*wanted, "delta"])
        self._delta = next((i for i, f in enumerate(wanted) if f.name == "delta"), None)
        self._copula = copula.Copula(
            replace(options, divergences=wanted, other_indices=()), sample, n
        )
        self.needs_rows = self._copula.needs_rows
        inputs = [groups[k][0] for k in self._single]
        self._binned = Binned(options, inputs, sample, n, self._copula.axes)
        self._is_whole = len(sample) == n

    def accumulate(self, runs: Runs) -> Runs | _BothStatistics:
        if self._is_whole:
            return runs
        summation = self._binned.summation(runs)
        counts = self._copula.accumulate(runs, self._observer(summation))
        return _BothStatistics(counts, summation.finish())

    def _observer(self, summation: Summation) -> Observer | None:
        return summation.observe if self._binned.shares_cells else None

    def estimate(self, statistics: Runs | _BothStatistics) -> Estimates:
        if not isinstance(statistics, Runs):
            return self._combine(self._copula.estimate(statistics.copula), statistics.binned, None)
        summation = self._binned.summation(statistics)
        observe = self._observer(summation)
        found = self._copula.estimate(self._copula.accumulate(statistics, observe), observe)
        return self._combine(found, summation.finish(), statistics)

    def _combine(self, found: Estimates, sums: PowerSums, runs: Runs | None) -> Estimates:
        options = self._options
        assert found.p_value is not None
        ends, notes = np.array([found.value, found.low, found.high]), found.notes
        others = np.zeros((3, len(options.other_indices), *found.p_value.shape))
        if runs is not None and len(self._single) < len(options.groups):
            others[:, 0] = _target_from_delta(ends[:, self._delta], runs)
        if self._single:
            significant = holm_adjusted(found.p_value) <= 1 - options.confidence
            findings = Findings(
                significant[self._single], self._copula.is_even, self._copula.cluster_labels
            )
            own = self._binned.estimate(sums, runs, findings)
            others[:, :, self._single], notes = (own.value, own.low, own.high), notes + own.notes
        value, low, high = np.hstack([ends[:, : len(options.divergences)], others])
        return replace(found, value=value, low=low, high=high, notes=notes)


def _target_from_delta(delta: Floats, runs: Runs) -> Floats:
    """The value and the ends of its interval. Without a yes, the index may be anything."""
    shares = np.array([yes_or_no(output).mean() for output in runs.outputs])
    target = np.minimum(delta / (2 * np.where(shares > 0, shares, 1)), 1)
    target[:2] = np.minimum(target[:2], 1 - shares)
    target[2, :, shares == 0] = 1
    return np.asarray(target)


def _precheck(options: Options) -> None:
    check_single_outputs(options)
    has_groups = any(len(group) > 1 for group in options.groups.values())
    if "sobol_first" in options.other_indices and (has_groups or options.given):
        obstacle = "given=" if options.given else "groups= of several"
        raise ValueError(
            f"the default method gives index 'sobol_first' for single inputs only, not with "
            f'{obstacle}; pass index="delta", or analyse each input by itself'
        )
    if copula.METHOD.precheck:
        copula.METHOD.precheck(options)


def _estimator(options: Options, sample: Runs, n: int) -> Estimator:
    return (Combined if options.other_indices else copula.METHOD.estimator)(options, sample, n)


METHOD = replace(
    copula.METHOD,
    estimator=_estimator,
    description=f"{copula.METHOD.description} Only sobol_first uses the values of the output.",
    other_indices=("sobol_first", "target"),
    precheck=_precheck,
)
