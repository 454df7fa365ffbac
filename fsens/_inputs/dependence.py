"""The Gaussian copula: its correlation matrix, and its share of the joint density."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._data.columns import position
from fsens._inputs.laws import Law, log_normal_mass

_ROUNDING = 1e-8  # how far a computed matrix may be from symmetric, or from a unit diagonal
_LARGEST_SCORE = 8.3  # of a probability that differs from 1 in float64


def read_correlation(stated: Any, names: Sequence[str]) -> Floats | None:
    """A checked (d, d) matrix, or None if the inputs are independent."""
    if stated is None:
        return None
    d = len(names)
    matrix = _from_pairs(stated, names) if isinstance(stated, Mapping) else _matrix(stated, names)
    for i, j in np.argwhere(~(np.abs(np.diag(matrix) - 1) <= _ROUNDING) * np.eye(d)):
        raise ValueError(
            f"correlation has {matrix[i, j]:g} on its diagonal, at {names[i]!r}; "
            "pass correlations, not covariances"
        )
    for i, j in np.argwhere(~(np.abs(matrix) < 1) * (1 - np.eye(d))):
        raise ValueError(
            f"the correlation of {names[i]!r} and {names[j]!r} is {matrix[i, j]:g}; "
            "pass a number strictly between -1 and 1"
        )
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > _ROUNDING):
        raise ValueError(
            f"correlation gives {names[i]!r} and {names[j]!r} both {matrix[i, j]:g} and "
            f"{matrix[j, i]:g}; make it symmetric"
        )
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1)
    least = np.linalg.eigvalsh(matrix)[0]
    if least < 1e-14 * d:
        raise ValueError(
            f"correlation is not positive definite (its least eigenvalue is {least:.2g}), so no "
            "inputs have it; weaken the correlations that contradict each other"
        )
    matrix.flags.writeable = False
    return matrix if len(dependent(matrix)) else None


def _matrix(stated: Any, names: Sequence[str]) -> Floats:
    d = len(names)
    remedy = f"pass a ({d}, {d}) matrix, or pairs such as {{({names[0]!r}, {names[-1]!r}): 0.5}}"
    try:
        matrix = np.array(stated, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"correlation is not a matrix of numbers; {remedy}") from error
    if matrix.shape != (d, d):
        raise ValueError(f"correlation has shape {matrix.shape}; {remedy}")
    labels = [str(label) for label in getattr(stated, "columns", ())]
    if sorted(labels) == sorted(names):
        order = [labels.index(name) for name in names]
        return matrix[np.ix_(order, order)]
    return matrix


def _from_pairs(pairs: Mapping[Any, Any], names: Sequence[str]) -> Floats:
    matrix = np.eye(len(names))
    seen = set()
    for pair, value in pairs.items():
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise TypeError(f"correlation has the key {pair!r}; pass a pair of names")
        i, j = (position(key, names, "correlation") for key in pair)
        try:
            matrix[i, j] = float(value)
        except (TypeError, ValueError) as error:
            raise TypeError(f"the correlation of {pair!r} is {value!r}; pass a number") from error
        if (j, i) not in seen:
            matrix[j, i] = matrix[i, j]
        seen.add((i, j))
    return matrix


def dependent(correlation: Floats | None) -> Array:
    """The positions of the inputs that are correlated with another."""
    if correlation is None:
        return np.empty(0, dtype=np.intp)
    return np.flatnonzero(np.count_nonzero(correlation, axis=0) > 1)


def log_copula(laws: Sequence[Law], x: Floats, correlation: Floats) -> Floats:
    """The log of the joint density over the product of the marginal ones, inside the support."""
    linked = dependent(correlation)
    smooth = [i for i in linked if not laws[i].discrete]
    discrete = [i for i in linked if laws[i].discrete]
    if len(discrete) > 1:
        raise ValueError(
            "the joint probability of several correlated discrete inputs has no closed form; "
            "take them one at a time"
        )
    z = np.empty((len(x), len(smooth)))
    for column, i in enumerate(smooth):
        z[:, column] = laws[i].score(x[:, i])
    z = np.nan_to_num(z, posinf=_LARGEST_SCORE, neginf=-_LARGEST_SCORE)
    inner = correlation[np.ix_(smooth, smooth)]
    precision = np.linalg.inv(inner)
    quadratic = np.einsum("ni,ni->n", z @ (precision - np.eye(len(smooth))), z)
    total: Floats = -0.5 * (quadratic + np.linalg.slogdet(inner)[1])
    for i in discrete:
        slopes = precision @ correlation[smooth, i]
        spread = np.sqrt(1 - correlation[i, smooth] @ slopes)
        below, above = laws[i].score(np.nextafter(x[:, i], -np.inf)), laws[i].score(x[:, i])
        given = log_normal_mass((below - z @ slopes) / spread, (above - z @ slopes) / spread)
        total = total + given - log_normal_mass(below, above)
    return total
