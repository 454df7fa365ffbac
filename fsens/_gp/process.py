"""A fitted process as a function of the features, with draws that show its own error.

Draw 0 is the best guess. The others are those of a jackknife: leaving out run j changes a
prediction by that run's weight in it times its left-out error, and a draw adds up all these changes
with a random sign for each cluster. That needs no trust in the covariance, and costs one more
column of weights.
"""

from collections.abc import Sequence, Set

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.cached import cached_property
from fsens._base.predictor import DRAWS, FittedModel, Points, count_of
from fsens._base.runtime import steps
from fsens._gp.covariance import Covariance, Sites
from fsens._gp.likelihood import LEVEL_VARIANCE, Posterior
from fsens._gp.observations import Target
from fsens._inputs.fitted.input_scales import InputScales
from fsens._inputs.fitted.marginals import interpolate
from fsens._inputs.laws import score_within

_PAIRS_AT_ONCE = 2**27  # of points and runs, so that Ctrl-C is heard
_FEWEST_MIXTURES = 16  # fewer are as quick one at a time
_FAINT = 1e-14  # of the largest eigenvalue; what is dropped moves a prediction by about 1e-7
_RUNS_PER_PARAMETER, _MOST_INFLATION = 2, 2.5  # of the errors; measured on generated models


class Piece(FittedModel):
    """A process, or several that share out the runs."""

    target: Target  # for its warp and its atoms
    evidence: float  # the log density of the left-out runs, less what fitting flatters it by
    misplaced = 0.0  # the sum of squared errors that its splits may hide from those runs


def rank_error(piece: Piece, y: Floats, power: int = 1) -> float:
    """The mean of that power of its left-out errors in rank, which no warp of y changes."""
    latent = piece.target.warp(y)
    nearest = np.clip(piece.left_out, *piece.target.atoms.ranges(latent))
    ranks = np.interp([nearest, piece.left_out], np.sort(latent), np.linspace(0, 1, len(y)))
    return float(np.mean(np.abs((ranks[0] - ranks[1]) * piece.inflation) ** power)) + 1e-12


class Process(Piece):
    """The mean of a Gaussian process."""

    def __init__(self, posterior: Posterior, features: InputScales) -> None:
        self.posterior, self.target, self._nodes = posterior, posterior.target, features.nodes
        self._runs, self._terms = posterior.runs, posterior.covariance.terms
        self._joint = Covariance(term for term in self._terms if len(term.inputs) > 1)
        self.inputs, self.kind = posterior.covariance.inputs, _kind(posterior)
        self.left_out, self.errors = posterior.left_out[0], _left_out_errors(posterior)
        # The parameters were fitted to the runs that are left out too, so each costs a nat.
        fitted, n = posterior.fitted_parameters, len(self._runs)
        self.evidence = posterior.evidence - fitted
        self.inflation = 1 / max(1 - _RUNS_PER_PARAMETER * fitted / n, 1 / _MOST_INFLATION)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (DRAWS, n))[:, self._runs.clusters]
        signs[0] = 0
        errors = self.inflation * (self.target.values - self.left_out)
        self._weights = posterior.weights + posterior.solve((signs * errors).T).T
        self._level = LEVEL_VARIANCE * self._weights.sum(axis=1, keepdims=True)

    @cached_property
    def _effects(self) -> dict[int, tuple[Floats, Floats]]:
        """For each input with terms of its own, their sum at evenly spaced nodes."""
        effects = {}
        for i in sorted(self.inputs):
            if own := [term for term in self._terms if term.inputs == [i]]:
                nodes = self._nodes(i)
                sums = self._sums(Covariance(own), {i: nodes[None]}, self._weights[None])
                effects[i] = nodes, sums[0]
        return effects

    def _additive(self, points: Points, draws: slice) -> Floats:
        total = np.zeros((len(self._level[draws]), count_of(points)))
        for i, (nodes, table) in self._effects.items():
            if i in points:
                interpolate(table[draws], nodes, points[i], total)
        return total

    def _features(self, inputs: set[int], points: Points, part: slice = slice(None)) -> Floats:
        """(all inputs, 1 or draws, points), of which only those are filled in."""
        used = {i: points[i][:, part] for i in inputs}
        lines = max(map(len, used.values()), default=1)
        features = np.empty((len(self._runs.features), lines, count_of(used)))
        for i, line in used.items():
            features[i] = line
        return features

    def _sums(self, covariance: Covariance, points: Points, weights: Floats) -> Floats:
        """(draws, rows, points), from (draws, rows, runs) weights."""
        count = count_of({i: points[i] for i in covariance.inputs})
        parts = steps(count, _PAIRS_AT_ONCE // weights[:, 0].size)
        features = (self._features(covariance.inputs, points, part) for part in parts)
        sums = [covariance.weighted(own, self._runs, weights) for own in features]
        return sums[0] if len(sums) == 1 else np.concatenate(sums, axis=2)

    def at(self, points: Points, draws: slice) -> Floats:
        total = self._level[draws] + self._additive(points, draws)
        if self._joint.terms:
            total += self._sums(self._joint, points, self._weights[draws, None])[:, 0]
        return np.asarray(total)

    def at_mixtures(self, both: Points, seconds: Sequence[Set[int]], draws: slice) -> Floats:
        weights, half = self._weights[draws], count_of(both) // 2
        if len(seconds) < _FEWEST_MIXTURES or not self._joint.terms:
            return super().at_mixtures(both, seconds, draws)
        is_second = np.zeros((len(seconds), len(self._runs.features)), dtype=bool)
        for line, own in zip(is_second, seconds, strict=True):
            line[list(own)] = True
        features = self._features(self._joint.inputs, both)
        features = np.repeat(features, len(weights) // features.shape[1], axis=1)
        sums = self._joint.at_mixtures(features, is_second, self._runs, weights)
        inputs = [i for i in self._effects if i in both]
        effects = [self._additive({i: both[i]}, draws).reshape(-1, 2, half) for i in inputs]
        level = np.broadcast_to(self._level[draws, :, None], (len(weights), 1, half))
        taken = (is_second[:, inputs, None] == [False, True]).reshape(len(seconds), -1)
        sums += np.insert(taken, 0, True, axis=1) @ np.concatenate([level, *effects], axis=1)
        return sums

    def on_grid(self, held: Points, others: Points, draws: slice) -> Floats:
        """A term is a product over its inputs, so on a grid all is a product of two matrices."""
        outer = (self._level[draws] + self._additive(held, draws))[:, :, None]
        inner = self._additive(others, draws)[:, None]
        left, right = [outer, np.ones_like(outer)], [np.ones_like(inner), inner]
        in_full = []
        for term in self._joint.terms:
            first = Covariance([term.factor(held, term.variance)])
            basis, across = self._compressed(first, self._features(first.inputs, held))
            second = Covariance([term.factor(others, 1.0)])
            sums = self._sums(second, others, self._weights[draws, None] * across)
            if basis is None:
                in_full.append(sums)
                continue
            left.append(np.broadcast_to(basis, (*outer.shape[:2], basis.shape[1])))
            right.append(np.broadcast_to(sums, (*sums.shape[:2], inner.shape[2])))
        grid: Floats = np.concatenate(left, axis=2) @ np.concatenate(right, axis=1)
        for sums in in_full:
            grid += sums
        return grid

    def _compressed(self, covariance: Covariance, nodes: Floats) -> tuple[Floats | None, Floats]:
        """Two factors of the nodes' covariances with the runs, as a smooth term has a low rank.

        Where each draw has nodes of its own, the second is all.
        """
        flat = nodes.reshape(len(nodes), -1)
        across = covariance.between(flat, self._runs).reshape(*nodes.shape[1:], -1)
        if len(across) > 1:
            return None, across
        own = Sites(flat, self._runs.is_category, 1)
        sizes, basis = np.linalg.eigh(covariance.between(flat, own))
        basis = basis[:, sizes >= _FAINT * sizes[-1]]
        return basis, basis.T @ across


def _kind(posterior: Posterior) -> str:
    kind = "a Gaussian process"
    if posterior.target.has_ranges:
        return f"{kind} that is rounded to the output's repeated values"
    if (warp := posterior.target.warp).width is None:
        return kind
    return f"{kind} of its {'logarithm' if warp.is_logarithm else 'transformed value'}"


def _left_out_errors(posterior: Posterior) -> Floats:
    """That of a tied run is drawn from what its range allows."""
    means, variances = posterior.left_out
    low, high = (end - means for end in posterior.target.ranges)
    if not (low < high).any():
        return low
    # Deep inside an atom the latent value is unknown and of no account, so those runs count little.
    weights = 1 - posterior.target.latent_moments(means, variances)[1] / variances + 1e-9
    spread = np.sqrt(np.exp(np.average(np.log(variances), weights=weights)))
    drawn = score_within(low / spread, high / spread, np.random.default_rng(0).random(len(low)))
    return np.asarray(np.clip(drawn * spread, low, high))
