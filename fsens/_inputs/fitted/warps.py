"""Rising maps that take the skew out of an input or an output."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fsens._base.arrays import Floats
from fsens._inputs.laws import normal_quantile

# A variable is not bent while its values correlate so well with their normal scores. A uniform law
# reaches 0.977, and a lognormal one falls short from a sigma of 0.35 on.
_NORMAL_ENOUGH = 0.965
_HANDICAP = 3  # times the misfit of a bend, or of the logarithm of such a variable
_TINY = 1e-6  # a width of this share of the least value makes asinh a logarithm, to 1e-12


@dataclass(frozen=True)
class Warp:
    """asinh((x - centre) / width), Johnson's S_U, and then a shift and a scale.

    A centre of 0 and a tiny width make it the logarithm. With no width it is a straight line.
    """

    centre: float = 0.0
    width: float | None = None
    mean: float = 0.0
    spread: float = 1.0

    def __call__(self, x: Floats) -> Floats:
        bent = x if self.width is None else np.arcsinh((x - self.centre) / self.width)
        return (bent - self.mean) / self.spread

    def inverse(self, z: Floats) -> Floats:
        bent = self.mean + self.spread * z
        return bent if self.width is None else self.centre + self.width * np.sinh(bent)

    def log_slope(self, x: Floats) -> Floats:
        run = np.ones(len(x)) if self.width is None else np.hypot(x - self.centre, self.width)
        return np.asarray(-np.log(run) - np.log(self.spread))

    @property
    def is_logarithm(self) -> bool:
        return self.width is not None and self.centre == 0

    @property
    def is_bend(self) -> bool:
        """Whether it is neither a line nor the logarithm, and so was fitted to the values."""
        return self.width is not None and self.centre != 0

    def standardised(self, x: Floats) -> "Warp":
        bent = Warp(self.centre, self.width)(x)
        size = float(np.abs(bent).max()) or 1.0  # the squares of huge values would overflow
        mean = float((bent := bent / size).sum()) / x.size
        spread = math.sqrt(np.square(bent - mean).sum() / x.size)
        return Warp(self.centre, self.width, size * mean, size * spread or size)


def candidate_warps(x: Floats, bends: bool = True) -> list[Warp]:
    """The straight line first; then the logarithm, and bends at either end and in the middle."""
    ordered = np.sort(x)
    low, first, median, third, high = ordered[np.arange(5) * (len(x) - 1) // 4].tolist()
    warps = [Warp()]
    if low > 0 or high < 0:
        warps.append(Warp(0, max(_TINY * min(abs(low), abs(high)), 1e-300 * max(-low, high))))
    if bends and low < first < median < third < high:
        for end, half in ((low, median - low), (high, median - high)):
            warps += [Warp(end - gap * half, 0.1 * abs(half)) for gap in (0.1, 0.5, 2)]
        warps += [Warp(median or _TINY * third, share * (third - first)) for share in (0.3, 1)]
    return [warp.standardised(x) for warp in warps]


@lru_cache(maxsize=4)
def expected_scores(n: int) -> Floats:
    """Blom's approximation to the means of n ordered normal numbers."""
    scores = normal_quantile((np.arange(n) + 0.625) / (n + 0.25))
    scores.flags.writeable = False
    return scores


def unskewing_warp(x: Floats) -> Warp:
    """The warp that brings skewed or heavy-tailed values closest to their normal scores."""
    ordered, scores = np.sort(x), expected_scores(len(x))
    size = len(x) * scores.std()

    def normality(warp: Warp) -> float:
        return float(warp(ordered) @ scores / size)

    is_normal = normality(Warp().standardised(x)) >= _NORMAL_ENOUGH
    warps = candidate_warps(x, bends=not is_normal)
    fits = np.array([normality(warp) for warp in warps])
    # Models are often simple in a value or in its logarithm, so these two win close contests.
    handicaps = [_HANDICAP if w.is_bend or (is_normal and w.is_logarithm) else 1 for w in warps]
    return warps[int(np.argmin((1 - fits) * handicaps))]
