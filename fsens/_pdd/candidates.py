"""The terms that a regression may choose from, the simplest first."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, islice, product

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._pdd.expansion import Basis, Family, Term
from fsens._pdd.truncation import subsets, terms_of

_MOST_JOINED = 2**15  # new interactions screened in one round; the terms chosen first get theirs
# Code lengths are weighted so. Tuned on smooth and kinked models at 60 and 128 runs, where the
# error is then 0.6 of that with equal weights; weights from 1.5 to 3 did as well.
_STRANGER_WEIGHT = 1.5
_SKIPPING_LENGTH = 3.0  # of a term in one input, two degrees above a chosen one; 2 to 4 did alike


def every_term(families: Sequence[Family], variate: int) -> list[Term]:
    degrees = [family.degree for family in families]
    varying = [i for i, degree in enumerate(degrees) if degree]
    return [term for inputs in subsets(varying, variate) for term in terms_of(inputs, degrees)]


def simplest_terms(families: Sequence[Family], variate: int, budget: int) -> list[Term]:
    """Whole classes of terms for as long as they fit, and always the linear terms.

    A class has one number of inputs and one total degree, and is as complex as their sum.
    """
    inputs = [i for i, family in enumerate(families) if family.degree]
    terms: list[Term] = [(), *_class_of(families, inputs, 1, 1)]
    open_sizes = list(range(1, min(variate, len(inputs)) + 1))
    highest = max(1 if family.is_contrast else family.degree for family in families)
    for complexity in range(3, variate * (highest + 1) + 1):
        for size in [size for size in open_sizes if 2 * size <= complexity <= size * (highest + 1)]:
            room = max(budget - len(terms), 0)
            found = list(islice(_class_of(families, inputs, size, complexity - size), room + 1))
            if len(found) > room or math.comb(len(inputs), size) > budget:
                open_sizes.remove(size)
            else:
                terms += found
    return terms


def _class_of(
    families: Sequence[Family], inputs: Sequence[int], size: int, total: int
) -> Iterator[Term]:
    for members in combinations(inputs, size):
        for cuts in combinations(range(1, total), size - 1):
            degrees = (b - a for a, b in zip((0, *cuts), (*cuts, total), strict=True))
            yield from product(*map(_factors, members, (families[i] for i in members), degrees))


def _factors(i: int, family: Family, degree: int) -> list[tuple[int, int]]:
    """Every contrast of a category counts as degree 1."""
    if family.is_contrast:
        return [(i, j + 1) for j in range(family.degree * (degree == 1))]
    return [(i, degree)] * (degree <= family.degree)


class Candidates:
    """A fixed list of terms, and the neighbours of those that a search has chosen so far.

    Terms are rows of `Basis.factors`. Each has a code length: what it costs to name it, in nats.
    That is the log of how many are no more complex, or else of how many are as near a chosen term.
    """

    def __init__(
        self, families: Sequence[Family], terms: Sequence[Term], variate: int, *, grows: bool
    ) -> None:
        self.basis = basis = Basis(families)
        self.listed = basis.factors(terms, variate)
        self._variate, self._grows = variate, grows
        is_contrast = np.array([False, *(family.is_contrast for family in families)])
        is_contrast = is_contrast[basis.input_of + 1]
        self._is_lowest = is_contrast | (basis.degree_of == 1)
        highest = np.array([0, *(family.degree for family in families)])[basis.input_of + 1]
        self._headroom = np.where(is_contrast, 0, highest - basis.degree_of)
        complexity = np.where(is_contrast, 2, basis.degree_of + (basis.input_of >= 0))
        complexity = complexity[self.listed].sum(axis=1)
        self.linear = self.listed[complexity == 2]
        self._lengths = np.log(np.searchsorted(np.sort(complexity), complexity, side="right"))
        # Random keys of the functions add up to one of the term (Zobrist, 1970).
        self._keys = np.random.default_rng(0).integers(2**63, size=basis.size, dtype=np.uint64)
        self._keys[0] = 0

    def _key(self, factors: Array) -> Array:
        keys: Array = self._keys[factors[:, 0]]
        for column in factors.T[1:]:
            keys += self._keys[column]
        return keys

    def beside(self, chosen: Array) -> tuple[Array, Floats]:
        """The terms that may join those `chosen`, and their code lengths."""
        next_terms = np.vstack([self._raised(chosen, 1), self._joined(chosen)])
        # An even or odd function skips every other degree.
        factors = np.vstack([chosen, self.listed, next_terms, self._raised(chosen, 2)])
        keys, first, which = np.unique(self._key(factors), return_index=True, return_inverse=True)
        listed, near = len(chosen), len(chosen) + len(self.listed)
        factors = factors[first]
        lengths = np.full(len(keys), np.inf)
        lengths[which[listed:near]] = _STRANGER_WEIGHT * self._lengths
        is_open = (first >= listed) & (self._grows | (first < near))
        # Heredity: a term is likely if a term just below it matters, and free if all of them do.
        is_near = is_open & (np.bincount(which[near:], minlength=len(keys)) > 0)
        lengths[is_near] = np.minimum(lengths[is_near], math.log(1 + is_near.sum()))
        parents = np.bincount(which[near : near + len(next_terms)], minlength=len(keys))
        sizes = np.count_nonzero(factors, axis=1)
        single = is_near & (sizes == 1)
        lengths[single] = np.minimum(lengths[single], _SKIPPING_LENGTH)
        lengths[parents == sizes] = 0
        return factors[is_open], lengths[is_open]

    def _raised(self, terms: Array, by: int) -> Array:
        """Each term with the degree of one factor raised."""
        rows, columns = np.nonzero(self._headroom[terms] >= by)
        raised: Array = terms[rows]
        raised[np.arange(len(rows)), columns] += by
        return raised

    def _joined(self, terms: Array) -> Array:
        """Each term with one more input, of those that the terms hold already."""
        input_of = self.basis.input_of
        lowest = np.flatnonzero(self._is_lowest & np.isin(input_of, input_of[terms]))
        terms = terms[terms[:, -self._variate] == 0][: _MOST_JOINED // max(len(lowest), 1)]
        rows, new = np.nonzero((input_of[terms][:, :, None] != input_of[lowest]).all(axis=1))
        joined: Array = terms[rows]
        joined[:, 0] = lowest[new]
        joined.sort(axis=1)
        return joined
