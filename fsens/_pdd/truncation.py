"""Which terms a PDD holds, and how many it may."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product

import numpy as np

from fsens._base.checks import whole_number
from fsens._pdd.expansion import Term

HIGHEST_ORDER = 50
MOST_TERMS = 250_000  # planning and fitting that many takes some seconds


def read_order(order: object) -> int:
    checked = whole_number("order", order, least=1)
    if checked > HIGHEST_ORDER:
        raise ValueError(f"order is {checked}, and the limit is {HIGHEST_ORDER}; lower it")
    return checked


def count_products(sizes: Sequence[int], variate: int) -> float:
    """The ways to take at most `variate` inputs, and one of `sizes[i]` things for each."""
    counts = np.zeros(min(variate, len(sizes)) + 1)
    counts[0] = 1
    with np.errstate(over="ignore"):
        for size in filter(None, sizes):
            counts[1:] += size * counts[:-1]
        return float(counts.sum())


def count_text(count: float) -> str:
    return f"{count:.0f}" if count < 1e15 else f"{count:.3g}" if count < np.inf else "over 1e308"


def subsets(members: Sequence[int], largest: int) -> Iterator[tuple[int, ...]]:
    for size in range(min(largest, len(members)) + 1):
        yield from combinations(members, size)


def terms_of(inputs: Sequence[int], degrees: Sequence[int]) -> Iterator[Term]:
    """The terms in exactly these inputs, with the last input's degree changing fastest."""
    return product(*([(i, j) for j in range(1, degrees[i] + 1)] for i in inputs))
