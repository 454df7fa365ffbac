"""Widens the intervals of a result by the error of the surrogate that was sampled.

How far an index moves depends on the output's law: an error that is nothing beside the standard
deviation may still reorder most of the runs. So it is measured. The error is added to a sample once
as noise, and once all along the effect of the input in question, and the larger shift counts.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from fsens._analysis.driver import estimate
from fsens._base.arrays import Floats
from fsens._base.notes import Note, warn
from fsens._base.pool import map_on_threads
from fsens._base.runtime import thread_count
from fsens._data.columns import Column
from fsens._data.runs import Runs, random_rows
from fsens._design.diagnosis import Diagnosis
from fsens._divergence import INDICES_WITH_UNITS, VARIANCE_INDICES
from fsens._estimators.protocol import Options
from fsens._estimators.registry import DEFAULT_METHOD
from fsens._inputs.laws import normal_cdf, normal_quantile
from fsens._result import Estimate, Result
from fsens._result.ranks import with_floor

if TYPE_CHECKING:  # a table of runs needs none of what runs a model
    from fsens._model.traits import OutputError

_ROWS = 2**12  # twice as many gave the same shifts; half as many jittered by 0.003
_BINS = 16  # of an input, in which the output's mean shows its effect
_LEAST_EXPLAINED = 0.01  # of the variance; noise then drowns every effect
_NEGLIGIBLE = 1e-6  # an error that moves no index by as much as 1e9 runs could show


def with_model_error(
    result: Result, sample: Runs, options: Options, errors: Sequence["OutputError"]
) -> Result:
    """`errors` has one entry for each output of `sample`, or none for a model that is exact."""
    if all(error.size < _NEGLIGIBLE for error in errors):
        return result
    if options.limit or set(INDICES_WITH_UNITS) & set(result):
        what = "an event" if options.limit else "an index in the output's units"
        text = f"For {what}, the intervals leave out the surrogate's own error."
        warn(note := Note(text, "surrogate_error_unknown"))
        return replace(result, notes=(*result.notes, note))
    reach = float(normal_quantile(np.array((1 + options.confidence) / 2)))
    sample = sample.take(random_rows(len(sample), _ROWS)).valid("drop")
    margins, ceilings = {}, dict.fromkeys(result, 1.0)
    if options.divergences:
        threads, groups = thread_count(options.threads), list(options.groups.values())
        each = replace(options, threads=max(threads // len(groups), 1))
        shifts = map_on_threads(
            lambda row: _shifts(sample, each, row, errors, reach), groups, threads
        )
        for f, shift in zip(options.divergences, np.stack(shifts, axis=1), strict=True):
            margins[f.name], ceilings[f.name] = shift.reshape(result.p_value.shape), f.range[1]
    size = reach * np.array([error.size for error in errors])
    size = size.max() if options.joint_output else size
    for name in set(VARIANCE_INDICES).intersection(result):
        # A share is the squared sine of an angle, which the error turns by at most its size.
        share = np.clip(result[name].value, 0, 1)
        margins[name] = 2 * size * np.sqrt(share * (1 - share)) + size**2
    if "target" in result:  # the squared error is about the share of the yeses that are mistaken
        margins["target"] = np.broadcast_to(size**2 / reach, result.p_value.shape)
    widened = {name: _widened(result[name], margins[name], ceilings[name]) for name in margins}
    first = next(name for name in result if name in margins)
    # An effect that the error alone could give is no finding.
    with np.errstate(divide="ignore", invalid="ignore"):
        chance = normal_cdf(-reach * result[first].value / margins[first])
    p_value = np.fmax(result.p_value, chance)
    result = replace(result, indices=result.indices | widened, p_value=p_value)
    return with_floor(result, float(np.max(margins[first])))


def _widened(found: Estimate, margin: Floats, ceiling: float) -> Estimate:
    value = found.value
    with np.errstate(invalid="ignore"):  # an infinite index keeps its interval
        low = np.fmin(found.low, value - np.hypot(value - found.low, margin))
        high = np.fmax(found.high, value + np.hypot(found.high - value, margin))
    return Estimate(
        value,
        np.maximum(low, np.minimum(found.low, 0)),
        np.minimum(high, np.maximum(found.high, ceiling)),
    )


def _shifts(
    sample: Runs,
    options: Options,
    group: tuple[int, ...],
    errors: Sequence["OutputError"],
    reach: float,
) -> Floats:
    """How far each divergence of one group moves, as (divergences, outputs)."""
    inputs = tuple(sample.inputs[i] for i in (*group, *options.given))
    members = inputs[: len(group)]
    alone = replace(
        options,
        groups={"group": tuple(range(len(group)))},
        given=tuple(range(len(group), len(inputs))),
        method=DEFAULT_METHOD,
        method_options={},
        inputs=None,
        other_indices=(),
    )
    rng = np.random.default_rng(0)
    versions = [
        _versions(output, members, error, reach, rng)
        for output, error in zip(sample.outputs, errors, strict=True)
    ]

    def indices(outputs: Sequence[Column]) -> Floats:
        runs = Runs(inputs, tuple(outputs), False)
        diagnosis = Diagnosis(runs, len(runs), thread_count(alone.threads), stated="random")
        return estimate(alone, diagnosis).value[:, 0]

    by_version = list(zip(*versions, strict=True))
    if options.joint_output:
        plain, *moved = map(indices, by_version)
    else:  # in one pass, whose pairs the threads share
        plain, *moved = np.hsplit(indices(list(chain(*by_version))), len(by_version))
    with np.errstate(invalid="ignore"):
        shifts = np.nan_to_num(np.abs(np.array(moved) - plain), posinf=np.inf)
    return np.asarray(shifts.max(axis=0))


def _versions(
    output: Column,
    inputs: Sequence[Column],
    error: "OutputError",
    reach: float,
    rng: "np.random.Generator",
) -> list[Column]:
    """The output as it is, with its error as noise, and with that along the effect of `inputs`."""
    if output.levels is not None or error.size < _NEGLIGIBLE:
        return [output] * 3
    is_logged = error.of_logarithm is not None
    y = _standardised(np.log(np.abs(output.values)) if is_logged else output.values)
    share = error.of_logarithm or error.size  # of the model's spread, which holds the error too
    size = reach * share / np.sqrt(max(1 - share**2, _LEAST_EXPLAINED))
    noise = rng.standard_normal(len(y))
    # A constant surrogate shows no effect, so any function of the inputs has to stand for one.
    effect = _standardised(np.sum([_effect(x, y if y.any() else noise) for x in inputs], axis=0))
    return [Column(output.name, y + size * change) for change in (0 * y, noise, effect)]


def _effect(column: Column, y: Floats) -> Floats:
    edges = np.quantile(column.values, np.arange(1, _BINS) / _BINS)
    # A value that is itself an edge, as tied values are, gets a bin of its own.
    bins = np.searchsorted(edges, column.values) + np.searchsorted(edges, column.values, "right")
    return np.asarray((np.bincount(bins, y) / np.maximum(np.bincount(bins), 1))[bins])


def _standardised(y: Floats) -> Floats:
    return np.asarray((y - y.mean()) / y.std()) if np.ptp(y) else np.zeros(len(y))
