"""The law of one input as the runs show it, with bootstrap draws for what they leave in doubt.

It must be smooth: the chance gaps between a hundred values would pass for structure in an index.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, gammaincc, gammaln

from fsens._base.arrays import Array, Floats
from fsens._inputs.fitted.marginals import (
    SCORES,
    Continuous,
    Discrete,
    interpolate,
    smoother,
)
from fsens._inputs.fitted.warps import Warp, candidate_warps, expected_scores, unskewing_warp
from fsens._inputs.laws import normal_cdf, normal_logpdf, normal_quantile

_WIDTH, _STRATIFIED_WIDTH = 0.25, 0.1  # of the kernel, in scores, at 128 runs
# Cramer and von Mises's statistic at the 2% level, for a normal or a uniform law that was fitted.
_NORMAL_MISFIT, _UNIFORM_MISFIT = 0.16, 0.6
# From this share of that on, the runs' own shape is blended in. With none, so much of the
# bootstrap's spread is kept. They were set for coverage on laws that are nearly of those kinds.
_MISFIT_BEGINS, _OF_BELL, _OF_UNIFORM = 0.7, 0.65, 0.15
# Between the uniform and the normal law lie normal ones that are cut, which must gain a nat.
_FLAT, _CUTS, _CUT_COST = 0.001, (1.6, 2.1), 1.0
_WARP_COST = 2.0  # nats; a fitted bend has two more parameters than a line or a logarithm
_POINT_MASS, _OVER_NEIGHBOURS = 0.1, 3  # a value's share of the runs, and its lead on the next
_VALLEY_GAPS = (1, 3, 9)  # numbers of gaps between values that a valley may span
_GAP_LEVEL = 0.1  # a needless cut costs little, so the test is lenient
_CLUMPED = 0.15  # runs: two in five gaps hold less if runs nearly repeat, and else under 0.5
_FEWEST_VALUES = 6  # of a piece that is smoothed


@dataclass(frozen=True)
class Resampling:
    """How a sample would vary if the study were repeated."""

    rows: Array  # (draws - 1, independent runs), drawn with replacement
    is_stratified: bool

    def of_part(self, size: int, whole: int) -> "Resampling":
        """For `size` of the `whole` runs."""
        shape = len(self.rows), max(self.rows.shape[1] * size // whole, 2)
        return Resampling(
            np.random.default_rng(size).integers(size, size=shape), self.is_stratified
        )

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
    errors = resampling.scale * (np.array([shares, *drawn]) - shares)
    # Levels are often equally likely. These are the odds of that against any other shares.
    k, n = len(values), resampling.rows.shape[1] / resampling.scale**2
    log_odds = gammaln(n + k) - gammaln(k) - gammaln(n * shares + 1).sum() - n * np.log(k)
    best = shares + expit(log_odds) * (1 / k - shares)
    return Discrete.of(values, np.maximum(best + errors, 0))


def continuous_from_runs(x: Floats, resampling: Resampling) -> Continuous:
    """Point masses and clear gaps cut the values into pieces, and each is smoothed by itself."""
    whole = _smoothed(x, resampling)
    starts = _starts_at_point_masses(x) or _starts_at_gap(x, whole, resampling.rows.shape[1])
    if not starts:
        return whole
    pieces = np.searchsorted(starts, x, "right")
    numbers = np.unique(pieces).astype(np.float64)
    ends = normal_cdf(discrete_from_runs(pieces.astype(np.float64), numbers, resampling).edges)
    quantiles = np.empty(whole.quantiles.shape)
    for k, number in enumerate(numbers):
        own = x[pieces == number]
        law = continuous_from_runs(own, resampling.of_part(len(own), len(x)))
        places = (normal_cdf(SCORES) - ends[:, [k]]) / np.maximum(np.diff(ends)[:, [k]], 1e-12)
        values = law.at(normal_quantile(places.clip(1e-9, 1 - 1e-9)), slice(None))
        quantiles = np.where((places >= 0) | (k == 0), values, quantiles)
    return Continuous(np.sort(quantiles, axis=1))


def _starts_at_point_masses(x: Floats) -> list[float]:
    values, counts = np.unique(x, return_counts=True)
    beside = np.maximum(np.append(counts[1:], 1), np.append(1, counts[:-1]))
    is_mass = (counts >= max(_POINT_MASS * len(x), 4)) & (counts > _OVER_NEIGHBOURS * beside)
    return list(values[1:][is_mass[1:] | is_mass[:-1]])


def _starts_at_gap(x: Floats, law: Continuous, effective_n: int) -> list[float]:
    """In a valley where the smooth law has more mass than chance would leave so empty.

    The mass of k neighbouring gaps, in runs, follows a gamma law.
    """
    values, counts = np.unique(x, return_counts=True)
    inner = slice(_FEWEST_VALUES - 1, len(values) - _FEWEST_VALUES)
    ranks = normal_cdf(np.interp(values, law.quantiles[0], SCORES))
    masses = np.diff(ranks) * len(x) / np.maximum(counts[1:], counts[:-1])
    masses, starts = masses[inner] / counts.mean(), []
    if len(masses) and np.quantile(masses, 0.4) < _CLUMPED:  # gaps between clumps are no valleys
        masses *= min(effective_n / len(values), 1)
    least = _GAP_LEVEL / len(values) / len(_VALLEY_GAPS)
    for k in (k for k in _VALLEY_GAPS if k <= len(masses)):
        sums = np.convolve(masses, np.ones(k), "valid")
        if (chance := gammaincc(k, sums.max())) < least:
            first = int(sums.argmax())
            widest = first + int(masses[first : first + k].argmax())
            least, starts = chance, [values[_FEWEST_VALUES + widest]]
    return starts


def _smoothed(x: Floats, resampling: Resampling) -> Continuous:
    """A simple law on some scale if one fits, and otherwise smoothed quantiles."""
    ordered, drawn = np.sort(x), np.sort(x[resampling.rows], axis=1)
    if len(np.unique(x)) < _FEWEST_VALUES:
        plain = [np.interp(SCORES, expected_scores(len(own)), own) for own in (ordered, *drawn)]
        return Continuous(np.array(plain))
    family, effective_n = _best_family(ordered), drawn.shape[1]
    width = _STRATIFIED_WIDTH if resampling.is_stratified else _WIDTH
    gaps = np.vstack([family.gaps(ordered[None]), family.gaps(drawn)])
    gaps = gaps @ smoother(round(width * (effective_n / 128) ** -0.2, 2))
    misfit = family.misfit(ordered) * effective_n / len(x) / resampling.scale**2
    best = family.quantiles(SCORES) + np.clip(misfit - _MISFIT_BEGINS, 0, 1) * gaps[0]
    # The better a simple law fits, the likelier it is true, and then only its parameters err.
    doubt = min(misfit + (_OF_UNIFORM if family.is_uniform else _OF_BELL), 1)
    quantiles = np.sort(best + doubt * resampling.scale * (gaps - gaps[0]), axis=1)
    return Continuous(family.warp.inverse(quantiles))


@dataclass(frozen=True)
class _SimpleLaw:
    """A standard normal law of the warped values, or one that is cut at the scores of +-`cut` and
    stretched between `ends`. A small cut leaves a uniform law."""

    warp: Warp
    ends: tuple[float, float] | None = None
    cut: float = _FLAT

    def _scores(self, t: Floats) -> Floats:
        if self.ends is None:
            return t
        return np.asarray(self.cut * (2 * t - sum(self.ends)) / self._span)

    @property
    def is_uniform(self) -> bool:
        return self.ends is not None and self.cut == _FLAT

    @property
    def _span(self) -> float:
        return self.ends[1] - self.ends[0] if self.ends else math.inf

    @property
    def _mass(self) -> float:
        return 1.0 if self.ends is None else math.erf(self.cut / math.sqrt(2))

    def quantiles(self, z: Floats) -> Floats:
        if self.ends is None:
            return z
        scores = normal_quantile(0.5 + self._mass * (normal_cdf(z) - 0.5))
        return np.asarray((sum(self.ends) + self._span * scores / self.cut) / 2)

    def gaps(self, ordered: Floats) -> Floats:
        """By how much the rows' quantiles exceed the family's, at SCORES."""
        n = ordered.shape[1]
        scores = expected_scores(n)
        gaps = self.warp(ordered) - self.quantiles(scores)
        ranks = np.arange(n, dtype=np.float64)
        return interpolate(gaps, ranks, np.interp(SCORES, scores, ranks)[None])

    def log_likelihood(self, x: Floats) -> float:
        slope = 1 if self.ends is None else 2 * self.cut / self._span / self._mass
        logs = normal_logpdf(self._scores(self.warp(x))) + self.warp.log_slope(x) + np.log(slope)
        return float(logs.sum() - _WARP_COST * self.warp.is_bend - _CUT_COST * (self.cut > _FLAT))

    def misfit(self, ordered: Floats) -> float:
        """Cramer and von Mises's statistic, over its critical value."""
        t, n = self.warp(ordered), len(ordered)
        ranks = 0.5 + (normal_cdf(self._scores(t)) - 0.5) / self._mass
        statistic = float(((ranks - (np.arange(n) + 0.5) / n) ** 2).sum())
        return statistic / (_NORMAL_MISFIT if self.ends is None else _UNIFORM_MISFIT)


def _best_family(ordered: Floats) -> _SimpleLaw:
    plain = candidate_warps(ordered, bends=False)
    families = [_SimpleLaw(warp) for warp in dict.fromkeys([*plain, unskewing_warp(ordered)])]
    for warp in plain:
        low, high = warp(ordered[[0, -1]])
        for cut in (_FLAT, *_CUTS):
            # About one run's share of the law lies beyond either end.
            thinning = math.erf(cut / math.sqrt(2)) / (
                2 * cut * np.exp(normal_logpdf(np.array(cut)))
            )
            beyond = (high - low) * thinning / (len(ordered) - 1)
            families.append(_SimpleLaw(warp, (low - beyond, high + beyond), cut))
    return max(families, key=lambda family: family.log_likelihood(ordered))


def is_stratified(columns: list[Floats]) -> bool:
    """Whether the values of each input keep apart, as in a Latin hypercube or Sobol' points.

    For two neighbouring gaps a and b, the mean of ((a - b) / (a + b))^2 is 1/3 in a random sample
    of any law, with a variance of 4/45, and about 0.15 in strata.
    """
    parts = [np.empty(0)]
    for x in columns:
        gaps = np.diff(np.unique(x) / 2)
        own = (np.diff(gaps) / (gaps[1:] + gaps[:-1])) ** 2
        # Rounding keeps values apart too. It shows in ties, together with gaps that are equal.
        is_rounded = len(gaps) + 1 < 0.9 * len(x) and np.sum(own < 1e-8) > 0.1 * len(own)
        parts += [] if is_rounded else [own]
    contrasts = np.concatenate(parts)
    count = len(contrasts)
    return count > 0 and float(contrasts.mean()) < min(0.24, 1 / 3 - 3 * np.sqrt(4 / 45 / count))
