"""Sets up the default method's tables, and assembles its answer."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.blas import one_blas_thread
from fsens._base.runtime import thread_count
from fsens._data.runs import Runs
from fsens._estimators.copula import notes
from fsens._estimators.copula.aliases import Aliases, may_alias
from fsens._estimators.copula.cells import Cells, place_cells, resolution
from fsens._estimators.copula.counts import Layout, Observer, count, needs_64_bits
from fsens._estimators.copula.dependence import Dependence
from fsens._estimators.copula.designs import about_design
from fsens._estimators.copula.fits import Fitting, empty_fits
from fsens._estimators.copula.groups import GroupFitter
from fsens._estimators.copula.intervals import intervals, p_values
from fsens._estimators.copula.pairs import fit_pairs
from fsens._estimators.copula.study import Study
from fsens._estimators.copula.tables import Tables
from fsens._estimators.copula.variables import Variable
from fsens._estimators.copula.variational import variational_form
from fsens._estimators.protocol import Estimates, Method, Options

_MOST_CELLS = 2**23  # of the counts of a block: 32 MiB


class Copula:
    """The default `Estimator`: one table of counts for each row of the result and each output.

    It raises InvalidRuns on meeting a non-finite value, so runs need no checking beforehand.
    """

    def __init__(self, options: Options, sample: Runs, n: int) -> None:
        self._options, self._n = options, n
        self._is_whole = len(sample) == n
        self._forms = [variational_form(f) for f in options.divergences]
        columns = range(len(sample.inputs), len(sample.columns))
        self._groups = list(options.groups.values())
        self._outputs = [tuple(columns)] if options.joint_output else [(o,) for o in columns]

        self._study = Study(sample, n, self._threads)
        self._dependence = Dependence(self._study)
        # A pair is the table of one input and one output, with nothing given.
        self._single = [k for k, group in enumerate(self._groups) if len(group) == 1]
        if options.given or len(self._outputs[0]) > 1:
            self._single = []
        self._inputs = np.array([self._groups[k][0] for k in self._single], dtype=np.int32)
        pairs = [(i, output[0]) for output in self._outputs for i in self._inputs.tolist()]
        self._pairs = np.array(pairs, dtype=np.int32).reshape(-1, 2)
        self.needs_rows = len(self._single) < len(self._groups) or self._dependence.is_found

        ordered = resolution(n)
        while not self._is_whole and ordered > 64 and len(pairs) * ordered**2 > _MOST_CELLS:
            ordered //= 2
        self._axes = [place_cells(v.values, ordered) for v in self._study.sample]

    def __getstate__(self) -> dict[str, Any]:
        """A copy that is sent to a worker only counts, and does not need the sample."""
        return {k: v for k, v in vars(self).items() if k not in ("_study", "_dependence")}

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self._groups), len(self._outputs)

    @property
    def _threads(self) -> int:
        return thread_count(self._options.threads)

    @property
    def is_even(self) -> bool:
        return self._study.is_even

    def cluster_labels(self, inputs: Sequence[int], outputs: Sequence[int]) -> Array | None:
        """The clusters of dependent rows for these columns of the sample, from 0 up."""
        clusters = self._dependence.clusters(inputs, outputs)
        return None if clusters is None else clusters.labels

    @property
    def axes(self) -> list[Cells]:
        """The cells of each column, as an `Observer` sees them."""
        return self._axes

    def accumulate(self, runs: Runs, observe: Observer | None = None) -> Runs | Array:
        # Runs that are all at hand are counted a few tables at a time, to bound the memory.
        if self._is_whole:
            return runs
        counts = count(runs.columns, Layout(self._axes, self._pairs), self._threads, observe)
        return counts.astype(np.uint64) if needs_64_bits(self._n) else counts

    def estimate(self, statistics: Runs | Array, observe: Observer | None = None) -> Estimates:
        study, options, cause = self._study, self._options, self._dependence.cause
        if cause and (originals := self._dependence.originals()) is not None:
            once = self._estimate_from(originals)
            about = notes.about_dependence(cause, self._n, len(originals))
            return replace(once, notes=[*about, *once.notes])

        fitting = Fitting(self._forms, self._threads, study.is_even)
        columns = zip(study.runs.columns, self._axes, study.sample, strict=True)
        variables = [Variable(*parts) for parts in columns]
        if isinstance(statistics, Runs):
            pairs = fit_pairs(variables, self._pairs, self._dependence, fitting, observe=observe)
        else:
            pairs = Tables(variables, self._pairs, None, fitting, counts=statistics).fit()
        fits = pairs.reshape(len(self._outputs), -1).T.copy()
        if len(self._single) < len(self._groups):
            single, fits = fits, empty_fits(self._shape, len(self._forms))
            fits[self._single] = single
        worth = self._dependence.worth() if cause else self._n
        all_notes = [
            *about_design(study, self._dependence.is_crossed),
            *notes.about_columns(study, worth),
            *notes.about_dependence(cause, self._n, worth),
            *(self._fit_groups(fits, fitting) if len(self._single) < len(self._groups) else ()),
            *(self._remove_aliases(fits, variables, fitting) if may_alias(study) else ()),
        ]
        p_value = p_values(fits)
        if (least := _least_p_values(study, self._pairs)) is not None:
            least = least.reshape(len(self._outputs), -1).T
            p_value[self._single] = np.maximum(p_value[self._single], least)
        outputs = [study.runs.columns[output[0]].name for output in self._outputs]
        all_notes += notes.about_fits(fits, p_value, options, self._forms, outputs, worth)
        return Estimates(*intervals(fits, p_value, options, self._forms), p_value, all_notes)

    def _estimate_from(self, originals: Array) -> Estimates:
        """Copies add nothing to the runs that they copy."""
        runs = self._study.runs.take(originals)
        return Copula(self._options, runs, len(runs)).estimate(runs)

    @one_blas_thread()
    def _fit_groups(self, fits: Array, fitting: Fitting) -> Iterator[str]:
        fitter = GroupFitter(self._study, self._dependence, self._options.given, fitting)
        is_bound = np.zeros(self._shape, dtype=bool)
        rest = sorted(set(range(len(self._groups))) - set(self._single))
        fits[rest], is_bound[rest] = fitter.fit([self._groups[k] for k in rest], self._outputs)
        is_unresolved = fits["is_unresolved"] > 0
        return notes.about_groups(self._options, is_bound, is_unresolved, fitter.is_approximate)

    @one_blas_thread()
    def _remove_aliases(
        self, fits: Array, variables: Sequence[Variable], fitting: Fitting
    ) -> Iterator[str]:
        checked = self._single if self._is_whole else []
        is_alias = np.zeros(len(self._groups), dtype=bool)
        if checked:
            outputs = np.array([output[0] for output in self._outputs])
            aliases = Aliases(self._study, variables, self._dependence, self._inputs, fitting)
            fits[checked], is_alias[checked] = aliases.removed(fits[checked], outputs)
        names = list(self._options.groups)
        unchecked = [name for k, name in enumerate(names) if k not in checked]
        return notes.about_aliases(list(compress(names, is_alias)), unchecked)


METHOD = Method(
    estimator=Copula,
    description="Estimated from the ranks of the runs, so units, scales and outliers play no part.",
    options=("clusters",),
    detects_invalid_runs=True,
    why_rows="Groups, conditional indices, vector outputs and dependent rows need the runs in "
    "memory",
)


def _least_p_values(study: Study, pairs: Array) -> Floats | None:
    """No p-value can be under one in the number of ways to arrange either column."""
    from scipy.special import gammaln

    n = study.n
    if len(study.sample[0]) < n:
        return None
    ties = [gammaln(v.values.counts + 1).sum() if len(v.values) < n else 0 for v in study.sample]
    log_ways = np.array([min(max(math.lgamma(n + 1) - own, 0), 700) for own in ties])
    return np.asarray(np.exp(-log_ways)[pairs].max(axis=1))
