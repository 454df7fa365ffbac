"""Sets up the default method's tables, and assembles its answer."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.runtime import thread_count
from fsens._data.runs import Runs
from fsens._estimators.copula import aliases, notes
from fsens._estimators.copula.cells import place_cells, resolution
from fsens._estimators.copula.counts import Layout, count, count_first_half, needs_64_bits
from fsens._estimators.copula.curves import may_hold_curves, refit_with_curves
from fsens._estimators.copula.dependence import Dependence
from fsens._estimators.copula.designs import about_design
from fsens._estimators.copula.fits import Fitting, empty_fits, fit_tables
from fsens._estimators.copula.groups import RowFitter
from fsens._estimators.copula.intervals import intervals, p_values
from fsens._estimators.copula.study import Study
from fsens._estimators.copula.variational import variational_form
from fsens._estimators.protocol import Estimates, Method, Options

_CELLS_AT_ONCE = 2**23  # 32 MiB of counts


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

        self._study = Study(sample, n)
        self._dependence = Dependence(self._study)
        # A pair is an input and an output whose table needs only counts. Each has its position
        # in the result, and then its two columns.
        pairs = [
            (k, m, group[0], output[0])
            for m, output in enumerate(self._outputs)
            for k, group in enumerate(self._groups)
            if len(group) == len(output) == 1
            and not options.given
            and not self._dependence.affects(group[0], output[0])
        ]
        self._pairs = np.array(pairs, dtype=np.int32).reshape(-1, 4)
        self.needs_rows = len(pairs) < len(self._groups) * len(self._outputs)

        ordered = resolution(n)
        while not self._is_whole and ordered > 64 and len(pairs) * ordered**2 > _CELLS_AT_ONCE:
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
        return self._dependence.labels(inputs, outputs)

    def accumulate(self, runs: Runs) -> Runs | Array:
        # Runs that are all at hand are counted a few tables at a time, to bound the memory.
        if self._is_whole:
            return runs
        counts = count(runs.columns, self._layout(self._pairs), self._threads)
        return counts.astype(np.uint64) if needs_64_bits(self._n) else counts

    def estimate(self, statistics: Runs | Array) -> Estimates:
        study, options, cause = self._study, self._options, self._dependence.cause
        if cause and (originals := self._dependence.originals()) is not None:
            once = self._estimate_from(originals)
            about = notes.about_dependence(cause, self._n, len(originals))
            return replace(once, notes=[*about, *once.notes])

        fitting = Fitting(self._forms, self._threads, study.is_even)
        fits, at = empty_fits(self._shape, len(self._forms)), tuple(self._pairs[:, :2].T)
        if not isinstance(statistics, Runs):
            fits[at] = self._fit_pairs(self._pairs, statistics, None, fitting)
        elif len(self._pairs):
            fits[at] = np.concatenate([self._count_and_fit(p, fitting) for p in self._batches()])
        worth = self._dependence.worth() if cause else self._n
        all_notes = [
            *about_design(study),
            *notes.about_columns(study, worth),
            *notes.about_dependence(cause, self._n, worth),
            *(self._fit_from_rows(fits, fitting) if self.needs_rows else ()),
            *(self._remove_aliases(fits, fitting) if aliases.may_alias(study) else ()),
        ]
        p_value = p_values(fits, _least_p_values(study, self._pairs, self._shape))
        outputs = [study.runs.columns[output[0]].name for output in self._outputs]
        all_notes += notes.about_fits(fits, p_value, options, self._forms, outputs, worth)
        return Estimates(*intervals(fits, p_value, options, self._forms), p_value, all_notes)

    def _estimate_from(self, originals: Array) -> Estimates:
        """Copies add nothing to the runs that they copy."""
        runs = self._study.runs.take(originals)
        return Copula(self._options, runs, len(runs)).estimate(runs)

    def _layout(self, pairs: Array, columns: Array | None = None) -> Layout:
        """The tables of `pairs`, with an axis for each of those columns, or for all."""
        used = np.arange(len(self._axes)) if columns is None else columns
        tables = np.searchsorted(used, pairs[:, 2:]).astype(np.int32)
        return Layout([self._axes[i] for i in used], tables)

    def _batches(self) -> list[Array]:
        batch = self._layout(self._pairs).offsets[:-1] // _CELLS_AT_ONCE
        return np.split(self._pairs, np.flatnonzero(np.diff(batch)) + 1)

    def _count_and_fit(self, pairs: Array, fitting: Fitting) -> Array:
        used = np.unique(pairs[:, 2:])
        layout, columns = self._layout(pairs, used), [self._study.runs.columns[i] for i in used]
        half = count_first_half(columns, layout, self._threads) if fitting.is_even else None
        return self._fit_pairs(pairs, count(columns, layout, self._threads), half, fitting)

    def _fit_pairs(
        self, pairs: Array, counts: Array, first_half: Array | None, fitting: Fitting
    ) -> Array:
        layout = self._layout(pairs, np.unique(pairs[:, 2:]))
        fits = fit_tables(counts, layout, fitting, first_half=first_half)
        for t in np.flatnonzero(may_hold_curves(fits)).tolist():
            columns, own = pairs[t, 2:].tolist(), slice(*layout.offsets[t : t + 2])
            x, y = (self._study.sample[i] for i in columns)
            half = None if first_half is None else first_half[own]
            single = Layout.single([self._axes[i] for i in columns])
            fits[[t]] = refit_with_curves(fits[[t]], counts[own], single, x, y, fitting, half)
        return fits

    def _fit_from_rows(self, fits: Array, fitting: Fitting) -> Iterator[str]:
        fitter = RowFitter(self._study, self._dependence, self._options.given, fitting)
        is_pair = np.zeros(self._shape, dtype=bool)
        is_pair[self._pairs[:, 0], self._pairs[:, 1]] = True
        is_bound = np.zeros(self._shape, dtype=bool)
        for k, m in np.argwhere(~is_pair):
            fits[k, m], is_bound[k, m] = fitter.fit(self._groups[k], self._outputs[m])
        is_unresolved = fits["is_unresolved"]
        return notes.about_groups(self._options, is_bound, is_unresolved, fitter.is_approximate)

    def _remove_aliases(self, fits: Array, fitting: Fitting) -> Iterator[str]:
        is_plain = self._is_whole and not self._options.given and len(self._outputs[0]) == 1
        single = [k for k, group in enumerate(self._groups) if len(group) == 1 and is_plain]
        inputs, found = [self._groups[k][0] for k in single], set()
        for m, output in enumerate(self._outputs if single else ()):
            own = fits[single, m]
            mender = aliases.Aliases(self._study, self._dependence, fitting, output[0])
            found.update(mender.remove(own, inputs))
            fits[single, m] = own
        names = list(self._options.groups)
        unchecked = [name for k, name in enumerate(names) if k not in single]
        return notes.about_aliases([names[single[k]] for k in sorted(found)], unchecked)


METHOD = Method(
    estimator=Copula,
    description="Estimated from the ranks of the runs, so units, scales and outliers play no part.",
    options=("clusters",),
    detects_invalid_runs=True,
    why_rows="Groups, conditional indices, vector outputs and dependent rows need the runs in "
    "memory",
)


def _least_p_values(study: Study, pairs: Array, shape: tuple[int, int]) -> Floats:
    """No p-value can be under one in the number of ways to arrange either column."""
    from scipy.special import gammaln

    least, n = np.zeros(shape), study.n
    if len(study.sample[0]) == n:
        values = [v.values for v in study.sample]
        ties = [gammaln(v.counts + 1).sum() if len(v) < n else 0 for v in values]
        log_ways = math.lgamma(n + 1) - np.array(ties)
        least[pairs[:, 0], pairs[:, 1]] = np.exp(-log_ways[pairs[:, 2:]].min(axis=1).clip(0, 700))
    return least
