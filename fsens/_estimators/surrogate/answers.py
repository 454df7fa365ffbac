"""The f-indices: those of the surrogates, corrected by the runs or replaced by theirs."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.special import stdtr, stdtrit

from fsens._base.arrays import Array, Floats
from fsens._base.notes import Note
from fsens._base.predictor import DRAWS
from fsens._estimators.copula.notes import about_constant_inputs
from fsens._estimators.protocol import Options
from fsens._estimators.surrogate.comparison import Baseline, measure_gap
from fsens._estimators.surrogate.correction import Quality, corrected, index_shift
from fsens._estimators.surrogate.metamodel import Metamodel
from fsens._estimators.surrogate.nested import Measured, nested_indices
from fsens._estimators.surrogate.sampled import sampled_indices
from fsens._estimators.surrogate.training import Training
from fsens._estimators.surrogate.weak_links import WeakLinks
from fsens._inputs.fitted.marginals import Discrete

# With these unexplained shares of the variance, the runs' own answer starts and ends taking over.
_POOR, _USELESS = 0.5, 0.8
# The default method's test gets this share of the level at least and at most, and otherwise this
# multiple of the unexplained variance, which is all that it could find beside the surrogate's.
_LEAST_LEVEL, _MOST_LEVEL, _LEVEL_PER_UNEXPLAINED = 0.05, 0.6, 3.0


@dataclass(frozen=True)
class Answers:
    """The last two axes of each array are (groups, outputs)."""

    ends: Floats  # (3, indices, ...): the value, and the ends of its interval
    is_infinite: Array  # (indices, ...)
    p_value: Floats
    leans: Array  # on the runs, since the surrogate does little or no better
    notes: list[Note]  # those of the default method that bear on this answer
    used: Sequence[Metamodel] = ()


def critical_value(confidence: float) -> float:
    return float(stdtrit(DRAWS - 1, (1 + confidence) / 2))


def divergence_answers(training: Training, fits: Sequence[Metamodel], options: Options) -> Answers:
    """Delta must be among the divergences. An output with no useful fit gets the runs' answer."""
    used = _useful(training, fits, options.joint_output)
    outputs = [] if options.joint_output else [output for fit in used for output in fit.outputs]
    baseline = Baseline.of(
        training.diagnosis, options, [o.column for o in outputs if o.is_near_exact]
    )
    ends, p_value = baseline.ends.copy(), baseline.p_value.copy()
    is_infinite, leans = np.zeros(ends.shape[1:], dtype=bool), ends[2, 0] > 0
    if not used:
        return Answers(ends, is_infinite, p_value, leans, baseline.notes)

    columns = [output.column for output in outputs] or [0]
    found = _of_surrogates(training, used, options, baseline.for_outputs(columns))
    ends[..., columns], is_infinite[..., columns] = found.ends, found.is_infinite
    p_value[:, columns], leans[:, columns] = found.p_value, found.leans
    about_runs = _about_runs(training, options) if training.runs_follow_law else []
    notes = about_runs if len(columns) == p_value.shape[1] else [*about_runs, *baseline.notes]
    return Answers(ends, is_infinite, p_value, leans, [*notes, *found.notes], used)


def _about_runs(training: Training, options: Options) -> list[Note]:
    """What the default method says of the runs themselves, which holds for any method."""
    varies = [column.values.min() < column.values.max() for column in training.runs.inputs]
    constant = [name for name, group in options.groups.items() if not any(varies[i] for i in group)]
    return [*training.diagnosis.notes, *about_constant_inputs(constant)]


def _useful(training: Training, fits: Sequence[Metamodel], is_joint: bool) -> list[Metamodel]:
    """A vector needs a surrogate for each of its entries that varies."""
    used = [
        fit
        for fit in fits
        if not training.runs_follow_law or min(o.unexplained for o in fit.outputs) < _USELESS
    ]
    lacks_some = sum(len(fit.outputs) for fit in used) < len(training.varied_outputs)
    return [] if is_joint and lacks_some else used


def _of_surrogates(
    training: Training, fits: Sequence[Metamodel], options: Options, baseline: Baseline
) -> Answers:
    """For the outputs of `fits` in their order, or all as one. `baseline` is for the same."""
    measured, notes = _measured(training, fits, options)
    quality, divergences = Quality.of(fits, options.joint_output), options.divergences
    outputs = [output for fit in fits for output in fit.outputs]
    gap = measure_gap(training, outputs, options, baseline)
    found = corrected(
        divergences, measured, quality, gap, baseline if training.runs_follow_law else None
    )

    tops = np.array([f.range[1] for f in divergences])[:, None, None]
    value = np.clip(found.value, 0, tops)
    columns = [output.column for output in outputs]
    delta = options.index_names.index("delta")
    links = WeakLinks.of(training, list(options.groups.values()))
    unsigned, reach = links.error[:, columns], links.reach(np.tanh(np.pi * value[delta]), columns)
    if options.joint_output:
        unsigned, reach = unsigned.max(axis=1, keepdims=True), reach.max(axis=2, keepdims=True)
    error = np.hypot(found.error, index_shift(divergences, value, unsigned))
    z, upward = critical_value(options.confidence), np.hypot(error, found.overlooked)
    down, up = (index_shift(divergences, value, side) for side in reach)
    ends = np.clip([value, value - z * error - down, value + z * upward + up], 0, tops)
    # Noise alone gives a surrogate an index as large as its error, so that counts twice.
    size = measured.value[delta] / (np.hypot(measured.error, found.error)[delta] + 1e-300)
    p_value, leans = 2 * stdtr(2 * DRAWS, -size), found.leans
    if training.runs_follow_law:
        lean = np.clip((quality.unexplained - _POOR) / (_USELESS - _POOR), 0, 1)
        ends = np.where(lean > 0, ends + lean * np.nan_to_num(baseline.ends - ends), ends)
        level = np.clip(_LEVEL_PER_UNEXPLAINED * quality.unexplained, _LEAST_LEVEL, _MOST_LEVEL)
        level += lean * (1 - level)
        p_value = np.minimum(baseline.p_value / level, (p_value + 1e-300) / (1 - level + 1e-300))
        leans = leans | (lean > 0)
    return Answers(ends, measured.is_infinite, np.minimum(p_value, 1), leans, notes)


def _measured(
    training: Training, fits: Sequence[Metamodel], options: Options
) -> tuple[Measured, list[Note]]:
    law, given = training.sampling.law, options.given
    # A discrete value fixes only a range of its score, and what that leaves is no Gaussian copula.
    others = [i for i in range(len(law.marginals)) if i not in given]
    discrete = [i for i in given if isinstance(law.marginals[i], Discrete)]
    if options.joint_output or law.are_linked(discrete, others):
        return sampled_indices(training, fits, options)
    parts = [nested_indices(fit, training, options) for fit in training.shown(fits, "output")]
    joined = (np.dstack([getattr(part, f.name) for part in parts]) for f in fields(Measured))
    return Measured(*joined), []
