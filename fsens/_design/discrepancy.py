"""Whether points are less correlated than chance would leave them, as Sobol' points are (18)."""

import math

import numpy as np

from fsens._base.arrays import Array
from fsens._base.blas import one_blas_thread
from fsens._base.runtime import isa
from fsens._design.evidence import CERTAIN
from fsens._kernels import copula as kernels

# In standard errors. The two were set to find the most Halton and Sobol' designs of 128 points.
_NEAR_ZERO, _DEGREE = 0.4, 4


def has_low_discrepancy(points: Array) -> bool:
    return _may_be_low_discrepancy(points) and p_value_of_discrepancy(points) < CERTAIN


def _may_be_low_discrepancy(points: Array) -> bool:
    """A quick look, at too few correlations to be sure. The points have one line for each input."""
    if len(points) < 2:
        return False
    inputs, n = points.shape
    apart = np.count_nonzero(np.abs(kernels.correlate(points, isa())) >= _NEAR_ZERO / math.sqrt(n))
    return bool(apart <= inputs * (inputs - 1) / 4)


@one_blas_thread()
def p_value_of_discrepancy(points: Array) -> float:
    """That of so many correlations near 0 between the inputs' orthonormal polynomials."""
    from scipy.special import bdtrc

    inputs, n = points.shape
    powers = np.empty((_DEGREE, inputs, n))
    powers[0] = 2 * points - 1
    for k in range(1, _DEGREE):
        np.multiply(powers[k - 1], powers[0], out=powers[k])
    powers -= powers.mean(axis=2, keepdims=True)
    lines = powers.reshape(-1, n)
    covariance, owner = lines @ lines.T / n, np.tile(np.arange(inputs), _DEGREE)
    is_own = owner[:, None] == owner
    rounding = 1e-12 * np.eye(len(owner))
    whiten = np.linalg.inv(np.linalg.cholesky(covariance * is_own + rounding))
    correlation = whiten @ covariance @ whiten.T
    exists = correlation.diagonal() > 0.5  # an input with few values has few polynomials
    pairs = correlation[(owner[:, None] < owner) & exists & exists[:, None]]
    near_zero = np.count_nonzero(np.abs(pairs) < _NEAR_ZERO / math.sqrt(n))
    return float(bdtrc(near_zero - 1, len(pairs), math.erf(_NEAR_ZERO / math.sqrt(2))))
