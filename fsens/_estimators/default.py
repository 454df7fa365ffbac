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
from fsens._estimators.means.indices import information_estimates, share_estimates
from fsens._estimators.protocol import (
    Estimates,
    Estimator,
    FromRows,
    Options,
    check_single_outputs,
    estimated,
    together,
)
from fsens._estimators.registry import method_named
from fsens._estimators.steps import step_estimates
from fsens._estimators.target import target_from_delta

_FITTED_RUNS = 1024  # up to so many, a surrogate finds interactions better than a regression


def _pair_shares(options: Options, diagnosis: Diagnosis) -> Estimates:
    if diagnosis.effective_n > _FITTED_RUNS or diagnosis.kind == "factorial":
        return share_estimates(options, diagnosis)
    return estimated(method_named("surrogate").estimator(options, diagnosis), diagnosis.runs)


_FROM_ROWS = {
    "sobol_second": _pair_shares,
    "sobol_total": step_estimates,
    "evppi": information_estimates,
    "mu_star": step_estimates,
}
_DESIGNS = {"sobol_total": "saltelli", "mu_star": "morris"}


@dataclass(frozen=True)
class _BothStatistics:
    counts: Array
    sums: PowerSums

    def __add__(self, other: "_BothStatistics") -> "_BothStatistics":
        return _BothStatistics(self.counts + other.counts, self.sums + other.sums)


class Combined:
    """The `Estimator` for options with other indices.

    Those of single inputs are binned. The target index of a group, or with inputs given, comes
    from delta, and a group's first-order index from a regression.
    """

    def __init__(self, options: Options, diagnosis: Diagnosis) -> None:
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
        self._diagnosis = (
            diagnosis if self.needs_rows else None
        )  # else workers would get the sample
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
        if options.index_names == ("sobol_first",):  # those are about the delta behind its test
            notes = [n for n in notes if n.code not in ("lower_bound", "aliasing_unchecked")]
        significant = holm_adjusted(found.p_value) <= 1 - options.confidence
        others = np.zeros((3, len(options.other_indices), *found.p_value.shape))
        if (
            self._diagnosis
            and isinstance(statistics, Runs)
            and len(self._single) < len(options.groups)
        ):
            for row, index in enumerate(options.other_indices):
                if index == "target":
                    chances = np.array([yes_or_no(output).mean() for output in statistics.outputs])
                    others[:, row] = target_from_delta(ends[:, self._delta], chances)
                    continue
                groups = {name: own for name, own in options.groups.items() if len(own) > 1}
                alone = replace(options, groups=groups, other_indices=(index,))
                own, rest = (
                    share_estimates(alone, self._diagnosis),
                    [name in groups for name in options.groups],
                )
                others[:, row, rest] = own.value[0], own.low[0] * significant[rest], own.high[0]
                notes = notes + own.notes
        if self._single:
            own = self._binned.estimate(sums, significant[self._single])
            others[:, :, self._single], notes = (own.value, own.low, own.high), notes + own.notes
        value, low, high = np.hstack([ends[:, : len(options.divergences)], others])
        return replace(found, value=value, low=low, high=high, notes=list(dict.fromkeys(notes)))


def _joined(options: Options, diagnosis: Diagnosis) -> Estimates:
    """For options with indices that need the runs themselves."""
    parts = []
    for name in filter(_FROM_ROWS.__contains__, options.other_indices):
        own = replace(options, divergences=(), other_indices=(name,))
        parts.append((own, _FROM_ROWS[name](own, diagnosis)))
    others = tuple(name for name in options.other_indices if name not in _FROM_ROWS)
    if (rest := replace(options, other_indices=others)).index_names:
        parts.append((rest, estimated(_estimator(rest, diagnosis), diagnosis.runs)))
    # The table is ranked by the first index, so the verdicts are those that go with it.
    parts.sort(key=lambda part: options.index_order[0] not in part[0].index_names)
    return together(options, parts)


def _precheck(options: Options) -> None:
    check_single_outputs(options)
    for index in options.other_indices:
        if options.given and index != "target":
            raise ValueError(
                f'index {index!r} takes no given=; pass index="delta", or leave out given'
            )
        if (design := _DESIGNS.get(index)) and (
            "weights" in options.method_options or options.design not in ("auto", design)
        ):
            other = 'method="surrogate"' if index == "sobol_total" else 'index="delta"'
            raise ValueError(
                f"the default method gives the index {index!r} only from a {design.title()} "
                f"design, with no weights; pass {other}"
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
    _precheck(options)
    if _FROM_ROWS.keys() & options.other_indices:
        return FromRows(_joined, options, diagnosis)
    estimator = (Combined if options.other_indices else copula.Copula)(options, diagnosis)
    is_factorial = diagnosis.dependence.kind == "factorial"
    return Enumerated(estimator, options, diagnosis) if is_factorial else estimator


METHOD = replace(
    copula.METHOD,
    estimator=_estimator,
    description="The divergences come from the ranks of the runs, so units, scales and outliers "
    "play no part in them. Shares of the variance and worths come from the values.",
    other_indices=("sobol_first", "target", *_FROM_ROWS),
    precheck=_precheck,
)
