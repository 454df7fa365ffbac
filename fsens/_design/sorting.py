"""How a table was sorted. Neighbouring rows are then alike, though the runs are independent."""

import math

import numpy as np

from fsens._base.arrays import Array
from fsens._design.evidence import EXCESS, FEW_POINTS
from fsens._design.labels import joint_labels, labels_of, tied_pairs

_FIXED = 0.05  # of a variance; what leaves less of it is taken to fix it


def has_direction(values: Array) -> bool:
    """Whether they mostly rise or mostly fall, as a sort key does, also within other keys."""
    rises = _rises(values)
    return bool(abs(2 * rises.sum() - len(rises)) > (1 - 1 / EXCESS) * len(rises))


def follows_key(line: Array) -> bool:
    """Whether these ranks are nearly the order of the rows, or a smooth function of it."""
    turns = np.count_nonzero(np.diff(rises := _rises(line)))
    is_smooth = turns < min(len(rises) / FEW_POINTS, FEW_POINTS)
    return bool(is_smooth or np.corrcoef(line, np.arange(len(line)))[0, 1] ** 2 > 1 - _FIXED)


def _rises(values: Array) -> Array:
    """For each change from one row to the next."""
    return np.asarray((values[1:] > values[:-1])[values[1:] != values[:-1]])


def sort_keys(columns: dict[int, Array]) -> tuple[set[int], bool]:
    """The columns that the rows are sorted by, and whether a function of others is a key too."""
    left = dict(columns)
    cells = np.zeros(len(next(iter(left.values()))), np.int32)  # rows that agree in the keys so far
    while keys := [i for i, values in left.items() if _is_key(values, cells)]:
        cells = joint_labels([cells, *map(left.pop, keys)])
    return set(columns) - set(left), _never_return(list(left.values()), cells)


def _is_key(values: Array, cells: Array) -> bool:
    """Whether within each cell they are monotone, or each of a few values comes in one stretch."""
    is_inside = cells[1:] == cells[:-1]
    moves = is_inside & (values[1:] != values[:-1])
    rises, stretches = (values[1:] > values[:-1])[moves], cells.max() + 1 + moves.sum()
    if rises.all() or not rises.any():
        return bool(is_inside.sum() >= FEW_POINTS)
    is_few = EXCESS * stretches < len(values)
    return bool(is_few and joint_labels([cells, values]).max() + 1 == stretches)


def _never_return(columns: list[Array], cells: Array) -> bool:
    """Whether rows that agree in some columns lie together, and are as many as chance gives.

    A chain would come back to such values later. A sort by any function of them does not.
    """
    whole, chance, used = _scatter(cells)[0], float(tied_pairs(cells)), 0
    # The best of many columns may have no return by luck.
    least_chance = FEW_POINTS * max(len(columns) / EXCESS, 1)
    while columns and chance >= least_chance:
        best = int(np.argmin([_scatter(joint_labels([cells, own]))[0] for own in columns]))
        own, used = labels_of(columns.pop(best)), used + 1
        cells, chance = (
            joint_labels([cells, own]),
            chance * tied_pairs(own) / math.comb(len(own), 2),
        )
        if chance < least_chance or not FEW_POINTS <= tied_pairs(cells) <= EXCESS * chance:
            break
        found, least = _scatter(cells)
        if used > 1 and found - least < _FIXED * whole:
            return True
    return False


def _scatter(labels: Array) -> tuple[float, float]:
    """The variance of a row's place among those with its label, and the least that it could be."""
    sizes, places = np.bincount(labels), np.arange(len(labels))
    gaps = places - (np.bincount(labels, places) / sizes)[labels]
    if (freedom := len(labels) - len(sizes)) < FEW_POINTS:
        return math.inf, 0
    return float((gaps**2).sum() / freedom), float((sizes**3 - sizes).sum() / 12 / freedom)
