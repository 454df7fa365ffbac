"""The target index of a yes/no output, for any method: delta / (2 P(yes))."""

import numpy as np

from fsens._base.arrays import Floats


def target_from_delta(delta: Floats, chance: Floats) -> Floats:
    """From delta's value and the ends of its interval, and each output's chance of a yes."""
    return bounded_target(delta / (2 * np.where(chance > 0, chance, 1)), chance)


def bounded_target(ends: Floats, chance: Floats) -> Floats:
    """The index is at most the chance of a no. That is an estimate, so the high end may pass it.

    Without a yes, the index may be anything.
    """
    value, low = np.clip(ends[:2], 0, 1 - chance)
    return np.array([value, low, np.where(chance > 0, np.clip(ends[2], 0, 1), 1)])
