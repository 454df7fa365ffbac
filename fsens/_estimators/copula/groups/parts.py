"""Random parts of the rows that keep clusters whole, and do not depend on the rows' order."""

from dataclasses import dataclass

import numpy as np

from fsens._base.arrays import Array
from fsens._base.cached import cached_property
from fsens._data.ranks import MOST_ROWS
from fsens._design.clusters import Clusters
from fsens._design.labels import grouped_rows
from fsens._kernels import copula as kernels

_FOLDS = 8


@dataclass(frozen=True, eq=False)
class Parts:
    lots: Array
    clusters: Clusters | None

    @property
    def _labels(self) -> Array:
        return self.lots if self.clusters is None else self.clusters.labels

    @cached_property
    def folds(self) -> list[Array]:
        return _split(self._labels % _FOLDS)

    @cached_property
    def units(self) -> list[Array]:
        """Of the test by signs."""
        units = _split(self._labels % kernels.UNIT_LIMIT)
        return [rows[self.lots[rows] < MOST_ROWS] for rows in units]

    @property
    def independent(self) -> int:
        """About how many rows a test may count as independent."""
        return min(len(self.lots), MOST_ROWS, 4 * int(self._labels.max()))

    def thinned_folds(self, total: float) -> list[Array]:
        return [rows[self.lots[rows] < total] for rows in self.folds]


def _split(labels: Array) -> list[Array]:
    return np.split(grouped_rows(labels), np.cumsum(np.bincount(labels))[:-1])
