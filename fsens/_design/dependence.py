"""Which rows are not independent, and so must be held out and counted together.

Duplicates leak into a held-out score, and noise then passes for fine structure.
"""

from dataclasses import dataclass, field, replace
from functools import partial

from fsens._base.arrays import Array
from fsens._design.labels import (
    has_collapsed,
    joint_labels,
    labels_of,
    linked_labels,
    nested_labels,
)
from fsens._design.ranked_runs import RankedRuns
from fsens._design.repeats import mirror_images, near_repeats
from fsens._design.series import serial_blocks, time_steps
from fsens._design.ties import grid_paths, input_ties, repeated_outputs, replicated_inputs


@dataclass(frozen=True)
class Dependence:
    """The default is that of independent rows."""

    cause: str | None = None  # to follow the words "Some rows"
    points: Array | None = None  # labels of the rows that come from one point of the design
    labels: Array | None = None  # of the clusters that hold for every table
    crossed: frozenset[int] = frozenset()  # inputs whose own ties make their tables' clusters
    repeated: set[tuple[int, int]] = field(default_factory=set)  # inputs and outputs that recur

    def take(self, rows: Array) -> "Dependence":
        points, labels = (
            a if a is None else labels_of(a[rows]) for a in (self.points, self.labels)
        )
        return replace(self, points=points, labels=labels)


def find_dependence(ranked: RankedRuns) -> Dependence:
    replicated = replicated_inputs(ranked)
    found = {
        "nearly repeat each other": near_repeats(ranked, bool(replicated)),
        "lie along paths on a grid": grid_paths(ranked),
        "mirror each other, as antithetic pairs do": mirror_images(ranked),
    }
    small = {cause: labels for cause, labels in found.items() if labels is not None}
    shared = "share input values, as repeats, replicates and Saltelli designs do"
    cause = next(iter(small), shared if replicated else None)
    links = [*small.values(), *ranked.for_each(partial(input_ties, ranked), replicated)]
    labels = points = linked_labels(links) if links else None
    # In a crossed design every row is linked to every other. Only whole repeats are then kept.
    if is_crossed := bool(replicated) and points is not None and has_collapsed(points):
        whole = joint_labels(ranked.runs.inputs[i].values for i in replicated)
        labels = points = linked_labels([*small.values(), whole])
    if large := _large_clusters(ranked, points):
        cause, labels = large[0], large[1] if points is None else nested_labels(points, large[1])
    repeated = set() if replicated else repeated_outputs(ranked)
    return Dependence(cause, points, labels, frozenset(replicated * is_crossed), repeated)


def _large_clusters(ranked: RankedRuns, points: Array | None) -> tuple[str, Array] | None:
    if ranked.runs.clusters is not None:
        return "come in the clusters that were declared", labels_of(ranked.runs.clusters.values)
    if (runs := time_steps(ranked)) is not None:
        return "are the time steps of one run", runs
    if (blocks := serial_blocks(ranked, points)) is not None:
        return "follow from the rows before, as in a chain or a time series", blocks
    return None
