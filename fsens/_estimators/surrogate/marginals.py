"""The law of one input as a table, from a stated law or from the runs.

A table has one row for each draw. Row 0 is the best guess, and the others show how far the runs
leave it in doubt. A stated law has row 0 alone.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._estimators.surrogate.warps import Warp, candidate_warps, expected_scores, unskewing_warp
from fsens._inputs.laws import Atoms, Law, normal_cdf, normal_quantile
from fsens._kernels import surrogate as kernels

SCORES = np.linspace(-4.8, 4.8, 385)  # beyond them lies a probability of 2e-6

# The kernel's width in scores at 128 runs: wide enough that chance gaps leave no trace in an index.
_WIDTH, _STRATIFIED_WIDTH = 0.25, 0.1
_POINT_MASS = 0.1  # an input with so many runs at one value is not smoothed
# Cramer and von Mises's statistic at the 2% level, for a normal or a uniform law that was fitted.
_NORMAL_MISFIT, _UNIFORM_MISFIT = 0.16, 0.6
_WARP_COST = 2.0  # nats; a fitted bend has two more parameters than a line or a logarithm
_MOST_RUNS = 2**14  # of a column, for its law: their sampling error in an index is under 0.001


@dataclass(frozen=True)
class Continuous:
    quantiles: Floats  # (draws, SCORES)

    def at(self, z: Floats, draws: slice) -> Floats:
        """The values at the scores z, which are (1 or draws, points)."""
        return interpolate(_rows(self.quantiles, draws), SCORES, z)

    def score_ranges(self, z: Floats, draws: slice) -> tuple[Floats, Floats]:
        """The least and the greatest score that give the same value as each of z."""
        return z, z

    def ranks(self, x: Floats) -> tuple[Floats, Floats]:
        """The probability below each value, and up to it."""
        table = self.quantiles[0]
        below = -np.interp(-x, -table[::-1], -SCORES[::-1])
        return normal_cdf(below), normal_cdf(np.interp(x, table, SCORES))

    def rescaled(self, mean: Floats, spread: Floats) -> "Continuous":
        """The law when its score has that (1 or draws, 1) mean and spread."""
        return Continuous(self.at(mean + spread * SCORES, slice(None)))

    @property
    def support(self) -> Floats:
        return self.quantiles[0, [0, -1]]


@dataclass(frozen=True)
class Discrete:
    support: Floats  # its values, in the order of their scores
    edges: Floats  # (draws, values + 1): the scores between them, from -inf to inf

    @classmethod
    def of(cls, values: Floats, probabilities: Floats) -> "Discrete":
        sums = np.cumsum(np.atleast_2d(probabilities), axis=1)
        return cls(values, normal_quantile(np.pad(sums / sums[:, -1:], ((0, 0), (1, 0)))))

    def at(self, z: Floats, draws: slice) -> Floats:
        return self.support[self._positions(z, draws)]

    def score_ranges(self, z: Floats, draws: slice) -> tuple[Floats, Floats]:
        edges, positions = _rows(self.edges, draws), self._positions(z, draws)
        low, high = (np.take_along_axis(edges, positions + side, axis=1) for side in (0, 1))
        return low, high

    def ranks(self, x: Floats) -> tuple[Floats, Floats]:
        order = np.argsort(self.support)
        sums = np.append(0, np.cumsum(self.probabilities(slice(1))[0, order]))
        values = self.support[order]
        return sums[values.searchsorted(x, "left")], sums[values.searchsorted(x, "right")]

    def rescaled(self, mean: Floats, spread: Floats) -> "Discrete":
        return Discrete(self.support, (self.edges - mean) / spread)

    def probabilities(self, draws: slice) -> Floats:
        return np.diff(normal_cdf(_rows(self.edges, draws)))

    def _positions(self, z: Floats, draws: slice) -> Array:
        edges = _rows(self.edges, draws)[:, 1:-1]
        count = max(len(edges), len(z))
        return np.array(
            [edges[b % len(edges)].searchsorted(z[b % len(z)], "right") for b in range(count)]
        )


Marginal: TypeAlias = Continuous | Discrete


def _rows(table: Floats, draws: slice) -> Floats:
    return table if len(table) == 1 else table[draws]


def interpolate(table: Floats, nodes: Floats, places: Floats, sums: Floats | None = None) -> Floats:
    """Adds each row of `table`, which holds values at evenly spaced nodes, at its places.

    A single row of either serves all.
    """
    sums = np.zeros((max(len(table), len(places)), places.shape[1])) if sums is None else sums
    table, places = np.ascontiguousarray(table), np.ascontiguousarray(places)
    kernels.add_interpolated(table, nodes[0], nodes[1] - nodes[0], places, sums)
    return sums


def stated_marginal(law: Law) -> Marginal:
    if isinstance(law, Atoms):
        return Discrete.of(law.values, law.probabilities)
    if not law.discrete:
        return Continuous(law.from_score(SCORES)[None])
    values = np.unique(law.from_score(np.linspace(SCORES[0], SCORES[-1], 16 * len(SCORES))))
    return Discrete(values, np.concatenate([[-np.inf], law.score(values[:-1]), [np.inf]])[None])


@dataclass(frozen=True)
class Resampling:
    """How a sample would vary if the study were repeated."""

    rows: Array  # (draws - 1, independent runs), drawn with replacement
    is_stratified: bool

    @property
    def scale(self) -> float:
        """Of the errors, against those of random runs. Strata leave 0.6 / sqrt(n), and bias."""
        return min(1.0, 2 / float(np.sqrt(self.rows.shape[1]))) if self.is_stratified else 1.0


def discrete_from_runs(x: Floats, values: Floats, resampling: Resampling) -> Discrete:
    order = np.argsort(values)
    codes = order[np.searchsorted(values[order], x)]
    shares, *drawn = (
        np.bincount(own, minlength=len(values)) / len(own)
        for own in (codes, *codes[resampling.rows])
    )
    doubts = resampling.scale * (np.array([shares, *drawn]) - shares)
    return Discrete.of(values, shares + doubts)


def continuous_from_runs(x: Floats, resampling: Resampling) -> Continuous:
    """A uniform or a normal law on some scale if one fits, and otherwise smoothed quantiles."""
    ordered = np.sort(x)
    drawn = np.sort(x[resampling.rows[:, :_MOST_RUNS]], axis=1)
    if np.unique(x, return_counts=True)[1].max() >= _POINT_MASS * len(x):
        plain = [np.interp(SCORES, expected_scores(len(own)), own) for own in (ordered, *drawn)]
        return Continuous(np.array(plain))
    family = _best_family(ordered)
    width = _STRATIFIED_WIDTH if resampling.is_stratified else _WIDTH
    gaps = np.vstack([family.gaps(ordered[None]), family.gaps(drawn)])
    gaps = gaps @ smoother(round(width * (drawn.shape[1] / 128) ** -0.2, 2))
    is_fit = family.misfit(ordered) * drawn.shape[1] / len(x) <= resampling.scale**2
    best = family.quantiles(SCORES) + (0 if is_fit else gaps[0])
    quantiles = np.sort(best + resampling.scale * (gaps - gaps[0]), axis=1)
    return Continuous(family.warp.inverse(quantiles))


@lru_cache(maxsize=4)
def smoother(width: float) -> Floats:
    """A matrix that smooths rows of values at SCORES by a normal kernel."""
    exponents = -0.5 * (np.subtract.outer(SCORES, SCORES) / width) ** 2
    kernel = np.where(exponents > -30, np.exp(np.maximum(exponents, -30)), 0)
    return np.asarray(kernel / kernel.sum(axis=0))


@dataclass(frozen=True)
class _SimpleLaw:
    """A standard normal law of the warped values, or a uniform one between `ends`."""

    warp: Warp
    ends: tuple[float, float] | None = None

    def quantiles(self, z: Floats) -> Floats:
        return z if self.ends is None else self.ends[0] + np.ptp(self.ends) * normal_cdf(z)

    def gaps(self, ordered: Floats) -> Floats:
        """By how much the rows' quantiles exceed the family's, at SCORES."""
        n = ordered.shape[1]
        scores = expected_scores(n)
        gaps = self.warp(ordered) - self.quantiles(scores)
        ranks = np.arange(n, dtype=np.float64)
        return interpolate(gaps, ranks, np.interp(SCORES, scores, ranks)[None])

    def log_likelihood(self, x: Floats) -> float:
        entropy = np.log(np.sqrt(2 * np.pi * np.e) if self.ends is None else np.ptp(self.ends))
        return float(
            self.warp.log_slope(x).sum() - len(x) * entropy - _WARP_COST * self.warp.is_bend
        )

    def misfit(self, ordered: Floats) -> float:
        """Cramer and von Mises's statistic, over its critical value."""
        t, n = self.warp(ordered), len(ordered)
        ranks = normal_cdf(t) if self.ends is None else (t - self.ends[0]) / np.ptp(self.ends)
        statistic = float(((ranks - (np.arange(n) + 0.5) / n) ** 2).sum())
        return statistic / (_NORMAL_MISFIT if self.ends is None else _UNIFORM_MISFIT)


def _best_family(ordered: Floats) -> _SimpleLaw:
    plain = candidate_warps(ordered, bends=False)
    families = [_SimpleLaw(warp) for warp in dict.fromkeys([*plain, unskewing_warp(ordered)])]
    for warp in plain:
        low, high = warp(ordered[[0, -1]])
        beyond = (high - low) / (len(ordered) - 1)
        families.append(_SimpleLaw(warp, (low - beyond, high + beyond)))
    return max(families, key=lambda family: family.log_likelihood(ordered))


def is_stratified(columns: list[Floats]) -> bool:
    """Whether the values of each input keep apart, as in a Latin hypercube or Sobol' points.

    For two neighbouring gaps a and b, the mean of ((a - b) / (a + b))^2 is 1/3 in a random sample
    of any law, with a variance of 4/45, and about 0.15 in strata.
    """
    gaps = [np.diff(np.unique(x) / 2) for x in columns]
    contrasts = np.concatenate([[], *((np.diff(g) / (g[1:] + g[:-1])) ** 2 for g in gaps)])
    count = len(contrasts)
    return count > 0 and float(contrasts.mean()) < min(0.24, 1 / 3 - 3 * np.sqrt(4 / 45 / count))
