"""The law of one input, behind one interface whichever way the user stated it."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.cached import cached_property

Description: TypeAlias = dict[str, Any]  # JSON that `statements.read_description` turns into a law

# A law that has no name is described by its quantiles at these normal scores.
TABLE_SCORES = np.linspace(-6, 6, 769)
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


def normal_cdf(z: Floats) -> Floats:
    from scipy.special import ndtr

    return np.asarray(ndtr(z))


def normal_quantile(u: Floats) -> Floats:
    from scipy.special import ndtri

    return np.asarray(ndtri(u))


def normal_logpdf(z: Floats) -> Floats:
    return -0.5 * z * z - _LOG_ROOT_TWO_PI


def log_normal_mass(low: Floats, high: Floats) -> Floats:
    """The log of a standard normal's mass between the ends, exact in either tail."""
    from scipy.special import log_ndtr

    near, far = np.where(low > 0, -low, high), np.where(low > 0, -high, low)
    whole = log_ndtr(near)
    return np.asarray(whole + np.log(np.maximum(-np.expm1(log_ndtr(far) - whole), 1e-300)))


def score_within(low: Floats, high: Floats, share: Floats) -> Floats:
    """The quantile of a standard normal that is kept between the ends."""
    start, stop = normal_cdf(low), normal_cdf(high)
    return normal_quantile((start + (stop - start) * share).clip(1e-12, 1 - 1e-12))


class Law(ABC):
    """A law on the real line. The score of a value is the normal quantile of its rank."""

    discrete = False
    drawn_from_scores = False  # cheaper to draw from normal numbers than from uniform ones
    joint: Description = {}  # noqa: RUF012  # in place of `describe`, if it is drawn with others

    @abstractmethod
    def from_uniform(self, u: Floats) -> Floats: ...

    @abstractmethod
    def from_score(self, z: Floats) -> Floats: ...

    @abstractmethod
    def score(self, x: Floats) -> Floats: ...

    @abstractmethod
    def logpdf(self, x: Floats) -> Floats:
        """The log of the density, or of the probability if the law is discrete."""

    @abstractmethod
    def describe(self) -> Description: ...


class _OfScores(Law):
    drawn_from_scores = True

    def from_uniform(self, u: Floats) -> Floats:
        return self.from_score(normal_quantile(u))


@dataclass(frozen=True)
class Normal(_OfScores):
    mean: float
    std: float

    def from_score(self, z: Floats) -> Floats:
        return self.mean + self.std * z

    def score(self, x: Floats) -> Floats:
        return (x - self.mean) / self.std

    def logpdf(self, x: Floats) -> Floats:
        return normal_logpdf(self.score(x)) - math.log(self.std)

    def describe(self) -> Description:
        return {"distribution": "norm", "loc": self.mean, "scale": self.std}


@dataclass(frozen=True)
class Lognormal(_OfScores):
    sigma: float
    shift: float
    median: float  # before the shift

    def from_score(self, z: Floats) -> Floats:
        return self.shift + self.median * np.exp(self.sigma * z)

    def score(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(x - self.shift, 0) / self.median) / self.sigma

    def logpdf(self, x: Floats) -> Floats:
        z = self.score(x)
        return -z * (0.5 * z + self.sigma) - _LOG_ROOT_TWO_PI - math.log(self.sigma * self.median)

    def describe(self) -> Description:
        return {"distribution": "lognorm", "s": self.sigma, "loc": self.shift, "scale": self.median}


@dataclass(frozen=True)
class Uniform(Law):
    low: float
    width: float

    def from_uniform(self, u: Floats) -> Floats:
        return self.low + self.width * u

    def from_score(self, z: Floats) -> Floats:
        return self.from_uniform(normal_cdf(z))

    def score(self, x: Floats) -> Floats:
        return normal_quantile(np.clip((x - self.low) / self.width, 0, 1))

    def logpdf(self, x: Floats) -> Floats:
        inside = (x >= self.low) & (x <= self.low + self.width)
        return np.where(inside, -math.log(self.width), -np.inf)

    def describe(self) -> Description:
        return {"distribution": "uniform", "loc": self.low, "scale": self.width}


class Tabulated(_OfScores):
    """A continuous law that is known by its quantiles at `TABLE_SCORES`."""

    def __init__(self, quantiles: Floats) -> None:
        self.quantiles = quantiles

    def from_score(self, z: Floats) -> Floats:
        return np.interp(z, TABLE_SCORES, self.quantiles)

    def score(self, x: Floats) -> Floats:
        return np.interp(x, self.quantiles, TABLE_SCORES)

    def logpdf(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            steps = np.log(np.diff(normal_cdf(TABLE_SCORES)) / np.diff(self.quantiles))
        padded: Floats = np.pad(steps, 1, constant_values=-np.inf)
        return padded[np.searchsorted(self.quantiles, x)]

    def describe(self) -> Description:
        return {"quantiles": self.quantiles.tolist()}


class Atoms(Law):
    """Finitely many values, in increasing order. With `labels` they are categories."""

    discrete = True

    def __init__(
        self,
        values: Floats,
        probabilities: Floats,
        description: Description,
        labels: tuple[Any, ...] | None = None,
    ) -> None:
        self.values, self.labels = values, labels
        self.probabilities = probabilities / probabilities.sum()
        self._description = description
        self._steps = np.minimum(np.cumsum(self.probabilities)[:-1], 1)

    def from_uniform(self, u: Floats) -> Floats:
        return self.values[np.searchsorted(self._steps, u, side="right")]

    def from_score(self, z: Floats) -> Floats:
        return self.values[np.searchsorted(self._edges[1:-1], z, side="right")]

    def score(self, x: Floats) -> Floats:
        return self._edges[np.searchsorted(self.values, x, side="right")]

    @cached_property
    def _edges(self) -> Floats:
        """The scores between atoms, each counted from its nearer end so as to keep its digits."""
        below = np.append(0, np.cumsum(self.probabilities))
        above = np.append(np.cumsum(self.probabilities[::-1])[::-1], 0)
        return np.where(below < above, 1, -1) * normal_quantile(np.minimum(below, above))

    def positions(self, x: Floats) -> Array:
        """Where each value stands among the atoms, or -1."""
        nearest = np.minimum(np.searchsorted(self.values, x), len(self.values) - 1)
        return np.where(self.values[nearest] == x, nearest, -1)

    def logpdf(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(np.append(self.probabilities, 0))[self.positions(x)])

    def describe(self) -> Description:
        return self._description


class FromScipy(Law):
    """Any other distribution of SciPy's, frozen or of the newer kind."""

    def __init__(self, distribution: Any, discrete: bool, description: Description | None) -> None:
        self.distribution, self.discrete, self._description = distribution, discrete, description

    def _call(self, frozen_name: str, newer_name: str, values: Floats) -> Floats:
        name = frozen_name if hasattr(self.distribution, "ppf") else newer_name
        with np.errstate(all="ignore"):
            return np.asarray(getattr(self.distribution, name)(values), dtype=np.float64)

    def from_uniform(self, u: Floats) -> Floats:
        return self._call("ppf", "icdf", u)

    def from_score(self, z: Floats) -> Floats:
        # A probability near 1 has lost its digits, so the upper tail is counted from the top.
        x, upper = np.empty(z.shape), z > 0
        if upper.any():
            x[upper] = self._call("isf", "iccdf", normal_cdf(-z[upper]))
        if not upper.all():
            x[~upper] = self.from_uniform(normal_cdf(z[~upper]))
        return x

    def score(self, x: Floats) -> Floats:
        z = normal_quantile(self._call("cdf", "cdf", x))
        upper = z > 0
        if upper.any():
            z[upper] = -normal_quantile(self._call("sf", "ccdf", x[upper]))
        return z

    def logpdf(self, x: Floats) -> Floats:
        name = "logpmf" if self.discrete else "logpdf"
        return self._call(name, name, x)

    def describe(self) -> Description:
        if self._description is None:
            quantiles = self.from_score(TABLE_SCORES)
            known = np.isfinite(quantiles)
            filled = np.interp(TABLE_SCORES, TABLE_SCORES[known], quantiles[known])
            self._description = Tabulated(np.maximum.accumulate(filled)).describe()
        return self._description
