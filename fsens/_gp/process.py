"""A fitted surrogate as a function of the features, with draws that show its own error.

Draw 0 is the best guess. The others are those of a jackknife: leaving out run j changes a
prediction by that run's weight in it times its left-out error, and a draw adds up all these changes
with random signs. That needs no trust in the covariance, and costs one more column of weights.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.predictor import DRAWS, Points, Predictor, count_of
from fsens._base.runtime import steps
from fsens._gp.covariance import Covariance, Term
from fsens._gp.likelihood import LEVEL_VARIANCE, Posterior
from fsens._inputs.fitted.marginals import interpolate

_BLOCK_VALUES = 2**16  # of covariances at a time, so that they stay in cache


def random_signs(runs: int) -> Floats:
    """(DRAWS, runs), with zeros for draw 0."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], size=(DRAWS, runs))
    signs[0] = 0
    return signs


class Process:
    """The mean of a Gaussian process. `inflation` scales the errors behind its draws."""

    def __init__(
        self, posterior: Posterior, nodes: Callable[[int], Floats], inflation: float
    ) -> None:
        self._runs, self._terms = posterior.runs, posterior.covariance.terms
        self.inputs, self._nodes = posterior.covariance.inputs, nodes
        errors = inflation * posterior.weights / posterior.inverse.diagonal()
        changes = posterior.solve((random_signs(len(errors)) * errors).T).T
        self._weights = posterior.weights + changes
        self._level = LEVEL_VARIANCE * self._weights.sum(axis=1, keepdims=True)
        self._joint = [term for term in self._terms if len(term.inverse_lengths) > 1]

    @cached_property
    def _effects(self) -> dict[int, tuple[Floats, Floats]]:
        """For each input with terms of its own, their sum at evenly spaced nodes."""
        effects = {}
        for i in sorted(self.inputs):
            if own := [term for term in self._terms if list(term.inverse_lengths) == [i]]:
                nodes = self._nodes(i)
                effects[i] = nodes, self._weights @ self._covariances(own, {i: nodes[None]})[0].T
        return effects

    def _additive(self, points: Points, draws: slice) -> Floats:
        total = np.zeros((len(self._level[draws]), count_of(points)))
        for i, (nodes, table) in self._effects.items():
            if i in points:
                interpolate(table[draws], nodes, points[i], total)
        return total

    def _covariances(self, terms: list[Term], points: Points, part: slice = slice(None)) -> Floats:
        """(1 or draws, points, runs)."""
        used = {i: points[i][:, part] for term in terms for i in term.inverse_lengths}
        shape = max(map(len, used.values()), default=1), count_of(used)
        features = np.empty((len(self._runs.features), *shape))
        for i, line in used.items():
            features[i] = line
        matrix = Covariance(terms).between(features.reshape(len(features), -1), self._runs)
        return matrix.reshape(*shape, -1)

    def _parts(self, points: Points) -> list[slice]:
        lines = max(map(len, points.values()), default=1)
        return steps(count_of(points), max(_BLOCK_VALUES // (lines * len(self._runs)), 256))

    def at(self, points: Points, draws: slice) -> Floats:
        total, weights = self._level[draws] + self._additive(points, draws), self._weights[draws]
        for part in self._parts(points) if self._joint else ():
            matrix = self._covariances(self._joint, points, part)
            total[:, part] += _contract(weights[:, None], matrix)[:, 0]
        return np.asarray(total)

    def on_grid(self, held: Points, others: Points, draws: slice) -> Floats:
        outer = self._level[draws] + self._additive(held, draws)
        total = outer[:, :, None] + self._additive(others, draws)[:, None]
        # A term is a product over its inputs, so on a grid it is a product of two matrices.
        for term in self._joint:
            first, second = (
                Term(
                    variance,
                    {i: r for i, r in term.inverse_lengths.items() if i in side},
                    term.shape,
                )
                for variance, side in ((term.variance, held), (1.0, others))
            )
            weights = self._weights[draws, None] * self._covariances([first], held)
            for part in self._parts(others):
                total[:, :, part] += _contract(weights, self._covariances([second], others, part))
        return np.asarray(total)


def _contract(weights: Floats, matrix: Floats) -> Floats:
    """(draws, rows, runs) weights times (1 or draws, points, runs) covariances."""
    if len(matrix) > 1:
        return np.asarray(weights @ matrix.transpose(0, 2, 1))
    flat = weights.reshape(-1, weights.shape[2]) @ matrix[0].T
    return np.asarray(flat.reshape(*weights.shape[:2], -1))


class Constant:
    def __init__(self, value: float) -> None:
        self.inputs: set[int] = set()
        self._value = value

    def at(self, points: Points, draws: slice) -> Floats:
        return np.full((len(range(DRAWS)[draws]), count_of(points)), self._value)

    def on_grid(self, held: Points, others: Points, draws: slice) -> Floats:
        return np.repeat(self.at(others, draws)[:, None], count_of(held), axis=1)


class Switch:
    """One of two predictors, by the side of a threshold that an input is on."""

    def __init__(self, i: int, gap: tuple[float, float], sides: Sequence[Predictor]) -> None:
        self._input, self._sides = i, sides
        self.inputs = {i} | sides[0].inputs | sides[1].inputs
        places = np.append(0.5, (np.arange(DRAWS - 1) + 0.5) / (DRAWS - 1))
        self._thresholds = (gap[0] + places * (gap[1] - gap[0]))[:, None]

    def at(self, points: Points, draws: slice) -> Floats:
        below, above = (side.at(points, draws) for side in self._sides)
        return np.where(points[self._input] > self._thresholds[draws], above, below)

    def on_grid(self, held: Points, others: Points, draws: slice) -> Floats:
        below, above = (side.on_grid(held, others, draws) for side in self._sides)
        is_above = (held | others)[self._input] > self._thresholds[draws]
        return np.where(np.expand_dims(is_above, 2 if self._input in held else 1), above, below)
