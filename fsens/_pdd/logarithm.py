"""An output that is fitted as its logarithm, which turns products and ratios into sums."""

from dataclasses import dataclass

import numpy as np

from fsens._base.arrays import Floats

_LARGEST = 345.0  # the logarithm of 1e150, whose square is finite


@dataclass(frozen=True)
class Logarithm:
    """The output is `sign` times the exponential of a polynomial, held between two limits.

    Without limits, a small term of high degree would make the mean infinite.
    """

    sign: float
    low: float
    high: float
    error: float = 0.0  # the root mean square, over the standard deviation of the logarithm

    def undo(self, logs: Floats) -> Floats:
        return np.asarray(self.sign * np.exp(np.clip(logs, self.low, self.high)))


def logarithm_for(y: Floats) -> Logarithm | None:
    """None unless the values all have one sign, and their logarithms differ."""
    if not (y.min() > 0 or y.max() < 0):
        return None
    low, high = np.log([np.abs(y).min(), np.abs(y).max()]).tolist()
    # As far again as the runs reach: from 10 normal runs, that is 4.6 standard deviations.
    limits = 2 * low - high, min(2 * high - low, _LARGEST)
    return Logarithm(float(np.sign(y[0])), *limits) if low < high else None
