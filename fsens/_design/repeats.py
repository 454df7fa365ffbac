"""Near repeats in any order: steps for derivatives, jitter, runs pasted again with fewer digits.

They show in the number of pairs of rows that share a small cell of the inputs' space (15).
"""

from itertools import compress

import numpy as np

from fsens._base.arrays import Array
from fsens._base.runtime import isa
from fsens._design.evidence import CERTAIN, LIFT, NOTABLE
from fsens._design.labels import first_rows, has_collapsed, labels_of, linked_labels
from fsens._design.ranked_runs import RankedRuns
from fsens._kernels import copula as kernels

_FINEST = 2**20  # cells along an axis; single precision can part two copies in finer ones
_CAUGHT = 0.85  # of the pairs beyond chance; a longer link would mostly join strangers


def near_repeats(ranked: RankedRuns, has_shared_ties: bool) -> Array | None:
    """Labels that join the rows which nearly coincide, or None if no such rows show."""
    is_used = [ranked.sample[i].has_many_values for i in ranked.probes]
    columns, output = list(compress(ranked.probes, is_used)), ranked.sample[len(ranked.inputs)]
    if not columns or not (len(columns) > 1 or output.has_many_values):
        return None
    points = ranked.points if all(is_used) else ranked.points[is_used]
    may_be_loose = len(columns) > 1 and not has_shared_ties
    if len(columns) == 1:  # one input alone cannot show them
        columns.append(len(ranked.inputs))
        points = np.vstack([points, output.positions(output.column.values)])
    # So many cells along each axis that random rows seldom share one.
    cells = max((ranked.n / NOTABLE) ** (1 / len(points)) / 2, 4)
    all_tied = all(len(ranked.sample[i].values) < points.shape[1] for i in columns)
    shared = _collisions(points, cells)
    tight = _tight_cells(points, cells, shared, ranked.n, all_tied)
    if tight is None and not (may_be_loose and _are_loose(points, cells, shared[1], ranked)):
        return None
    points = ranked.positions(columns)
    if tight is None:
        labels = _link_loose(points)
    else:  # a pair that one grid parts lies in one cell of another
        labels = linked_labels(_cell_labels(points, tight, k / 4) for k in range(4))
    return None if has_collapsed(labels) or labels.max() + 1 == len(labels) else labels


def _are_loose(points: Array, cells: float, pairs: int, ranked: RankedRuns) -> bool:
    """Whether more pairs share a cell than independent inputs give, and dependent ones would."""
    axes, m = points.shape
    fewest = m * m / 2 * ((cells // 1 + (cells % 1) ** 2) / cells**2) ** axes  # with even margins
    if pairs <= max(NOTABLE * m * m / ranked.n / 4, fewest * LIFT):
        return False
    from scipy.special import pdtrc

    chance = _chance_pairs(points, cells)
    excess = pairs / chance - LIFT
    if excess < 0 or pdtrc(pairs - 1, chance) > CERTAIN or ranked.has_low_discrepancy:
        return False

    def excess_of(points: Array, cells: float) -> float:
        return float(_collisions(points, cells)[1] / _chance_pairs(points, cells) - 1)

    # Dependence shows as well in larger cells, or without an input that takes no part in it.
    fewer = (np.delete(points, axis, axis=0) for axis in range(axes))
    is_local = excess > 4 * excess_of(points, max(cells / 4, 2))
    return is_local and all(excess > 2 * excess_of(rest, cells) for rest in fewer)


def _chance_pairs(points: Array, cells: float) -> float:
    """How many pairs would share a cell if the inputs were independent."""
    m, sizes = points.shape[1], map(np.bincount, (points * np.float32(cells)).astype(np.int64))
    shares = [(size * (size - 1.0)).sum() / (m * (m - 1)) for size in sizes]
    return float(m * (m - 1) / 2 * np.prod(shares) + 1e-9)


def _tight_cells(
    points: Array, cells: float, shared: tuple[int, int], n: int, all_tied: bool
) -> float | None:
    """A fine grid that keeps near repeats together, if they are far closer than all else.

    Of points from any density, or along any curve, cells a quarter as wide keep at most a quarter
    of the pairs. Near repeats stay together.
    """
    m = points.shape[1]
    exact = _collisions(points, 2**30) if all_tied else (0, 0)  # may be chance; judged elsewhere

    def near(cells: float) -> tuple[int, int]:
        rows, pairs = _collisions(points, cells)
        return rows - exact[0], pairs - exact[1]

    rows, pairs = shared[0] - exact[0], shared[1] - exact[1]
    while rows > NOTABLE * m * m / n and cells < _FINEST:
        cells *= 4
        rows_left, pairs_left = near(cells)
        by_chance = kernels.tail_of_binomial(min(rows_left, rows), rows, 1 / 4, isa())
        if 2 * pairs_left > pairs and by_chance < CERTAIN:
            while cells < _FINEST and near(16 * cells)[0] > 0.9 * rows_left:
                cells *= 2
            return cells
        rows, pairs = rows_left, pairs_left
    return None


def _link_loose(points: Array) -> Array:
    """Joins the rows within the distance that catches most pairs beyond chance."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    radius = points.shape[1] ** (-1 / len(points)) / 2  # chance puts one row that near
    # One row stands for each small cell, or many copies would make very many pairs.
    labels = _cell_labels(points, 8 / radius)
    distinct = points[:, first_rows(labels)].T
    pairs, count = (
        KDTree(distinct).query_pairs(radius, np.inf, output_type="ndarray"),
        len(distinct),
    )
    if not len(pairs):
        return labels
    gaps = np.abs(distinct[pairs[:, 0]] - distinct[pairs[:, 1]]).max(axis=1).astype(np.float64)
    order = np.argsort(gaps)
    chance = count**2 / 2 * (gaps[order] * (2 - gaps[order])) ** len(points)
    surplus = np.arange(1, len(pairs) + 1) - chance
    pairs = pairs[order[: np.argmax(surplus >= _CAUGHT * surplus.max()) + 1]]
    graph = coo_matrix((np.ones(len(pairs), dtype=bool), tuple(pairs.T)), shape=(count, count))
    return labels_of(connected_components(graph, directed=False)[1][labels])


def _cell_labels(points: Array, cells: float, shift: float = 0) -> Array:
    return labels_of(kernels.hash_cells(points, cells, shift, isa()))


def _collisions(points: Array, cells: float) -> tuple[int, int]:
    """How many rows fall in a cell that another has taken, and how many pairs share a cell."""
    return kernels.count_collisions(points, cells, isa())


def mirror_images(ranked: RankedRuns) -> Array | None:
    """Labels for antithetic pairs: rows whose ranks are each other's opposite in every input."""
    columns = [ranked.sample[i] for i in ranked.probes]
    columns = [v for v in columns if len(v.values) == len(ranked.runs)]
    if len(columns) < 2:
        return None
    first, *others = columns
    second = others[0]
    ends = second.column.values[[first.order[0], first.order[-1]]]
    if sum(second.values.distinct.searchsorted(ends).tolist()) != len(second) - 1:
        return None
    labels = labels_of(np.abs(np.rint(len(first) * (2 * first.ranks - 1))))
    is_paired = all(np.allclose(np.bincount(labels, v.ranks - 0.5), 0) for v in others)
    # Inputs that are monotone in each other are paired in any design.
    is_free = any(not np.allclose(np.abs(v.ranks - 0.5), np.abs(first.ranks - 0.5)) for v in others)
    return labels if is_paired and is_free else None
