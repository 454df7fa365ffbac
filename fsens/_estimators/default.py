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
from fsens._estimators.protocol import Estimates, Estimator, Options


@dataclass(frozen=True)
class _BothStatistics:
    copula: Any
    binned: Any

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
        self._binned = Binned(options, [groups[k][0] for k in self._single], sample, n)

    def accumulate(self, runs: Runs) -> _BothStatistics:
        return _BothStatistics(self._copula.accumulate(runs), self._binned.accumulate(runs))

    def estimate(self, statistics: _BothStatistics) -> Estimates:
        options, found = self._options, self._copula.estimate(statistics.copula)
        assert found.p_value is not None
        ends, notes = np.array([found.value, found.low, found.high]), found.notes
        others = np.zeros((3, len(options.other_indices), *found.p_value.shape))
        if len(self._single) < len(options.groups):  # so the runs are all at hand
            others[:, 0] = _target_from_delta(ends[:, self._delta], statistics.binned)
        if self._single:
            significant = holm_adjusted(found.p_value) <= 1 - options.confidence
            findings = Findings(
                significant[self._single], self._copula.is_even, self._copula.cluster_labels
            )
            own = self._binned.estimate(statistics.binned, findings)
            others[:, :, self._single], notes = (own.value, own.low, own.high), notes + own.notes
        value, low, high = np.hstack([ends[:, : len(options.divergences)], others])
        return replace(found, value=value, low=low, high=high, notes=notes)


def _target_from_delta(delta: Floats, runs: Runs) -> Floats:
    """The value and the ends of its interval. Without a yes, the index may be anything."""
    shares = np.array([yes_or_no(output).mean() for output in runs.outputs])
    target = np.minimum(delta / (2 * np.where(shares > 0, shares, 1)), 1 - shares)
    target[2, :, shares == 0] = 1
    return np.asarray(target)


def _precheck(options: Options) -> None:
    for index in options.other_indices:
        if options.joint_output:
            raise ValueError(
                f"index {index!r} is for one output at a time; leave out joint_output=True"
            )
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
    other_indices=("sobol_first", "target"),
    precheck=_precheck,
)
