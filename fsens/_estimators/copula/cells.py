"""Cuts a variable into cells by rank."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.runtime import isa
from fsens._data.ranks import LEAST_IN_CATEGORY, MOST_CATEGORIES, Values
from fsens._kernels.copula import normal_quantiles

MOST_ORDERED = 512  # a jump inside the widest of so many cells hides under 0.003


@dataclass(frozen=True)
class Cells:
    """A variable's cells: first `ordered` that lie side by side, then those that stand alone."""

    edges: Floats  # each opens an interval; two infinities follow, for the kernel
    cell: Array  # of each interval, from the one below the first edge on
    ordered: int
    size: int
    scores: Array | None  # the normal score of each cell; categories have none


def resolution(n: int) -> int:
    """The ordered cells of each axis of a pair: the finest that n runs could make use of."""
    return 64 if n < 900 else 128 if n < 3500 else 256 if n < 50_000 else MOST_ORDERED


def place_cells(values: Values, ordered: int, most_categories: int = MOST_CATEGORIES) -> Cells:
    if values.is_categorical:
        common = np.flatnonzero(values.counts >= LEAST_IN_CATEGORY)
        by_count = np.argsort(-values.counts[common], kind="stable")
        return _alone(values.distinct[np.sort(common[by_count[:most_categories]])], None)

    masses = values.point_masses
    if len(masses) == len(values):
        return _alone(values.distinct, _scores_of_masses(values, masses))
    if len(values) == values.n:
        firsts, of_ranks = _cells_of_ranks(values.n, ordered)
        edges = of_ranks.edges.copy()
        edges[:-2] = values.distinct[firsts]
        return Cells(edges, of_ranks.cell, ordered, ordered, of_ranks.scores)

    boundaries, middles = _arcsine_grid(ordered)
    distinct, counts = values.distinct, values.counts
    if len(masses):
        distinct, counts = np.delete(distinct, masses), np.delete(counts, masses)
    ends = np.cumsum(counts)
    firsts = np.searchsorted(ends - counts / 2, boundaries * ends[-1])
    edges = np.append(distinct, np.inf)[firsts]

    points = values.distinct[masses]
    scores = _scores_of_grid(ordered)
    if len(masses):
        ranks = middles * ends[-1]
        below = np.append(0, ends)[np.searchsorted(distinct, points)]
        ranks = ranks + (ranks[:, None] > below) @ values.counts[masses]
        scores = np.append(
            normal_quantiles(ranks / values.n, isa()), _scores_of_masses(values, masses)
        )
    return _assemble(edges, points, ordered, ordered + len(points), scores)


@lru_cache(maxsize=8)
def _cells_of_ranks(n: int, ordered: int) -> tuple[Array, Cells]:
    """The cells of the values 0 to n - 1, which all columns with no ties share, and their edges."""
    firsts = np.ceil(_arcsine_grid(ordered)[0] * n - 0.5)
    cells = _assemble(firsts[firsts < n], np.empty(0), ordered, ordered, _scores_of_grid(ordered))
    return cells.edges[:-2].astype(np.intp), cells


def _alone(points: Floats, scores: Floats | None) -> Cells:
    """One cell for each point, after one for every other value."""
    scores = None if scores is None else np.append(0, scores)
    return _assemble(np.empty(0), points, 0, len(points) + 1, scores)


def _assemble(
    edges: Floats, points: Floats, ordered: int, size: int, scores: Array | None
) -> Cells:
    with np.errstate(over="ignore"):
        starts = np.sort(np.concatenate([edges, points, np.nextafter(points, np.inf), [np.inf]]))
    starts = starts[:-1][starts[:-1] < starts[1:]]  # the finite ones, once each
    starts = starts if len(starts) else np.zeros(1)
    cell = np.searchsorted(edges, starts, side="right")
    cell[np.searchsorted(starts, points)] = np.arange(size - len(points), size)
    return Cells(
        np.append(starts, [np.inf, np.inf]),
        np.append(0, cell).astype(np.uint16),
        ordered,
        size,
        None if scores is None else scores.astype(np.float32),
    )


@cache
def _arcsine_grid(cells: int) -> tuple[Floats, Floats]:
    """Inner boundaries and middles, as ranks u, of cells even in arcsin(2u - 1)."""
    ranks = np.sin(np.linspace(0, np.pi / 2, 2 * cells + 1)) ** 2
    return ranks[2:-1:2], ranks[1::2]


@cache
def _scores_of_grid(cells: int) -> Floats:
    return normal_quantiles(_arcsine_grid(cells)[1], isa())


def _scores_of_masses(values: Values, masses: Array) -> Floats:
    """The mean of a standard normal over the ranks that each point mass takes up."""
    n = values.n
    counts, ends = values.counts[masses], np.cumsum(values.counts)[masses]
    bounds = np.array([normal_quantiles(at / n, isa()) for at in (ends - counts, ends)])
    density = np.exp(-0.5 * bounds**2) / math.sqrt(2 * np.pi)
    return np.asarray((density[0] - density[1]) * n / counts)
