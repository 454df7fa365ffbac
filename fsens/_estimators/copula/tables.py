"""Tables of counts over some variables, from their rows to their fits."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.pool import map_on_threads
from fsens._base.runtime import isa
from fsens._data.ranks import ALL_ROWS, MOST_CATEGORIES, placing_rows
from fsens._design.clusters import Clusters
from fsens._estimators.copula.cells import resolution
from fsens._estimators.copula.counts import Layout, count
from fsens._estimators.copula.curves import find_curves, may_hold_curves, with_curves
from fsens._estimators.copula.fits import Counts, Fits, Fitting, fit_tables
from fsens._estimators.copula.variables import Variable, cells_by_row
from fsens._kernels import copula as kernels

_RUNS_IN_STRATUM = 40
_TABLES_FOR_WORKER = 4
# The finest cells and the most categories, by the number of axes; a table has about 1e6 cells.
_FINEST = {2: (512, MOST_CATEGORIES), 3: (64, 100), 4: (32, 24)}


def is_listed(n: int, clusters: Clusters | None, cells: int = 0) -> bool:
    """Whether the kernel gets the rows uncounted: it needs those of clusters, and few are quick,
    as are fewer than the `cells` that their counts would take."""
    return clusters is not None or n <= max(ALL_ROWS, cells)


def _runs_and_half(
    variables: Sequence[Variable],
    layout: Layout,
    clusters: Clusters | None,
    fitting: Fitting,
) -> tuple[Array, Array | None]:
    """As `Counts` holds them."""
    n, threads = len(variables[0]), fitting.threads
    has_half = (
        fitting.is_low_discrepancy and layout.tables.shape[1] == 2 and fitting.least_score < np.inf
    )
    # In a plane, the search for curves among many rows needs the counts.
    if not is_listed(n, clusters, int(layout.offsets[-1]) if layout.tables.shape[1] > 2 else 0):
        columns = [v.column for v in variables]
        first = [column.take(slice(n // 2)) for column in columns]
        half = count(first, layout, threads) if has_half else None
        return count(columns, layout, threads), half
    cells = cells_by_row(variables, threads)
    if clusters is None:
        return cells, cells[:, : n // 2] if has_half else None
    take = partial(kernels.take_cells, cells, isa=isa(), threads=threads)
    has_half = has_half and len(clusters.first_half) > 0
    return take(clusters.order), take(clusters.first_half) if has_half else None


class Tables:
    """Each row of `tables` lists its variables: those that are `given`, `inputs` more, and the
    outputs. They are counted, unless `counts` from blocks are passed.
    """

    def __init__(
        self,
        variables: Sequence[Variable],
        tables: Array,
        clusters: Clusters | None,
        fitting: Fitting,
        *,
        given: int = 0,
        inputs: int = 1,
        counts: Array | None = None,
    ) -> None:
        self._variables, self._clusters, self._fitting = variables, clusters, fitting
        self.layout = layout = Layout([v.cells for v in variables], tables)
        half = None
        if counts is None:
            counts, half = _runs_and_half(variables, layout, clusters, fitting)
        self._counts = Counts(layout, counts, half, clusters, given, inputs)

    @classmethod
    def single(
        cls,
        x: Sequence[Variable],
        y: Sequence[Variable],
        given: Sequence[Variable],
        clusters: Clusters | None,
        fitting: Fitting,
    ) -> "Tables":
        """One table, with an axis for each variable."""
        uncut, n = [*given, *x, *y], len(x[0])
        axes = len(uncut)
        finest, categories = _FINEST[axes]
        ordered = resolution(n) if axes == 2 else resolution(n) // 2**axes * 2
        sizes = [min(max(ordered, 16), finest)] * axes
        if given:
            strata = 2 ** int(math.log2(max(n / _RUNS_IN_STRATUM, 1)) / len(given))
            sizes[: len(given)] = [min(max(strata, 4), 64 if axes == 3 else 16)] * len(given)
        variables = [v.cut(size, categories) for v, size in zip(uncut, sizes, strict=True)]
        table = np.arange(axes, dtype=np.int32)[None]
        return cls(variables, table, clusters, fitting, given=len(given), inputs=len(x))

    def cells(self) -> Array:
        return cells_by_row(self._variables, self._fitting.threads)

    def fit(
        self,
        narrowest: Array | None = None,
        profile: Floats | None = None,
        ratios: Array | None = None,
    ) -> Fits:
        """A record for each table. The other arguments are those of `fit_tables`."""
        fits = fit_tables(self._counts, self._fitting, narrowest, profile=profile, ratios=ratios)
        if self.layout.tables.shape[1] > 2:
            # Strata are coarse, so narrow kernels are usual there.
            finest = 0 if self._counts.given else 1
            is_ordered = np.array([axis.ordered > 0 for axis in self.layout.axes])
            widths = fits.detail[:, : self.layout.tables.shape[1]]
            is_narrow = is_ordered[self.layout.tables] & (widths <= finest)
            fits.is_unresolved = is_narrow.sum(axis=1) > 1
            return fits
        suspects = may_hold_curves(fits, self._fitting.least_score).nonzero()[0].tolist()
        if not suspects:
            return fits
        # A few tables are quicker in turn, each with its boxes on all threads.
        workers = max(min(self._fitting.threads, len(suspects) // _TABLES_FOR_WORKER), 1)
        each = replace(self._fitting, threads=self._fitting.threads // workers, least_score=-np.inf)

        def mend(t: int) -> None:
            own = slice(t, t + 1)
            bounds = None if narrowest is None else narrowest[own]
            fits[own] = self._mend(t, fits[own], each, bounds, profile)

        map_on_threads(mend, suspects, workers)
        return fits

    def _mend(
        self,
        t: int,
        plain: Fits,
        fitting: Fitting,
        narrowest: Array | None,
        profile: Floats | None,
    ) -> Fits:
        """The record of one table, with its curves counted apart."""
        x, y = (self._variables[i] for i in self.layout.tables[t])
        counts, n = self._counts.only(t), len(x)
        labels = None if self._clusters is None else self._clusters.labels
        search = partial(find_curves, plain[0], counts, threads=fitting.threads)
        curves = search(x.sample, y.sample, None if labels is None else labels[placing_rows(n)])
        if curves is not None and labels is not None and len(x.sample) < n:
            curves = search(x.whole, y.whole, labels)  # folds must know each run on a curve
        if curves is None:
            return plain
        shares = None if profile is None else np.zeros_like(profile)
        split = fit_tables(counts, fitting, narrowest, curves=curves, profile=shares)
        fit, is_taken = with_curves(plain, split, curves, self._fitting.forms)
        if profile is not None and is_taken[0]:
            profile[:] = shares
        return fit
