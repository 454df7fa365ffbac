"""Whether points are less correlated than chance would leave them, as Sobol' points are (18)."""

import math

import numpy as np

from fsens._base.arrays import Array
from fsens._base.runtime import isa
from fsens._kernels import copula as kernels

_NEAR_ZERO = 0.4  # standard errors; set to find the most Halton and Sobol' designs of 128 points


def may_be_low_discrepancy(points: Array) -> bool:
    """A quick look, at too few correlations to be sure. The points have one line for each input."""
    if len(points) < 2:
        return False
    inputs, n = points.shape
    apart = np.count_nonzero(np.abs(kernels.correlate(points, isa())) >= _NEAR_ZERO / math.sqrt(n))
    return bool(apart <= inputs * (inputs - 1) / 4)


def p_value_of_discrepancy(points: Array) -> float:
    """That of so many correlations near 0 between the inputs' orthonormal polynomials."""
    near, pairs = kernels.count_uncorrelated(points, _NEAR_ZERO / math.sqrt(points.shape[1]), isa())
    return kernels.tail_of_binomial(near, pairs, math.erf(_NEAR_ZERO / math.sqrt(2)), isa())
