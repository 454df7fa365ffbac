"""What correlations among the inputs that the fitted law leaves out may do to an index.

A weak one cannot be told from chance, so it moves no value. It lengthens the interval on the side
that it points to. All sizes are changes in the correlation of an input and an output, on Fisher's
scale, where delta is nearly a straight line.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fsens._base.arrays import Floats
from fsens._estimators.surrogate.training import Training
from fsens._inputs.fitted.correlation import normal_scores, sample_correlation

# A change of z standard errors is allowed for as z + _BEYOND of them, by a weight that is a half
# where z² is _HALF_WEIGHT. A share of the chance correlations acts through what no straight line
# shows. All three were set for coverage at a correlation of 0.2.
_BEYOND, _HALF_WEIGHT, _UNSIGNED = 1.3, 0.5, 0.15


@dataclass(frozen=True)
class WeakLinks:
    """Each field is (groups, outputs)."""

    error: Floats  # a standard error, in either direction
    change: Floats  # in the squared correlation, as far as the runs allow it

    @classmethod
    def of(cls, training: Training, groups: Sequence[Sequence[int]]) -> "WeakLinks":
        sampling, runs = training.sampling, training.runs
        d, (error, change) = len(runs.inputs), np.zeros((2, len(groups), len(runs.outputs)))
        error += sampling.copula_error
        if (links := sampling.unused_correlation) is None or d == 1:
            return cls(error, change)
        lines = np.array([normal_scores(c.values[training.rows]) for c in runs.columns])
        among, n = sample_correlation(lines[:d]), training.effective_n
        slopes = np.linalg.lstsq(among, lines[:d] @ lines[d:].T / lines.shape[1], 1e-6)[0]
        slopes /= np.maximum(np.linalg.norm(slopes, axis=0), 1)
        for k, group in enumerate(map(list, groups)):
            own, others = slopes[group], slopes.copy()
            others[group] = 0
            squares = np.sum(others**2, axis=0)
            # A link to another input acts directly; one between two others, through the variance.
            share = own / np.maximum(1 - np.sum(own**2, axis=0), 1e-6)
            shift = links[group] @ others - share * np.sum(others * (links @ others), axis=0) / 2
            chance = (squares + share**2 * (squares**2 - np.sum(others**4, axis=0)) / 2) / n
            z = shift / np.sqrt(chance + 1e-300)
            shift *= np.abs(z) * (np.abs(z) + _BEYOND) / (z**2 + _HALF_WEIGHT)
            change[k] = np.sum(shift * (2 * own + shift), axis=0)
        error += _UNSIGNED * np.sqrt(np.maximum(1 - np.sum(slopes**2, axis=0), 0) / n)
        return cls(error, change)

    def reach(self, correlation: Floats, outputs: Sequence[int]) -> Floats:
        """(2, groups, outputs): how far correlations of those sizes may fall, and rise."""
        move = np.sqrt(np.maximum(correlation**2 + self.change[:, outputs], 0)) - correlation
        return np.array([-move, move]).clip(0)
