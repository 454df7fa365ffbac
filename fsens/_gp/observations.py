"""What the process is fitted to: an output on the scale that suits it, with its ties as ranges.

A floor, a cap, a count or a yes/no output is a smooth latent value that was rounded. A tied run
then says only in which range that value lay, and expectation propagation turns the range into a
normal observation.
"""

from dataclasses import dataclass, replace

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.cached import cached_property
from fsens._inputs.fitted.warps import Warp, candidate_warps, unskewing_warp
from fsens._inputs.laws import log_normal_mass, normal_logpdf

_ATOM_SHARE = 0.03  # a value that so many runs share is a point mass, and no accident of rounding
_MOSTLY_TIED = 0.8  # with this share of the runs in ties, the output has no continuous part
_HEAVY_END = 0.35  # more than the quarter that a level of a Morris design holds
_BEND_ODDS = 0.05  # nats for each run, that a bend must gain on the line and the logarithm
_WARP_ODDS = 3.0  # nats by which a warp must beat the one in use
_DAMPING = 0.7  # of parallel updates in expectation propagation
_LARGEST_VARIANCE = 1e6  # of an observation that says nothing


@dataclass(frozen=True)
class PointMasses:
    """Latent values between `low` and `high` come out as `values`. All three rise."""

    values: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, y: Floats, is_gridded: bool) -> "PointMasses":
        """Those of y, each with the range that is nearer to it than to other values.

        Runs that repeat the values of continuous inputs make ties of their own, so there only a
        heavy end counts.
        """
        distinct, counts = np.unique(y, return_counts=True)
        is_atom = counts >= max(3, _ATOM_SHARE * len(y))
        if is_atom.any() and counts[counts > 1].sum() >= _MOSTLY_TIED * len(y):
            is_atom[:] = True
        if is_gridded and len(distinct) > 2:
            is_atom = counts >= _HEAVY_END * len(y)
            is_atom[1:-1] = False
        edges = np.concatenate([[-np.inf], distinct[:-1] / 2 + distinct[1:] / 2, [np.inf]])
        return cls(distinct[is_atom], edges[:-1][is_atom], edges[1:][is_atom])

    def warped(self, warp: Warp) -> "PointMasses":
        return PointMasses(warp(self.values), warp(self.low), warp(self.high))

    def widened(self, latent: Floats, simulated: Floats) -> "PointMasses":
        """An atom amid continuous values has hardly any range, so a surrogate's error would smear
        it. Its range grows until the runs' simulated values fill it as the real ones do."""
        ordered, truth = np.sort(simulated), np.sort(latent)
        first = ordered[truth.searchsorted(self.values, "left")]
        last = ordered[truth.searchsorted(self.values, "right") - 1]
        between = np.concatenate([[-np.inf], self.values[:-1] / 2 + self.values[1:] / 2, [np.inf]])
        is_inside = np.isfinite(self.low) & np.isfinite(self.high)
        low = np.minimum(self.low, np.maximum(first, np.append(-np.inf, self.high[:-1])))
        low = np.where(is_inside, np.minimum(self.low, np.maximum(low, between[:-1])), self.low)
        high = np.maximum(self.high, np.minimum(last, np.append(low[1:], np.inf)))
        return PointMasses(self.values, low, np.where(is_inside, high, self.high))

    def ranges(self, latent: Floats) -> tuple[Floats, Floats]:
        """The ends of the range that holds each value, which are the value itself off the atoms."""
        if not len(self.values):
            return latent, latent
        k = np.minimum(np.searchsorted(self.high, latent, side="right"), len(self.values) - 1)
        is_held = (self.low[k] <= latent) & (latent < self.high[k])
        return np.where(is_held, self.low[k], latent), np.where(is_held, self.high[k], latent)

    def rounded(self, latent: Floats) -> Floats:
        if not len(self.values):
            return latent
        low, high = self.ranges(latent)
        k = np.minimum(np.searchsorted(self.low, low), len(self.values) - 1)
        return np.where(low < high, self.values[k], latent)


@dataclass(frozen=True)
class Target:
    """Normal observations of the latent output: `values`, with `variances` beside the noise."""

    y: Floats
    warp: Warp
    atoms: PointMasses  # on the latent scale
    values: Floats
    variances: Floats
    choices: "_Choices | None" = None

    @classmethod
    def of(cls, y: Floats, is_gridded: bool = False) -> "Target":
        atoms, exact = PointMasses.of(y, is_gridded), np.zeros(len(y))
        warp = unskewing_warp(y)
        if not len(atoms.values):
            return cls(y, warp, atoms, warp(y), exact, _Choices.of(y))
        return cls(y, warp, atoms.warped(warp), warp(y), exact)

    @classmethod
    def plain(cls, values: Floats) -> "Target":
        """Of values that are standardised already, and must stay on their scale."""
        none = np.empty(0)
        return cls(values, Warp(), PointMasses(none, none, none), values, np.zeros(len(values)))

    @property
    def has_ranges(self) -> bool:
        return len(self.atoms.values) > 0

    @cached_property
    def ranges(self) -> tuple[Floats, Floats]:
        return self.atoms.ranges(self.warp(self.y))

    @cached_property
    def log_slope(self) -> float:
        """What the warp adds to the sum of `log_predictive`."""
        return float(self.warp.log_slope(self.y)[np.equal(*self.ranges)].sum())

    def with_warp(self, warp: Warp) -> "Target":
        """On that scale for good. An output with atoms never had a choice."""
        return (
            self if self.has_ranges else replace(self, warp=warp, values=warp(self.y), choices=None)
        )

    def choosing_among(self, warps: list[Warp]) -> "Target":
        return replace(self.with_warp(warps[0]), choices=_Choices.of(self.y, warps))

    def log_predictive(self, means: Floats, variances: Floats) -> Floats:
        """The log density of each run's output, or the log probability of its atom."""
        spreads = np.sqrt(variances)
        low, high = ((end - means) / spreads for end in self.ranges)
        logs = normal_logpdf(low) - np.log(spreads) + self.warp.log_slope(self.y)
        tied = low < high
        logs[tied] = log_normal_mass(low[tied], high[tied])
        return logs

    def take(self, rows: Array | slice) -> "Target":
        y = self.y[rows]
        choices = self.choices and _Choices.of(y, self.choices.warps)
        return Target(y, self.warp, self.atoms, self.values[rows], self.variances[rows], choices)

    def adapted(self, inverse: Floats, means: Floats, variances: Floats) -> "Target":
        """Improved for a process with that inverse covariance and those left-out predictions."""
        if self.choices is None:
            return self._propagated(means, variances) if self.has_ranges else self
        warps, values = self.choices.warps, self.choices.values
        squares = np.einsum("kn,kn->k", values @ inverse, values)
        costs = len(self.y) / 2 * np.log(np.maximum(squares, 1e-300)) - self.choices.log_slopes
        costs += _BEND_ODDS * len(self.y) * np.array([warp.is_bend for warp in warps])
        costs[warps.index(self.warp)] -= _WARP_ODDS
        best = int(costs.argmin())
        if warps[best] == self.warp:
            return self
        return replace(self, warp=warps[best], values=values[best])

    def latent_moments(self, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of each run's latent value, from a normal prediction of it."""
        low, high = self.ranges
        tied, mean, variance = low < high, low.copy(), np.zeros(len(low))
        spread = np.sqrt(variances[tied])
        shift, share = truncated_normal(
            *((end[tied] - means[tied]) / spread for end in (low, high))
        )
        mean[tied], variance[tied] = means[tied] + spread * shift, variances[tied] * share
        return mean, variance

    def _propagated(self, means: Floats, variances: Floats) -> "Target":
        mean, variance = self.latent_moments(means, variances)
        tied = variance > 0
        mean, variance, means, variances = (a[tied] for a in (mean, variance, means, variances))
        precision = np.maximum(1 / variance - 1 / variances, 1 / _LARGEST_VARIANCE)
        pulled = means * precision + (mean - means) / variance
        if self.variances.any():
            before = 1 / np.maximum(self.variances[tied], 1 / _LARGEST_VARIANCE**2)
            precision += (1 - _DAMPING) * (before - precision)
            pulled += (1 - _DAMPING) * (self.values[tied] * before - pulled)
        values, spreads = self.values.copy(), self.variances.copy()
        values[tied], spreads[tied] = pulled / precision, 1 / precision
        return replace(self, values=values, variances=spreads)


@dataclass(frozen=True)
class _Choices:
    warps: list[Warp]
    values: Floats  # (warps, runs)
    log_slopes: Floats  # summed over the runs: the Jacobian that makes likelihoods comparable

    @classmethod
    def of(cls, y: Floats, warps: list[Warp] | None = None) -> "_Choices":
        warps = warps or candidate_warps(y)
        slopes = np.array([warp.log_slope(y).sum() for warp in warps])
        return cls(warps, np.array([warp(y) for warp in warps]), slopes)


def truncated_normal(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance of a standard normal that is kept between the ends."""
    mass = log_normal_mass(low, high)
    at_low, at_high = (np.exp(normal_logpdf(end) - mass) for end in (low, high))
    mean = np.clip(at_low - at_high, low, high)
    ends = np.where(at_low > 0, low, 0) * at_low - np.where(at_high > 0, high, 0) * at_high
    # Rounding spoils the difference in a narrow range, whose variance is that of a uniform law.
    most = np.minimum((high - low) ** 2 / 12, 1)
    return mean, np.clip(1 + ends - mean**2, 1e-4 * most, most)
