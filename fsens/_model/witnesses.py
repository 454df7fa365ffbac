"""The few stored runs that would best show that a model has changed."""

import numpy as np

from fsens._base.arrays import Array

_PAIRS = 8  # of runs, and no more than one pair for every twenty stored


def telling_runs(x: Array, y: Array) -> list[int]:
    """The first, and if its output recurs, as yes or no does, the nearest across that border."""
    ties = [same for same in (y == y[0]).T if same.sum() > 1]
    count = min(_PAIRS, 1 + len(x) // 20)
    same = max(ties, key=lambda same: min(same.sum(), (~same).sum()), default=None)
    if same is None or same.all():
        return [0] if same is None else list(range(min(2 * count, len(x))))
    from scipy.spatial.distance import cdist
    from scipy.stats import rankdata

    u = rankdata(x, axis=0) / len(x) - 0.5
    # An input counts by how far the two sides differ in its mean and spread.
    u *= np.hypot(*(v[same].mean(axis=0) - v[~same].mean(axis=0) for v in (u, 4 * u**2)))
    apart = cdist(u[same], u[~same])
    ours = np.flatnonzero(same)[apart.min(axis=1).argsort()[:count]]
    others = np.flatnonzero(~same)[apart.min(axis=0).argsort()[:count]]
    return list(dict.fromkeys([0, *ours.tolist(), *others.tolist()]))
