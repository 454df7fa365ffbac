"""Shares of the variance: Sobol' indices and Shapley effects, by pick and freeze on the surrogate.

All hold for dependent inputs, since what is not frozen is drawn again from its law given the rest.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from math import comb

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.predictor import ALL, BEST
from fsens._base.runtime import steps
from fsens._estimators.surrogate.metamodel import Metamodel, Output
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
    ) -> None:
        self._fit, self._features, self._draws = fit, features, draws
        self.inputs = [
            i
            for i in range(len(law.marginals))
            if i in fit.inputs or law.are_linked([i], sorted(fit.inputs))
        ]
        self._law, d = law.of_inputs(self.inputs), len(self.inputs)
        even = even_scores(3 * d + 1, count, seed)
        self._one, self._other = (self._law.scores(even[k : 2 * d : 2], draws) for k in (0, 1))
        self._within = normal_cdf(even[2 * d : 3 * d])
        (self._first, noise), (self._second, more) = map(self._outputs, (self._one, self._other))
        both = np.concatenate([self._first, self._second], axis=2)
        self._mean, self._variance = both.mean(axis=2, keepdims=True), both.var(axis=2)
        self._whole = self._variance + (noise + more) / 2 + 1e-300
        self._totals: dict[frozenset[int], Floats] = {}

    def _outputs(self, scores: Floats) -> tuple[Floats, Floats]:
        """(outputs, draws, points) means over the noise, and the mean variance of the noise."""
        fit, draws = self._fit, self._draws
        points = self._features.of(self.inputs, self._law.values(scores, draws))
        latent, scale = fit.predict(points, draws, scores.shape[2])
        moments = [
            _moments(o, own, scale, draws) for o, own in zip(fit.outputs, latent, strict=True)
        ]
        return np.array([mean for mean, _ in moments]), np.array([noise for _, noise in moments])

    def _redrawn(self, free: frozenset[int]) -> Floats:
        """The outputs with the inputs `free` drawn again, given the others."""
        held = [k for k, i in enumerate(self.inputs) if i not in free]
        if not held or len(held) == len(self.inputs):
            return self._first if held else self._second
        kept = self._one[:, held] if self._law.correlation is None else self._loosened(held)
        slopes = self._law.regression(held, self._draws)
        return self._outputs(self._other + slopes @ (kept - self._other[:, held]))[0]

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
        change = self._redrawn(frozenset(self.inputs) - group) - self._second
        return np.asarray(np.mean((self._first - self._mean) * change, axis=2) / self._whole)

    def total(self, group: frozenset[int]) -> Floats:
        """Jansen's estimator."""
        group &= frozenset(self.inputs)
        if group not in self._totals:
            squares = np.mean((self._redrawn(group) - self._first) ** 2, axis=2) / 2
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
            joined = frozenset().union(*(players[j] for j in before))
            return self.total(joined | players[k]) - self.total(joined)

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
        single = {"sobol_first": self.first, "sobol_total": self.total}
        return np.array(
            [
                list(map(single[name], groups))
                if name in single
                else self.shapley(groups, np.random.default_rng(seed))
                for name in names
            ]
        )


def _moments(output: Output, latent: Floats, scale: Floats, draws: slice) -> tuple[Floats, Floats]:
    """The output's mean over its noise at each point, and the mean of its variance."""
    nodes = output.noise_nodes(draws).T[:, :, None]
    if output.warp.width is None and not len(output.atoms.values):
        variance = nodes.var(axis=0)[:, 0] * (scale**2).mean(axis=1)
        return latent + scale * nodes.mean(axis=0), variance
    y = output.own_scale(latent + scale * nodes)
    return y.mean(axis=0), y.var(axis=0).mean(axis=1)


def variance_shares(
    fit: Metamodel,
    features: InputScales,
    law: JointLaw,
    names: Sequence[str],
    groups: Sequence[Sequence[int]],
) -> tuple[Floats, Floats]:
    """The values and their standard errors, both (indices, groups, outputs)."""
    players = [frozenset(group) for group in groups]

    def shares(part: slice, draws: slice, count: int, seed: int) -> Floats:
        own = replace(fit, loadings=fit.loadings[part], outputs=fit.outputs[part])
        return _Freezer(own, features, law, draws, count, seed).shares(names, players, seed)

    value, variance = np.zeros((2, len(names), len(groups), len(fit.outputs)))
    for part in steps(len(fit.outputs), _OUTPUTS_AT_ONCE):
        repeats = np.concatenate([shares(part, BEST, _POINTS, k) for k in range(_REPEATS)], axis=3)
        drawn = shares(part, ALL, _POINTS_OF_DRAWS, 0)
        value[..., part] = repeats.mean(axis=3)
        variance[..., part] = np.mean((drawn[..., 1:] - drawn[..., :1]) ** 2, axis=3)
        variance[..., part] += _FEW_REPEATS * repeats.var(axis=3, ddof=1) / _REPEATS
    return value, np.sqrt(variance)
