"""From the output's histograms at fixed inputs to an f-index. src/surrogate/ladder.h has the rest.

Counts are (tables, nodes + 1, halves, cells), and weights (1 or tables, nodes).
"""

from dataclasses import dataclass

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.runtime import isa
from fsens._divergence import Divergence, limit_at_zero, slope_at_infinity
from fsens._estimators.copula.variational import variational_form
from fsens._kernels import surrogate as kernels

_STILL_GROWING = 0.1  # at the last halving of the cells; on a curve, mutual information gains 0.69
_VOID_CELLS, _VOID_POINTS = 32, 10  # a cell is void if it gets none of so many expected points
_VOID_SHARE = 1e-3  # of the product of the marginals


@dataclass(frozen=True)
class Integrals:
    """The fields of the kernel's `Integral`, each with an entry for each table."""

    value: Floats
    error: Floats
    cells: Floats
    growth: Floats
    bumps: Floats


class Integrator:
    def __init__(self, f: Divergence, threads: int) -> None:
        self._f, self._threads, form = f, threads, variational_form(f)
        self._kink, self._terms = form.kink, None
        if form.terms is not None or form.logarithm:
            places = np.arange((2 * kernels.RATIO_OCTAVES << kernels.RATIO_BITS) + 1)
            octaves, shares = np.divmod(places / 2**kernels.RATIO_BITS, 1)
            ratios = (1 + shares) * 2.0 ** (octaves - kernels.RATIO_OCTAVES)
            terms = np.array(form.gain_and_cost(ratios)) - form.kink * np.sign(ratios - 1)
            self._terms = np.ascontiguousarray(terms.T, dtype=np.float32)

    def integrals(self, counts: Array, weights: Floats) -> Integrals:
        found, weights = np.empty((len(counts), 5)), _for_each(counts, weights)
        kernels.integrate(counts, weights, self._kink, self._terms, found, isa(), self._threads)
        return Integrals(*found.T)

    def plain(self, counts: Array, weights: Floats, cells: Array) -> Floats:
        """The index of the counts as they stand, merged to each table's number of cells."""
        found, weights = np.empty(len(counts)), _for_each(counts, weights)
        cells = cells.astype(np.int32)
        form = self._kink, self._terms
        kernels.plain_indices(counts, weights, *form, cells, found, isa(), self._threads)
        return found

    def looks_infinite(self, counts: Array, weights: Floats, integrals: Integrals) -> Array:
        """Whether the input nearly fixes the output, or rules out a part of its range."""
        found = np.zeros(len(counts), dtype=bool)
        if np.isinf(limit_at_zero(self._f)):
            found |= (2 * integrals.cells >= counts.shape[3]) & (integrals.growth > _STILL_GROWING)
        if np.isinf(slope_at_infinity(self._f)):
            rows = counts.reshape(*counts.shape[:3], _VOID_CELLS, -1).sum(axis=(2, 4))
            free = rows[:, -1:]
            void = ((rows[:, :-1] == 0) * (free >= _VOID_POINTS) * free).sum(axis=2)
            found |= (void * weights).sum(axis=1) > _VOID_SHARE * free.sum(axis=(1, 2))
        return found


def _for_each(counts: Array, weights: Floats) -> Floats:
    return np.concatenate([weights] * (len(counts) // len(weights)))
