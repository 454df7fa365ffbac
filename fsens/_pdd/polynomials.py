"""The orthonormal functions of one law, and the points at which to run a model for them."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from fsens._base.arrays import Floats
from fsens._inputs.laws import Atoms, Law, Lognormal, Normal, Uniform, normal_logpdf
from fsens._pdd.expansion import Family

_Quantiles: TypeAlias = Callable[[Floats], Floats]  # of normal scores

# Other laws are integrated by the trapezoid rule in their normal score, which converges
# geometrically for a smooth density. The last reach is a probability of 1e-300.
_REACHES = (7.5, 10, 14, 20, 28, 37)
_STEPS = (2.0**-4, 2.0**-5, 2.0**-7, 2.0**-10)
_CONVERGED = 1e-13
_LARGEST_LOST_TAIL = 1e-5  # of the highest moment, where SciPy's quantiles give out
_TRUSTED_SCORE = 5  # 1 - u keeps nine digits of the upper tail this far
_SAME_POINT = 1e-7  # in standard deviations


class TooFewMomentsError(ValueError):
    def __init__(self, order: int) -> None:
        super().__init__(
            f"its tails are too heavy for polynomials of order {order} (the moment of order "
            f"{2 * order + 1} is infinite or cannot be computed); lower the order, truncate the "
            "distribution, or make its logarithm the input"
        )


@dataclass(frozen=True)
class _Jacobi:
    """t p[j] = off[j] p[j+1] + diagonal[j] p[j] + off[j-1] p[j-1], for t = (x - mean) / std."""

    mean: float
    std: float
    diagonal: Floats
    off: Floats

    def family(self) -> Family:
        before = np.append(0, self.off)[:-1]
        columns = [1 / (self.off * self.std), -self.diagonal[:-1] / self.off, -before / self.off]
        return Family(self.mean, np.column_stack(columns))

    def gauss_nodes(self) -> Floats:
        matrix = np.diag(self.diagonal) + np.diag(self.off, -1)
        return self.mean + self.std * np.linalg.eigvalsh(matrix)


@dataclass(frozen=True)
class Rule:
    """One input's family, with as many nodes as it has functions, the constant included."""

    family: Family
    nodes: Floats
    anchor: float  # the input's value while others vary
    complete: bool  # the nodes are all the values that the input takes

    def projection(self) -> Floats:
        """The matrix from values at the nodes to coefficients.

        At Gauss nodes it is the weights times the polynomials. The inverse also serves nodes that
        were rounded, or moved to values that a discrete input takes.
        """
        values = self.family(self.nodes)
        norms = np.linalg.norm(values, axis=0)
        return np.asarray(np.linalg.inv((values / norms).T) / norms)


def degree_of(law: Law, order: int) -> int:
    """How many functions an input has besides the constant. Categories have all theirs."""
    if not isinstance(law, Atoms):
        return order
    levels = int(np.count_nonzero(law.probabilities))
    return levels - 1 if law.labels is not None else min(order, levels - 1)


def rule_of(law: Law, order: int) -> Rule:
    if isinstance(law, Atoms):
        return _rule_of_atoms(law, degree_of(law, order))
    with np.errstate(all="ignore"):
        jacobi = _jacobi(law, order)
        if not np.isfinite([jacobi.std, *jacobi.diagonal**2, *jacobi.off**2]).all():
            raise TooFewMomentsError(order)
    nodes, anchor = jacobi.gauss_nodes(), jacobi.mean
    if law.discrete:
        median = float(law.from_uniform(np.array([0.5]))[0])
        nodes, anchor = median + np.rint(nodes - median), median + round(anchor - median)
    nodes[np.abs(nodes - anchor) < _SAME_POINT * jacobi.std] = anchor
    if not (np.diff(nodes) > 0).all():
        raise ValueError(
            f"its {order + 1} quadrature points cannot be told apart in float64; "
            "lower the order, or subtract its mean"
        )
    return Rule(jacobi.family(), nodes, anchor, complete=False)


def _rule_of_atoms(law: Atoms, degree: int) -> Rule:
    possible = law.probabilities > 0
    values, chances = law.values[possible], law.probabilities[possible]
    if law.labels is not None or degree == 0:
        return Rule(_contrasts(values, chances), values, values[chances.argmax()], complete=True)
    jacobi = _lanczos(values, chances, degree)
    # A model cannot be run on 2.3 pumps: each Gauss node moves to the nearest free value.
    free = np.ones(len(values), dtype=bool)
    for node in jacobi.gauss_nodes():
        free[np.where(free, np.abs(values - node), np.inf).argmin()] = False
    anchor = values[np.abs(values - jacobi.mean).argmin()]
    return Rule(jacobi.family(), values[~free], anchor, complete=not free.any())


def _contrasts(values: Floats, chances: Floats) -> Family:
    """Helmert's contrasts, weighted: each category against all before it."""
    before, own = np.cumsum(chances)[:-1], chances[1:]
    norm = np.sqrt(before * own * (before + own))
    return Family(0.0, np.column_stack([values[1:], -own / norm, before / norm]), True)


def _jacobi(law: Law, order: int) -> _Jacobi:
    j = np.arange(order + 1.0)
    k = j[1:]
    if isinstance(law, Normal):  # Hermite
        return _Jacobi(law.mean, law.std, 0 * j, np.sqrt(k))
    if isinstance(law, Uniform):  # Legendre
        off = k * np.sqrt(3 / (4 * k * k - 1))
        return _Jacobi(law.low + law.width / 2, law.width / math.sqrt(12), 0 * j, off)
    if isinstance(law, Lognormal):  # Stieltjes-Wigert
        v = law.sigma**2
        mean, variation = law.median * np.exp(v / 2), np.sqrt(np.expm1(v))
        diagonal = np.expm1(2 * j * v) + np.expm1((2 * j - 1) * v) - np.expm1((j - 1) * v)
        off = np.exp(1.5 * (k - 1) * v) * np.sqrt(np.expm1(k * v))
        return _Jacobi(law.shift + mean, mean * variation, diagonal / variation, off / variation)
    with warnings.catch_warnings():  # SciPy's, about the far tails
        warnings.simplefilter("ignore")
        try:
            return _integrated(law, law.from_score, order)
        except TooFewMomentsError:
            return _integrated(law, partial(_mended_quantiles, law), order)


def _integrated(law: Law, quantiles: _Quantiles, order: int) -> _Jacobi:
    if law.discrete and not np.isfinite(law.from_uniform(np.array([0.0, 1.0]))).all():
        raise ValueError("it takes too many values to list; state it as a continuous distribution")
    low, high = (sign * _reach(law, quantiles, order, sign) for sign in (-1, 1))
    previous = np.full(2 * order + 1, np.inf)
    for step in _STEPS:
        z = np.arange(low, high + step / 2, step)
        jacobi = _lanczos(quantiles(z), np.exp(normal_logpdf(z)), order)
        current = np.append(jacobi.diagonal, jacobi.off)
        if np.abs(current - previous).max() < _CONVERGED * jacobi.off.max():
            break
        previous = current
    return jacobi


def _reach(law: Law, quantiles: _Quantiles, order: int, sign: int) -> float:
    """The score beyond which one tail adds nothing to the highest moment that is needed."""
    median = law.from_score(np.zeros(1))
    found, lost = 0.0, 1.0
    for reach in _REACHES:
        z = sign * np.arange(0.5, reach + 0.25, 0.5)
        try:
            x = quantiles(z)
        except (ArithmeticError, RuntimeError, ValueError):
            break
        if not np.isfinite(x).all() or (found and abs(law.score(x[-1:])[0] - z[-1]) > 0.01):
            break  # SciPy can follow the tail no further
        logs = (2 * order + 1) * np.log(np.abs(x - median) + 1e-300) + normal_logpdf(z)
        found, lost = reach, float(np.exp(logs[-1] - logs.max()))
        ended = abs(x[-1] - x[-2]) <= 1e-6 * abs(x[-1] - median[0])
        if lost < (_LARGEST_LOST_TAIL if ended else np.finfo(np.float64).eps):
            break
    if lost > _LARGEST_LOST_TAIL:
        raise TooFewMomentsError(order)
    return found


def _mended_quantiles(law: Law, z: Floats) -> Floats:
    """Far out, many of SciPy's quantiles are wrong but its probabilities hold: bisect on those."""
    x = law.from_score(z)
    far = np.flatnonzero(np.abs(z) > _TRUSTED_SCORE)
    if len(far):
        wrong = far[~(np.abs(law.score(x[far]) - z[far]) < 1e-9)]
        median, side = law.from_score(np.zeros(1)), np.sign(z[wrong])
        power = np.zeros(len(wrong))  # of two: the distance from the median
        for step in 2.0 ** np.arange(9, -53, -1) if len(wrong) else ():
            short = side * law.score(median + side * 2**power) < np.abs(z[wrong])
            power += np.where(short, step, -step)
        x[wrong] = median + side * 2**power
    return x


def _lanczos(x: Floats, weights: Floats, order: int) -> _Jacobi:
    """The recurrence of a discrete measure. Moments would lose all digits by order 10."""
    weights = weights / weights.sum()
    mean = float(weights @ x)
    std = float(np.linalg.norm(np.sqrt(weights) * (x - mean)))
    t = (x - mean) / std
    vectors = np.zeros((order + 1, len(x)))
    vectors[0] = np.sqrt(weights)
    off = np.empty(order)
    for j in range(order):
        following = t * vectors[j]
        for _ in range(2):  # twice is enough to restore orthogonality
            following -= (vectors @ following) @ vectors
        off[j] = np.linalg.norm(following)
        vectors[j + 1] = following / off[j]
    return _Jacobi(mean, std, vectors**2 @ t, off)
