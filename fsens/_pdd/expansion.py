"""Sums of products of orthonormal functions (equation 14), as the kernel evaluates them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

import fsens._kernels.polynomial as kernel
from fsens._base.arrays import Array, Floats
from fsens._base.cached import cached_property
from fsens._base.runtime import isa, steps
from fsens._base.thread_limit import inherited_thread_count

Term: TypeAlias = tuple[tuple[int, int], ...]  # (input, degree) of each factor, by input

_WORK_PER_CALL = 2**29  # multiply-adds; about 0.1 s, so that Ctrl-C is seen
_WORK_PER_THREAD = 2**19  # less is done before a sleeping thread wakes


@dataclass(frozen=True, eq=False)
class Family:
    """The orthonormal functions of one input, without the constant. See expansion.h."""

    centre: float
    steps: Floats  # (degree, 3)
    is_contrast: bool = False

    @property
    def degree(self) -> int:
        return len(self.steps)

    def up_to(self, degree: int) -> "Family":
        return Family(self.centre, self.steps[:degree], self.is_contrast)

    def __call__(self, x: Floats) -> Floats:
        """The (1 + degree, n) values of the constant and each function."""
        each = np.arange(1 + self.degree, dtype=np.int32)[:, None]
        return Basis([self]).products(x[:, None], each)


class Basis:
    """The families of all inputs, with their functions numbered in one sequence."""

    def __init__(self, families: Sequence[Family]) -> None:
        degrees = np.array([family.degree for family in families], dtype=np.int32)
        self._before = (np.cumsum(degrees) - degrees).tolist()
        self.size = 1 + int(degrees.sum())
        # For each function. The constant belongs to no input.
        self.input_of = np.append(-1, np.repeat(np.arange(len(degrees)), degrees))
        self.degree_of = np.arange(self.size) - np.append(0, np.repeat(self._before, degrees))
        self.arrays = (
            degrees,
            np.array([family.is_contrast for family in families], dtype=np.int32),
            np.array([family.centre for family in families], dtype=np.float64),
            np.ascontiguousarray(np.vstack([np.zeros(3), *(family.steps for family in families)])),
        )

    def factors(self, terms: Sequence[Term], width: int = 2) -> Array:
        """The numbers of each term's functions, filled from the left with the constant's."""
        width = max(2, width, *map(len, terms))
        rows = [
            [0] * (width - len(term)) + [self._before[i] + degree for i, degree in term]
            for term in terms
        ]
        return np.array(rows, dtype=np.int32)

    def terms(self, factors: Array) -> list[Term]:
        """The inverse of `factors`."""
        named = list(zip(self.input_of.tolist(), self.degree_of.tolist(), strict=True))
        return [tuple(named[f] for f in row if f) for row in factors.tolist()]

    def products(self, x: Floats, factors: Array) -> Floats:
        """Every term at every row of `x`, as (terms, n)."""
        values = np.empty((len(factors), len(x)))
        kernel.multiply(x, self.arrays, factors, values, isa())
        return values

    def sums(self, x: Floats, factors: Array, coefficients: Floats) -> Floats:
        """`coefficients @ products(x, factors)`, without the matrix."""
        return self.evaluate(x, _as_strips(factors, coefficients[:, None]), 1)[:, 0]

    def evaluate(self, x: Floats, strips: tuple[Array, ...], threads: int | None) -> Floats:
        coefficients = strips[-1]
        y = np.empty((len(x), len(coefficients)))
        work = coefficients.size + 4 * self.size
        team = min(inherited_thread_count(threads), 1 + len(x) * work // _WORK_PER_THREAD)
        for rows in steps(len(x), max(_WORK_PER_CALL // work, 32) * team):
            kernel.evaluate(x[rows], self.arrays, strips, y[rows], isa(), team)
        return y

    def correlations(self, x: Floats, factors: Array, weights: Floats) -> Floats:
        """Two rows: `products(x, factors) @ weights`, and each term's sum of squares."""
        sums = np.zeros((len(factors), 2))
        part = np.empty_like(sums)
        for rows in steps(len(x), _WORK_PER_CALL / (factors.size + 4 * self.size)):
            kernel.correlate(x[rows], self.arrays, factors, weights[rows], part, isa())
            sums += part
        return sums.T


def _as_strips(factors: Array, coefficients: Floats) -> tuple[Array, ...]:
    # The constant comes last: a large mean would otherwise round each small term.
    order = np.lexsort(factors.T[::-1])[::-1]
    shared = factors[order, :-1]
    is_last = np.append((shared[1:] != shared[:-1]).any(axis=1), True)
    return (
        (np.flatnonzero(is_last) + 1).astype(np.int32),
        np.ascontiguousarray(shared[is_last]),
        np.ascontiguousarray(factors[order, -1]),
        np.ascontiguousarray(coefficients[order].T),
    )


class Expansion:
    """Terms, the constant first, with their (terms, outputs) coefficients."""

    def __init__(
        self, families: Sequence[Family], terms: Sequence[Term], coefficients: Floats
    ) -> None:
        highest = [0] * len(families)
        for term in terms:
            for i, degree in term:
                highest[i] = max(highest[i], degree)
        self.families = tuple(map(Family.up_to, families, highest))
        self.terms, self.coefficients = tuple(terms), coefficients
        self._basis = Basis(self.families)

    @cached_property
    def _strips(self) -> tuple[Array, ...]:
        return _as_strips(self._basis.factors(self.terms), self.coefficients)

    def __call__(self, x: Floats, threads: int | None = None) -> Floats:
        """The (n, outputs) values at the rows of `x`."""
        return self._basis.evaluate(x, self._strips, threads)

    @cached_property
    def components(self) -> dict[tuple[int, ...], Floats]:
        """The variance of each set of inputs' component function, were the inputs independent."""
        variances: dict[tuple[int, ...], Floats] = {}
        for term, square in zip(self.terms[1:], self.coefficients[1:] ** 2, strict=True):
            inputs = tuple(i for i, _ in term)
            variances[inputs] = variances.get(inputs, 0) + square
        return variances
