"""A distribution that is kept between two ends. Importing this loads SciPy."""

from typing import Any

import numpy as np
from scipy import stats

from fsens._base.arrays import Floats

_LEAST_MASS = 1e-200  # a share of it must not underflow


def cut(whole: Any, low: float, high: float) -> Any:
    """Both are frozen distributions. The ends are included."""
    if isinstance(whole.dist, Cut):
        return cut(whole.dist.whole, max(low, whole.dist.a), min(high, whole.dist.b))
    least, most = map(float, whole.support())
    if isinstance(whole.dist, stats.rv_continuous):
        if low <= least and high >= most:
            return whole
        if (family := Cut(whole, a=max(low, least), b=min(high, most))).mass > _LEAST_MASS:
            return family()
    raise ValueError(
        f"the distribution has no probability between low={low:g} and high={high:g}; check their "
        "units, and that low is the smaller"
    )


class Cut(stats.rv_continuous):  # type: ignore[misc]
    """Each probability is counted from the nearer tail of `whole`, and so keeps its digits."""

    def __init__(self, whole: Any, **settings: Any) -> None:
        super().__init__(**settings | {"name": f"cut {whole.dist.name}"})
        self.whole, self._median = whole, whole.median()
        self.mass = float(self._between(self.a, self.b))
        self._below, self._above = whole.cdf(self.a), whole.sf(self.b)

    def _updated_ctor_param(self) -> dict[str, Any]:
        """SciPy builds the family again from these when it freezes it."""
        return {**super()._updated_ctor_param(), "whole": self.whole}

    def _between(self, low: Floats, high: Floats) -> Floats:
        whole = self.whole
        upper, lower = whole.sf(low) - whole.sf(high), whole.cdf(high) - whole.cdf(low)
        return np.asarray(np.where(low > self._median, upper, lower))

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        below, above = self._below + below * self.mass, self._above + above * self.mass
        x, is_low = np.empty(np.shape(below)), below < above
        x[is_low], x[~is_low] = self.whole.ppf(below[is_low]), self.whole.isf(above[~is_low])
        return np.asarray(np.clip(x, self.a, self.b))

    def _ppf(self, q: Floats) -> Floats:
        return self._quantile(q, 1 - q)

    def _isf(self, q: Floats) -> Floats:
        return self._quantile(1 - q, q)

    def _cdf(self, x: Floats) -> Floats:
        return self._between(self.a, x) / self.mass

    def _sf(self, x: Floats) -> Floats:
        return self._between(x, self.b) / self.mass

    def _logpdf(self, x: Floats) -> Floats:
        return np.asarray(self.whole.logpdf(x) - np.log(self.mass))

    def _pdf(self, x: Floats) -> Floats:
        return np.exp(self._logpdf(x))
