"""What the default method finds in the runs, and in outputs that a surrogate simulates for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtri

from fsens._base.arrays import Floats
from fsens._base.notes import Note
from fsens._data.columns import Column
from fsens._design.diagnosis import Diagnosis
from fsens._estimators import default
from fsens._estimators.protocol import Options
from fsens._estimators.surrogate.metamodel import Output
from fsens._estimators.surrogate.training import Training
from fsens._gp.term_search import MOST_RUNS

_SIMULATIONS, _FEWEST_SIMULATIONS, _MANY_OUTPUTS = 4, 2, 32
_OUTPUTS_AT_ONCE = 64  # of simulations; the default method's checks grow with their square


@dataclass(frozen=True)
class Baseline:
    """The default method's answer. It is NaN for outputs that it was not asked about."""

    ends: Floats  # (3, indices, groups, outputs): the value, and the ends of its interval
    p_value: Floats
    error: Floats  # the standard error that would give an interval as wide
    notes: list[Note]

    @classmethod
    def of(cls, diagnosis: Diagnosis, options: Options, skipped: Sequence[int] = ()) -> "Baseline":
        runs = diagnosis.runs
        count = 1 if options.joint_output else len(runs.outputs)
        ends = np.full((3, len(options.index_names), len(options.groups), count), np.nan)
        p_value, notes = np.ones(ends.shape[2:]), []
        if len(asked := np.setdiff1d(np.arange(count), skipped)):
            own = diagnosis.part(None, [runs.outputs[m] for m in asked] if skipped else None)
            estimator = default.METHOD.estimator(options, own)
            found = estimator.estimate(estimator.accumulate(own.runs))
            ends[..., asked] = found.value, found.low, found.high
            p_value[:, asked], notes = found.p_value, found.notes
        error = (ends[2] - ends[1]) / (2 * ndtri((1 + options.confidence) / 2))
        return cls(ends, p_value, error, notes)

    @property
    def value(self) -> Floats:
        return np.asarray(self.ends[0])

    def for_outputs(self, columns: Sequence[int]) -> "Baseline":
        parts = (part[..., columns] for part in (self.ends, self.p_value, self.error))
        ends, p_value, error = parts
        return Baseline(ends, p_value, error, self.notes)


@dataclass(frozen=True)
class Gap:
    """The index on the runs less that on simulated outputs, or NaN where it was not measured."""

    value: Floats
    scatter: Floats  # of the simulations
    error_of_runs: Floats  # of the index on the runs that the surrogate was fitted to
    spares_runs: bool  # most runs had no part in it, so the baseline is independent of it


def on_fitted_runs(training: Training, outputs: Sequence[Floats], options: Options) -> Baseline:
    """For other outputs of the runs that were fitted, in the order that they have in the fit."""
    order = np.argsort(training.rows)
    columns = tuple(Column(str(m), y[order]) for m, y in enumerate(outputs))
    return Baseline.of(training.diagnosis.part(training.rows[order], columns), options)


def measure_gap(
    training: Training, outputs: Sequence[Output], options: Options, baseline: Baseline
) -> Gap:
    value, scatter, error = np.full((3, *baseline.value.shape), np.nan)
    inexact = [m for m, output in enumerate(outputs) if not output.is_near_exact]
    places = ([0] if options.joint_output else inexact) if inexact and training.is_sample else []
    is_brief = all(output.is_slight for output in outputs) or len(places) > _MANY_OUTPUTS
    rng, runs = np.random.default_rng(0), len(training.rows)
    analysed = partial(on_fitted_runs, training, options=options)
    for start in training.shown(range(0, len(places), _OUTPUTS_AT_ONCE), "check"):
        part = places[start : start + _OUTPUTS_AT_ONCE]
        own = outputs if options.joint_output else [outputs[m] for m in part]
        count = _FEWEST_SIMULATIONS if is_brief else _SIMULATIONS
        shuffles = (rng.permutation(runs) for _ in range(count))
        simulated = np.array([analysed([o.simulated(s) for o in own]).value for s in shuffles])
        is_whole = runs == len(training.runs)
        real = baseline.for_outputs(part) if is_whole else analysed([o.latent for o in own])
        value[..., part] = real.value - simulated.mean(axis=0)
        scatter[..., part], error[..., part] = simulated.std(axis=0), real.error
    return Gap(value, scatter, error, len(training.runs) > 2 * max(runs, MOST_RUNS))
