"""The runs in steps along one input, which a picture and a sentence both sum up."""

from dataclasses import dataclass

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._data.columns import Column

_MOST_LEVELS = 10  # an input with no more values than this has a step for each
_MOST_STEPS = 24


@dataclass(frozen=True)
class Steps:
    places: Floats  # the input's middle value in each
    outputs: list[Floats]  # in each

    @classmethod
    def of(cls, x: Column, y: Array, count: int = 0) -> "Steps":
        """Of about equally many runs. Of many categories, the commonest are kept."""
        values, step, counts = np.unique(x.values, return_inverse=True, return_counts=True)
        kept = commonest(counts, _MOST_LEVELS)
        if x.levels is None and len(values) > _MOST_LEVELS:
            count = count or steps_for(len(y))
            of_values = ((np.cumsum(counts) - counts / 2) * count / len(y)).astype(int)
            step, kept = of_values[step], np.unique(of_values)
        members = [step == k for k in kept]
        places = [np.quantile(x.values[rows], 0.5, method="nearest") for rows in members]
        return cls(np.array(places, dtype=np.float64), [y[rows] for rows in members])

    def quantiles(self, share: float) -> Floats:
        return np.array([np.quantile(own, share, method="nearest") for own in self.outputs])

    def means(self) -> tuple[Floats, Floats]:
        """The output's mean in each, and its standard error for independent runs."""
        sizes = np.array([len(own) for own in self.outputs])
        pooled = sum(own.var() * len(own) for own in self.outputs) / sizes.sum()
        return np.array([own.mean() for own in self.outputs]), np.sqrt(pooled / sizes)


def steps_for(runs: float) -> int:
    return int(np.clip(1.2 * runs ** (1 / 3), 3, _MOST_STEPS))


def commonest(counts: Array, most: int) -> Array:
    return np.sort(np.argsort(-counts, kind="stable")[:most])


def event_of(y: Column) -> tuple[float, Floats] | None:
    """For an output of labels or of two values: one of them, and whether each run has it.

    That is the higher of two, which is "yes", or else the commonest.
    """
    values, counts = np.unique(y.values, return_counts=True)
    if y.levels is None and len(values) > 2:
        return None
    value = values[-1] if len(values) <= 2 else values[counts.argmax()]
    return float(value), (y.values == value).astype(np.float64)
