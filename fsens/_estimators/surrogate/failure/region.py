"""Where a surface fails: by its best guess, at least and at most."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtri, stdtrit

from fsens._base.arrays import Floats
from fsens._estimators.surrogate.failure import sampler
from fsens._estimators.surrogate.failure.sampler import BLOCKS
from fsens._estimators.surrogate.failure.surface import Surface

_SEARCHED, _PAIRED = 800, 200  # points of a subset simulation, and those whose errors are compared
_BY_NOISE = 0.8  # mean normal score of the noise in a failure, from which its tail decides
_FEWEST_FAILED = 64  # points; fewer show no drivers
_POINTS, _MOST_POINTS = 2**15, 2**19  # the first leave an error of about 0.5%
_LEAST_COHERENCE = 0.2  # for errors that the process does not foresee
_OF_FEW = 2.0  # a further share, over the runs that have crossed the limit


@dataclass(frozen=True)
class Region:
    """A weighted sample of scores, whose last row is the model's own noise."""

    u: Floats
    weights: Floats  # (3, points): 0 unless it fails by the best guess, at least, and at most
    critical: float  # standard errors of the sample in half of an interval

    @classmethod
    def of(cls, surface: Surface, confidence: float, tolerance: float | None) -> "Region":
        rng, d, quantile = np.random.default_rng(0), surface.space.d + 1, (1 + confidence) / 2
        search = partial(sampler.subset_simulation, dimensions=d, count=_SEARCHED, rng=rng)
        chance, best = search(surface.margin)
        reach = float(ndtri(quantile)) * _coherence(surface, best)
        side = 1 if chance < 0.5 else -1  # the rarer one needs the points
        found = np.c_[best, search(partial(surface.margin, errors=reach, side=side))[1]]

        def sampled(count: int) -> Region:
            u, weights = sampler.importance_sample(parts, count)
            if side < 0:  # the two sides must add up
                weights /= (
                    np.repeat(weights.reshape(BLOCKS, -1).sum(axis=1), count // BLOCKS) * BLOCKS
                )
            margins, error = surface.predict(u)
            fails = margins + np.outer([0, -reach, reach], error) > 0
            return cls(u, weights * fails, float(stdtrit(BLOCKS - 1, quantile)))

        # A chain's points are too alike to place a mixture well among many inputs.
        parts = sampler.mixture(found, rng)
        if side > 0 and (pilot := sampled(_POINTS // 8)).is_found:
            parts = sampler.mixture(
                np.c_[found, pilot.drawn(0, _SEARCHED, rng), pilot.drawn(2, _SEARCHED, rng)], rng
            )
        region = sampled(_POINTS)
        while (
            tolerance
            and region.u.shape[1] < _MOST_POINTS
            and region._sampling_margins[0] > tolerance / 2 * region.probability[0]
        ):
            region = sampled(4 * region.u.shape[1])
        return region

    def drawn(self, bound: int, count: int, rng: np.random.Generator) -> Floats:
        """Equally likely points that fail."""
        weights = self.weights[bound]
        return self.u[:, rng.choice(len(weights), count, p=weights / weights.sum())]

    @property
    def is_found(self) -> bool:
        """Whether enough points fail to show where."""
        return bool(np.count_nonzero(self.weights[0]) >= _FEWEST_FAILED)

    @property
    def is_by_noise(self) -> bool:
        return bool(self.weights[0] @ (self.u[-1] - _BY_NOISE) > 0)

    @property
    def _sampling_margins(self) -> Floats:
        sums = self.weights.reshape(3, BLOCKS, -1).sum(axis=2)
        return np.asarray(self.critical * np.sqrt(BLOCKS) * sums.std(axis=1, ddof=1))

    @property
    def probability(self) -> Floats:
        """The value and the ends of its interval."""
        chances = self.weights.sum(axis=1)
        widths = np.hypot(chances - chances[0], self._sampling_margins)
        return np.asarray(np.clip(chances[0] + widths * [0, -1, 1], 0, 1))


def _coherence(surface: Surface, failed: Floats) -> float:
    """The error of the probability over what it would be if all errors had one sign."""
    nearest = np.abs(surface.margin(failed)).argsort(kind="stable")[:_PAIRED]
    covariance = surface.covariance(failed[:, nearest])
    alike = np.sqrt(np.maximum(covariance.diagonal(), 1e-12)).mean() ** 2
    share = np.clip(covariance.mean() / alike, 0, 1)
    return float(
        np.sqrt(_LEAST_COHERENCE + (1 - _LEAST_COHERENCE) * share + _OF_FEW / (1 + surface.crossed))
    )
