"""The inputs on the scales that a fitted model sees them on: their features."""

from collections.abc import Sequence

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.predictor import BEST
from fsens._inputs.fitted.joint_law import Sampling
from fsens._inputs.fitted.marginals import Discrete, Marginal
from fsens._inputs.fitted.warps import Warp, expected_scores, unskewing_warp

_NODES = 513  # of the table of one input's effect: ten periods are then exact to 0.2%
_MOSTLY_DISTINCT = 0.7  # a continuous input with fewer values for each run lies on a grid
_FURTHEST = 8.0  # standard deviations of the runs; beyond them a fit says nothing new


class InputScales:
    """For the runs `rows`, which are those that surrogates are fitted to.

    `is_designed` says that they are not an independent sample of the law, and `clusters` labels
    those of them that a fit must leave out together.
    """

    def __init__(
        self,
        sampling: Sampling,
        names: Sequence[str],
        rows: Array,
        is_designed: bool,
        threads: int,
        clusters: Array | None = None,
    ) -> None:
        self.is_category, marginals = sampling.is_category, sampling.law.marginals
        self.names, self.x = names, (x := sampling.x[:, rows])
        is_known = sampling.is_stated and sampling.runs_follow_law
        self.warps = [
            Warp() if is_category else _warp(line, law, is_known)
            for line, law, is_category in zip(x, marginals, self.is_category, strict=True)
        ]
        self.of_runs = np.array([warp(line) for warp, line in zip(self.warps, x, strict=True)])
        self.marginals, self.threads, self.clusters = marginals, threads, clusters
        self.is_gridded = is_designed and any(
            len(np.unique(line)) < _MOSTLY_DISTINCT * len(line)
            for line, law in zip(x, marginals, strict=True)
            if not isinstance(law, Discrete)
        )

    def __len__(self) -> int:
        return int(self.x.shape[1])

    def of(self, inputs: Sequence[int], values: Sequence[Floats]) -> dict[int, Floats]:
        return {i: self.warps[i](x) for i, x in zip(inputs, values, strict=True)}

    def values(self, i: int, features: Floats) -> Floats:
        """The inverse of `of`. The values of a discrete input come back exactly."""
        x, law = self.warps[i].inverse(features), self.marginals[i]
        if not isinstance(law, Discrete):
            return x
        support = np.sort(law.support)
        return support[np.searchsorted(support[:-1] / 2 + support[1:] / 2, x)]

    @property
    def distinct_runs(self) -> int:
        return int(np.unique(self.x, axis=1).shape[1])

    def nodes(self, i: int) -> Floats:
        """Evenly spaced features that span all that a sample of input i may hold."""
        law = self.marginals[i]
        if self.is_category[i]:
            return np.arange(max(len(law.support), 2), dtype=np.float64)
        reached = self.warps[i](law.support if isinstance(law, Discrete) else law.quantiles)
        seen: Array = self.of_runs[i]
        low = max(reached.min(), min(seen.min(), -_FURTHEST))
        high = min(reached.max(), max(seen.max(), _FURTHEST))
        return np.linspace(low, max(high, low + 1), _NODES)


def _warp(x: Floats, law: Marginal, is_known: bool) -> Warp:
    """A law that is known shows its shape better than its runs do."""
    shown = law.at(expected_scores(len(x))[None], BEST)[0] if is_known else x
    warp = (unskewing_warp(shown) if len(np.unique(x)) > 4 else Warp()).standardised(x)
    leaves_logarithm = warp.is_logarithm and (law.support * x[0]).min() < 0
    return Warp().standardised(x) if leaves_logarithm else warp
