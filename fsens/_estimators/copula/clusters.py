"""Rows that are held out and tested together."""

from dataclasses import dataclass

import numpy as np

from fsens._base.arrays import Array
from fsens._estimators.copula.labels import grouped_rows


@dataclass(frozen=True, eq=False)
class Clusters:
    labels: Array  # for each row
    order: Array  # the rows, by rising label
    effective_count: float  # Kish's, which is lower where their sizes differ

    @classmethod
    def of(cls, labels: Array) -> "Clusters":
        sizes = np.bincount(labels)
        # Shuffled, so that no period or drift of a design falls in with the folds.
        labels = np.random.default_rng(0).permutation(len(sizes)).astype(np.int32)[labels]
        return cls(labels, grouped_rows(labels), len(labels) ** 2 / (sizes**2).sum())

    def with_cells(self, cells: Array) -> "ClusteredCells":
        return ClusteredCells(
            self.labels[self.order], cells.take(self.order, axis=1), self.effective_count
        )


@dataclass(frozen=True)
class ClusteredCells:
    """The rows as the kernel takes them: by rising label, with one line of cells for each axis."""

    labels: Array
    cells: Array
    effective_count: float
