"""A Gaussian process of how far an output lies beyond its limit, with a calibrated error."""

from dataclasses import replace

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.runtime import steps
from fsens._data.limit import Limit
from fsens._estimators.surrogate.failure.pieces import Pieces
from fsens._estimators.surrogate.failure.space import Scale, Space
from fsens._gp.covariance import Covariance, Sites, Term
from fsens._gp.likelihood import LEAST_NOISE, LEVEL_VARIANCE, Posterior, climb
from fsens._gp.observations import Target
from fsens._gp.term_search import first_guess
from fsens._inputs.fitted.warps import Warp, candidate_warps

FEWEST_RUNS = 8  # fewer cannot show whether a fit predicts anything
_MOST_RUNS = 768  # of more, a third are taken at random and the others near the limit
_BLOCK_VALUES = 2**15  # of covariances at a time, so that they stay in cache
_STIFF, _STIFF_VARIANCE = 0.03, 30.0  # an inverse length scale that makes a term nearly a plane
_MOST_FACTORS = 64  # of a term, as in the kernel
_LOCAL = 0.7  # of the calibration comes from the runs that a prediction rests on
_OF_GAP = 0.2  # standard error of a limit's place, over its distance beyond the runs
_OF_NOISE = 0.7  # relative standard error of the noise, times the root of the runs
_SPLIT = 0.5  # pieces must leave at most this share of the errors
_LEAST_KEPT = 0.1  # they chose their own runs, so some of the whole's error stays in any case
_FIRST_NOISE = 1e-3
_BENDS = (0.5, 0.8)  # quantiles of the distance from the limit, beyond which a warp flattens y
_PRIOR_RUNS = 3  # the process's own error counts as much as so many left-out runs
_RUNS_PER_PARAMETER, _MOST_INFLATION = 2, 2.5  # of the errors, as in process.py


def can_fit(x: Floats, y: Floats) -> bool:
    return len(y) >= FEWEST_RUNS and bool(np.ptp(y) and np.ptp(x, axis=1).any())


class Surface:
    """A margin is on the latent scale: 0 at a limit, and positive where the output fails."""

    def __init__(self, space: Space, x: Floats, y: Floats, limit: Limit, threads: int) -> None:
        self.space, self._limit, self._threads = space, limit, threads
        self._sides = np.array([1] * (limit.above is not None) + [-1] * (limit.below is not None))
        self._pieces: Pieces | None = None
        self._kept = 1.0  # share of the process's own error that still counts
        if len(y) <= _MOST_RUNS:
            self._fit(x, y)
            return
        rows, few = np.random.default_rng(0).permutation(len(y)), _MOST_RUNS // 3
        rows = np.roll(rows, -np.argmax(y[rows] != y[rows[0]]) + 1)  # the first two differ
        self._fit(x[:, rows[:few]], y[rows[:few]])
        # To choose runs by their own outputs would hide their noise.
        nearness = np.abs(self._margins(self._predict(self.scale.of(x[:, rows[few:]]))[0])[0])
        rows = np.append(rows[:few], rows[few:][nearness.argsort(kind="stable")[: 2 * few]])
        self._fit(x[:, rows], y[rows])

    def _fit(self, x: Floats, y: Floats) -> None:
        target = _target(y, self._limit.values)
        fits = {scale: self._process(scale, x, target) for scale in self.space.scales}
        self.scale, fit = min(fits.items(), key=lambda pair: _cost(pair[1]))
        self.posterior, self.inputs, latent = fit, fit.covariance.inputs, fit.target.warp(y)
        ends = zip(self._limit.values, self._sides, strict=True)
        self._levels = np.array([_level(fit.target, *end) for end in ends])
        self._gaps = np.abs(self._levels - self._levels.clip(latent.min(), latent.max()))
        margins = self._margins(latent)[0]
        self.crossed = int(min(np.sum(margins > 0), np.sum(margins <= 0)))  # runs on the rarer side
        self.noise = float(np.sqrt(fit.noise - LEAST_NOISE))
        means, variances = fit.left_out
        squares = (fit.target.values - means) ** 2 / (variances + fit.target.variances)
        near = 1 / (1 + (margins / (np.median(np.abs(margins)) + 1e-9)) ** 2)
        usual = (near @ squares + _PRIOR_RUNS) / (near.sum() + _PRIOR_RUNS)
        flattery = 1 - _RUNS_PER_PARAMETER * fit.fitted_parameters / len(y)
        ratios = usual + _LOCAL * (squares - usual)
        ratios /= max(flattery, 1 / _MOST_INFLATION) ** 2
        self._ratios = np.column_stack([ratios, np.ones(len(y))])
        self._whitening = fit.whitening()

    def _process(self, scale: Scale, x: Floats, target: Target) -> Posterior:
        """Smooth effects of single inputs, and an interaction that may have kinks."""
        runs = Sites(scale.of(x), self.space.is_category, self._threads)
        terms = list(first_guess(runs, target.values).terms) if runs.varied else []
        terms[-1:] = [replace(term, is_matern=True) for term in terms[-1:]]
        if len(Covariance(terms).inputs) < len(runs.varied):  # those left out may add up
            parts = (runs.varied[part] for part in steps(len(runs.varied), _MOST_FACTORS))
            terms += [Term(_STIFF_VARIANCE, dict.fromkeys(own, _STIFF)) for own in parts]
        return climb(Posterior(runs, target, Covariance(terms), _FIRST_NOISE).settled())

    def split(self) -> bool:
        """Go on with pieces, if they predict much better. The search takes as long as a study."""
        if (pieces := Pieces(self.posterior)).error_ratio > _SPLIT:
            return False
        self._pieces, self.inputs = pieces, pieces.inputs
        self._kept = min(_LEAST_KEPT + pieces.error_ratio / _SPLIT, 1)
        self.noise *= pieces.error_ratio
        return True

    def left_out(self) -> tuple[Floats, Floats]:
        """The output in the fitted runs, and the prediction of each by the others."""
        target, means = self.posterior.target, self.posterior.left_out[0]
        whole = target.warp.inverse(target.atoms.rounded(means))
        return target.y, self._pieces.left_out if self._pieces else whole

    def _across(self, features: Floats) -> Floats:
        across = self.posterior.covariance.between(features, self.posterior.runs)
        across += LEVEL_VARIANCE
        return across

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        """The margin and its standard error. The last row of u is the model's own noise."""
        features, noise = self.scale.at(u), self.noise * u[-1]
        mean, error = self._predict(features)
        if self._pieces:
            (mean, own), whole = self._pieces.predict(features), mean
            # A piece with few runs is unsure even where the whole knows.
            error = np.minimum(np.hypot(own, self._kept * error), np.hypot(error, mean - whole))
        margins, nearest = self._margins(mean + noise)
        unknown = (_OF_GAP * self._gaps[nearest]) ** 2 + (_OF_NOISE * noise) ** 2 / len(
            self._ratios
        )
        return margins, np.sqrt(error**2 + unknown)

    def margin(self, u: Floats, errors: float = 0, side: int = 1) -> Floats:
        """Raised by so many standard errors. With a side of -1, safe points are positive."""
        margins, error = self.predict(u)
        return side * margins + errors * error

    def _margins(self, latent: Floats) -> tuple[Floats, Array]:
        """With the place of the limit that decides each."""
        both = self._sides[:, None] * (latent - self._levels[:, None])
        nearest = (both[0] > both[-1] if self._limit.is_band else both[0] < both[-1]).astype(int)
        return np.where(nearest, both[-1], both[0]), nearest

    def _predict(self, features: Floats) -> tuple[Floats, Floats]:
        fit, found = self.posterior, np.empty((3, features.shape[1]))
        for part in steps(features.shape[1], max(_BLOCK_VALUES // len(fit.runs), 256)):
            across = self._across(features[:, part])
            known = across @ self._whitening
            ratios, total = ((known @ self._whitening.T) ** 2 @ self._ratios).T
            found[:, part] = (
                across @ fit.weights,
                np.einsum("pn,pn->p", known, known),
                ratios / total,
            )
        prior = LEVEL_VARIANCE + sum(term.variance for term in fit.covariance.terms)
        unknown = np.maximum(prior - found[1], LEAST_NOISE / len(fit.runs))
        return found[0], np.sqrt(unknown * found[2])

    def covariance(self, u: Floats) -> Floats:
        """Of its errors at the points, before they are calibrated."""
        features = self.scale.at(u)
        known = self._across(features) @ self._whitening
        sites = Sites(features, self.space.is_category, self._threads)
        prior = self.posterior.covariance.between(features, sites) + LEVEL_VARIANCE
        return np.asarray(prior - known @ known.T)


def _target(y: Floats, limits: tuple[float, ...]) -> Target:
    """Beside the line and the logarithm, it may take warps that flatten far from the limit."""
    target = Target.of(y)
    if target.has_ranges:
        return target
    warps = candidate_warps(np.append(y, limits), bends=False)
    for limit in (own for own in limits if y.min() < own < y.max()):
        widths = np.quantile(np.abs(y - limit), _BENDS).tolist()
        warps += [Warp(limit or 1e-9 * width, width) for width in widths if width]
    return target.choosing_among([warp.standardised(y) for warp in warps])


def _level(target: Target, limit: float, side: int) -> float:
    """The limit on the latent scale. All of the range of a repeated value lies on one side."""
    level = target.warp(np.array([limit]))
    low, high = target.atoms.ranges(level)
    gap = target.atoms.rounded(level) - level
    end = low if (gap or -side) > 0 else high
    return float((end if np.isfinite(end) else level)[0])


def _cost(fit: Posterior) -> float:
    """Comparable between warps of the output, and between sets of terms."""
    return fit.fitted_parameters - fit.evidence
