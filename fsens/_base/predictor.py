"""What a fitted model offers, be it a Gaussian process or a PDD."""

from collections.abc import Sequence, Set
from typing import Protocol, TypeAlias

import numpy as np

from fsens._base.arrays import Floats

DRAWS = 17  # the best guess, and 16 others: their spread is then known to a fifth
BEST, ALL = slice(1), slice(DRAWS)

Points: TypeAlias = dict[int, Floats]  # for some inputs, their (1 or draws, points) features


class Predictor(Protocol):
    """A function of the features. Draw 0 is the best guess, and the others show its own error."""

    inputs: set[int]  # those that it depends on

    def at(self, points: Points, draws: slice) -> Floats:
        """(draws, points)."""

    def on_grid(self, held: Points, others: Points, draws: slice) -> Floats:
        """(draws, held points, other points): each of the first joined with each of the second."""
        shape = count_of(held), count_of(others)
        points = {i: np.repeat(line, shape[1], axis=1) for i, line in held.items()}
        points |= {i: np.tile(line, shape[0]) for i, line in others.items()}
        return self.at(points, draws).reshape(-1, *shape)

    def at_mixtures(self, both: Points, seconds: Sequence[Set[int]], draws: slice) -> Floats:
        """(draws, mixtures, points). `both` holds two samples end to end, and a mixture takes the
        inputs in its set from the second."""
        half, shape = count_of(both) // 2, (len(range(DRAWS)[draws]), count_of(both) // 2)
        each = (
            {i: line[:, half:] if i in own else line[:, :half] for i, line in both.items()}
            for own in seconds
        )
        return np.stack([np.broadcast_to(self.at(points, draws), shape) for points in each], axis=1)


class FittedModel(Predictor, Protocol):
    """A predictor of one output, on a standardised scale, with its errors on the runs."""

    kind: str  # what was fitted, in words
    left_out: Floats  # each run's prediction by a fit that has not seen it
    errors: Floats  # of those
    inflation: float = 1.0  # how many times larger the errors are likely to be on new points
    scale: Predictor | None = None  # their size, where that differs from place to place
    scales: Floats | float = 1.0  # the same at each run


def count_of(points: Points) -> int:
    return max((line.shape[1] for line in points.values()), default=1)
