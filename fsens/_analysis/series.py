"""A share of the variance of all outputs together: theirs, weighted by their variances."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fsens._data.runs import Runs, random_rows
from fsens._data.weights import resampled
from fsens._design.diagnosis import Diagnosis
from fsens._divergence import VARIANCE_INDICES
from fsens._estimators.protocol import Estimates, Estimator, Options, estimated, together
from fsens._estimators.variance import mean_and_margin, scaled_deviations


def variance_parts(options: Options, runs: Runs, found: Estimates) -> tuple[float, ...]:
    """Each output's part of their variances' sum, if the summary of their shares may need it."""
    is_needed = len(runs.outputs) > 1 and not (options.joint_output or options.limit)
    if not is_needed or set(VARIANCE_INDICES).isdisjoint(options.other_indices):
        return ()
    variances = found.variance
    if variances is None:
        runs = runs.take(random_rows(len(runs), 2**14)).valid("drop")
        if not len(runs) or (runs.weights is not None and not runs.weights.any()):
            return ()
        squares = scaled_deviations(resampled(runs).outputs) ** 2
        variances = squares.mean(axis=1)
    return tuple((variances / (variances.sum() or 1)).tolist())


def pooled(
    plain: Callable[[Options, Diagnosis], Estimator], options: Options, diagnosis: Diagnosis
) -> Estimates:
    """What `plain` estimates, for shares with `joint_output`."""
    runs = diagnosis.runs
    names = tuple(name for name in options.other_indices if name in VARIANCE_INDICES)
    shares = replace(options, divergences=(), other_indices=names, joint_output=False)
    rest = replace(options, other_indices=tuple(n for n in options.other_indices if n not in names))
    parts = [(rest, estimated(plain(rest, diagnosis), runs))] if rest.index_names else []
    parts.append((shares, _mean(estimated(plain(shares, diagnosis), runs), options, diagnosis)))
    return together(options, parts)


def _mean(each: Estimates, options: Options, diagnosis: Diagnosis) -> Estimates:
    runs = diagnosis.runs
    squares = scaled_deviations(runs.outputs) ** 2
    variances = squares.mean(axis=1) if each.variance is None else each.variance
    weights = variances / (variances.sum() or 1)
    value, low, high = (part @ weights for part in (each.value, each.low, each.high))
    # The weights err too, which matters as far as the outputs' shares differ.
    clusters, margin = diagnosis.clusters([], []), np.zeros(value.shape)
    for place in np.ndindex(value.shape):
        terms = (each.value[place] - value[place]) @ squares / (squares.mean(axis=1).sum() or 1)
        margin[place] = mean_and_margin(terms, clusters, options.confidence)[1]
    low = np.maximum(value - np.hypot(value - low, margin), 0)
    high = np.minimum(value + np.hypot(high - value, margin), 1)
    assert each.p_value is not None
    p_value = np.minimum(each.p_value.min(axis=1, keepdims=True) * len(weights), 1)
    # What is said of an output that hardly varies does not concern the whole.
    weight_of = dict(zip((output.name for output in runs.outputs), weights, strict=True))
    notes = [
        note
        for note in each.notes
        if not (note.outputs and weights.any())
        or sum(weight_of.get(name, 1) for name in note.outputs) > 0.05
    ]
    return Estimates(value[..., None], low[..., None], high[..., None], p_value, notes)
