"""What the runs are. It is worked out once for a data set, and only as far as a method asks."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import repeat
from statistics import median_high

import numpy as np

from fsens._base.arrays import Array
from fsens._base.cached import cached_property
from fsens._base.notes import Note
from fsens._data.columns import Column
from fsens._data.ranks import ENOUGH_ROWS, Ranked, placing_rows
from fsens._data.runs import Runs
from fsens._data.weights import resampled
from fsens._design.clusters import Clusters
from fsens._design.dependence import INDEPENDENT, Dependence, find_dependence
from fsens._design.factorial import is_noise_free, output_ties
from fsens._design.labels import (
    design_effect,
    first_rows,
    has_collapsed,
    joint_labels,
    labels_of,
    linked_labels,
    nested_labels,
)
from fsens._design.notes import about_columns, about_dependence
from fsens._design.ranked_runs import RankedRuns
from fsens._design.ties import input_ties
from fsens._design.unsuitable import unsuitable_design

_SAME_RANK = 0.01  # rows of one point that are this close in every column are copies of one run


class Diagnosis:
    """`runs` are all n runs, or a sample of them in their order. A `stated` design is believed.

    Asking it anything raises InvalidRuns if a value is not finite.
    """

    def __init__(self, runs: Runs, n: int, threads: int = 1, stated: str = "auto") -> None:
        self.runs, self.n, self._threads, self._stated = runs, n, threads, stated
        self._clusters: dict[tuple[int, ...], Clusters | None] = {}

    @property
    def is_whole(self) -> bool:
        return len(self.runs) == self.n

    @cached_property
    def ranked(self) -> RankedRuns:
        return RankedRuns(self.runs, self.n, self._threads)

    @cached_property
    def dependence(self) -> Dependence:
        if self._stated in INDEPENDENT and self.runs.clusters is None:
            return Dependence(self._stated)  # which needs no ranks
        return find_dependence(self.ranked, self._stated)

    @cached_property
    def is_low_discrepancy(self) -> bool:
        if self._stated not in ("auto", "saltelli"):
            return self._stated in ("sobol", "halton")
        return self.dependence.kind != "factorial" and self.ranked.has_low_discrepancy

    @cached_property
    def unsuitable(self) -> dict[str, Note]:
        """The kind of the runs and a note, if they are no sample of the inputs' distributions."""
        return (
            {}
            if self._stated in INDEPENDENT
            else unsuitable_design(self.ranked, self.dependence, self._stated)
        )

    @property
    def kind(self) -> str:
        """As `Result.design`."""
        if self._stated != "auto":
            return self._stated
        kind = next(iter(self.unsuitable), self.dependence.kind)
        return "sobol" if kind == "random" and self.is_low_discrepancy else kind

    @cached_property
    def noise_free(self) -> set[int]:
        """The outputs that a factorial design shows to have no noise."""
        outputs = (
            self.runs.outputs if self.dependence.kind == "factorial" and self.ranked.free else ()
        )
        return {m for m, output in enumerate(outputs) if is_noise_free(self.ranked, output)}

    @cached_property
    def _tied(self) -> frozenset[int]:
        """The columns whose own ties make the clusters of their tables."""
        return self.dependence.crossed | {len(self.runs.inputs) + m for m in self.noise_free}

    @property
    def has_clusters(self) -> bool:
        return self.dependence.labels is not None or bool(self._tied)

    @cached_property
    def column_notes(self) -> list[Note]:
        return list(about_columns(self.ranked, self.effective_n))

    @property
    def notes(self) -> list[Note]:
        return [*self.unsuitable.values(), *self.column_notes, *self.dependence_notes]

    @cached_property
    def dependence_notes(self) -> list[Note]:
        is_guess = self._stated == "auto"
        return list(about_dependence(self.dependence, self.n, self.effective_n, is_guess=is_guess))

    def part(self, rows: Array | None, outputs: Sequence[Column] | None = None) -> "Diagnosis":
        """The same findings for some of the rows as a data set, and perhaps for other outputs."""
        runs, dependence = self.runs, self.dependence
        if rows is not None and len(rows) < len(runs):
            runs, dependence = runs.take(rows), dependence.take(rows)
        elif outputs is None and self.is_whole:
            return self
        if outputs is not None:
            runs = replace(runs, outputs=tuple(outputs))
        part = Diagnosis(runs, len(runs), self._threads, self._stated)
        part.dependence, part.unsuitable = dependence, self.unsuitable
        # Rows drawn at random from a low-discrepancy design have none of its balance.
        part.is_low_discrepancy = self.is_low_discrepancy and len(runs) == len(self.runs)
        return part

    def with_outputs(self, outputs: tuple[Column, ...]) -> "Diagnosis":
        """The same findings, with a function of each output in its place."""
        other = Diagnosis(replace(self.runs, outputs=outputs), self.n, self._threads, self._stated)
        other.dependence, other.unsuitable = self.dependence, self.unsuitable
        other.is_low_discrepancy = self.is_low_discrepancy
        return other

    def resampled(self, rows: Array) -> "Diagnosis":
        """That of copies of those rows. The copies of a run are one point, and one cluster."""
        found, runs = self.dependence, resampled(self.runs, rows, self.dependence.crossed)
        points, labels = (
            labels_of(rows if own is None else own[rows]) for own in (found.points, found.labels)
        )
        other = Diagnosis(runs, len(rows), self._threads, "random")
        other.dependence = Dependence("clusters", points, labels, found.crossed)
        other.unsuitable, other.dependence_notes = self.unsuitable, self.dependence_notes
        return other

    def clusters(self, inputs: Sequence[int], outputs: Sequence[int]) -> Clusters | None:
        """Those of one table, or None if its rows are independent. Equal ones are one object."""
        tied = tuple(i for i in (*inputs, *outputs) if i in self._tied)
        if tied not in self._clusters:
            labels = self._with_ties(tied)
            is_alone = labels is None or labels.max() + 1 == len(labels)
            self._clusters[tied] = None if labels is None or is_alone else self._drawn(labels)
        return self._clusters[tied]

    def _drawn(self, labels: Array) -> Clusters:
        """Numbered by their values, so that the order of the rows plays no part."""
        ranked = self.ranked
        is_fine = ranked.is_sampled and any(
            ranked.sample[i].has_many_values for i in ranked.probes[1:2]
        )
        probes = ranked.probes[: 2 if is_fine else None]  # two such tell nearly all clusters apart
        weights, points = np.random.default_rng(0).random(len(probes)), ranked.positions(probes)
        sums = sum(w * np.bincount(labels, line) for w, line in zip(weights, points, strict=True))
        return Clusters.of(
            labels, Ranked.of(Column("sum", np.asarray(sums))).order if probes else None
        )

    def _with_ties(self, columns: Sequence[int]) -> Array | None:
        ranked, common = self.ranked, self.dependence.labels
        if not columns:
            return common
        own = linked_labels(
            input_ties(ranked, i) if i in ranked.inputs else output_ties(self.runs.columns[i])
            for i in columns
        )
        if len(columns) > 1 and has_collapsed(own):
            return common
        return own if common is None else nested_labels(own, common)

    @cached_property
    def effective_n(self) -> int:
        """The number of independent runs that would fix a typical column's mean as well (17)."""
        if self.dependence.labels is None:
            return self.n
        if self.originals is not None:
            return self.originals.effective_n
        ranked = self.ranked
        alike: dict[Clusters | None, list[int]] = {}
        for i in [*ranked.probes, len(ranked.inputs)]:
            alike.setdefault(self.clusters([i], []), []).append(i)
        effects = [1.0] * len(alike.pop(None, ()))
        for own, columns in alike.items():
            assert own is not None
            is_used = own.labels < ENOUGH_ROWS  # they are numbered at random
            rows = slice(None) if is_used.all() else is_used.nonzero()[0]
            lines = ranked.positions(columns, rows)
            effects += map(design_effect, lines, repeat(own.labels[rows]))
        return max(round(len(self.runs) / max(median_high(effects), 1)), 1)

    def _gaps(self, column: int, rows: Array | slice) -> Array:
        """In rank, from each of those rows to the first row of its point."""
        points = self.dependence.points
        assert points is not None
        own, first = (self.ranked.positions([column], r)[0] for r in (rows, self._firsts[rows]))
        return np.asarray(np.abs(own - first))

    @cached_property
    def _firsts(self) -> Array:
        points = self.dependence.points
        return np.arange(len(self.runs)) if points is None else first_rows(points)[points]

    def without_copies(self, rows: Array) -> Array:
        """The places among those rows of the first copy of each run."""
        if self.dependence.points is None:
            return np.arange(len(rows))
        gaps = np.max([self._gaps(i, rows) for i in range(len(self.runs.columns))], axis=0)
        copied = np.where(gaps > _SAME_RANK, rows, self._firsts[rows])
        return first_rows(joint_labels(column.values[copied] for column in self.runs.columns))

    @cached_property
    def originals(self) -> "Diagnosis | None":
        """That of one row of each point, if all are equally many copies of a run."""
        points = self.dependence.points
        if points is None or self.runs.clusters is not None:
            return None
        sizes, rows = np.bincount(points), placing_rows(len(points))
        is_usual = sizes == np.bincount(sizes, sizes).argmax()
        if sizes @ is_usual < (1 - _SAME_RANK) * len(points) or len(sizes) == len(points):
            return None
        if any(self._gaps(i, rows).mean() > _SAME_RANK for i in range(len(self.runs.columns))):
            return None
        runs = self.runs.take(np.sort(first_rows(points)))
        return Diagnosis(runs, len(runs), self._threads)
