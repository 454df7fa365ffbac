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
_FEWEST_FAILED = 64
_POINTS, _MOST_POINTS = 2**15, 2**19  # the first leave an error of about 0.5%
_LEAST_COHERENCE = 0.2  # for errors that the process does not foresee
_OF_FEW = 2.0  # a further share, over the runs that have crossed the limit
_OF_GAP = 0.2  # standard error of the limit's place, over its distance beyond the runs
_OF_NOISE = 0.7  # relative standard error of the noise, times the root of the runs


def margin(surface: Surface, errors: float, u: Floats) -> Floats:
    """How far runs fail if the surface lies so many standard errors low. u ends with the noise."""
    return _shifted(surface, errors, *surface.predict(u), u[-1])


def _shifted(surface: Surface, errors: float, mean: Floats, error: Floats, noise: Floats) -> Floats:
    margins = surface.margins
    gap = max(-margins.max(), margins.min(), 0)
    size = surface.noise * (noise + errors * _OF_NOISE / np.sqrt(len(margins)) * np.abs(noise))
    return np.asarray(mean + errors * np.hypot(error, _OF_GAP * gap) + size)


@dataclass(frozen=True)
class Region:
    """A weighted sample of scores, whose last row is the model's own noise."""

    u: Floats
    weights: Floats  # (3, points): 0 unless it fails by the best guess, at least, and at most
    critical: float  # standard errors of the sample in half of an interval

    @classmethod
    def of(cls, surface: Surface, confidence: float, tolerance: float | None) -> "Region":
        rng, d, quantile = np.random.default_rng(0), surface.space.d + 1, (1 + confidence) / 2
        best = sampler.subset_simulation(partial(margin, surface, 0), d, _SEARCHED, rng)[1]
        reach = float(ndtri(quantile)) * _coherence(surface, best)
        most = sampler.subset_simulation(partial(margin, surface, reach), d, _SEARCHED, rng)[1]
        parts, count = [*sampler.mixture(best, rng), *sampler.mixture(most, rng)], _POINTS
        while True:
            u, weights = sampler.importance_sample(parts, count)
            found = surface.predict(u)
            fails = [_shifted(surface, k, *found, u[-1]) > 0 for k in (0, -reach, reach)]
            region = cls(u, weights * fails, float(stdtrit(BLOCKS - 1, quantile)))
            chance, margins = region.weights[0].sum(), region._sampling_margins
            if not tolerance or count >= _MOST_POINTS or margins[0] <= tolerance / 2 * chance:
                return region
            count *= 4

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
    nearest = np.abs(margin(surface, 0, failed)).argsort(kind="stable")[:_PAIRED]
    covariance = surface.covariance(failed[:, nearest])
    alike = np.sqrt(np.maximum(covariance.diagonal(), 1e-12)).mean() ** 2
    share = np.clip(covariance.mean() / alike, 0, 1)
    crossed = min(np.sum(surface.margins > 0), np.sum(surface.margins <= 0))
    return float(
        np.sqrt(_LEAST_COHERENCE + (1 - _LEAST_COHERENCE) * share + _OF_FEW / (1 + crossed))
    )
