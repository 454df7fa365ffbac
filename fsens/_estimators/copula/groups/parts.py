"""Random parts of the rows that keep clusters whole, and do not depend on the rows' order."""

from dataclasses import dataclass

import numpy as np

from fsens._base.arrays import Array
from fsens._data.ranks import MOST_ROWS
from fsens._design.clusters import Clusters
from fsens._design.labels import grouped_rows
from fsens._kernels import copula as kernels

_FOLDS = 8


@dataclass(frozen=True, eq=False)
class Parts:
    lots: Array
    clusters: Clusters | None
    folds: list[Array]
    units: list[Array]  # of the test by signs
    independent: int  # about how many rows a test may count as independent

    @classmethod
    def of(cls, lots: Array, clusters: Clusters | None) -> "Parts":
        labels = lots if clusters is None else clusters.labels
        folds, units = (_split(labels % count) for count in (_FOLDS, kernels.UNIT_LIMIT))
        units = [rows[lots[rows] < MOST_ROWS] for rows in units]
        independent = min(len(lots), MOST_ROWS, 4 * int(labels.max()))
        return cls(lots, clusters, folds, units, independent)

    def thinned_folds(self, total: float) -> list[Array]:
        return [rows[self.lots[rows] < total] for rows in self.folds]


def _split(labels: Array) -> list[Array]:
    return np.split(grouped_rows(labels), np.cumsum(np.bincount(labels))[:-1])
