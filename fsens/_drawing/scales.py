"""Choosing an axis on which a variable's values can be seen, whatever their tails."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from fsens._base.arrays import Array, Floats
from fsens._drawing.canvas import Axes, label, numbers_text

_HEAVY = 8  # the 1% to 99% range, in interquartile ranges: 3.4 for a normal, 7.0 for lognormal(1)
_FAR = 1.5  # values further than this many such ranges beyond it are outliers
_FEW_VALUES = 10
_MOST_TICKS = 7
_IN_WORDS = {"linear": "", "log": " (log scale)", "asinh": " (log scale on both sides of 0)"}


@dataclass(frozen=True)
class Scale:
    """A Matplotlib scale, with the part of it worth showing."""

    name: str  # "linear", "log" or "asinh"
    unit: float  # where asinh turns from linear to logarithmic
    low: float
    high: float

    def apply(self, ax: Axes, direction: str, name: str) -> None:
        """Give this scale to the "x" or the "y" axis, and a label that says what it is."""
        set_scale, axis = (
            (ax.set_xscale, ax.xaxis) if direction == "x" else (ax.set_yscale, ax.yaxis)
        )
        set_scale(self.name, **({"linear_width": self.unit} if self.name == "asinh" else {}))
        axis.set_label_text(label(name, 48 if self.name == "linear" else 24) + _IN_WORDS[self.name])
        if self.name != "linear":  # Matplotlib's own ticks are too few, or run into each other
            ticks = self._ticks()
            axis.set_ticks(ticks, numbers_text(ticks))
            axis.set_ticks([], minor=True)

    def _ticks(self) -> list[float]:
        """The roundest numbers that keep apart on the axis."""
        sizes = np.abs([self.low, self.high, *[self.unit / 4] * (self.name == "asinh")])
        least, most = np.floor(np.log10([sizes[sizes > 0].min(), sizes.max()]))
        powers = 10.0 ** np.arange(least, most + 1)
        candidates = np.r_[0, np.outer([1, -1, 3, -3, 2, -2, 5, -5], powers).ravel()]
        gap = float(np.ptp(self.forward([self.low, self.high]))) / (_MOST_TICKS + 1)
        ticks: list[float] = []
        for tick in candidates[self.shows(candidates)].tolist():
            if (np.abs(self.forward(ticks) - self.forward(tick)) >= gap).all():
                ticks.append(tick)
        return sorted(ticks)

    def shows(self, values: Floats) -> Array:
        return np.asarray((values >= self.low) & (values <= self.high))

    def forward(self, values: ArrayLike) -> Floats:
        """Where `values` lie on the axis, up to a shift and a factor."""
        numbers = np.asarray(values, dtype=np.float64)
        if self.name == "linear":
            return numbers
        return np.log(numbers) if self.name == "log" else np.arcsinh(numbers / self.unit)

    def backward(self, places: Floats) -> Floats:
        if self.name == "linear":
            return places
        return np.exp(places) if self.name == "log" else self.unit * np.sinh(places)


def scale_for(values: Floats) -> Scale:
    """A linear scale, unless heavy tails would squeeze most values into a corner of it.

    Each value counts once, so that a placeholder such as -999 is an outlier however common it is.
    """
    distinct = np.unique(values).astype(np.float64)
    if len(distinct) < _FEW_VALUES:
        return Scale("linear", 1, distinct[0], distinct[-1])
    quantiles = np.quantile(distinct[1:-1], [0.01, 0.25, 0.75, 0.99], method="nearest")
    lowest, lower, upper, highest = quantiles.tolist()
    spread, name = upper - lower, "linear"
    if highest - lowest > _HEAVY * spread and min(abs(lower), abs(upper)) < _HEAVY * spread:
        name = "asinh"
    scale = Scale(name, spread / 2, distinct[0], distinct[-1])
    start, end = scale.forward([lowest, highest])
    places, reach = scale.forward(distinct), _FAR * (end - start)
    near = distinct[(places >= start - reach) & (places <= end + reach)]
    if name == "asinh" and distinct[1] > 0 and near[0]:  # a lone negative value is a placeholder
        name, near = "log", near[near > 0]
    return replace(scale, name=name, low=float(near[0]), high=float(near[-1]))
