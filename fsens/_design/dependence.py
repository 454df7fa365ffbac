"""Which rows are not independent, and so must be held out and counted together.

Duplicates leak into a held-out score, and noise then passes for fine structure.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, partial, reduce

import numpy as np

from fsens._base.arrays import Array
from fsens._data.ranks import ENOUGH_ROWS
from fsens._design.evidence import FEW_POINTS, LIFT
from fsens._design.grid import Matches, grid_design
from fsens._design.labels import (
    has_collapsed,
    joint_labels,
    labels_of,
    linked_labels,
    nested_labels,
    paired_labels,
)
from fsens._design.ranked_runs import RankedRuns
from fsens._design.repeats import mirror_images, near_repeats
from fsens._design.series import serial_blocks, time_steps
from fsens._design.ties import input_ties, replicated_inputs

INDEPENDENT = ("random", "lhs", "sobol", "halton", "factorial")
# Those that a user may state.
DESIGNS = ("auto", *INDEPENDENT, "saltelli", "morris", "chain", "adaptive")


@dataclass(frozen=True)
class Dependence:
    kind: str = "random"
    points: Array | None = None  # labels of the rows that come from one point of the design
    labels: Array | None = None  # of the clusters that hold for every table
    crossed: frozenset[int] = frozenset()  # inputs whose own ties make their tables' clusters
    may_be_chain: bool = False  # neighbouring rows are alike, which was put down to sorting

    def take(self, rows: Array) -> "Dependence":
        points, labels = (
            a if a is None else labels_of(a[rows]) for a in (self.points, self.labels)
        )
        return replace(self, points=points, labels=labels)


def find_dependence(ranked: RankedRuns, stated: str) -> Dependence:
    """A design that is `stated` is not tested. Only its clusters are worked out."""
    found = Dependence(stated) if stated in (*INDEPENDENT, "adaptive") else _of_set(ranked, stated)
    if ranked.runs.clusters is not None:
        return _within(found, "clusters", labels_of(ranked.runs.clusters.values))
    if stated == "auto" and (runs := time_steps(ranked)) is not None:
        return _within(found, "time_steps", runs)
    if stated == "chain" or (stated == "auto" and found.kind != "factorial"):
        blocks, is_open = serial_blocks(ranked, found.points, is_stated=stated == "chain")
        return (
            replace(found, may_be_chain=is_open)
            if blocks is None
            else _within(found, "chain", blocks)
        )
    return found


def _within(found: Dependence, kind: str, large: Array) -> Dependence:
    labels = large if found.points is None else nested_labels(found.points, large)
    return replace(found, kind=kind, labels=labels)


def _of_set(ranked: RankedRuns, stated: str) -> Dependence:
    """What the rows show in any order."""
    for twins, is_crossed in ranked.settings:
        is_few = len(twins[0].values) < FEW_POINTS  # the ties of more points are tested below
        if is_few and not is_crossed and sum(not v.values.is_categorical for v in twins) > 1:
            labels = joint_labels(ranked.runs.inputs[i].values for i in ranked.varied)
            return Dependence("repeats", labels, labels)
    is_stated = stated in ("saltelli", "morris") and ranked.free
    grid = cache(lambda: stated if is_stated else grid_design(ranked))
    cells = math.prod(len(ranked.sample[i].values) for i in ranked.free)
    if cells <= len(ranked.runs) and grid() == "factorial":
        return Dependence("factorial")
    inputs, replicated = ranked.runs.inputs, replicated_inputs(ranked)
    found = {"near_repeats": near_repeats(ranked, bool(replicated))}
    found["antithetic"] = mirror_images(ranked)
    crossed = []
    if replicated:
        shared = linked_labels(ranked.for_each(partial(input_ties, ranked), replicated))
        # Whole points, since a sample of the rows has few from any one.
        rows = np.flatnonzero(shared < ENOUGH_ROWS // 8) if ranked.is_sampled else slice(None)
        values = [labels_of(inputs[i].values[rows]) for i in replicated]
        is_whole = reduce(paired_labels, values).max() < LIFT * max(own.max() + 1 for own in values)
        # In a crossed design every row is linked to every other, and so it is on a coarse grid.
        if has_collapsed(shared):
            crossed = replicated
        else:
            found["repeats" if is_whole else "saltelli"] = shared
    if (crossed or not replicated) and (on_grid := grid()):
        matches = Matches([inputs[i] for i in ranked.free])
        found[on_grid] = matches.repeats if on_grid == "repeats" else matches.paths()
        crossed = crossed if on_grid == "repeats" else []
    elif crossed:
        found["crossed"] = Matches([inputs[i] for i in crossed]).repeats
    links = {kind: labels for kind, labels in found.items() if labels is not None}
    points = linked_labels(links.values()) if links else None
    return Dependence(next(iter(links), "random"), points, points, frozenset(crossed))
