"""Sets up the default method's tables, and assembles its answer."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

import fsens._estimators.copula.notes as notes
from fsens._base.arrays import Array, Floats
from fsens._base.blas import one_blas_thread
from fsens._base.notes import Note
from fsens._base.runtime import thread_count
from fsens._data.ranks import Values
from fsens._data.runs import Runs
from fsens._design.diagnosis import Diagnosis
from fsens._design.ranked_runs import RankedRuns
from fsens._estimators.copula.aliases import Aliases, may_alias
from fsens._estimators.copula.cells import place_cells, resolution
from fsens._estimators.copula.counts import VALUES_AT_ONCE, Layout, count
from fsens._estimators.copula.fits import Fits, Fitting
from fsens._estimators.copula.groups.fitter import GroupFitter
from fsens._estimators.copula.intervals import intervals, p_values
from fsens._estimators.copula.pairs import fit_pairs
from fsens._estimators.copula.tables import Tables, is_listed
from fsens._estimators.copula.variables import Variable
from fsens._estimators.copula.variational import variational_form
from fsens._estimators.protocol import Estimates, Method, Options


class Copula:
    """The default `Estimator`: one table of counts for each row of the result and each output.

    It raises InvalidRuns on meeting a non-finite value, so runs need no checking beforehand.
    """

    def __init__(self, options: Options, diagnosis: Diagnosis) -> None:
        sample, n = diagnosis.runs, diagnosis.n
        self._options, self._diagnosis, self._n = options, diagnosis, n
        self._forms = [variational_form(f) for f in options.divergences]
        columns = range(len(sample.inputs), len(sample.columns))
        self._groups = list(options.groups.values())
        self._outputs = [tuple(columns)] if options.joint_output else [(o,) for o in columns]

        # A pair is the table of one input and one output, with nothing given.
        self._single = [k for k, group in enumerate(self._groups) if len(group) == 1]
        if options.given or len(self._outputs[0]) > 1:
            self._single = []
        self._inputs = np.array([self._groups[k][0] for k in self._single], dtype=np.int32)
        pairs = [(i, output[0]) for output in self._outputs for i in self._inputs.tolist()]
        self.needs_rows = len(self._single) < len(self._groups) or diagnosis.has_clusters

        ordered = resolution(n)
        while (
            not diagnosis.is_whole and ordered > 64 and len(pairs) * ordered**2 > 2 * VALUES_AT_ONCE
        ):
            ordered //= 2
        self.axes = [place_cells(v.values, ordered) for v in diagnosis.ranked.sample]
        self.layout = Layout(self.axes, np.array(pairs, dtype=np.int32).reshape(-1, 2))
        # Otherwise the runs are at hand, and are counted a few tables at a time.
        self.is_counted = not diagnosis.is_whole or not (
            self.needs_rows
            or is_listed(n, None)
            or diagnosis.is_low_discrepancy
            or self.layout.offsets[-1] > 2 * VALUES_AT_ONCE
        )

    def __getstate__(self) -> dict[str, Any]:
        """A copy that is sent to a worker only counts, and does not need the sample."""
        return vars(self) | {"_diagnosis": None}

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self._groups), len(self._outputs)

    @property
    def _threads(self) -> int:
        return thread_count(self._options.threads)

    def accumulate(self, runs: Runs) -> Runs | Array:
        return self.count(runs) if self.is_counted else runs

    def count(self, runs: Runs) -> Array:
        return count(runs.columns, self.layout, self._threads, self._n)

    def estimate(self, statistics: Runs | Array) -> Estimates:
        diagnosis, options, pairs = self._diagnosis, self._options, self.layout.tables
        ranked = diagnosis.ranked
        if (originals := diagnosis.originals) is not None:  # copies add nothing to their runs
            copula = Copula(options, originals)
            once = copula.estimate(copula.accumulate(originals.runs))
            return replace(once, notes=list(dict.fromkeys(diagnosis.dependence_notes + once.notes)))

        fitting = Fitting(self._forms, self._threads, diagnosis.is_low_discrepancy)
        columns = zip(ranked.runs.columns, self.axes, ranked.sample, strict=True)
        variables = [Variable(*parts) for parts in columns]
        if isinstance(statistics, Runs):
            found = fit_pairs(variables, pairs, diagnosis, fitting)
        else:
            found = Tables(variables, pairs, None, fitting, counts=statistics).fit()
        fits = Fits.zeros(self._shape, len(self._forms))
        fits[self._single] = Fits(found.array.reshape(len(self._outputs), -1).T)
        all_notes = diagnosis.notes
        if len(self._single) < len(self._groups):
            all_notes += self._fit_groups(fits, fitting)
        is_alias = np.zeros(self._shape, dtype=bool)
        if may_alias(diagnosis):
            all_notes += self._remove_aliases(fits, is_alias, variables, fitting)
        p_value = p_values(fits)
        if (least := _least_p_values(ranked, pairs)) is not None:
            least = least.reshape(len(self._outputs), -1).T
            p_value[self._single] = np.maximum(p_value[self._single], least)
        outputs = [ranked.runs.columns[output[0]].name for output in self._outputs]
        effective_n = diagnosis.effective_n
        all_notes += notes.about_fits(fits, p_value, options, self._forms, outputs, effective_n)
        value, low, high = intervals(fits, p_value, options, self._forms)
        return Estimates(value, np.where(is_alias, 0, low), high, p_value, all_notes)

    @one_blas_thread()
    def _fit_groups(self, fits: Fits, fitting: Fitting) -> Iterator[Note]:
        fitter = GroupFitter(self._diagnosis, self._options.given, fitting)
        is_bound = np.zeros(self._shape, dtype=bool)
        rest = sorted(set(range(len(self._groups))) - set(self._single))
        fits[rest], is_bound[rest] = fitter.fit([self._groups[k] for k in rest], self._outputs)
        is_unresolved = fits.is_unresolved > 0
        return notes.about_groups(self._options, is_bound, is_unresolved, fitter.is_approximate)

    @one_blas_thread()
    def _remove_aliases(
        self, fits: Fits, is_alias: Array, variables: Sequence[Variable], fitting: Fitting
    ) -> Iterator[Note]:
        checked = self._single if self._diagnosis.is_whole else []
        if checked:
            outputs = np.array([output[0] for output in self._outputs])
            aliases = Aliases(variables, self._diagnosis, self._inputs, fitting)
            fits[checked], is_alias[checked] = aliases.removed(fits[checked], outputs)
        names = list(self._options.groups)
        unchecked = [name for k, name in enumerate(names) if k not in checked]
        return notes.about_aliases(list(compress(names, map(any, is_alias))), unchecked)


METHOD = Method(
    estimator=Copula,
    description="Estimated from the ranks of the runs, so units, scales and outliers play no part.",
    options=("clusters", "weights"),
    detects_invalid_runs=True,
    why_rows="Groups, conditional indices, vector outputs, weights and dependent rows need the "
    "runs in memory",
)


def _least_p_values(ranked: RankedRuns, pairs: Array) -> Floats | None:
    """No p-value can be under one in the number of ways to arrange either column."""
    n = ranked.n
    if len(ranked.sample[0]) < n:
        return None

    def log_ways(values: Values) -> float:
        sizes = np.bincount(values.counts) if len(values) < n else np.arange(0)
        ties = sum(sizes[k] * math.lgamma(k + 1) for k in sizes.nonzero()[0].tolist())
        return min(max(math.lgamma(n + 1) - float(ties), 0), 700)

    return np.asarray(np.exp([-log_ways(v.values) for v in ranked.sample])[pairs].max(axis=1))
