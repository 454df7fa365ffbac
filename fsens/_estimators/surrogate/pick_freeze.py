"""Shares of the variance: Sobol' indices and Shapley effects, by pick and freeze on the surrogate.

All hold for dependent inputs, since what is not frozen is drawn again from its law given the rest.

The variance of a skewed output lies in a tail that few points reach. So half of the first sample is
shifted toward it, and weights undo the shift.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations, product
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
_OUTPUTS_AT_ONCE, _VALUES_AT_ONCE, _MOST_MIXTURES = 256, 2**20, 128  # these bound the memory

Players = Sequence[frozenset[int]]
_Term = tuple[float, frozenset[int], int]  # a weight, the inputs drawn again, and the kind of share
_FIRST, _TOTAL = range(2)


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
        self._within = normal_cdf(even[2 * d : 3 * d])
        self._excess = self._oversampling(self._tilt @ self._one)
        self._scores = np.concatenate([self._one, self._other], axis=2)
        self._points = self._features_at(self._scores)
        latent, scale = fit.predict(self._points, draws, 2 * count)
        both = self._means(latent, scale)
        noise = [
            o.moments(own, scale, draws)[1] for o, own in zip(fit.outputs, latent, strict=True)
        ]
        self._first, self._second = np.split(both, 2, axis=2)
        weights = 1 / (1 + self._oversampling(self._tilt @ self._scores))
        weights /= weights.sum(axis=1, keepdims=True)
        self._mean = np.sum(weights * both, axis=2, keepdims=True)
        self._squares = weights * (both - self._mean) ** 2
        self._variance = self._squares.sum(axis=2)
        self._whole = self._variance + np.sum(weights * np.array(noise), axis=2) + 1e-300

    def _oversampling(self, tilted: Floats) -> Floats:
        """The density of the first sample over that of the law, from the tilt times the scores."""
        offsets = (self._shift @ self._tilt).reshape(-1, *[1] * (tilted.ndim - 1))
        return np.asarray((1 + np.exp(tilted - offsets / 2)) / 2)

    def best_tilt(self) -> Floats:
        """It shifts the scores to their mean under the squared deviations of the outputs."""
        shares = (self._squares[:, 0] / self._whole).mean(axis=0)
        return np.asarray(
            np.linalg.solve(self._law.correlation_in(BEST)[0], self._scores[0] @ shares)
        )

    def _features_at(self, scores: Floats) -> Points:
        return self._features.of(self.inputs, self._law.values(scores, self._draws))

    def _means(self, latent: Floats, scale: Floats | None) -> Floats:
        """Over the noise, at (outputs, draws, points) latent values."""
        scale = scale if self._fit.scale else None
        both = zip(self._fit.outputs, latent, strict=True)
        return np.array([output.mean(own, scale, self._draws) for output, own in both])

    def _redrawn(self, frees: Players) -> tuple[Floats, Floats]:
        """With each set of inputs drawn again, given the others: the (1 or draws, sets, points)
        tilt times the scores, and the (outputs, draws, sets, points) outputs."""
        fit, draws, count = self._fit, self._draws, self._one.shape[2]
        if self._law.correlation is None:  # the features of the two samples serve as they are
            tilts = self._tilt * np.array([[i in free for i in self.inputs] for free in frees])
            tilted = tilts @ self._other + (self._tilt - tilts) @ self._one
            latent, scale = fit.predict_mixtures(self._points, frees, draws)
        else:
            scores = np.concatenate([self._scores_without(free) for free in frees], axis=2)
            tilted = (self._tilt @ scores).reshape(-1, len(frees), count)
            latent, scale = fit.predict(self._features_at(scores), draws, scores.shape[2])
        return tilted, self._means(latent, scale).reshape(*latent.shape[:2], len(frees), count)

    def _scores_without(self, free: frozenset[int]) -> Floats:
        held = [k for k, i in enumerate(self.inputs) if i not in free]
        slopes = self._law.regression(held, self._draws)
        scores = self._other + slopes @ (self._loosened(held) - self._other[:, held])
        members = [k for k in self._law.members if k not in held]
        scores[:, members] = self._independent[members]
        return joined(self._law.members, scores, held)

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

    def effects(self, frees: Players) -> dict[frozenset[int], Floats]:
        """For each set of inputs, (2, outputs, draws) shares: the first-order one of all others, by
        Saltelli's estimator, and its own total one, by Jansen's."""
        every, deviations = frozenset(self.inputs), (self._first - self._mean) / self._excess
        explained = np.mean(deviations * (self._first - self._second), axis=2)
        found = {frozenset[int](): np.array([explained, 0 * explained])}
        found[every] = np.array([0 * explained, self._variance])
        frees = [free for free in dict.fromkeys(frees) if free not in found]
        at_once = _VALUES_AT_ONCE // self._first.size if self._law.correlation is None else 1
        for part in steps(len(frees), min(at_once, _MOST_MIXTURES)):
            tilted, outputs = self._redrawn(frees[part])
            outputs -= self._first[:, :, None]
            firsts = (outputs @ deviations[..., None])[..., 0] / outputs.shape[3]
            # Either point of a pair could have been the shifted one.
            excess = self._oversampling(tilted) + self._excess[:, None]
            totals = np.einsum("odmp,odmp->mod", outputs, outputs / excess) / outputs.shape[3]
            pairs = np.stack([np.moveaxis(firsts, 2, 0) + explained, totals], axis=1)
            found.update(zip(frees[part], pairs, strict=True))
        return {free: shares / self._whole for free, shares in found.items()}

    def shares(self, names: Sequence[str], groups: Players, seed: int) -> Floats:
        """(indices, groups, outputs, draws)."""
        formulas = [_formulas(name, groups, frozenset(self.inputs), seed) for name in names]
        effects = self.effects([free for own in formulas for terms in own for _, free, _ in terms])
        none = np.zeros(self._whole.shape)
        return np.array(
            [
                [sum((w * effects[free][kind] for w, free, kind in terms), none) for terms in own]
                for own in formulas
            ]
        )


def _formulas(name: str, groups: Players, inputs: frozenset[int], seed: int) -> list[list[_Term]]:
    """Each group's index, as a sum of terms. Only the `inputs` move the output."""
    if name == "sobol_first":
        return [[(1, inputs - group, _FIRST)] for group in groups]
    if name == "sobol_total":
        return [[(1, inputs & group, _TOTAL)] for group in groups]
    if name == "sobol_second":  # what two inputs explain together, beyond what each does alone
        return [
            [(1, inputs - pair, _FIRST), *((-1, inputs - {i}, _FIRST) for i in pair)]
            * (pair <= inputs)
            for pair in groups
        ]
    # An input outside every group takes part by itself.
    alone = [frozenset([i]) for i in sorted(inputs) if not any(i in group for group in groups)]
    players = [player & inputs for player in (*groups, *alone)]
    terms: list[list[_Term]] = [[] for _ in players]
    for weight, k, before in _arrivals([k for k, own in enumerate(players) if own], seed):
        known = frozenset[int]().union(*(players[j] for j in before))
        terms[k] += [(weight, known | players[k], _TOTAL), (-weight, known, _TOTAL)]
    return terms[: len(groups)]


def _arrivals(players: list[int], seed: int) -> Iterator[tuple[float, int, Sequence[int]]]:
    """The terms of Shapley's mean: a weight, a player, and those who came before it."""
    if len(players) <= _MOST_PLAYERS:
        for k, size in product(players, range(len(players))):
            weight = 1 / (len(players) * comb(len(players) - 1, size))
            others = combinations([j for j in players if j != k], size)
            yield from ((weight, k, some) for some in others)
        return
    # An order and its reverse share out each interaction of two inputs exactly.
    rng, count = np.random.default_rng(seed), max(_ORDER_STEPS // len(players) // 2, 1)
    orders = [rng.permutation(players).tolist() for _ in range(count)]
    for order in orders + [order[::-1] for order in orders]:
        yield from ((1 / (2 * count), k, order[:place]) for place, k in enumerate(order))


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
