"""Tests of independence, with no resampling.

Each looks for correlation between functions of the ranks at several scales, from one straight line
to dozens of functions, and Simes's rule joins the scales. For one input and one output a
kernel finds the statistics from the cells; the other cases are worked here, from the rows.
"""

from collections.abc import Sequence

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.runtime import isa
from fsens._data.ranks import Ranked
from fsens._estimators.copula.features import ROUNDING, Features, with_ridge
from fsens._estimators.copula.groups.parts import Parts
from fsens._kernels import copula as kernels


def p_values_of_rows(
    x: Sequence[Ranked], y: Sequence[Ranked], given: Sequence[Ranked], parts: Parts
) -> Floats:
    """Whether y depends on x at each scale, with `given` held fixed."""
    p_values = np.full(kernels.SCALE_COUNT, np.nan)
    left = Features.simplest(x, (4 if given else 24) * min(len(x), 5))
    right = Features.simplest(y, 6 * min(len(y), 4))
    if len(parts.units) < kernels.LEAST_UNITS or min(len(left), len(right)) == 0:
        return p_values
    fixed = Features.simplest(given, min(parts.independent // 10, 20 * len(given) ** 2, 200))
    features, fitted = Features.joined(fixed, left, right), len(fixed) + 1
    grams = features.sums(parts.units)
    total = grams.sum(axis=0)
    n = total[0, 0]

    # Each side's features, less their regression on the constant and the given variables.
    residual = np.eye(len(features))[:, fitted:]
    residual[:fitted] = -np.linalg.solve(
        with_ridge(total[:fitted, :fitted]), total[:fitted, fitted:]
    )
    (across, left_ranks), (up, right_ranks) = (
        _orthonormal(side, total) for side in np.hsplit(residual, [len(left)])
    )
    sums = (across.T @ grams @ up).astype(np.float32)
    scales = [
        (left.linear, right.linear),
        (left.quadratic, right.quadratic),
        (max(len(left) // 3, left.quadratic), len(right)),
        (len(left), right.quadratic),
    ]
    for k, (p, q) in enumerate(dict.fromkeys((left_ranks[p], right_ranks[q]) for p, q in scales)):
        if p * q and (k == 0 or 2 * (p + 1) * (q + 1) <= n):
            own = np.ascontiguousarray(sums[:, :p, :q].reshape(len(sums), -1))
            p_values[k] = kernels.flip_signs(own, fitted / n, isa())
    return p_values


def _orthonormal(weights: Floats, gram: Floats) -> tuple[Floats, Array]:
    """Weights of orthonormal functions with the same nested spans, and how many each prefix has."""
    own, count = weights.T @ gram @ weights, weights.shape[1]
    basis, ranks = np.zeros((count, count)), np.zeros(count + 1, dtype=int)
    for j in range(count):
        column = -basis @ (own[j] @ basis)
        column[j] += 1
        size = column @ own @ column
        is_new = size > 10 * ROUNDING * gram[0, 0]
        if is_new:
            basis[:, ranks[j]] = column / np.sqrt(size)
        ranks[j + 1] = ranks[j] + is_new
    return weights @ basis[:, : ranks[-1]], ranks
