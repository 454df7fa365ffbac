"""Whether runs surround a distribution in all directions, and not only along each input."""

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.blas import one_blas_thread

STRAYS = 2  # runs; so few show nothing of the region that they lie in
_RIDGE = 1e-3  # of a variance; a point that lies so little off a line of runs is on it


@one_blas_thread()
def outside_ellipsoid(runs: Floats, probes: Floats) -> float:
    """The share of the probes with more leverage than all but a few runs have on the others.

    Both are (inputs, points). If they follow one law, it is a Beta(STRAYS + 1, runs - STRAYS)
    share, however many the inputs are.
    """
    centre, spread = runs.mean(axis=1, keepdims=True), runs.std(axis=1, keepdims=True)
    points = (np.hstack([runs, probes]) - centre) / spread
    points, n = np.vstack([np.ones(points.shape[1]), points]), runs.shape[1]
    gram = points[:, :n] @ points[:, :n].T + _RIDGE * n * np.eye(len(points))
    leverages = (points * np.linalg.solve(gram, points)).sum(axis=0)
    most = np.sort(leverages[:n])[-STRAYS - 1]
    return float(np.mean(leverages[n:] * (1 - most) > most))
