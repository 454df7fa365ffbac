"""The first-order Sobol' index, Var E[y | x] / Var y, from the table of one input.

E[y | x] is fitted by straight pieces in the normal score of x, at resolutions of 1, 2, 4, ...
pieces. The variance that a fit leaves is the mean product of each run's residual and its residual
when it is held out, which noise does not bias. The error is that of the influence function.
"""

import math
from dataclasses import dataclass

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._estimators.binned.tables import CellTable

_RUNS_IN_PIECE = 4  # the fewest independent ones
_MOST_LEVERAGE = 0.9  # a slope that rests more on one run cannot be checked without it
_EVIDENCE = 3.5  # standard errors by which a finer fit must gain; set on generated models
_HIDDEN = 2.0  # at a jump each halving of the pieces gains half of what is left


@dataclass(frozen=True)
class _Fits:
    """For each resolution, from coarse to fine. Variances are those of one run."""

    means: Floats  # (resolutions, cells)
    left: Floats  # the variance that is left
    fitted_noise: Floats  # how much of that the fit took for an effect
    scatter: Floats  # the standard error of `fitted_noise`
    is_coarse: Array  # whether its pieces are too long to echo another input in an even design


def first_order(
    table: CellTable, fourth: float, confidence: float, is_even: bool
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
    if is_even:
        # Even runs leave less noise in a fit than random ones, perhaps none.
        used = _choose(fits, max(int(fits.is_coarse.sum()), 1))
        left = fits.left[used] - fits.fitted_noise[used] / 2
        hidden += fits.left[used] - fits.left[finest] + fits.fitted_noise[used] / 2
    share = min(max(1 - left / variance, 0), 1)
    error, freedom = _standard_error(table, fourth, fits.means[used], share)
    z = float(stdtrit(max(min(freedom, n / kurtosis), 1), (1 + confidence) / 2))
    low, high = _interval(share, z * error, z * z / n)
    return share, low, min(high + max(hidden, 0) / variance, 1), kurtosis


def _choose(fits: _Fits, resolutions: int) -> int:
    """The coarsest fit that no finer one clearly beats, or the next if that is any better."""
    left = fits.left[:resolutions]
    best = int(np.argmin(left + _EVIDENCE * fits.scatter[:resolutions]))
    return best + int(np.argmin(left[best : best + 2]))


def _standard_error(
    table: CellTable, fourth: float, m: Floats, share: float
) -> tuple[float, float]:
    """And its degrees of freedom. A run's influence is (2 m y - m^2 - share y^2) / Var y."""
    count, first, second, third = table.total
    n, (s0, s1, s2, _) = count.sum(), table.folds
    influence = (2 * m * s1 - m**2 * s0 - share * s2).sum(axis=1)
    spread = share**2 * fourth + np.sum(
        m**4 * count - 4 * m**3 * first + (4 + 2 * share) * m**2 * second - 4 * share * m * third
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


def _pieces(table: CellTable, scores: Floats) -> tuple[Array, Array]:
    """The piece of each cell at each resolution, numbered on through all; and `is_coarse`."""
    count = table.total[0, : table.ordered]
    runs, effect = count.sum(), 1.0
    if table.is_clustered and table.ordered > 1:
        own = scores[: table.ordered]
        by_fold = (table.folds[0, :, : table.ordered] * own).sum(axis=1)
        effect = max(np.sum(by_fold**2) / np.sum(count * own**2), 1)
    fewest = _RUNS_IN_PIECE * effect
    middles, pieces = np.cumsum(count) - count / 2, 2
    lines: list[Array] = [np.zeros(table.ordered)]
    while 2 * pieces <= min(runs / fewest, table.ordered):
        # Pieces are shorter in the tails, where a mean moves fastest.
        cuts = np.arange(1, pieces)
        ends = fewest * cuts + (runs - fewest * pieces) * np.sin(cuts * np.pi / 2 / pieces) ** 2
        lines.append(np.searchsorted(ends, middles))
        pieces *= 2
    if table.ordered > 1 and np.median(count) >= fewest:
        lines.append(np.arange(table.ordered))
    opens = np.ones((len(lines), len(scores)), dtype=bool)
    opens[:, 1 : table.ordered] = np.diff(lines) > 0
    # A straight piece has two terms, and a cell alone has one.
    terms = np.minimum(2 * opens[:, : table.ordered].sum(axis=1), table.ordered)
    return np.cumsum(opens).reshape(opens.shape) - 1, terms**2 <= runs / effect


def _fit(table: CellTable) -> _Fits:
    from scipy.special import ndtri

    count, first, second, _ = table.total
    n, ordered, t = count.sum(), count[: table.ordered], np.zeros(len(count))
    t[: table.ordered] = ndtri((np.cumsum(ordered) - ordered / 2) / ordered.sum())
    piece, is_coarse = _pieces(table, t)
    starts = np.flatnonzero(np.diff(piece.ravel(), prepend=-1))

    def in_piece(values: Array) -> Floats:
        """Sums over each piece, for each of its cells. `values` may have a first axis of folds."""
        lead = values.shape[:-2]
        lines = np.empty((*lead, *piece.shape))
        lines[...] = values
        sums = np.add.reduceat(lines.reshape(*lead, -1), starts, axis=-1)
        return np.asarray(sums.take(piece, axis=-1))

    size = in_piece(count)
    t = t - in_piece(count * t) / size
    spread = in_piece(count * t * t) + 1e-12
    is_loose = in_piece(1.0 * (1 / size + t * t / spread > _MOST_LEVERAGE)) > 0
    t = np.where(is_loose | (spread < 1e-9), 0, t)
    means = in_piece(first) / size + t * in_piece(first * t) / spread
    leverage = 1 / size + t * t / spread
    squares = np.maximum(second - means * (2 * first - count * means), 0)
    if table.is_clustered:  # a whole fold is held out; where none is left, the guess is 0
        s0, s1, s2, _ = table.folds[:, :, None]
        sums = (s0, s1, s0 * t, s0 * t * t, s1 * t)
        own = [in_piece(each) for each in sums]
        runs, y, x, xx, xy = (each.sum(axis=0) - each for each in own)
        is_known, runs = runs > 0, np.maximum(runs, 1)
        xx = xx - x * x / runs
        slope = np.where(xx > 1e-6 * spread, (xy - x * y / runs) / np.maximum(xx, 1e-12), 0)
        held_out = (y - slope * x) / runs + slope * t
        products = s2 - (means + held_out) * s1 + means * held_out * s0
        left = np.where(is_known, products, s2).sum(axis=0)
    else:
        left = np.where(size > 1, squares / np.maximum(1 - leverage, 1e-12), second)
    noise = in_piece(left - squares)
    terms = count * leverage
    scatter = np.sqrt(2 * (terms * (noise / in_piece(terms)) ** 2).sum(axis=1))
    fitted_noise = (left - squares).sum(axis=1)
    return _Fits(means, left.sum(axis=1) / n, fitted_noise / n, scatter / n, is_coarse)
