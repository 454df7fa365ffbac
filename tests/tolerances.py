"""How far the default method may err, and where each figure comes from.

A test allows three of these errors unless it says otherwise. Where rows are dependent, n counts the
independent ones.
"""

import numpy as np


def delta_error(n):
    """The greatest standard error of a share, which is also the mean error on models.py."""
    return 0.5 / np.sqrt(n)


def worst_delta_error(n):
    """The worst model of models.py errs by at most this at each n."""
    return 0.83 / np.sqrt(n)


def smooth_index_error(index, value, n):
    """The standard error of an efficient estimate of a smooth index, near independence.

    There the index is f''(1) rho^2 / 2, and a correlation rho has the standard error 1 / sqrt(n).
    """
    curvature = {"hellinger": 0.5, "triangular": 1, "mutual_information": 1}[index]
    return np.sqrt(2 * curvature * np.asarray(value) / n)


def assert_near(found, exact, tolerance):
    """Refuses a tolerance that would let half of a true effect go missing."""
    exact = np.asarray(exact, dtype=float)
    if ((exact > 0) & (tolerance >= exact / 2)).any():
        raise ValueError(f"a tolerance of {tolerance} says too little about {exact}")
    assert np.shape(found) == exact.shape
    assert (np.abs(found - exact) <= tolerance).all(), f"errors {found - exact} over {tolerance}"


def root_mean_square(errors):
    return np.sqrt(np.mean(np.square(errors)))
