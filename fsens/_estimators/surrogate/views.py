"""What a report may see of the very surrogate that is behind a result."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fsens._base.arrays import Floats
from fsens._data.columns import Column
from fsens._data.runs import Runs
from fsens._estimators.protocol import View
from fsens._estimators.surrogate.failure.region import Region
from fsens._estimators.surrogate.failure.surface import Surface
from fsens._estimators.surrogate.metamodel import Metamodel
from fsens._estimators.surrogate.sampled import surrogate_sample
from fsens._estimators.surrogate.training import Training

_POINTS = 2**14
_POOR = 0.5  # with this share unexplained, the runs' own answer starts taking over


def views_of(training: Training, fits: Sequence[Metamodel]) -> Iterator[tuple[str, View]]:
    for fit in fits:
        for k, output in enumerate(fit.outputs):
            column = training.runs.outputs[output.column]
            own = replace(fit, loadings=fit.loadings[[k]], outputs=[output])
            decides = output.unexplained < _POOR or not training.runs_follow_law
            sample = partial(_sample, training, own) if decides and training.has_law else None
            predicted = output.warp.inverse(output.atoms.rounded(output.left_out))
            count = len(predicted) / (output.unexplained + fit.unseen + 1e-9)
            yield column.name, View(column.values[training.rows], predicted, sample, count)


def _sample(training: Training, fit: Metamodel) -> Runs:
    drawn, (output,) = surrogate_sample(training, [fit], _POINTS, 0, True).runs, fit.outputs
    numbers = [np.asarray(c.by_level(c.levels)) for c in drawn.inputs]
    column, latent = training.runs.outputs[output.column], drawn.outputs[0].values
    seen = np.interp(latent, np.sort(output.latent), np.sort(column.values[training.rows]))
    values = np.where(np.isin(latent, output.latent), seen, output.warp.inverse(latent))
    effect = replace(column, values=values if column.levels is None else np.rint(seen))
    return _as_runs(training, training.sampling.x[:, training.places], numbers, effect)


def failure_view(training: Training, surface: Surface, region: Region, x: Floats) -> View:
    """`x` holds the fitted runs as the surface's space has them."""

    def sample() -> Runs:
        rng = np.random.default_rng(0)
        usual = rng.standard_normal((len(region.u), _POINTS))
        values = surface.space.values(np.hstack([usual, region.drawn(0, _POINTS, rng)]))
        return _as_runs(training, x, list(values), Column("", np.repeat([0.0, 1.0], _POINTS)))

    count = int(np.count_nonzero(region.weights[0]))
    return View(*surface.left_out(), sample if region.is_found else None, count)


def _as_runs(training: Training, x: Floats, numbers: Sequence[Floats], effect: Column) -> Runs:
    """With the categories coded as in the runs, by way of `x`. One that no run has is missing."""
    inputs = []
    for i, (column, values) in enumerate(zip(training.runs.inputs, numbers, strict=True)):
        if column.levels is not None or training.sampling.is_category[i]:
            known, first = np.unique(x[i], return_index=True)
            place = known.searchsorted(values).clip(max=len(known) - 1)
            values = np.where(
                known[place] == values, column.values[training.rows][first][place], np.nan
            )
        inputs.append(replace(column, values=values))
    return Runs(tuple(inputs), (effect,), True)
