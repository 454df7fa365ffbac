"""The limit beyond which an output has failed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.checks import is_number
from fsens._data.columns import Column


@dataclass(frozen=True)
class Limit:
    """Two values mean the band between them if `above` is the lower, and else beyond either.

    With no value and without `failed`, the outputs say yes or no already.
    """

    above: float | None = None
    below: float | None = None
    failed: bool = False  # a missing output has failed; otherwise it stays missing

    @property
    def values(self) -> tuple[float, ...]:
        return tuple(value for value in (self.above, self.below) if value is not None)

    @property
    def is_band(self) -> bool:
        return self.above is not None and self.below is not None and self.above < self.below

    def fails(self, y: Array, origin: int = 0) -> Array:
        """False for NaN. `origin` is what a reader took from the values."""

        def counted(value: float) -> np.float64:
            return np.float64(Fraction(value) - origin)  # exactly, and not rounded to float32

        above = self.above is not None and y > counted(self.above)
        below = self.below is not None and y < counted(self.below)
        return np.asarray(above & below if self.is_band else above | below)

    def name(self, output: str) -> str:
        limits = ((">", self.above), ("<", self.below))
        parts = [f"{sign} {limit:.15g}" for sign, limit in limits if limit is not None]
        parts = [" and ".join(parts)] if self.is_band else parts
        parts += ["failed"] * self.failed
        return f"{output} {' or '.join(parts)}" if parts else output

    def check(self, output: Column) -> None:
        if self.values and output.levels is not None:
            raise ValueError(
                f"{output.name!r} holds labels, which lie neither above nor below a limit; choose "
                "an output of numbers, or name the words for a missing value with --missing"
            )

    def of(self, output: Column) -> Column:
        """The output as yes or no."""
        if not self.values and not self.failed:
            return output
        self.check(output)
        fails = self.fails(output.values, output.origin)
        answers = np.where(np.isfinite(output.values), fails, 1.0 if self.failed else np.nan)
        return Column(self.name(output.name), answers, (False, True))

    def measured(self, output: Column) -> Column:
        """The output on the limit's own scale."""
        self.check(output)
        return (
            Column(output.name, output.values + float(output.origin)) if output.origin else output
        )


def read_limit(above: object, below: object) -> Limit | None:
    values: list[float | None] = []
    for name, value in (("above", above), ("below", below)):
        if value is not None and not is_number(value):
            raise TypeError(
                f"{name} is {value!r}; pass one number, and subtract its own limit from each "
                "output if they differ"
            )
        if value is not None and not math.isfinite(value):
            raise ValueError(f"{name} is {value!r}, which is no limit; pass a finite number")
        values.append(None if value is None else float(value))
    return None if values == [None, None] else Limit(values[0], values[1])


def share_interval(share: float, n: float, miss: float) -> Floats:
    """The share of n runs, and the ends of Clopper and Pearson's interval."""
    from scipy.special import betaincinv

    yes, no = share * n, (1 - share) * n
    low = betaincinv(yes, no + 1, miss / 2) if yes else 0
    return np.array([share, low, betaincinv(yes + 1, no, 1 - miss / 2) if no else 1])


@dataclass(frozen=True)
class FailurePoint:
    """The likeliest point of one way to fail."""

    values: Mapping[str, float | str]  # of the inputs, in their own units; a category's label
    distance: float  # from the origin, in normal scores
    share: float  # of the probability
