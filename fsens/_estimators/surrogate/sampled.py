"""Where nested quadrature cannot serve, the default method analyses a sample of the surrogate."""

from collections.abc import Sequence

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.notes import Note
from fsens._data.columns import Column
from fsens._data.runs import Runs
from fsens._design.diagnosis import Diagnosis
from fsens._estimators.protocol import Options
from fsens._estimators.surrogate.comparison import Baseline
from fsens._estimators.surrogate.metamodel import Metamodel
from fsens._estimators.surrogate.nested import Measured
from fsens._estimators.surrogate.training import Training
from fsens._inputs.laws import normal_quantile

_POINTS = 2**15  # the default method's own error in delta is then about 0.005
_POINTS_OF_DRAWS, _DRAWS = 2**11, 7
_SCATTER = 0.3  # in scores, about a run's errors: without it the few runs would show as lumps


def sampled_indices(
    training: Training, fits: Sequence[Metamodel], options: Options
) -> tuple[Measured, list[Note]]:
    """For the outputs of `fits` in their order, or for all as one. Also the method's notes."""

    def analysed(draw: int, is_noisy: bool = True) -> Floats:
        return Baseline.of(
            surrogate_sample(training, fits, _POINTS_OF_DRAWS, draw, is_noisy), options
        ).value

    sample = surrogate_sample(training, fits, _POINTS, 0, is_noisy=True)
    best = Baseline.of(sample, options)
    first, *others = map(analysed, range(_DRAWS))
    error = np.sqrt(np.mean((np.array(others) - first) ** 2, axis=0) + best.error**2)
    blur = np.maximum(analysed(0, is_noisy=False) - first, 0)
    about_sample = {note.code for note in sample.notes}
    notes = [note for note in best.notes if note.code not in about_sample]
    return Measured(best.value, error, blur, np.zeros(blur.shape, dtype=bool)), notes


def surrogate_sample(
    training: Training, fits: Sequence[Metamodel], count: int, number: int, is_noisy: bool
) -> Diagnosis:
    """From the draw with that number. All draws share their random numbers."""
    features, law, names = training.features, training.sampling.law, training.runs.names
    rng, draw = np.random.default_rng(0), slice(number, number + 1)
    values = law.values(law.scores(rng.standard_normal((len(names), count)), draw), draw)
    inputs = [
        Column(names[i], own[0]).as_categories() if is_category else Column(names[i], own[0])
        for i, (own, is_category) in enumerate(zip(values, features.is_category, strict=True))
    ]
    points, outputs = features.of(range(len(names)), values), []
    # The errors of one run go together, so that they keep their dependence across the outputs.
    partners = rng.integers(len(features), size=count)
    for fit in fits:
        means, scale = fit.predict(points, draw, count)
        for output, mean in zip(fit.outputs, means, strict=True):
            noise = output.noise(_scores_like(output.errors, partners, rng), draw)
            latent = output.atoms.rounded(mean + is_noisy * scale * noise)
            outputs.append(Column(training.runs.outputs[output.column].name, latent[0]))
    runs = Runs(tuple(inputs), tuple(outputs), flat_output=False)
    return Diagnosis(runs, count, features.threads, stated="random")


def _scores_like(errors: Floats, partners: Array, rng: np.random.Generator) -> Floats:
    """Normal scores, each near that of its partner's error."""
    ranks = errors.argsort().argsort()[partners] + rng.random(len(partners))
    near = normal_quantile(ranks.clip(1e-9) / len(errors))
    scatter = _SCATTER * rng.standard_normal(len(partners))
    return np.asarray(np.sqrt(1 - _SCATTER**2) * near + scatter)
