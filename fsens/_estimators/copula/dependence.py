"""Which rows are not independent, and so must be held out and counted together.

Duplicates leak into a held-out score, and noise then passes for fine structure.
"""

from collections.abc import Sequence
from functools import cached_property, partial
from itertools import repeat
from statistics import median_high

import numpy as np

from fsens._base.arrays import Array
from fsens._estimators.copula.cells import placing_rows
from fsens._estimators.copula.clusters import Clusters
from fsens._estimators.copula.labels import (
    design_effect,
    first_rows,
    has_collapsed,
    joint_labels,
    labels_of,
    linked_labels,
    nested_labels,
)
from fsens._estimators.copula.repeats import mirror_images, near_repeats
from fsens._estimators.copula.series import serial_blocks, time_steps
from fsens._estimators.copula.study import Study
from fsens._estimators.copula.ties import (
    grid_paths,
    input_ties,
    output_ties,
    repeated_outputs,
    replicated_inputs,
)

_MOST_CLUSTERS = 2**12  # these give their worth to about 2%
_SAME_RANK = 0.01  # rows this close in every column, on average, are copies of one run


class Dependence:
    def __init__(self, study: Study) -> None:
        self._study = study
        self._replicated = replicated_inputs(study)
        self._repeated = set() if self._replicated else repeated_outputs(study)
        found = {
            "nearly repeat each other": near_repeats(study, bool(self._replicated)),
            "lie along paths on a grid": grid_paths(study),
            "mirror each other, as antithetic pairs do": mirror_images(study),
        }
        # What was found, in words, and its clusters.
        self._small = {cause: labels for cause, labels in found.items() if labels is not None}
        self.is_crossed = False
        self._points = self._join_small()
        self._large = self._find_large()
        self._clusters: dict[tuple[int, ...], Clusters | None] = {}

    def _join_small(self) -> Array | None:
        """The rows that come from one point of the design."""
        study, small = self._study, list(self._small.values())
        if not self._replicated:
            return linked_labels(small) if small else None
        labels = linked_labels(small + study.for_each(partial(input_ties, study), self._replicated))
        # In a crossed design every row is linked to every other. Only whole repeats are then kept.
        self.is_crossed = has_collapsed(labels)
        if not self.is_crossed:
            return labels
        whole = joint_labels(study.runs.inputs[i].values for i in self._replicated)
        return linked_labels([*small, whole])

    def _find_large(self) -> tuple[str, Array] | None:
        study = self._study
        if study.runs.clusters is not None:
            return "come in the clusters that were declared", labels_of(study.runs.clusters.values)
        if (runs := time_steps(study)) is not None:
            return "are the time steps of one run", runs
        if (blocks := serial_blocks(study, self._points)) is not None:
            return "follow from the rows before, as in a chain or a time series", blocks
        return None

    @cached_property
    def _common(self) -> Array | None:
        """The clusters that hold for every table."""
        if self._large is None:
            return self._points
        large = self._large[1]
        return large if self._points is None else nested_labels(self._points, large)

    @property
    def cause(self) -> str | None:
        """What makes the rows dependent, to follow the words "Some rows"."""
        if self._large is not None:
            return self._large[0]
        tied = "share input values, as repeats, replicates and Saltelli designs do"
        return next(iter(self._small), tied if self._replicated else None)

    @property
    def is_found(self) -> bool:
        return self._common is not None or bool(self._repeated)

    def clusters(self, inputs: Sequence[int], outputs: Sequence[int]) -> Clusters | None:
        """Those of one table, or None if its rows are independent. Equal ones are one object."""
        tied = (
            *(i for i in inputs if self.is_crossed and i in self._replicated),
            *(o for o in outputs if any((i, o) in self._repeated for i in inputs)),
        )
        if tied not in self._clusters:
            labels = self._with_ties(tied)
            is_alone = labels is None or labels.max() + 1 == len(labels)
            self._clusters[tied] = None if labels is None or is_alone else Clusters.of(labels)
        return self._clusters[tied]

    def _with_ties(self, columns: Sequence[int]) -> Array | None:
        study = self._study
        if not columns:
            return self._common
        own = linked_labels(
            (input_ties if i in study.inputs else output_ties)(study, i) for i in columns
        )
        if len(columns) > 1 and has_collapsed(own):
            return self._common
        return own if self._common is None else nested_labels(own, self._common)

    def worth(self) -> int:
        """The number of independent runs that would fix a typical column's mean as well (17)."""
        study = self._study
        alike: dict[Clusters | None, list[int]] = {}
        for i in [*study.probes, len(study.inputs)]:
            alike.setdefault(self.clusters([i], []), []).append(i)
        effects = [1.0] * len(alike.pop(None, ()))
        for own, columns in alike.items():
            assert own is not None
            is_used = own.labels < _MOST_CLUSTERS  # they are numbered at random
            rows = slice(None) if is_used.all() else is_used.nonzero()[0]
            effects += map(design_effect, study.positions(columns, rows), repeat(own.labels[rows]))
        return max(round(len(study.runs) / max(median_high(effects), 1)), 1)

    def originals(self) -> Array | None:
        """One row of each cluster, if all are equally many copies of a run."""
        labels, study = self._points, self._study
        if labels is None or study.runs.clusters is not None:
            return None
        sizes = np.bincount(labels)
        is_usual = sizes == np.bincount(sizes, sizes).argmax()
        if sizes @ is_usual < (1 - _SAME_RANK) * len(labels) or len(sizes) == len(labels):
            return None
        first, rows = first_rows(labels), placing_rows(len(labels))
        copied = first[labels[rows]]
        for i in range(len(study.sample)):
            gaps = study.positions([i], rows) - study.positions([i], copied)
            if np.abs(gaps).mean() > _SAME_RANK:
                return None
        return np.sort(first)
