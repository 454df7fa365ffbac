"""Rows that are held out and tested together."""

from dataclasses import dataclass

import numpy as np

from fsens._base.arrays import Array
from fsens._base.cached import cached_property
from fsens._design.labels import first_rows, grouped_rows


@dataclass(frozen=True, eq=False)
class Clusters:
    labels: Array  # for each row
    order: Array  # the rows, by rising label
    rising: Array  # the labels in that order
    effective_count: float  # Kish's, which is lower where their sizes differ

    @classmethod
    def of(cls, labels: Array, ranking: Array | None = None) -> "Clusters":
        """`ranking` lists the labels in an order that does not depend on that of the rows."""
        sizes = np.bincount(labels)
        # Shuffled, so that no period or drift of a design falls in with the folds.
        lots = np.random.default_rng(0).permutation(len(sizes)).astype(np.int32)
        if ranking is not None:
            lots.put(ranking, lots.copy())
        labels = lots.take(labels)
        order = grouped_rows(labels)
        return cls(labels, order, labels.take(order), len(labels) ** 2 / (sizes**2).sum())

    @cached_property
    def first_half(self) -> Array:
        """The rows of that half of the clusters which begin first."""
        first = first_rows(self.labels)
        return np.flatnonzero((first < np.median(first)).take(self.labels)).astype(np.int32)
