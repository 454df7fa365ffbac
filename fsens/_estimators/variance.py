"""The variance of an output, and when it has none to share out, for any method."""

from collections.abc import Iterator, Sequence

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.checks import quoted
from fsens._base.notes import Note
from fsens._data.columns import Column
from fsens._design.clusters import Clusters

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


def scaled_deviations(outputs: Sequence[Column]) -> Floats:
    """A line for each output, less its mean, in units of the greatest standard deviation."""
    places = [location_and_scale(output.values) for output in outputs]
    varied = (own for (_, own), o in zip(places, outputs, strict=True) if np.ptp(o.values / 2))
    unit = np.float64(max(varied, default=1))
    return np.array([o.values / unit - c / unit for (c, _), o in zip(places, outputs, strict=True)])


def mean_and_margin(
    terms: Floats, clusters: Clusters | None, confidence: float
) -> tuple[float, float]:
    """The mean of a term for each run, and the half-width of its interval."""
    from scipy.special import stdtrit

    mean = float(terms.mean())
    sums = terms - mean if clusters is None else np.bincount(clusters.labels, terms - mean)
    if len(sums) < 2:
        return mean, np.inf
    if not (squares := float(np.sum(sums**2))):
        return mean, 0.0
    # Where a few terms hold most of the variance, it is known only as from those few.
    freedom = min(len(sums) - 1, 2 / max(np.sum((sums**2 / squares) ** 2) - 1 / len(sums), 1e-12))
    error = np.sqrt(squares * len(sums) / (len(sums) - 1)) / len(terms)
    return mean, float(stdtrit(freedom, (1 + confidence) / 2) * error)


def p_value_of(value: float, margin: float, confidence: float) -> float:
    """That of a value above 0, which reaches the level just as its interval leaves 0."""
    from scipy.special import ndtr, ndtri

    size = value / margin * ndtri((1 + confidence) / 2) if margin else np.inf
    return float(2 * ndtr(-size)) if value > 0 else 1.0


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
