"""The first-order Sobol' index, Var E[y | x] / Var y, from the table of one input.

E[y | x] is fitted by straight pieces in the normal score of x, at resolutions of 1, 2, 4, ...
pieces. The variance that a fit leaves is the mean product of each run's residual and its residual
when it is held out, which noise does not bias. The error is that of the influence function.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.runtime import isa
from fsens._design.evidence import PROOF
from fsens._estimators.binned.sums import CellTable
from fsens._kernels.moments import fit_pieces

_RUNS_IN_PIECE = 4  # the fewest independent ones
_INSIDE_CELLS = 0.001  # of the index; the outermost cells hide the slope within them
_HIDDEN = 2.0  # at a jump each halving of the pieces gains half of what is left


@dataclass(frozen=True)
class _Fits:
    """For each resolution, from coarse to fine. Variances are those of one run."""

    means: Floats  # (resolutions, cells)
    left: Floats  # the variance that is left
    fitted_noise: Floats  # how much of that the fit took for an effect
    scatter: Floats  # the standard error of `fitted_noise`
    is_coarse: Array  # whether its pieces are too long for the aliases of Sobol' points


def first_order(
    table: CellTable, fourth: float, confidence: float, is_low_discrepancy: bool
) -> tuple[float, float, float, float]:
    """The index and the ends of its interval, and the kurtosis of the output."""
    from scipy.special import stdtrit

    table, fourth = _centred(table, fourth)
    count, _, second, _ = table.total
    n, squares = count.sum(), second.sum()
    if not math.isfinite(fourth):
        return 0.0, 0.0, 1.0, math.inf
    if fourth <= 0 or squares <= 0:
        return 0.0, 0.0, 0.0, 0.0
    kurtosis = n * fourth / squares**2
    if len(count) == 1:
        return 0.0, 0.0, 0.0, kurtosis

    fits, variance = _fit(table), _total_variance(table)
    used = finest = _choose(fits, len(fits.left))
    gains = -np.diff(fits.left, prepend=fits.left[0])
    hidden = max(_HIDDEN * gains[used + 1] if used + 1 < len(gains) else gains[used], 0)
    left = fits.left[used]
    if is_low_discrepancy:
        # Such runs leave less noise in a fit than random ones, perhaps none.
        used = _choose(fits, max(int(fits.is_coarse.sum()), 1))
        left = fits.left[used] - fits.fitted_noise[used] / 2
        hidden += fits.left[used] - fits.left[finest] + fits.fitted_noise[used] / 2
    share = min(max(1 - left / variance, 0), 1)
    error, freedom = _standard_error(table, fourth, fits.means[used], share)
    z = float(stdtrit(max(min(freedom, n / kurtosis), 1), (1 + confidence) / 2))
    low, high = _interval(share, z * error, z * z / n)
    return share, low, min(high + max(hidden, 0) / variance + _INSIDE_CELLS * share, 1), kurtosis


def _choose(fits: _Fits, resolutions: int) -> int:
    """The coarsest fit that no finer one clearly beats, or the next if that is any better."""
    left = fits.left[:resolutions]
    best = int(np.argmin(left + PROOF * fits.scatter[:resolutions]))
    return best + int(np.argmin(left[best : best + 2]))


def _standard_error(
    table: CellTable, fourth: float, m: Floats, share: float
) -> tuple[float, float]:
    """And its degrees of freedom. A run's influence is (2 m y - m^2 - share y^2) / Var y."""
    count, first, second, third = table.total
    n, (s0, s1, s2, _) = count.sum(), table.folds
    influence = (2 * m * s1 - m**2 * s0 - share * s2).sum(axis=1)
    spread = share**2 * fourth + np.sum(
        m * (m * (m * (m * count - 4 * first) + (4 + 2 * share) * second) - 4 * share * third)
    )
    spread, freedom = spread - influence.sum() ** 2 / n, n - 1
    if table.is_clustered:
        sizes = s0.sum(axis=1)
        between = np.sum((influence - influence.sum() * sizes / n) ** 2)
        spread = max(spread, between * len(sizes) / (len(sizes) - 1))
        freedom = len(sizes) - 1
    return math.sqrt(max(spread, 0)) / second.sum(), freedom


def _interval(share: float, margin: float, least: float) -> tuple[float, float]:
    """The error shrinks toward 0 and 1, so the margin is laid off on the scale of arcsin(sqrt).

    At 0 the first order of the error vanishes, and `least` is the second.
    """
    angle = math.asin(math.sqrt(share))
    step = margin / math.sin(2 * angle) if 0 < share < 1 else 0
    step = min(step, math.sqrt(margin + least))
    low, high = (math.sin(min(max(angle + s, 0), math.pi / 2)) ** 2 for s in (-step, step))
    return max(low - least * (1 - share), 0), max(high, share + margin) + least * (1 - share)


def _centred(table: CellTable, fourth: float) -> tuple[CellTable, float]:
    s0, s1, s2, s3 = table.folds
    n, _, squares, cubes = table.folds.sum(axis=(1, 2))
    c = s1.sum() / n
    folds = [s0, s1 - c * s0, s2 - c * (2 * s1 - c * s0), s3 - c * (3 * s2 - c * (3 * s1 - c * s0))]
    fourth -= c * (4 * cubes - c * (6 * squares - 3 * c * c * n))
    return CellTable(np.array(folds), table.ordered), fourth


def _total_variance(table: CellTable) -> float:
    """As `_Fits.left`, for the fit by one constant."""
    sizes, sums, squares, _ = table.folds.sum(axis=2)
    n = sizes.sum()
    if not table.is_clustered:
        return float(squares.sum() / (n - 1))
    return float((squares.sum() + np.sum(sums**2 / (n - sizes))) / n)


def _pieces(count: Floats, fewest: float) -> Array:
    """At each resolution, the piece of each ordered cell. A piece has that many runs, or more."""
    runs, middles, pieces = count.sum(), np.cumsum(count) - count / 2, 2
    lines = [np.zeros(len(count), dtype=np.intp)]
    while 2 * pieces <= min(runs / fewest, len(count)):
        cuts, shares = _cuts(pieces)
        lines.append((fewest * cuts + (runs - fewest * pieces) * shares).searchsorted(middles))
        pieces *= 2
    if len(count) > 1 and np.median(count) >= fewest:
        lines.append(np.arange(len(count), dtype=np.intp))
    return np.array(lines)


@cache
def _cuts(pieces: int) -> tuple[Array, Floats]:
    """Pieces are shorter in the tails, where a mean moves fastest."""
    cuts = np.arange(1, pieces)
    return cuts, np.sin(cuts * np.pi / 2 / pieces) ** 2


def _fit(table: CellTable) -> _Fits:
    from scipy.special import ndtri

    n, count = table.total[0].sum(), table.total[0, : table.ordered]
    scores, effect = np.zeros(table.total.shape[1]), 1.0
    own = scores[: table.ordered] = ndtri((np.cumsum(count) - count / 2) / count.sum())
    if table.is_clustered and table.ordered > 1:
        by_fold = (table.folds[0, :, : table.ordered] * own).sum(axis=1)
        effect = max(np.sum(by_fold**2) / np.sum(count * own**2), 1)
    pieces = _pieces(count, _RUNS_IN_PIECE * effect)
    means, misfits = fit_pieces(np.ascontiguousarray(table.folds), scores, pieces, isa())
    left, fitted_noise, scatter, used = misfits.T
    # A straight piece has two terms, and a cell alone has one.
    is_coarse = np.minimum(2 * used, table.ordered) ** 2 <= count.sum() / effect
    return _Fits(means, left / n, fitted_noise / n, scatter / n, is_coarse)
