"""The indices that are no f-divergence, each as (3, groups, outputs): a value and its interval."""

from collections.abc import Sequence

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.predictor import BEST
from fsens._data.events import yes_or_no
from fsens._divergence import VARIANCE_INDICES
from fsens._estimators.protocol import Options
from fsens._estimators.surrogate.answers import critical_value
from fsens._estimators.surrogate.metamodel import Metamodel
from fsens._estimators.surrogate.pick_freeze import variance_shares
from fsens._estimators.surrogate.training import Training
from fsens._estimators.target import target_from_delta
from fsens._inputs.fitted.joint_law import even_scores

_POINTS = 2**15  # for the chance of an event; one in a hundred is then known to 3%
_HIDDEN_FREEDOM = 8  # of a first-order effect that could hide in the noise of the runs


def target_index(training: Training, fits: Sequence[Metamodel], delta: Floats) -> Floats:
    """With the chance of a yes that the surrogate gives, where there is one."""
    events = [yes_or_no(output) for output in training.runs.outputs]
    chances = np.mean(events, axis=1)
    for fit in fits:
        inputs = sorted(fit.inputs)
        even, law = even_scores(len(inputs) + 1, _POINTS), training.sampling.law.of_inputs(inputs)
        points = training.features.of(inputs, law.values(law.scores(even[1:], BEST), BEST))
        means, scale = fit.predict(points, BEST, _POINTS)
        for output, mean in zip(fit.outputs, means, strict=True):
            latent = mean + scale * output.noise(even[0], BEST)
            greater = np.mean(latent >= output.latent.min() / 2 + output.latent.max() / 2)
            is_yes = events[output.column][training.runs.outputs[output.column].values.argmax()]
            chances[output.column] = greater if is_yes else 1 - greater
    return target_from_delta(delta, chances)


def share_indices(
    training: Training, fits: Sequence[Metamodel], options: Options
) -> dict[str, Floats]:
    """The variance indices that were asked for. Without a surrogate, a share may be anything."""
    names = [name for name in options.other_indices if name in VARIANCE_INDICES]
    groups, runs = list(options.groups.values()), len(training.rows)
    ends = np.zeros((len(names), 3, len(groups), len(training.runs.outputs)))
    ends[:, 2, :, training.varied_outputs] = 1
    for fit in fits if names else ():
        value, error = variance_shares(fit, training.features, training.sampling.law, names, groups)
        value = np.clip(value, 0, 1)
        left = np.array([output.unexplained_variance + fit.unseen for output in fit.outputs])
        # A share is a squared correlation, which an unseen one between inputs moves. What is left
        # unexplained is part of the whole, and is known to about a half.
        columns = [output.column for output in fit.outputs]
        shift = training.hidden_correlation(groups)[:, columns]
        hidden = shift * (2 * np.sqrt(value * (1 - value)) + shift)
        variance = error**2 + hidden**2 + 4 * value * left / runs + (value * left / 2) ** 2
        margin = critical_value(options.confidence) * np.sqrt(variance)
        # It may be noise, or an interaction of any input. Little of it can be a first-order effect.
        belongs = [min(_HIDDEN_FREEDOM / runs, 1) if n == "sobol_first" else 1 for n in names]
        high = value + margin + left * np.reshape(belongs, (-1, 1, 1))
        own = np.stack([value, value - margin, high], axis=1)
        ends[..., columns] = own.clip(0, 1)
    return dict(zip(names, ends, strict=True))
