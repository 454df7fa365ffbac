"""What a fitted model offers, be it a Gaussian process or a PDD."""

from typing import Protocol, TypeAlias

from fsens._base.arrays import Floats

DRAWS = 17  # the best guess, and 16 others: their spread is then known to a fifth
BEST, ALL = slice(1), slice(DRAWS)

Points: TypeAlias = dict[int, Floats]  # for some inputs, their (1 or draws, points) features


class Predictor(Protocol):
    @property
    def inputs(self) -> set[int]:
        """Those that it depends on."""

    def at(self, points: Points, draws: slice) -> Floats:
        """(draws, points)."""

    def on_grid(self, held: Points, others: Points, draws: slice) -> Floats:
        """(draws, held points, other points): each of the first joined with each of the second."""


def count_of(points: Points) -> int:
    return max((line.shape[1] for line in points.values()), default=1)
