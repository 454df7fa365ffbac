"""When an output has no variance to share out among the inputs, for any method."""

from collections.abc import Iterator, Sequence

import numpy as np

from fsens._base.arrays import Array
from fsens._base.checks import quoted
from fsens._base.notes import Note
from fsens._data.columns import Column

# With a tail that leaves the variance infinite, it rests on a few runs however many there are.
# From 1,000 runs a lognormal output passes both limits from a log-deviation of about 1.
_FEW_RUNS, _HEAVY_KURTOSIS = 20, 10


class NoVariance(ValueError):
    """An output holds labels."""


def check_numeric(outputs: Sequence[Column], index: str) -> None:
    """Labels have no variance, but two of them can stand for 0 and 1."""
    for output in outputs:
        if output.levels is not None and len(output.levels) > 2:
            raise NoVariance(
                f"{output.name!r} holds labels, which have no variance and so no {index}; "
                'pass index="delta", or an output of numbers'
            )


def location_and_scale(values: Array) -> tuple[float, float]:
    """The mean and a positive deviation, without overflow."""
    low, high = float(values.min()), float(values.max())
    if low == high:
        return low, abs(low) or 1.0
    size = max(-low, high)
    scaled = values.astype(np.float64) / size
    return float(scaled.mean()) * size, float(scaled.std()) * size or size


def has_heavy_tails(kurtosis: float, n: float) -> bool:
    return kurtosis > max(_HEAVY_KURTOSIS, n / _FEW_RUNS)


def heavy_tail_notes(outputs: Sequence[Column]) -> Iterator[Note]:
    def is_heavy(values: Array) -> bool:
        centre, scale = location_and_scale(values)
        standard = values.astype(np.float64) / scale - centre / scale
        return has_heavy_tails(float(np.mean(standard**4)), len(values))

    return about_heavy_tails([output.name for output in outputs if is_heavy(output.values)])


def about_heavy_tails(names: Sequence[str]) -> Iterator[Note]:
    if names:
        yield Note(
            f"A few extreme runs hold much of the variance of {quoted(names)}. With "
            "such heavy tails its shares mean little, and may lie outside their intervals. Use "
            "delta, which needs no variance, or analyse the output's logarithm.",
            "heavy_tail",
            outputs=names,
        )
