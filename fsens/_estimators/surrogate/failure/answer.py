"""The probability of failure, what drives it and where, from runs and the laws of their inputs."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from fsens._base.arrays import Floats
from fsens._base.holm import holm_adjusted
from fsens._base.notes import Note
from fsens._base.runtime import thread_count
from fsens._data.limit import FailurePoint, Limit, share_interval
from fsens._design.diagnosis import Diagnosis
from fsens._estimators.protocol import Estimates, Options
from fsens._estimators.surrogate.failure import notes
from fsens._estimators.surrogate.failure.drivers import target_indices
from fsens._estimators.surrogate.failure.modes import failure_modes, unsearched_share
from fsens._estimators.surrogate.failure.region import Region
from fsens._estimators.surrogate.failure.space import Space, space_of_runs
from fsens._estimators.surrogate.failure.surface import Surface, can_fit
from fsens._estimators.surrogate.training import Training
from fsens._estimators.surrogate.unseen_levels import UnseenLevels
from fsens._estimators.surrogate.views import failure_view
from fsens._inputs.laws import normal_cdf

_MANY_FAILURES = 10  # they say more of the noise's tail than a normal law does
_NARROW = 1.1  # an interval whose ends are within this ratio needs no search for kinks
_UNSEEN = 2  # times the probability that may lie where no run has searched; set on three planes
_SKIPPED_BY_CHOICE = 0.5  # of the cases: chosen runs leave out what seems safe, but not more
_CERTAIN = 1e-12  # nearer to 1, a probability differs from it only by rounding
_COUNT_LEVEL = 0.1  # of the interval's own chance to miss, that the count of failures may take


@dataclass
class _Answer:
    probability: Floats  # value, low and high
    target: Floats  # the same, for each group
    points: tuple[FailurePoint, ...] = ()
    notes: list[Note] = field(default_factory=list)


def failure_estimates(diagnosis: Diagnosis, options: Options, limit: Limit) -> Estimates:
    training = Training(diagnosis, replace(options, most_fitted=diagnosis.n))  # a surface picks
    if not (training.sampling.is_stated or training.is_sample):
        raise ValueError(
            "these runs are no sample of the inputs' distributions, so they give no probability "
            "by themselves; pass the distributions as inputs="
        )
    space, x = space_of_runs(training.sampling, training.runs.inputs, options.inputs)
    found = [
        _answer(training, options, limit, space, x, m) for m in range(len(training.runs.outputs))
    ]
    unseen, about_unseen = _unseen(training, options)
    for own in found if unseen else ():
        # All cases that no run is like may fail, or none. That moves this share of the failures.
        moved = unseen / (unseen + own.probability[0])
        own.probability = np.clip(own.probability + np.array([0, 0, unseen]), 0, 1)
        own.probability[1] *= 1 - unseen
        own.target = own.target + moved * np.array([[0], [-1], [1]])
    value, low, high = np.dstack([own.target for own in found])
    errors = np.maximum(value - low, 1e-9) / ndtri((1 + options.confidence) / 2)
    p_value = np.minimum(2 * normal_cdf(-value / errors), 1)
    low = np.where(holm_adjusted(p_value) <= 1 - options.confidence, low, 0)
    value, low, high = np.clip([value, low, high], 0, 1)[:, None]
    return Estimates(
        value,
        low,
        high,
        p_value=p_value,
        notes=[*notes.merged([note for own in found for note in own.notes]), *about_unseen],
        probability=np.transpose([own.probability for own in found]),
        failure_points=tuple(own.points for own in found),
    )


def _unseen(training: Training, options: Options) -> tuple[float, list[Note]]:
    """The chance of a category, or of a range of an input, that the runs leave out."""
    levels, runs = UnseenLevels.of(training, options), training.runs
    if not training.sampling.is_stated or (far := training.extrapolation) is None:
        return levels.chance, levels.notes
    design = training.diagnosis.kind
    outside = 1.0 if design == "one_at_a_time" else far.notably_outside  # sweeps are mere lines
    if outside <= _SKIPPED_BY_CHOICE * (design == "adaptive"):
        return levels.chance, levels.notes
    note = far.doubt(runs.names, [output.name for output in runs.outputs])
    return max(levels.chance, outside), [*levels.notes, note]  # they may overlap


def _answer(
    training: Training, options: Options, limit: Limit, space: Space, x: Floats, m: int
) -> _Answer:
    output, groups = training.runs.outputs[m], list(options.groups.values())
    x, y = x[:, training.places], output.values[training.rows].astype(float)
    share, is_stated = float(limit.fails(output.values).mean()), training.sampling.is_stated
    is_counted = training.runs_follow_law or not is_stated
    n, miss = training.diagnosis.effective_n, 1 - options.confidence
    counted = share_interval(share, n, miss) if is_counted else np.array([share, 0, 1])
    answer = _Answer(counted, np.outer([0, 0, 1], np.ones(len(groups))))
    if share in (0, 1):
        answer.notes.append(notes.not_crossed(output.name, share, can_fit(x, y)))
    if not can_fit(x, y):
        answer.notes += [notes.no_fit(output.name)] * (0 < share < 1)
        return answer

    surface = Surface(space, x, y, limit, thread_count(options.threads))
    region = Region.of(surface, options.confidence, options.tolerance)
    if region.probability[2] > _NARROW * region.probability[1] and surface.split():
        region = Region.of(surface, options.confidence, options.tolerance)
    if options.views is not None:
        options.views[output.name] = failure_view(training, surface, region, x)
    chance = region.probability
    answer.notes.append(notes.about_fit(output.name))
    if region.is_found:
        answer.target = target_indices(surface, region, groups)
        u, shares = failure_modes(surface, region)
        distances = np.linalg.norm(u[:-1], axis=0).tolist()
        answer.points = tuple(
            FailurePoint(dict(zip(training.runs.names, values, strict=True)), distance, own)
            for values, distance, own in zip(
                space.labelled(u), distances, shares.tolist(), strict=True
            )
        )
        unsearched = unsearched_share(surface, u, x)
        chance[2] = min(chance[2] + _UNSEEN * unsearched * chance[0], 1)
        answer.notes += notes.doubts(output.name, region, share * len(output.values), unsearched)
    else:  # the surrogate can only say that it has found no failure
        chance[2] = max(chance[2], share_interval(share, n, miss)[2])
        answer.notes += [notes.unseen(output.name)] * (share > 0)
    if chance[1] > 1 - _CERTAIN:  # nor has it found a safe point
        chance[1] = share_interval(share, n, miss)[1]
    if not is_stated:
        # Few runs show little of the laws' tails, so the surrogate can narrow nothing.
        chance[1:] = min(chance[1], counted[1]), max(chance[2], counted[2])
        answer.target += np.outer([0, -1, 1], np.ones(len(groups))) / np.sqrt(
            1 + min(share, 1 - share) * n
        )
        answer.notes.append(notes.LAWS_FITTED)
    elif is_counted:
        _, low, high = share_interval(share, n, _COUNT_LEVEL * miss)
        if not low <= chance[0] <= high:
            chance, answer.target[1], answer.target[2] = counted, -1, 1
            answer.notes.append(notes.contradicted(output.name))
        elif region.is_by_noise and min(share, 1 - share) * n >= _MANY_FAILURES:
            chance[1:] = min(chance[1], counted[1]), max(chance[2], counted[2])
        chance = chance.clip(low, high)
    answer.probability = chance
    answer.target = np.minimum(answer.target, 1 - chance[[0, 2, 1], None])  # the chance to be safe
    return answer
