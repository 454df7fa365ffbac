"""The target index: the total variation distance between an input's law given yes, and its law.

It is 1 - P(yes) times the distance between the laws given yes and given no. That is the most by
which the two can differ on any set of the input's values. The set is where the smoothed difference
of the two is positive. Scoring it on the runs that chose it errs upward by about as much as
scoring it on held-out runs errs downward, so the index is the mean of both.
"""

import math

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._estimators.binned.sums import CellTable
from fsens._estimators.target import bounded_target

_BINS = 256  # of equal mass under the mean of the two laws, so that rare events get their share
_WIDTHS = 2.0 ** np.arange(6, -2, -1)  # of the kernels, in bins
# A narrower kernel must gain so many standard errors, and this share of what it fits to noise.
_EVIDENCE, _OVERFIT = 1.5, 0.25  # set on generated models
_INSIDE_CELLS = 0.005  # the share of the index that a sharp edge hides inside one cell


def target(table: CellTable, confidence: float, is_significant: bool) -> Floats:
    """The index and the ends of its interval."""
    from scipy.special import stdtrit

    yes, no = _in_bins(table)
    yeses, noes = yes.sum(), no.sum()
    top = noes / (yeses + noes)
    if not noes or (table.folds.shape[2] == 1 and yeses):
        return np.zeros(3)
    if min(yeses, noes) < 2 or (table.is_clustered and _fewest_folds(yes, no) < 2):
        return np.array([0.0, 0.0, 1.0])
    inside, fitted, held_out = _scores(yes, no)
    best, weights = 0, (yes / yeses**2 + no / noes**2).sum(axis=0)
    checked = held_out - _OVERFIT * (fitted - held_out)
    for width in range(1, len(_WIDTHS)):
        error = math.sqrt(np.sum(weights * (inside[width] - inside[best]) ** 2))
        if checked[width] - checked[best] > _EVIDENCE * error:
            best = width
    finer = min(best + 1, len(_WIDTHS) - 1)

    error, freedom = _standard_error(yes, no, inside[best])
    both = (fitted + held_out) / 2
    value, low = both[best], min(held_out[best], both[best])
    high = max(fitted[best], both[best], both[finer]) * (1 + _INSIDE_CELLS)
    if not is_significant:  # noise alone gives a distance, whose mean square is the error's
        value, low = math.sqrt(max(max(held_out[0], 0) ** 2 - error**2, 0)), 0
    margin = stdtrit(freedom, (1 + confidence) / 2) * math.hypot(
        top * error, both[best] * _error_of_share(yes, no)
    )
    ends = np.array([top * value, top * low - margin, top * high + margin])
    return bounded_target(ends, np.array(1 - top))


def _scores(yes: Floats, no: Floats) -> tuple[Floats, Floats, Floats]:
    """For each width: the set, and its score on the runs that chose it and on held-out ones."""
    yeses, noes = yes.sum(), no.sum()
    of_yes, of_no = _smoothed(yes), _smoothed(no)  # (widths, folds, bins)
    if len(yes) > 1:
        rest = [
            (own.sum(axis=1, keepdims=True) - own) / (runs.sum() - runs.sum(axis=1, keepdims=True))
            for own, runs in ((of_yes, yes), (of_no, no))
        ]
        yes_inside = no_inside = _is_positive(rest[0] - rest[1])
    else:  # a run adds 1 to its own bin
        yes_inside = _is_positive((of_yes - 1) / (yeses - 1) - of_no / noes)
        no_inside = _is_positive(of_yes / yeses - (of_no - 1) / (noes - 1))
    inside = _is_positive((of_yes / yeses - of_no / noes).sum(axis=1, keepdims=True))
    fitted = (inside * (yes / yeses - no / noes)).sum(axis=(1, 2))
    held_out = (yes_inside * yes / yeses - no_inside * no / noes).sum(axis=(1, 2))
    return inside[:, 0], fitted, held_out


def _standard_error(yes: Floats, no: Floats, inside: Floats) -> tuple[float, float]:
    """That of a difference between two proportions, and its degrees of freedom."""
    variance, freedom = 0.0, min(yes.sum(), no.sum()) - 1
    influence = np.zeros(len(yes))
    for sign, runs in ((1, yes), (-1, no)):
        count, hits = runs.sum(), (inside * runs).sum(axis=1)
        share = (hits.sum() + 2) / (count + 4)  # Agresti and Coull's, which holds for few runs
        variance += share * (1 - share) / count
        influence += sign * (hits - hits.sum() * runs.sum(axis=1) / count) / count
    if len(yes) > 1:
        freedom = _fewest_folds(yes, no) - 1
        variance = max(variance, np.sum(influence**2) * (freedom + 1) / freedom)
    return math.sqrt(variance), freedom


def _error_of_share(yes: Floats, no: Floats) -> float:
    """That of P(yes)."""
    hits, sizes = yes.sum(axis=1), (yes + no).sum(axis=1)
    share, folds = hits.sum() / sizes.sum(), len(sizes)
    between = np.sum((hits - share * sizes) ** 2) * folds / max(folds - 1, 1)
    return math.sqrt(max(between, share * (1 - share) * sizes.sum())) / float(sizes.sum())


def _fewest_folds(yes: Floats, no: Floats) -> int:
    return int(min(yes.any(axis=1).sum(), no.any(axis=1).sum()))


def _is_positive(excess: Floats) -> Floats:
    """Half where the two laws tie."""
    return np.where(np.abs(excess) < 1e-13, 0.5, excess > 0)


def _in_bins(table: CellTable) -> tuple[Floats, Floats]:
    """The runs that say yes and no, by fold: in `_BINS` ordered bins, then in the other cells."""
    yes, no = table.folds[1], table.folds[0] - table.folds[1]
    mass = sum(runs[:, : table.ordered].sum(axis=0) / max(runs.sum(), 1) for runs in (yes, no))
    middles = (np.cumsum(mass) - mass / 2) / (np.sum(mass) or 1)
    bins: Array = np.append(middles * _BINS, _BINS + np.arange(yes.shape[1] - table.ordered))
    binned = np.zeros((_BINS + yes.shape[1] - table.ordered, len(yes), 2))
    np.add.at(binned, bins.astype(np.intp), np.transpose([yes, no]))
    return binned.T[0], binned.T[1]


def _smoothed(runs: Floats) -> Floats:
    """With each of `_WIDTHS`, by kernels of height 1. Cells that stand alone stay as they are."""
    from scipy.ndimage import correlate1d

    smoothed = np.repeat(runs[None], len(_WIDTHS), axis=0)
    for lines, width in zip(smoothed, _WIDTHS, strict=True):
        reach = math.ceil(4 * width)
        kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
        lines[:, :_BINS] = correlate1d(runs[:, :_BINS], kernel, mode="constant")
    return smoothed
