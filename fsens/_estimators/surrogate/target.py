"""The target index, as (3, groups, outputs): a value and its interval."""

from collections.abc import Sequence

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.predictor import BEST
from fsens._data.events import yes_or_no
from fsens._estimators.surrogate.metamodel import Metamodel
from fsens._estimators.surrogate.training import Training
from fsens._estimators.target import target_from_delta
from fsens._inputs.fitted.joint_law import even_scores

_POINTS = 2**15  # for the chance of an event; one in a hundred is then known to 3%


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
