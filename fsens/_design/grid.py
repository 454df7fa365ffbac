"""Designs on inputs with few values, where single ties mean nothing.

Their rows agree in all inputs, or in all but one, far more often than chance makes them.
"""

import math
from collections.abc import Sequence

import numpy as np

from fsens._base.arrays import Array
from fsens._base.cached import cached_property
from fsens._base.runtime import isa
from fsens._data.columns import Column
from fsens._design.evidence import CERTAIN, EXCESS, FEW_POINTS, NOTABLE
from fsens._design.labels import first_rows, has_collapsed, labels_of, linked_labels, tied_pairs
from fsens._design.ranked_runs import RankedRuns
from fsens._kernels import copula as kernels


class Matches:
    """Which rows agree in these columns."""

    def __init__(self, columns: Sequence[Column]) -> None:
        # Random keys of the values add up to one of the row (Zobrist, 1970).
        codes = (labels_of(column.values) for column in columns)
        draw = np.random.default_rng(0).integers
        self._keys = [draw(2**63, size=own.max() + 1, dtype=np.uint64)[own] for own in codes]
        self._whole = np.sum(self._keys, axis=0)
        self.repeats = labels_of(self._whole)

    @cached_property
    def pairs(self) -> list[Array]:
        """For each column, labels of the rows that agree in all the others."""
        return [self.but_for([k]) for k in range(len(self._keys))]

    def but_for(self, places: Sequence[int]) -> Array:
        """Labels of the rows that agree in all columns but those."""
        return labels_of(self._whole - sum(self._keys[k] for k in places))

    def paths(self) -> Array:
        """Labels that link those rows, as the steps from one point of a design do."""
        labels = linked_labels(self.pairs)
        if not has_collapsed(labels):
            return labels
        # Chance links the points too. Each row then joins the neighbour that most steps leave from.
        distinct = first_rows(self.repeats)
        degree = sum(np.bincount(own[distinct])[own] > 1 for own in self.pairs)
        merit = np.unique(self._whole, return_inverse=True)[1] + len(self._whole) * degree
        best = merit.copy()
        for own in self.pairs:
            most = np.zeros(own.max() + 1, dtype=np.int64)
            np.maximum.at(most, own, merit)
            best = np.maximum(best, most[own])
        return labels_of(best)


def grid_design(ranked: RankedRuns) -> str | None:
    """A "factorial", "saltelli" for steps in one input at a time, "repeats", or None."""
    columns = [ranked.sample[i] for i in ranked.free]
    rows = len(ranked.sample[0])
    if len(columns) < 2 or any(len(v.values) == rows for v in columns):
        return None
    from scipy.special import pdtrc

    matches, share = Matches([v.column for v in columns]), rows / ranked.n
    sizes = np.bincount(matches.repeats)
    # Chance never repeats every point equally often. A sample of the rows does not show that.
    cells = math.prod(len(v.values) for v in columns)
    may_fill = ranked.is_sampled and ranked.n == len(ranked.runs) and not ranked.n % cells
    whole = Matches([ranked.runs.inputs[i] for i in ranked.free]) if may_fill else matches
    is_balanced = not np.ptp(np.bincount(whole.repeats))
    if is_balanced and whole.repeats.max() + 1 == cells:
        return "factorial"
    repeats = tied_pairs(matches.repeats)
    steps = np.array([tied_pairs(own) for own in matches.pairs]) - repeats
    chances = np.array([(v.values.counts**2).sum() / rows**2 for v in columns])
    odds = chances / (1 - chances)
    # Correlated inputs crowd together, by the factor that a normal law would have.
    crowding = kernels.correlate(np.array([v.scores for v in columns]), isa())
    volume = np.linalg.slogdet(crowding + crowding.T + (1 + 1e-9) * np.eye(len(columns)))[1] / 2
    by_chance = rows**2 / 2 * math.exp(min(np.log(chances).sum() - volume, 0))

    # A design of d inputs has about one step in each for every d + 1 rows.
    planned = rows * share * (1 - chances) / (len(columns) + 1)
    excess = steps - by_chance / odds
    is_stepped = (excess > planned / 2) & (excess < EXCESS * planned) & (2 * excess > steps)
    is_alone = np.all([np.bincount(own)[own] == 1 for own in matches.pairs], axis=0)
    is_sure = pdtrc(steps.sum() - 1, np.sum(by_chance / odds)) < CERTAIN
    if (
        len(columns) > 2
        and is_sure
        and is_stepped.mean() > 0.5
        and is_alone.mean() < 1 - share * 0.75
    ):
        return "saltelli"
    # However the others depend on each other, the freest input parts chance repeats by its odds.
    by_chance, copies = max(by_chance, (steps * odds).max()), rows - len(sizes)
    is_excess = (
        repeats > EXCESS * by_chance and pdtrc(copies - 1, by_chance * copies / repeats) < CERTAIN
    )
    is_notable = copies > NOTABLE * rows * share and len(sizes) >= FEW_POINTS
    return "repeats" if is_notable and (is_excess or is_balanced) else None
