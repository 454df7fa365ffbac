"""The runs as ranks, and the parts of them that the design is judged from."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from fsens._base.arrays import Array
from fsens._base.cached import cached_property
from fsens._base.pool import map_on_threads
from fsens._data.ranks import (
    ENOUGH_ROWS,
    LEAST_IN_CATEGORY,
    Ranked,
    counts_rows,
    drawn_order,
    placing_rows,
    positions,
    probes,
    rank_columns,
)
from fsens._data.runs import Runs
from fsens._design.computed import computed_columns
from fsens._design.discrepancy import may_be_low_discrepancy, p_value_of_discrepancy
from fsens._design.evidence import CERTAIN, EXCESS
from fsens._design.labels import first_rows, has_collapsed, joint_labels

T = TypeVar("T")


class RankedRuns:
    """`runs` are all n runs, or a sample of them in their order."""

    def __init__(self, runs: Runs, n: int, threads: int = 1) -> None:
        self.runs, self.n, self.threads = runs, n, threads
        self.inputs = range(len(runs.inputs))
        rows = placing_rows(len(runs), n)
        self.is_sampled = not isinstance(rows, slice)
        self.sample = rank_columns(runs.columns, threads, rows)
        self._whole: dict[int, Ranked] = {}
        self._discount_copies()

    def _discount_copies(self) -> None:
        """The copies of one run, as a chain that sticks leaves them, make no point mass."""
        fine = [i for i, v in enumerate(self.sample) if v.has_many_values]
        massed = [i for i in fine if len(self.sample[i].values.point_masses)]
        if not massed or sum(i in self.inputs for i in fine) < 2:
            return
        points = joint_labels(self.sample[i].column.values for i in self.inputs)
        if has_collapsed(points) or points.max() + 1 == len(points):
            return
        for i in massed:
            v = self.sample[i]
            originals = np.bincount(v.places[first_rows(joint_labels([points, v.places]))])
            self.sample[i] = replace(v, values=replace(v.values, originals=originals))

    def for_each(self, function: Callable[[int], T], columns: Sequence[int]) -> list[T]:
        """For work on all rows of each column, which is worth threads if they are many."""
        return map_on_threads(function, columns, self.threads if self.is_sampled else 1)

    def whole(self, column: int) -> Ranked:
        if not self.is_sampled:
            return self.sample[column]
        if column not in self._whole:
            self._whole[column] = self.ranked(column)
        return self._whole[column]

    def ranked(self, column: int) -> Ranked:
        """The same, but neither it nor what it works out is kept."""
        if self.is_sampled:
            return Ranked.of(self.runs.columns[column])
        return replace(self.sample[column])

    def rank_whole(self, columns: Iterable[int]) -> None:
        """Shares among threads what `whole` would do for each."""
        new = [i for i in dict.fromkeys(columns) if i not in self._whole]
        if new and self.is_sampled:
            ranked = rank_columns([self.runs.columns[i] for i in new], self.threads)
            self._whole.update(zip(new, ranked, strict=True))

    def positions(self, columns: Sequence[int], rows: Array | slice = slice(None)) -> Array:
        """Nearly the ranks of those rows, with no sorting: one line for each column."""
        every = self.runs.columns
        values = [every[i].values[rows] for i in columns]
        return positions([self.sample[i] for i in columns], values, self.threads)

    @cached_property
    def varied(self) -> list[int]:
        """The inputs that vary, but for those that only number or name the rows."""

        def is_varied(v: Ranked) -> bool:
            is_name = v.values.is_categorical and v.values.counts.max() < LEAST_IN_CATEGORY
            return len(v.values) > 1 and not is_name and not counts_rows(v)

        return [i for i in self.inputs if is_varied(self.sample[i])]

    @cached_property
    def _computed(self) -> tuple[set[int], list[list[int]]]:
        return computed_columns([self.sample[i] for i in self.varied])

    @cached_property
    def free(self) -> list[int]:
        """Those of them that are not computed from others, as far as their ties show."""
        return [i for k, i in enumerate(self.varied) if k not in self._computed[0]]

    @cached_property
    def settings(self) -> list[tuple[list[Ranked], bool]]:
        """Sets of inputs whose repeated values fix each other, by rising number of values, and
        whether any other input varies within those. If none does, the rows are replicates."""
        found = []
        for places in self._computed[1]:
            twins = [self.sample[self.varied[k]] for k in places]
            order = twins[0].order
            # One that rises or falls with another is that one on another scale.
            is_rescaled = all(np.abs(np.diff(v.places[order])).max() == 1 for v in twins)
            if 2 < len(twins[0].values) <= len(order) / EXCESS and not is_rescaled:
                within = np.diff(twins[0].places[order]) == 0
                steps = (np.diff(self.sample[i].places[order])[within] for i in self.varied)
                found.append((twins, any(step.any() for step in steps)))
        return found

    @cached_property
    def probes(self) -> list[int]:
        return [self.free[k] for k in probes([self.sample[i] for i in self.free])]

    @cached_property
    def lots(self) -> Array:
        """Each row's place in a random order."""
        columns = probes(self.sample)[:3]
        if len(self.whole(columns[0]).values) == len(self.runs):  # no ties for the others to break
            columns = columns[:1]
        return first_rows(drawn_order([self.whole(i) for i in columns])).astype(np.int32)

    @cached_property
    def points(self) -> Array:
        """The positions of the probes in the sample's rows, one line for each."""
        columns = [self.sample[i] for i in self.probes]
        if not columns:
            return np.empty((0, len(self.sample[0])), np.float32)
        return positions(columns, [v.column.values for v in columns], self.threads)

    @cached_property
    def head(self) -> Array:
        """The points of the first rows. A random sample would hide their order and evenness."""
        if self.is_sampled and self.probes:
            return self.positions(self.probes, slice(ENOUGH_ROWS))
        return self.points

    @cached_property
    def p_value_of_discrepancy(self) -> float:
        return p_value_of_discrepancy(self.head)

    @cached_property
    def has_low_discrepancy(self) -> bool:
        return may_be_low_discrepancy(self.head) and self.p_value_of_discrepancy < CERTAIN
