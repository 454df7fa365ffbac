"""Full factorial designs. Their runs are no sample, but the whole of a discrete model."""

import math

import numpy as np

from fsens._base.arrays import Array
from fsens._data.columns import Column
from fsens._design.evidence import CERTAIN, LAST_DIGITS
from fsens._design.grid import Matches
from fsens._design.labels import joint_labels, labels_of, tied_pairs
from fsens._design.ranked_runs import RankedRuns


def output_ties(output: Column) -> Array:
    """Labels that join the rows whose values are equal but for their last digits."""
    distinct, places = np.unique(output.values.astype(np.float64), return_inverse=True)
    slack = LAST_DIGITS * np.median(np.abs(distinct))
    return labels_of(np.cumsum(np.append(0, np.diff(distinct) > slack))[places])


def is_noise_free(ranked: RankedRuns, output: Column) -> bool:
    """Whether replicates agree, an input does nothing at all, or the effects add up exactly."""
    codes = [labels_of(ranked.runs.inputs[i].values) for i in ranked.free]
    ties, n = output_ties(output), len(output.values)
    chance = tied_pairs(ties) / math.comb(n, 2)  # that two runs agree
    for cells in (
        joint_labels(codes),
        *Matches([ranked.runs.inputs[i] for i in ranked.free]).pairs,
    ):
        agreements = n - (cells.max() + 1)
        if chance**agreements < CERTAIN and joint_labels([cells, ties]).max() == cells.max():
            return True
    y = output.values / np.float64(np.abs(output.values).max() or 1)
    y = y - y.mean()
    left = y - sum((np.bincount(own, y) / np.bincount(own))[own] for own in codes)
    is_sum = output.levels is None and np.abs(left).max() < LAST_DIGITS
    return bool(is_sum and chance ** (n - 1 - sum(own.max() for own in codes)) < CERTAIN)
