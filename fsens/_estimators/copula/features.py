"""Functions of the ranks of a few variables, simplest first, and regression on them."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.cached import cached_property
from fsens._base.runtime import isa, steps
from fsens._data.ranks import LEAST_IN_CATEGORY, Ranked
from fsens._kernels import copula as kernels

_HIGHEST_DEGREE = 40
_MOST_INDICATORS = 48
_WORK_IN_CALL = 1e10  # products; short calls let Ctrl-C through
# A feature's mean square is about 1, and single precision leaves its sums unsure by this share.
ROUNDING = 1e-5

Term = tuple[tuple[int, int], ...]  # pairs of a variable and one of its functions, from 1


def function_count(variable: Ranked, highest: int = _HIGHEST_DEGREE) -> int:
    """How many independent functions of it there are to use, beside the constant."""
    if variable.values.is_categorical:
        return len(_common_categories(variable))
    return min(len(variable.values) - 1, highest)


def _common_categories(variable: Ranked) -> Array:
    counts = variable.values.counts
    common = np.argsort(-counts, kind="stable")[:-1]
    common = common[counts[common] >= LEAST_IN_CATEGORY][:_MOST_INDICATORS]
    return variable.middles[common].astype(np.float32)


@dataclass(frozen=True, eq=False)
class Features:
    """Products of the variables' functions, which src/copula/products.h lists."""

    variables: Sequence[Ranked]
    terms: Array  # (features, factors, 2): a variable and its function; 0 is the constant
    linear: int = 0  # so many of the first are linear, or at most quadratic
    quadratic: int = 0

    @classmethod
    def simplest(cls, variables: Sequence[Ranked], most: int) -> "Features":
        """At most so many, but every linear one."""
        shape = tuple((function_count(v), v.values.is_categorical) for v in variables)
        return cls(variables, *_hyperbolic_cross(shape, most))

    @classmethod
    def joined(cls, *parts: "Features") -> "Features":
        """The constant, and then those of each part."""
        factors = max(part.terms.shape[1] for part in parts)
        terms = np.zeros((1 + sum(map(len, parts)), factors, 2), dtype=np.int32)
        variables: list[Ranked] = []
        start = 1
        for part in parts:
            shifted = part.terms + np.array([len(variables), 0]) * (part.terms[..., 1:] > 0)
            terms[start : start + len(part), : part.terms.shape[1]] = shifted
            variables, start = [*variables, *part.variables], start + len(part)
        return cls(variables, terms)

    def with_single(self, further: Sequence[Ranked], highest: int) -> "Features":
        """With further variables, and each variable's own functions up to that degree."""
        variables = [*self.variables, *further]
        counts = np.array([function_count(v, highest) for v in variables])
        # The score nearly repeats the rank, so a few levels need one more degree to be spanned.
        counts += [not v.values.is_categorical and 3 < len(v.values) <= highest for v in variables]
        is_new = np.arange(max(highest, _MOST_INDICATORS) + 1) <= counts[:, None]
        is_new[:, 0] = False
        variable, function = self.terms[self.terms[:, 1, 1] == 0, 0].T
        is_new[variable, function.clip(max=is_new.shape[1] - 1)] = False
        single = np.zeros((is_new.sum(), *self.terms.shape[1:]), dtype=np.int32)
        single[:, 0] = np.argwhere(is_new)
        return Features(variables, np.vstack([self.terms, single]))

    def only(self, terms: Array | slice) -> "Features":
        return replace(self, terms=self.terms[terms])

    def holding(self, variable: int) -> Array:
        """Whether each term is a function of that variable."""
        return np.asarray(((self.terms[..., 0] == variable) & (self.terms[..., 1] > 0)).any(axis=1))

    def __len__(self) -> int:
        return len(self.terms)

    @cached_property
    def _for_kernel(self) -> tuple[list[tuple[int, Array, Array, Array | None]], Array]:
        variable, function = self.terms[..., 0], self.terms[..., 1]
        needed = np.zeros(len(self.variables), dtype=np.int32)
        np.maximum.at(needed, variable.ravel(), function.ravel())
        lines = ((np.cumsum(needed) - needed)[variable] + function) * (function > 0)
        return [
            (
                count,
                v.short_ranks,
                v.scores,
                _common_categories(v) if v.values.is_categorical else None,
            )
            for v, count in zip(self.variables, needed.tolist(), strict=True)
        ], lines.astype(np.int32)

    def at(self, rows: Array, threads: int = 1) -> Array:
        """One line of float32 for each feature. 2-D `rows` give each variable rows of its own."""
        return self._evaluate(rows, None, threads)

    def weighted(self, weights: Array, rows: Array, threads: int = 1) -> Floats:
        """For each line of `weights`, their weighted sum in those rows."""
        lines = np.ascontiguousarray(np.atleast_2d(weights), dtype=np.float32)
        sums = self._evaluate(rows, lines, threads).astype(np.float64)
        return sums.reshape(*weights.shape[:-1], rows.shape[-1])

    def weighted_by_part(self, weights: Array, parts: Sequence[Array], threads: int = 1) -> Floats:
        """The same in all rows, with lines of weights for each part. A row in no part has 0."""
        starts = np.cumsum([0, *map(len, parts)])
        sums = np.zeros((weights.shape[1], len(self.variables[0])))
        if starts[-1]:
            lines = np.ascontiguousarray(weights, dtype=np.float32)
            self._finder(np.concatenate(parts)).predict(starts, lines, sums, threads)
        return sums

    def _evaluate(self, rows: Array, weights: Array | None, threads: int) -> Array:
        if not len(self) or not rows.size:
            return np.zeros((len(self if weights is None else weights), rows.shape[-1]), np.float32)
        return self._finder(rows).evaluate(weights, threads)

    def sums(
        self, parts: Sequence[Array], targets: Array | None = None, threads: int = 1
    ) -> Floats:
        """For each part of the rows, their products with each other, or with each target line."""
        starts, lines = np.cumsum([0, *map(len, parts)]), len(self if targets is None else targets)
        if not starts[-1]:
            return np.zeros((len(parts), lines, len(self)))
        finder, sums = self._finder(np.concatenate(parts)), []
        work = starts[-1] / len(parts) * lines * len(self)
        for own in steps(len(parts), threads * max(_WORK_IN_CALL / work, 1)):
            sums.append(finder.sum(starts[own.start : own.stop + 1], targets, threads))
        return sums[0] if len(sums) == 1 else np.concatenate(sums)

    def _finder(self, rows: Array) -> kernels.FeatureFinder:
        own = np.ascontiguousarray(np.atleast_2d(rows), dtype=np.int32)
        return kernels.FeatureFinder(*self._for_kernel, own, isa())


@lru_cache(maxsize=64)
def _hyperbolic_cross(shape: tuple[tuple[int, bool], ...], most: int) -> tuple[Array, int, int]:
    """Products by rising product of (degree + 1), and how many are linear and at most quadratic.

    `shape` has each variable's number of functions, and whether they are indicators.
    """
    heap: list[tuple[int, Term]] = []

    def push(term: Term) -> None:
        variable, function = term[-1]
        if function <= shape[variable][0]:
            cost = 1
            for v, f in term:
                cost *= 2 if shape[v][1] else f + 1  # indicators are all equally simple
            heapq.heappush(heap, (cost, term))

    for variable in range(len(shape)):
        push(((variable, 1),))
    costs: list[int] = []
    chosen: list[Term] = []
    while heap and (heap[0][0] <= 2 or len(chosen) < most):
        cost, term = heapq.heappop(heap)
        costs.append(cost)
        chosen.append(term)
        variable, function = term[-1]
        push((*term[:-1], (variable, function + 1)))
        for later in range(variable + 1, len(shape)):
            push((*term, (later, 1)))
    terms = np.zeros((len(chosen), max([2, *map(len, chosen)]), 2), dtype=np.int32)
    for line, term in zip(terms, chosen, strict=True):
        line[: len(term)] = term
    terms.flags.writeable = False
    return terms, sum(cost <= 2 for cost in costs), sum(cost <= 3 for cost in costs)


def with_ridge(gram: Floats) -> Floats:
    """Just enough of one that repeated features do no harm. The first feature is the constant."""
    return np.asarray(gram + ROUNDING * np.diag(gram.diagonal() + gram[0, 0] + 1))
