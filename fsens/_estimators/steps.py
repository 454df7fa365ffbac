"""Indices from pairs of runs that differ in one input, or one group, and agree in all the rest.

A Saltelli design has such pairs for the total index, and a Morris design for the mean size of the
elementary effects.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.cached import cached_property
from fsens._data.ranks import MANY_VALUES
from fsens._design.clusters import Clusters
from fsens._design.diagnosis import Diagnosis
from fsens._design.evidence import PROOF
from fsens._design.grid import Matches
from fsens._design.labels import first_rows, grouped_rows, labels_of
from fsens._estimators.protocol import Estimates, Options
from fsens._estimators.variance import (
    check_numeric,
    heavy_tail_notes,
    location_and_scale,
    mean_and_margin,
    p_value_of,
)

_FEWEST_PAIRS = 2
_MOST_PARTNERS = 8  # of a row; more agree with it only where all inputs have few values


@dataclass(frozen=True)
class _Pairs:
    rows: Array  # (2, pairs)
    weights: Floats  # their mean is 1

    def changes(self, values: Array) -> Array:
        return np.asarray(values[self.rows[1]] - values[self.rows[0]])

    def only(self, is_kept: Array) -> "_Pairs":
        weights = self.weights[is_kept]
        return _Pairs(self.rows[:, is_kept], weights / (weights.mean() if len(weights) else 1))


def step_estimates(options: Options, diagnosis: Diagnosis) -> Estimates:
    """For the one index of `options`."""
    (index,), runs = options.other_indices, diagnosis.runs
    check_numeric(runs.outputs, index)
    steps = _Steps(diagnosis)
    ends = np.zeros((3, 1, len(options.groups), len(runs.outputs)))
    p_value = np.ones(ends.shape[2:])
    for k, (name, group) in enumerate(options.groups.items()):
        if not (varied := [i for i in group if i in steps.inputs]):
            continue
        pairs, factor = (steps.redrawn if index == "sobol_total" else steps.moved)(name, varied)
        clusters = diagnosis.clusters([], [])
        labels = np.arange(len(runs)) if clusters is None else clusters.labels
        own = Clusters.of(labels_of(labels[pairs.rows[0]]))
        for m, output in enumerate(runs.outputs):
            centre, scale = location_and_scale(output.values)
            y = output.values.astype(np.float64) / scale - centre / scale
            sizes = np.abs(pairs.changes(y))
            found = mean_and_margin(pairs.weights * factor * sizes, own, options.confidence)
            p_value[k, m] = p_value_of(*found, options.confidence)
            if index == "mu_star":
                ends[:, 0, k, m] = scale * _skewed_interval(*found)
            elif sizes.any():
                terms = factor * pairs.weights * sizes**2 / 2
                ends[:, 0, k, m] = _total(terms, pairs, y, labels, options.confidence)
    about_grid = "unsuitable_design", "dependent_rows", "dependent_inputs"
    notes = [n for n in diagnosis.notes if index != "mu_star" or n.code not in about_grid]
    notes += heavy_tail_notes(runs.outputs if index == "sobol_total" else ())
    return Estimates(ends[0], ends[1], ends[2], p_value, notes)


def _total(terms: Floats, pairs: _Pairs, y: Floats, labels: Array, confidence: float) -> Floats:
    """Jansen's estimator, over the variance of all runs. `y` has mean 0 and variance 1."""
    count = int(labels.max()) + 1
    share = terms.mean()
    above = np.bincount(labels[pairs.rows[0]], terms - share, count) / len(terms)
    below = np.bincount(labels, y**2 - 1, count) / len(y)
    margin = mean_and_margin(count * (above - share * below), None, confidence)[1]
    return _skewed_interval(share, margin).clip(0, 1)


def _skewed_interval(value: float, margin: float) -> Floats:
    """A mean of sizes that lies low by chance has too small an error, so this one leans upward."""
    factor = math.exp(min(margin / (value or 1), 10))
    return np.array([value, value / factor, value * factor])


class _Steps:
    def __init__(self, diagnosis: Diagnosis) -> None:
        self._diagnosis, self._ranked = diagnosis, diagnosis.ranked
        self.inputs = self._ranked.varied
        self._columns = [diagnosis.runs.inputs[i] for i in self.inputs]
        self._matches = Matches(self._columns) if self.inputs else None

    def _matched(self, group: Sequence[int]) -> _Pairs:
        """Each setting of the other inputs counts as often as it was drawn."""
        assert self._matches is not None
        labels = self._matches.but_for([self.inputs.index(i) for i in group])
        # Beside a continuous input, a repeated row is one draw. Otherwise it is another.
        others = (self._ranked.sample[i] for i in self.inputs if i not in group)
        is_once = any(v.has_many_values for v in others)
        rows = first_rows(self._matches.repeats) if is_once else np.arange(len(labels))
        rows = np.random.default_rng(0).permutation(rows)
        rows = rows[grouped_rows(labels[rows])]
        own = labels[rows]
        found: list[list[Array]] = []
        for lag in range(1, _MOST_PARTNERS + 1):
            if not len(first := np.flatnonzero(own[lag:] == own[:-lag])) and found:
                break
            found.append([rows[first], rows[first + lag]])
        pairs = np.hstack(found)
        pairs = pairs[:, np.not_equal(*self._matches.repeats[pairs])]
        setting = labels[pairs[0]]
        weights = (1 if is_once else np.bincount(labels)[setting]) / np.bincount(setting)[setting]
        # Rows also match by chance, and the more often the commoner their other values are.
        for i in 2 * [i for i in self.inputs if i not in group] if len(setting) else ():
            if len((other := self._ranked.whole(i)).values) < min(MANY_VALUES, len(setting) / 8):
                places = other.places[pairs[0]]
                weights *= other.values.counts[places] / np.bincount(places, weights)[places]
        return _Pairs(pairs, weights).only(np.ones(len(weights), dtype=bool))

    def redrawn(self, name: str, group: Sequence[int]) -> tuple[_Pairs, float]:
        """Pairs of independent draws of the group that differ, and the chance that draws do."""
        pairs, members = self._matched(group), [self._ranked.whole(i) for i in group]
        count = len(pairs.weights)
        # Ties of a continuous input come from the design.
        ties = [
            (np.sum(v.values.counts[v.values.point_masses] ** 2.0) if v.has_many_values
             else np.sum(v.values.counts ** 2.0)) / len(v) ** 2
            for v in members
        ]  # fmt: skip
        differ = 1 - math.prod(ties)
        is_sound = count >= _FEWEST_PAIRS and not self._diagnosis.unsuitable
        for v in members if is_sound else ():  # a small step, or none, is no new draw
            spread = differ * pairs.weights * pairs.changes(v.ranks) ** 2 / 2 / v.ranks.var()
            slack = PROOF * 1.2 / math.sqrt(count) + 0.05
            is_sound &= v.values.is_categorical or abs(spread.mean() - 1) < slack
        if not is_sound or count < len(self._diagnosis.runs) / (8 * len(self.inputs) + 16):
            raise ValueError(
                "the default method gives the index 'sobol_total' only from a Saltelli design, and "
                f"these runs hold no pairs that draw {name!r} anew and keep the other inputs; "
                'pass method="surrogate", or the groups that the design was made for'
            )
        return pairs, differ

    def moved(self, name: str, group: Sequence[int]) -> tuple[_Pairs, Floats | float]:
        """The steps of a Morris design, and 1 over their length as a share of the input's range."""
        pairs = self._in_trajectories(group) or self._matched(group)
        lengths = np.max([np.abs(pairs.changes(self._places(i))) for i in group], axis=0, initial=0)
        if len(lengths) < _FEWEST_PAIRS:
            raise ValueError(
                f"index 'mu_star' needs a Morris design, and these runs hold no steps in {name!r} "
                'alone; pass the groups that the design was made for, or index="delta"'
            )
        levels = [len(self._ranked.whole(i).values) for i in self.inputs]
        if self._ranked.whole(group[0]).has_many_values:
            return pairs, (len(self._ranked.whole(group[0]).values) - 1) / lengths
        # A few trajectories may miss a level, which moves the places of the others.
        fullest = self._places(self.inputs[int(np.argmax(levels))])
        moves = np.abs(np.diff(fullest))
        step = np.bincount(moves)[1:].argmax() + 1 if self._trajectory else max(levels) // 2
        is_step = (lengths == np.bincount(lengths).argmax()) | bool(self._trajectory)
        return pairs.only(is_step), (max(levels) - 1) / step

    def _places(self, i: int) -> Array:
        return self._ranked.whole(i).places.astype(np.int64)

    @cached_property
    def _trajectory(self) -> int:
        """The rows of each, if they are listed in order: every input moves once within them."""
        moves = np.array([np.diff(column.values, append=np.nan) != 0 for column in self._columns])
        for rows in range(2, len(moves) + 2):
            if not moves.shape[1] % rows:
                within = moves.reshape(len(moves), -1, rows)[..., :-1]
                if (within.sum(axis=2) == 1).all() and within.any(axis=0).all():
                    return rows
        return 0

    def _in_trajectories(self, group: Sequence[int]) -> _Pairs | None:
        """Runs of different trajectories may differ in one input by chance, and are no step."""
        if not (rows := self._trajectory):
            return None
        moves = np.array([np.diff(column.values) != 0 for column in self._columns])
        is_own = np.isin(self.inputs, group)
        is_step = (moves == is_own[:, None]).all(axis=0) & (
            np.arange(1, moves.shape[1] + 1) % rows > 0
        )
        first = np.flatnonzero(is_step)
        return _Pairs(np.array([first, first + 1]), np.ones(len(first)))
