"""Labels that say which rows belong together: int32, from 0 up, with none left out."""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from fsens._base.arrays import Array
from fsens._base.runtime import isa
from fsens._kernels import copula as kernels


def labels_of(values: Array) -> Array:
    """Equal values get equal labels, in the order of their first rows."""
    if values.dtype.kind == "f":
        values = np.add(values, 0.0, dtype=np.float64)  # so that -0 is 0
    elif values.dtype != np.uint64:
        values = values.astype(np.int64)
    return kernels.label_keys(values.view(np.uint64), isa())


def joint_labels(columns: Iterable[Array]) -> Array:
    """Equal where rows are equal in every column."""
    return reduce(paired_labels, map(labels_of, columns))


def paired_labels(one: Array, other: Array) -> Array:
    """The same for two kinds of labels."""
    return kernels.label_keys(np.column_stack([one, other]).view(np.uint64).ravel(), isa())


def linked_labels(kinds: Iterable[Array]) -> Array:
    """Equal where a chain of equal labels, of any of these kinds, leads from row to row."""
    return reduce(
        lambda a, b: a if np.array_equal(a, b) else kernels.join_labels(a, b, isa()), kinds
    )


def nested_labels(one: Array, other: Array) -> Array:
    """The fewer clusters of the two, where each of the others goes with its first row."""
    fine, coarse = (one, other) if one.max() >= other.max() else (other, one)
    nested = labels_of(coarse[first_rows(fine)][fine])
    return nested if 2 * nested.max() >= coarse.max() else coarse


def first_rows(labels: Array) -> Array:
    return kernels.first_rows(labels, isa())


def grouped_rows(labels: Array) -> Array:
    """The rows in rising order of their labels."""
    return kernels.group_rows(labels, isa())


def tied_pairs(labels: Array) -> int:
    """How many pairs of rows share a label."""
    sizes = np.bincount(labels)
    return int(sizes @ (sizes - 1)) // 2


def has_collapsed(labels: Array) -> bool:
    """Whether links have run together into one large cluster, which can never be held out."""
    return bool(np.bincount(labels).max() > len(labels) / 8)


def design_effect(positions: Array, labels: Array) -> float:
    """The factor by which the clusters raise the variance of a mean."""
    return kernels.design_effect(positions, labels, isa())


def point_labels(x: Array) -> Array:
    """Equal for rows of x that repeat each other. They rise with the values, whatever the order."""
    return np.unique(x, axis=0, return_inverse=True)[1].ravel()
