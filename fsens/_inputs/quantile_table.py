"""A continuous law's quantiles as polynomial pieces, since SciPy solves an equation for each."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

import fsens._kernels.sampling as kernel
from fsens._base.arrays import Floats
from fsens._base.blas import one_blas_thread
from fsens._inputs.laws import Law, normal_cdf

_OCTAVES = 15  # of each tail, so that 3 draws in 100,000 lie beyond the table
_TOLERANCE = 5e-11  # of a value, and of the law's spread: a seed's rows are promised to 1e-9
_MOST_KEPT = 2**12  # tables of 15 KiB, so that a study of many inputs makes each once
_ROUNDING = 8 * np.finfo(np.float64).eps
# An interpolant errs most at the ends and between its nodes, and a kink anywhere shows there too.
_CHECKED = np.array([-1.0, 0.0, 1.0])


class QuantileTable:
    """Each piece is checked against the law. Where one fails, as at a kink, the law is asked."""

    @one_blas_thread()
    def __init__(self, law: Law) -> None:
        self._law = law
        parts, terms = 2**kernel.cell_bits, kernel.cell_terms
        nodes = np.polynomial.chebyshev.chebpts1(terms)
        octave, part = np.divmod(np.arange(_OCTAVES * parts)[:, None], parts)
        places = np.append(nodes, _CHECKED)
        tails = 0.5 ** (octave + 2) * (2 - (part + (1 - places) / 2) / parts)
        u = np.stack([tails, 1 - tails], axis=1)
        x = law.from_uniform(u.ravel()).reshape(u.shape)
        with np.errstate(all="ignore"):
            exact, middle = x[..., terms:], x[..., terms + 1, None]
            table = (x[..., :terms] - middle) @ np.linalg.inv(np.vander(nodes)).T
            table[..., -1:] += middle
            misses = np.abs(table @ np.vander(_CHECKED, terms).T - exact)
            low, high = exact[parts - 1, :, 0]  # the quartiles
            size = np.minimum(np.abs(exact), np.abs(exact - (low + high) / 2) + (high - low))
            changes_sign = exact[..., :1] * exact[..., -1:] <= 0
            size = np.where(changes_sign, np.ptp(exact, axis=-1, keepdims=True), size)
            is_close = (misses <= _TOLERANCE * size + _ROUNDING * np.abs(exact)).all(axis=-1)
        self._table = np.where(is_close[..., None], table, np.nan)
        # Where the quantile passes 0, a piece cannot keep the digits of the smallest values.
        self._least = misses[changes_sign[..., 0] & is_close].max(initial=0) / _TOLERANCE
        self._limits = float(x.min()), float(x.max())

    def _look_up(self, u: Floats, exact: Callable[[Floats], Floats], given: Floats) -> Floats:
        """Where the table has no answer, `exact` gives it from those of `given`."""
        x = np.empty(len(u))
        kernel.look_up(self._table, *self._limits, np.ascontiguousarray(u), x)
        if self._least:
            x[np.abs(x) < self._least] = np.nan
        if (missing := np.isnan(x)).any():
            x[missing] = exact(given[missing])
        return x

    def from_uniform(self, u: Floats) -> Floats:
        return self._look_up(u, self._law.from_uniform, u)

    def from_score(self, z: Floats) -> Floats:
        return self._look_up(normal_cdf(z), self._law.from_score, z)


@lru_cache(maxsize=_MOST_KEPT)
def quantile_table(law: Law) -> QuantileTable:
    return QuantileTable(law)
