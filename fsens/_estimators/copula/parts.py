"""Random parts of the rows that keep clusters whole, and do not depend on the rows' order."""

from dataclasses import dataclass

import numpy as np

from fsens._base.arrays import Array
from fsens._estimators.copula.clusters import Clusters
from fsens._estimators.copula.labels import grouped_rows
from fsens._kernels import copula as kernels

_FOLDS = 8
_MOST_TESTED = 2**17


@dataclass(frozen=True, eq=False)
class Parts:
    folds: list[Array]  # each in the order of the lots
    units: list[Array]  # of the test by signs
    independent: int  # about how many rows a test may count as independent

    @classmethod
    def of(cls, lots: Array, clusters: Clusters | None) -> "Parts":
        n = len(lots)
        labels = lots if clusters is None else clusters.labels
        rows = grouped_rows(lots)
        labels = labels[rows]
        folds = _split(rows, labels % _FOLDS)
        units = _split(rows[:_MOST_TESTED], labels[:_MOST_TESTED] % kernels.UNIT_LIMIT)
        return cls(folds, units, min(n, _MOST_TESTED, 4 * int(labels.max())))


def _split(rows: Array, labels: Array) -> list[Array]:
    return np.split(rows[grouped_rows(labels)], np.cumsum(np.bincount(labels))[:-1])
