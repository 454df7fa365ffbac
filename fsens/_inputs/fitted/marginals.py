"""The law of one input as a table.

A table has one row for each draw. Row 0 is the best guess, and the others show how far the runs
leave it in doubt. A stated law has row 0 alone.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.runtime import isa
from fsens._inputs.laws import Atoms, Law, normal_cdf, normal_quantile
from fsens._kernels import surrogate as kernels

SCORES = np.linspace(-4.8, 4.8, 385)  # beyond them lies a probability of 2e-6


@dataclass(frozen=True)
class Continuous:
    quantiles: Floats  # (draws, SCORES)

    def at(self, z: Floats, draws: slice) -> Floats:
        """The values at the scores z, which are (1 or draws, points)."""
        return interpolate(_rows(self.quantiles, draws), SCORES, z)

    def rescaled(self, mean: Floats, spread: Floats) -> "Continuous":
        """The law when its score has that (1 or draws, 1) mean and spread."""
        return Continuous(self.at(mean + spread * SCORES, slice(None)))

    @property
    def support(self) -> Floats:
        return self.quantiles[0, [0, -1]]


@dataclass(frozen=True)
class Discrete:
    support: Floats  # its values, in the order of their scores
    edges: Floats  # (draws, values + 1): the scores between them, from -inf to inf

    @classmethod
    def of(cls, values: Floats, probabilities: Floats) -> "Discrete":
        sums = np.cumsum(np.atleast_2d(probabilities), axis=1)
        return cls(values, normal_quantile(np.pad(sums / sums[:, -1:], ((0, 0), (1, 0)))))

    def at(self, z: Floats, draws: slice) -> Floats:
        return self.support[self._positions(z, draws)]

    def score_ranges(self, z: Floats, draws: slice) -> tuple[Floats, Floats]:
        """The least and the greatest score that give the same value as each of z."""
        edges, positions = _rows(self.edges, draws), self._positions(z, draws)
        low, high = (np.take_along_axis(edges, positions + side, axis=1) for side in (0, 1))
        return low, high

    def rescaled(self, mean: Floats, spread: Floats) -> "Discrete":
        return Discrete(self.support, (self.edges - mean) / spread)

    def probabilities(self, draws: slice) -> Floats:
        return np.diff(normal_cdf(_rows(self.edges, draws)))

    def _positions(self, z: Floats, draws: slice) -> Array:
        edges = _rows(self.edges, draws)[:, 1:-1]
        count = max(len(edges), len(z))
        return np.array(
            [edges[b % len(edges)].searchsorted(z[b % len(z)], "right") for b in range(count)]
        )


Marginal: TypeAlias = Continuous | Discrete


def _rows(table: Floats, draws: slice) -> Floats:
    return table if len(table) == 1 else table[draws]


def interpolate(table: Floats, nodes: Floats, places: Floats, sums: Floats | None = None) -> Floats:
    """Adds each row of `table`, which holds values at evenly spaced nodes, at its places.

    A single row of either serves all.
    """
    sums = np.zeros((max(len(table), len(places)), places.shape[1])) if sums is None else sums
    table, places = np.ascontiguousarray(table), np.ascontiguousarray(places)
    kernels.add_interpolated(table, nodes[0], nodes[1] - nodes[0], places, sums, isa())
    return sums


def stated_marginal(law: Law) -> Marginal:
    if isinstance(law, Atoms):
        return Discrete.of(law.values, law.probabilities)
    if not law.discrete:
        return Continuous(law.from_score(SCORES)[None])
    values = np.unique(law.from_score(np.linspace(SCORES[0], SCORES[-1], 16 * len(SCORES))))
    return Discrete(values, np.concatenate([[-np.inf], law.score(values[:-1]), [np.inf]])[None])


@lru_cache(maxsize=4)
def smoother(width: float) -> Floats:
    """A matrix that smooths rows of values at SCORES by a normal kernel."""
    exponents = -0.5 * (np.subtract.outer(SCORES, SCORES) / width) ** 2
    kernel = np.where(exponents > -30, np.exp(np.maximum(exponents, -30)), 0)
    return np.asarray(kernel / kernel.sum(axis=0))
