"""The mean, the variance and the Sobol' indices of an expansion.

For dependent inputs the first-order index of X_i is Var E[Y | X_i] / Var Y, and the total index is
E Var[Y | all other inputs] / Var Y (Kucherenko, Tarantola and Annoni, 2012). For independent ones
these are the usual indices.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import combinations
from typing import Protocol

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.blas import one_blas_thread
from fsens._base.cached import cached_property
from fsens._inputs import Inputs, SamplingDesign
from fsens._inputs.dependence import dependent
from fsens._inputs.joint import copula_correlation, marginal_laws
from fsens._inputs.laws import Normal
from fsens._pdd.approximation import Approximation
from fsens._pdd.expansion import Expansion, Term
from fsens._pdd.scales import rescaled_inputs

_MOST_EXACT_TERMS = 4000  # the exact sums cost the square of this, for each input
_SAMPLED_POINTS = 2**17  # Sobol' points, for errors of about 1e-4 on smooth models
_SAMPLED_AT_ONCE = 2**13
_PAIR_POINTS = 2**23  # for all pairs together, so that beyond 64 pairs each gets fewer


@dataclass(frozen=True, eq=False)
class SobolIndices:
    """Shares of the variance. Each array is (d,) for one output, and (d, m) for m."""

    names: tuple[str, ...]
    first: Floats
    total: Floats
    _find_second: Callable[[], Floats] | None = field(default=None, repr=False)

    @cached_property
    def second(self) -> Floats:
        """What each pair explains beyond its two first-order indices: (d, d), or (d, d, m).

        It is symmetric, with zeros on the diagonal. A pair that is correlated may explain less
        than that sum, and then its index is negative. It is worked out when first asked for.
        """
        if self._find_second is None:
            raise AttributeError("these indices hold no pairs; call sobol() on the PDD again")
        return self._find_second()


class Moments(Protocol):
    mean: Floats
    variance: Floats

    def partial_variances(self) -> tuple[Floats, Floats]:
        """The numerators of the first-order and total indices, each (inputs, outputs)."""

    def pair_variances(self) -> Floats:
        """Var E[Y | X_i, X_j] less that given each alone, as (inputs, inputs, outputs)."""


@one_blas_thread()
def moments_of(approximation: Approximation) -> Moments:
    expansion = approximation.expansion
    inputs = rescaled_inputs(approximation.inputs, approximation.scales)
    correlation = copula_correlation(inputs)
    if any(approximation.logarithms):
        return _Sampled(approximation, inputs)
    if correlation is None:
        return _Independent(expansion)
    normal = all(isinstance(marginal_laws(inputs)[i], Normal) for i in dependent(correlation))
    if normal and (closure := _with_lower_terms(expansion.terms)):
        return _CorrelatedNormal(expansion, correlation, closure)
    return _Sampled(approximation, inputs)


def _regression_on(correlation: Floats, known: list[int]) -> Floats:
    """The (known, inputs) slopes of all scores on those that are known."""
    return np.asarray(np.linalg.solve(correlation[np.ix_(known, known)], correlation[known]))


class _Independent:
    def __init__(self, expansion: Expansion) -> None:
        self._expansion = expansion
        self.mean = expansion.coefficients[0]
        self.variance = np.sum(expansion.coefficients[1:] ** 2, axis=0)

    def partial_variances(self) -> tuple[Floats, Floats]:
        first, total = np.zeros((2, len(self._expansion.families), len(self.mean)))
        for inputs, variance in self._expansion.components.items():
            total[list(inputs)] += variance
            if len(inputs) == 1:
                first[inputs[0]] = variance
        return first, total

    def pair_variances(self) -> Floats:
        d = len(self._expansion.families)
        pairs = np.zeros((d, d, len(self.mean)))
        for inputs, variance in self._expansion.components.items():
            if len(inputs) == 2:
                pairs[inputs] = pairs[inputs[::-1]] = variance
        return pairs


def _lowered(term: Term, factor: int) -> Term:
    i, degree = term[factor]
    return term[:factor] + ((i, degree - 1),) * (degree > 1) + term[factor + 1 :]


def _with_lower_terms(terms: tuple[Term, ...]) -> list[list[Term]] | None:
    """The terms and all below them, by total degree; None if they are too many."""
    levels: dict[int, set[Term]] = defaultdict(set)
    for term in terms:
        levels[sum(degree for _, degree in term)].add(term)
    for level in range(max(levels), 0, -1):
        if sum(map(len, levels.values())) > _MOST_EXACT_TERMS:
            return None
        levels[level - 1] |= {_lowered(t, k) for t in levels[level] for k in range(len(t))}
    return [sorted(levels[level]) for level in range(len(levels))]


class _CorrelatedNormal:
    """Exact moments where only normal inputs are correlated.

    Products of Hermite polynomials are rewritten as Wick products, which are orthogonal across
    total degrees. Within a degree their covariance follows from that of the degree below.
    """

    def __init__(self, expansion: Expansion, correlation: Floats, levels: list[list[Term]]) -> None:
        self._correlation = correlation
        wick = self._as_wick(dict(zip(expansion.terms, expansion.coefficients, strict=True)))
        self.mean = wick[()]
        zero = np.zeros_like(self.mean)
        self._coefficients = [np.array([wick.get(t, zero) for t in level]) for level in levels[1:]]
        self._links = list(map(_links, levels[1:], levels))
        self.variance = self._covariance(correlation)

    def _as_wick(self, coefficients: dict[Term, Floats]) -> dict[Term, Floats]:
        """Applies exp(sum over i < j of rho_ij d_i d_j), by its series, which ends."""
        wick, power = dict(coefficients), 0
        while coefficients:
            power += 1
            derivative: dict[Term, Floats] = {}
            for term, value in coefficients.items():
                for (a, (i, p)), (b, (j, q)) in combinations(enumerate(term), 2):
                    if rho := self._correlation[i, j]:
                        lower = _lowered(_lowered(term, b), a)
                        step = value * (rho * math.sqrt(p * q) / power)
                        derivative[lower] = derivative.get(lower, 0) + step
            coefficients = derivative
            for term, value in coefficients.items():
                wick[term] = wick.get(term, 0) + value
        return wick

    def _covariance(self, cross: Floats) -> Floats:
        """Of the outputs at two copies of the inputs, whose scores have covariance `cross`."""
        gram, total = np.ones((1, 1)), np.zeros_like(self.mean)
        for (inputs, roots, lower), coefficients in zip(
            self._links, self._coefficients, strict=True
        ):
            below, pairs = gram[lower[0]] / roots[0][:, None], cross[inputs[0]]
            gram = np.zeros((len(coefficients), len(coefficients)))
            for i, root, row in zip(inputs, roots, lower, strict=True):
                gram += root * pairs[:, i] * below[:, row]
            total += np.einsum("tm,tm->m", gram @ coefficients, coefficients)
        return total

    def partial_variances(self) -> tuple[Floats, Floats]:
        correlation = self._correlation
        first, total = np.zeros((2, len(correlation), len(self.mean)))
        for i, precision in enumerate(np.diag(np.linalg.inv(correlation))):
            first[i] = self._explained_by([i])
            others_shared = correlation.copy()
            others_shared[i, i] -= 1 / precision
            total[i] = self.variance - self._covariance(others_shared)
        return first, total

    def _explained_by(self, known: list[int]) -> Floats:
        correlation = self._correlation
        return self._covariance(correlation[:, known] @ _regression_on(correlation, known))

    def pair_variances(self) -> Floats:
        d = len(self._correlation)
        alone = [self._explained_by([i]) for i in range(d)]
        pairs = np.zeros((d, d, len(self.mean)))
        for i, j in combinations(range(d), 2):
            pairs[i, j] = pairs[j, i] = self._explained_by([i, j]) - alone[i] - alone[j]
        return pairs


def _links(level: list[Term], below: list[Term]) -> tuple[Array, Floats, Array]:
    """For each factor of each term: its input, the root of its degree, and the term below."""
    position = {term: row for row, term in enumerate(below)}
    table = np.zeros((3, max(map(len, level)), len(level)), dtype=np.intp)
    for row, term in enumerate(level):
        for k, (i, degree) in enumerate(term):
            table[:, k, row] = i, degree, position[_lowered(term, k)]
    return table[0], np.sqrt(table[1]), table[2]


class _Sampled:
    """Moments of any approximation, from its values at a fixed set of Sobol' points."""

    def __init__(self, approximation: Approximation, inputs: Inputs) -> None:
        self._function, self._laws = approximation.at_rescaled, marginal_laws(inputs)
        correlation = copula_correlation(inputs)
        self._correlation = np.eye(len(inputs)) if correlation is None else correlation
        self._used = np.flatnonzero([family.degree for family in approximation.expansion.families])
        # The others are independent of every input in the terms, and their indices are 0.
        self._telling = np.flatnonzero(self._correlation[self._used].any(axis=0)).tolist()
        level = self._function(self._points(np.zeros((1, len(inputs)))))[0]
        sums = np.zeros((2, len(level)))
        for z, _ in self._scores():
            change = self._function(self._points(z)) - level
            sums += change.sum(axis=0), np.sum(change**2, axis=0)
        shift, square = sums / _SAMPLED_POINTS
        self.mean, self.variance = level + shift, np.maximum(square - shift**2, 0)

    def _scores(self, count: int = _SAMPLED_POINTS) -> Iterator[tuple[Floats, Floats]]:
        """Blocks of two independent copies of the inputs' scores."""
        d = len(self._laws)
        twice = np.kron(np.eye(2), self._correlation).astype(np.float64)
        design = SamplingDesign([Normal(0, 1)] * (2 * d), twice, _SAMPLED_POINTS, "sobol", seed=0)
        for start in range(0, count, _SAMPLED_AT_ONCE):
            z = design.rows(start, start + _SAMPLED_AT_ONCE)
            yield z[:, :d], z[:, d:]

    def _points(self, z: Floats) -> Floats:
        x = np.zeros(z.shape, order="F")
        for i in self._used:
            x[:, i] = self._laws[i].from_score(z[:, i])
        return x

    def _moved(self, x: Floats, z: Floats, distances: Floats, directions: Floats) -> Floats:
        """The centred outputs once the scores `z` of `x` have moved by `distances @ directions`."""
        moved = self._used[directions[:, self._used].any(axis=0)]
        before = x[:, moved]
        for i in moved:
            x[:, i] = self._laws[i].from_score(z[:, i] + distances @ directions[:, i])
        y = self._function(x) - self.mean
        x[:, moved] = before
        return np.asarray(y)

    def _sharing(self, z: Floats, other_x: Floats, other_z: Floats, known: list[int]) -> Floats:
        """The centred outputs at the other points, once they share the `known` scores of `z`."""
        slopes = _regression_on(self._correlation, known)
        return self._moved(other_x, other_z, z[:, known] - other_z[:, known], slopes)

    def partial_variances(self) -> tuple[Floats, Floats]:
        precision, axes = np.linalg.inv(self._correlation), np.eye(len(self._laws))
        first, total = np.zeros((2, len(self._laws), len(self.mean)))
        for z, other_z in self._scores():
            x, other_x = self._points(z), self._points(other_z)
            y, other_y = self._function(x) - self.mean, self._function(other_x) - self.mean
            distances = (other_z - z) @ (precision / np.diag(precision))
            for i in self._telling:
                first[i] += np.sum(y * (self._sharing(z, other_x, other_z, [i]) - other_y), axis=0)
                same_others = self._moved(x, z, distances[:, [i]], axes[[i]])
                total[i] += np.sum((y - same_others) ** 2, axis=0) / 2
        return first / _SAMPLED_POINTS, total / _SAMPLED_POINTS

    def pair_variances(self) -> Floats:
        d, pairs = len(self._laws), list(combinations(self._telling, 2))
        count = _PAIR_POINTS >> max(len(pairs) - 1, 0).bit_length()
        count = min(max(count, _SAMPLED_AT_ONCE), _SAMPLED_POINTS)
        sums = np.zeros((d, d, len(self.mean)))
        for z, other_z in self._scores(count):
            y, other_x = self._function(self._points(z)) - self.mean, self._points(other_z)
            other_y = self._function(other_x) - self.mean
            alone = {i: self._sharing(z, other_x, other_z, [i]) for i in self._telling}
            for i, j in pairs:
                both = self._sharing(z, other_x, other_z, [i, j])
                sums[i, j] += np.sum(y * (both - alone[i] - alone[j] + other_y), axis=0)
        return np.asarray((sums + sums.swapaxes(0, 1)) / count)
