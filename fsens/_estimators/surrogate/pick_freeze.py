"""Shares of the variance: Sobol' indices and Shapley effects, by pick and freeze on the surrogate.

All hold for dependent inputs, since what is not frozen is drawn again from its law given the rest.

The variance of a skewed output lies in a tail that few points reach. So half of the first sample is
shifted toward it, and weights undo the shift.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from math import comb

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.predictor import ALL, BEST, Points
from fsens._base.runtime import steps
from fsens._estimators.surrogate.metamodel import Metamodel
from fsens._inputs.blocks import joined
from fsens._inputs.fitted.input_scales import InputScales
from fsens._inputs.fitted.joint_law import JointLaw, even_scores
from fsens._inputs.fitted.marginals import Discrete
from fsens._inputs.laws import normal_cdf, score_within

_REPEATS, _POINTS, _POINTS_OF_DRAWS = 8, 2**11, 2**9
_FEW_REPEATS = 2.0  # on their variance, which is itself uncertain, and more so with heavy tails
_MOST_PLAYERS = 6  # for all their subsets; with more, random orders of them are averaged
_ORDER_STEPS = 64  # subsets in those orders, in each repeat
_OUTPUTS_AT_ONCE = 256  # bounds the memory

Players = Sequence[frozenset[int]]


class _Freezer:
    """Two independent samples of the inputs, and the outputs at mixtures of the two."""

    def __init__(
        self,
        fit: Metamodel,
        features: InputScales,
        law: JointLaw,
        draws: slice,
        count: int,
        seed: int,
        tilt: Floats | None = None,
    ) -> None:
        """`tilt` is the slope in the scores of the log of the shifted density over the law's."""
        self._fit, self._features, self._draws = fit, features, draws
        self.inputs = [
            i
            for i in range(len(law.marginals))
            if i in fit.inputs or law.are_linked([i], sorted(fit.inputs))
        ]
        self._law, d = law.of_inputs(self.inputs), len(self.inputs)
        even = even_scores(3 * d + 1, count, seed)
        self._one, self._other = (self._law.scores(even[k : 2 * d : 2], draws) for k in (0, 1))
        self._independent = even[1 : 2 * d : 2]
        self._tilt = np.zeros(d) if tilt is None else tilt.copy()
        self._tilt[list(self._law.members)] = 0  # their scores are not jointly normal
        self._shift = self._law.correlation_in(draws) @ self._tilt
        self._one = self._one + self._shift[:, :, None] * (np.arange(count) < count // 2)
        self._within, self._excess = normal_cdf(even[2 * d : 3 * d]), self._oversampling(self._one)
        self._scores = np.concatenate([self._one, self._other], axis=2)
        self._points = self._features_at(self._scores)
        both, noise = self._outputs(self._points, 2 * count)
        self._first, self._second = np.split(both, 2, axis=2)
        weights = 1 / (1 + self._oversampling(self._scores))
        weights /= weights.sum(axis=1, keepdims=True)
        self._mean = np.sum(weights * both, axis=2, keepdims=True)
        self._squares = weights * (both - self._mean) ** 2
        self._variance = self._squares.sum(axis=2)
        self._whole = self._variance + np.sum(weights * noise, axis=2) + 1e-300
        self._firsts: dict[frozenset[int], Floats] = {}
        self._totals: dict[frozenset[int], Floats] = {}

    def _oversampling(self, scores: Floats) -> Floats:
        """(1 or draws, points): the density of the first sample over that of the law."""
        logs = self._tilt @ scores - (self._shift @ self._tilt)[:, None] / 2
        return np.asarray((1 + np.exp(logs)) / 2)

    def best_tilt(self) -> Floats:
        """It shifts the scores to their mean under the squared deviations of the outputs."""
        shares = (self._squares[:, 0] / self._whole).mean(axis=0)
        return np.asarray(
            np.linalg.solve(self._law.correlation_in(BEST)[0], self._scores[0] @ shares)
        )

    def _features_at(self, scores: Floats) -> Points:
        return self._features.of(self.inputs, self._law.values(scores, self._draws))

    def _outputs(self, points: Points, count: int) -> tuple[Floats, Floats]:
        """(outputs, draws, points) means over the noise, and variances of the noise."""
        fit, draws = self._fit, self._draws
        latent, scale = fit.predict(points, draws, count)
        moments = [o.moments(own, scale, draws) for o, own in zip(fit.outputs, latent, strict=True)]
        return np.array([mean for mean, _ in moments]), np.array([noise for _, noise in moments])

    def _redrawn(self, free: frozenset[int]) -> tuple[Floats, Floats]:
        """The scores and the outputs with the inputs `free` drawn again, given the others."""
        held = [k for k, i in enumerate(self.inputs) if i not in free]
        if not held or len(held) == len(self.inputs):
            return (self._one, self._first) if held else (self._other, self._second)
        count = self._one.shape[2]
        if self._law.correlation is None:  # the features of the two samples serve as they are
            scores = np.where([[i in free] for i in self.inputs], self._other, self._one)
            points = {
                i: p[:, count:] if i in free else p[:, :count] for i, p in self._points.items()
            }
            return scores, self._outputs(points, count)[0]
        slopes = self._law.regression(held, self._draws)
        scores = self._other + slopes @ (self._loosened(held) - self._other[:, held])
        members = [k for k in self._law.members if k not in held]
        scores[:, members] = self._independent[members]
        scores = joined(self._law.members, scores, held)
        return scores, self._outputs(self._features_at(scores), count)[0]

    def _loosened(self, held: list[int]) -> Floats:
        """The held scores. A discrete value fixes only a range of its score, so that is drawn again
        within the range, given the other held ones: one sweep of Gibbs's sampler."""
        law, draws, kept = self._law.of_inputs(held), self._draws, self._one[:, held]
        precision = np.linalg.inv(law.correlation_in(draws))
        for k, marginal in enumerate(law.marginals):
            if isinstance(marginal, Discrete):
                own = precision[:, k, k, None]
                mean = kept[:, k] - (precision[:, [k]] @ kept)[:, 0] / own
                ends = marginal.score_ranges(kept[:, k], draws)
                low, high = ((end - mean) * np.sqrt(own) for end in ends)
                drawn = score_within(low, high, self._within[held[k]])
                kept[:, k] = np.clip(mean + drawn / np.sqrt(own), *ends)
        return kept

    def first(self, group: frozenset[int]) -> Floats:
        """Saltelli's estimator."""
        group &= frozenset(self.inputs)
        if group not in self._firsts:
            change = self._redrawn(frozenset(self.inputs) - group)[1] - self._second
            products = (self._first - self._mean) * change / self._excess
            self._firsts[group] = products.mean(axis=2) / self._whole
        return self._firsts[group]

    def second(self, pair: frozenset[int]) -> Floats:
        """What two inputs explain together, beyond what each does alone."""
        if not pair.issubset(self.inputs):
            return np.zeros(self._whole.shape)
        return np.asarray(self.first(pair) - sum(self.first(frozenset([i])) for i in pair))

    def total(self, group: frozenset[int]) -> Floats:
        """Jansen's estimator. Either point of a pair could have been the shifted one."""
        group &= frozenset(self.inputs)
        if group not in self._totals:
            scores, outputs = self._redrawn(group)
            excess = self._excess + self._oversampling(scores)
            squares = np.mean((outputs - self._first) ** 2 / excess, axis=2)
            whole = self._variance if len(group) == len(self.inputs) else squares
            self._totals[group] = whole / self._whole
        return self._totals[group]

    def shapley(self, groups: Players, rng: np.random.Generator) -> Floats:
        """An input outside every group takes part by itself."""
        alone = (frozenset([i]) for i in self.inputs if not any(i in group for group in groups))
        players = [*groups, *alone]
        active = [k for k, player in enumerate(players) if player & set(self.inputs)]
        effects = np.zeros((len(players), *self._whole.shape))

        def gain(k: int, before: Sequence[int]) -> Floats:
            known = frozenset().union(*(players[j] for j in before))
            return self.total(known | players[k]) - self.total(known)

        if len(active) <= _MOST_PLAYERS:
            for k in active:
                others = [j for j in active if j != k]
                for size in range(len(active)):
                    weight = 1 / (len(active) * comb(len(others), size))
                    effects[k] += weight * sum(gain(k, some) for some in combinations(others, size))
            return effects[: len(groups)]
        # An order and its reverse share out each interaction of two inputs exactly.
        orders = [
            rng.permutation(active).tolist()
            for _ in range(max(_ORDER_STEPS // len(active) // 2, 1))
        ]
        for order in orders + [order[::-1] for order in orders]:
            for place, k in enumerate(order):
                effects[k] += gain(k, order[:place]) / (2 * len(orders))
        return effects[: len(groups)]

    def shares(self, names: Sequence[str], groups: Players, seed: int) -> Floats:
        """(indices, groups, outputs, draws)."""
        single = {"sobol_first": self.first, "sobol_second": self.second, "sobol_total": self.total}
        return np.array(
            [
                list(map(single[name], groups))
                if name in single
                else self.shapley(groups, np.random.default_rng(seed))
                for name in names
            ]
        )


def variance_shares(
    fit: Metamodel,
    features: InputScales,
    law: JointLaw,
    names: Sequence[str],
    groups: Sequence[Sequence[int]],
) -> tuple[Floats, Floats]:
    """The values and their standard errors, both (indices, groups, outputs)."""
    players = [frozenset(group) for group in groups]

    value, variance = np.zeros((2, len(names), len(groups), len(fit.outputs)))
    for part in steps(len(fit.outputs), _OUTPUTS_AT_ONCE):
        own = replace(fit, loadings=fit.loadings[part], outputs=fit.outputs[part])
        freezer = partial(_Freezer, own, features, law)
        tilt = freezer(BEST, _POINTS, _REPEATS).best_tilt()
        each = [freezer(BEST, _POINTS, k, tilt).shares(names, players, k) for k in range(_REPEATS)]
        repeats = np.concatenate(each, axis=3)
        drawn = freezer(ALL, _POINTS_OF_DRAWS, 0, tilt).shares(names, players, 0)
        value[..., part] = repeats.mean(axis=3)
        variance[..., part] = np.mean((drawn[..., 1:] - drawn[..., :1]) ** 2, axis=3)
        variance[..., part] += _FEW_REPEATS * repeats.var(axis=3, ddof=1) / _REPEATS
    return value, np.sqrt(variance)
