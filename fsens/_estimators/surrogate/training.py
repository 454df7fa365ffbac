"""What is worked out once for all outputs: the laws, the runs to fit, and the surrogates."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from fsens._base.arrays import Array
from fsens._base.cached import cached_property
from fsens._base.runtime import thread_count
from fsens._data.runs import random_rows
from fsens._design.diagnosis import Diagnosis
from fsens._design.labels import joint_labels
from fsens._estimators.protocol import Options
from fsens._estimators.surrogate.choice import fit_output
from fsens._estimators.surrogate.components import fit_field
from fsens._estimators.surrogate.extrapolation import Extrapolation
from fsens._estimators.surrogate.metamodel import Metamodel
from fsens._gp.covariance import Sites
from fsens._gp.term_search import MOST_RUNS
from fsens._inputs.fitted.input_scales import InputScales
from fsens._inputs.fitted.joint_law import fitted_sampling, stated_sampling
from fsens._model.progress import Progress

_FEWEST_RUNS = 8  # that differ; fewer cannot show whether a fit predicts anything
_LAW_RUNS = 2**15  # the laws are judged from at most so many


class Training:
    def __init__(self, diagnosis: Diagnosis, options: Options) -> None:
        self.diagnosis, self._threads = diagnosis, thread_count(options.threads)
        self._most_fitted, self._seconds = options.most_fitted or MOST_RUNS, options.fit_seconds
        self._progress = options.progress and None  # even if asked for, only long loops get a bar
        self.runs = runs = diagnosis.runs
        self._kept = random_rows(len(runs), _LAW_RUNS)
        effective_n = diagnosis.effective_n * len(self._kept) // len(runs)
        self.effective_n = effective_n = max(effective_n, 1)
        # Morris trajectories and the like are no sample of any law that the user has in mind.
        self.is_sample = not diagnosis.unsuitable
        columns = runs.take(self._kept).inputs
        if options.inputs is None:
            self.sampling = fitted_sampling(columns, effective_n)
        else:
            self.sampling = stated_sampling(options.inputs, columns, effective_n)
        self.runs_follow_law = self.is_sample and self.sampling.runs_follow_law
        self._is_designed = diagnosis.dependence.labels is not None or not self.runs_follow_law
        self.has_law = self.sampling.is_stated or self.runs_follow_law
        self.varied_outputs = [
            m for m, column in enumerate(runs.outputs) if column.values.min() < column.values.max()
        ]

    @cached_property
    def _places(self) -> Array:
        """Of the runs to fit among those kept, in random order."""
        places = self.diagnosis.without_copies(self._kept)  # a copy would pass for a lack of noise
        # Among replicates that differ, those that agree do so by chance, and count like the others.
        if self._same_inputs(places).max() + 1 < len(places):
            places = np.arange(len(self._kept))
        places = np.random.default_rng(0).permutation(places)
        fitted = places[: self._most_fitted]
        for line in self.sampling.x[self.sampling.is_category]:  # a rare category keeps a run
            firsts = places[np.unique(line[places], return_index=True)[1]]
            lost = firsts[~np.isin(line[firsts], line[fitted])][:_FEWEST_RUNS]
            fitted = np.append(lost, fitted)[: self._most_fitted]
        return fitted

    def _same_inputs(self, places: Array) -> Array:
        return joint_labels(self.sampling.x[:, places])

    @cached_property
    def replicates(self) -> Array:
        """Equal labels for the fitted runs that differ in nothing but the model's own noise."""
        return self._same_inputs(self._places)

    @cached_property
    def _clusters(self) -> Array | None:
        """Of the fitted runs. One that holds most of them could not be predicted by the rest."""
        dependence, rows = self.diagnosis.dependence, self.rows
        found = (own[rows] for own in (dependence.labels, dependence.points) if own is not None)
        return next((own for own in found if 2 * np.bincount(own).max() <= len(own)), None)

    @property
    def places(self) -> Array:
        """Of `rows` in `sampling.x`."""
        return self._places

    @property
    def rows(self) -> Array:
        """The runs that the surrogates are fitted to, in the order that they have there."""
        return np.asarray(self._kept[self._places])

    @cached_property
    def features(self) -> InputScales:
        return InputScales(
            self.sampling,
            self.runs.names,
            self._places,
            self._is_designed,
            self._threads,
            self._clusters,
        )

    @cached_property
    def extrapolation(self) -> Extrapolation | None:
        """None for independent runs from the law, whose left-out errors tell the whole."""
        if not self._is_designed:
            return None
        law = self.sampling.law
        return Extrapolation.of(self.features, law, self.effective_n, self.runs_follow_law)

    def shown(self, items: Sequence[Any], unit: str) -> Iterator[Any]:
        """The items of a loop, which gets a progress bar if it is long and someone watches."""
        with closing(Progress(len(items), len(items) > 1 and self._progress, unit)) as bar:
            for item in items:
                yield item
                bar.advance(1)

    def fits(self, takes_pdd: bool = True) -> list[Metamodel]:
        """For the outputs that are numbers or yes/no, and vary."""
        if len(self.rows) < _FEWEST_RUNS or not Sites.of(self.features).varied:
            return []
        y = np.array([column.values[self.rows] for column in self.runs.outputs], dtype=np.float64)
        columns = [
            m
            for m, column in enumerate(self.runs.outputs)
            if len(column.levels or ()) <= 2 and y[m].min() < y[m].max()
        ]
        if field := fit_field(self.features, y[columns], columns, self.extrapolation, self.shown):
            return [field]
        seconds = self._seconds / max(len(columns), 1)
        return [
            fit_output(self.features, y[m], m, self.extrapolation, takes_pdd, seconds)
            for m in self.shown(columns, "fit")
        ]
