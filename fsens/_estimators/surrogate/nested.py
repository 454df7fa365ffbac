"""The f-indices of single outputs, with their errors, from the histograms of the quadrature."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cache

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._divergence import Divergence
from fsens._estimators.surrogate.features import InputScales
from fsens._estimators.surrogate.fits import Metamodel
from fsens._estimators.surrogate.laws import ALL, BEST, DRAWS, JointLaw
from fsens._estimators.surrogate.quadrature import (
    Histograms,
    NestedSampler,
    Resolution,
    place_nodes,
)
from fsens._estimators.surrogate.tables import Integrator

# The first rule errs in delta by about 0.003. The second need only show how the draws differ.
_FINE = Resolution(nodes=24, points=2048, halves=2, cells=512, draws=BEST)
_DRAWN = Resolution(nodes=8, points=256, halves=1, cells=32, draws=ALL)
_FEWEST_CELLS = 8
# With more runs the fit is dear enough that finer rules go unnoticed. With more outputs the rule
# is nearly all of the cost, and a lighter one errs by about 0.005.
_FEW_RUNS, _FEW_OUTPUTS = 300, 256
_FINER, _FINER_DRAWN = replace(_FINE, nodes=96, points=4096), replace(_DRAWN, points=1024)
_LIGHT = replace(_FINE, nodes=24, points=512, cells=128)
_LIGHT_DRAWN = replace(_DRAWN, nodes=4, points=128, cells=16)
_GIVEN_NODES = 12
# The finer rule is called for by this error in delta, as from a fast wave, or by more cells than
# a smooth density with that delta asks for.
_TOO_ROUGH, _SPIKY = 0.006, 9.0
_FAINT_NOISE = 0.003  # of the output's spread; the finest cells do not resolve it


@dataclass(frozen=True)
class Measured:
    """The indices of a surrogate. Each field has the shape (indices, groups, outputs)."""

    value: Floats
    error: Floats  # the standard error, from the surrogate, the laws and the sampling
    blur: Floats  # how much higher the index would be without the noise
    is_infinite: Array

    @classmethod
    def zeros(cls, shape: tuple[int, int, int]) -> "Measured":
        return cls(np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape, dtype=bool))


def nested_indices(
    fit: Metamodel,
    features: InputScales,
    law: JointLaw,
    groups: Sequence[Sequence[int]],
    given: Sequence[int],
    divergences: Sequence[Divergence],
) -> Measured:
    """Delta must be among the divergences."""
    rules = _FINE, _FINER, _DRAWN
    if len(fit.outputs) > _FEW_OUTPUTS:
        rules = _LIGHT, _LIGHT, _LIGHT_DRAWN
    elif law.correlation is not None:  # each node then has its own points, which is far dearer
        rules = _FINE, _FINE, _DRAWN
    elif len(features.runs) > _FEW_RUNS:
        rules = _FINER, _FINER, _FINER_DRAWN
    if not given:
        return _indices(fit, features, law, groups, divergences, rules)

    # The conditional index is the mean of the plain one over the values of the given inputs.
    scores, (weights,), is_exact = place_nodes(law.of_inputs(given), _GIVEN_NODES, BEST)
    rules = rules if is_exact else (_LIGHT, _LIGHT, _LIGHT_DRAWN)
    parts = [
        _indices(fit, features, law.given(given, node), groups, divergences, rules)
        for node in scores[0].T
    ]
    values, errors, blurs, are_infinite = (
        np.stack([getattr(part, field.name) for part in parts], axis=-1)
        for field in fields(Measured)
    )
    # Even nodes err by about a quarter of what random ones would.
    of_nodes = 0 if is_exact else values.std(axis=-1) / np.sqrt(len(weights)) / 4
    error = np.hypot(errors @ weights, of_nodes)
    return Measured(values @ weights, error, blurs @ weights, are_infinite.max(axis=-1))


def _indices(
    fit: Metamodel,
    features: InputScales,
    law: JointLaw,
    groups: Sequence[Sequence[int]],
    divergences: Sequence[Divergence],
    rules: tuple[Resolution, Resolution, Resolution],
) -> Measured:
    """With the first rule, or the second if that errs too much. The third is for the draws."""
    found = Measured.zeros((len(divergences), len(groups), len(fit.outputs)))
    quadrature = cache(lambda step: NestedSampler(fit, features, law, rules[step]))
    integrators = [Integrator(f, features.runs.threads) for f in divergences]
    is_noisy = np.array([output.spread > _FAINT_NOISE for output in fit.outputs])
    delta = [f.name for f in divergences].index("delta")
    for k, group in enumerate(groups):
        if not quadrature(0).matters(group):
            continue
        cells = np.zeros((len(divergences), len(fit.outputs)))
        for step in (0, 1):
            for each in quadrature(step).histograms(group, is_noisy):
                for i, integrator in enumerate(integrators):
                    cells[i, each.outputs] = _record(found, (i, k, each.outputs), integrator, each)
            value, error = found.value[delta, k], found.error[delta, k]
            has_spikes = cells[delta] * value * (1 - value) > _SPIKY
            if rules[0] is rules[1] or np.mean(has_spikes | (error > _TOO_ROUGH)) < 0.5:
                break
        for each in quadrature(2).histograms(group, np.zeros_like(is_noisy)):
            for i, integrator in enumerate(integrators):
                spread = _spread(integrator, each, cells[i, each.outputs])
                found.error[i, k, each.outputs] = np.hypot(found.error[i, k, each.outputs], spread)
    return found


def _record(
    found: Measured, at: tuple[int, int, slice], integrator: Integrator, histograms: Histograms
) -> Floats:
    """Writes the best guess for the outputs of the histograms, and returns their best cells."""
    counts, weights = [own[:, 0] for own in histograms.counts], histograms.weights
    best, *without_noise = (integrator.integrals(own, weights) for own in counts)
    found.value[at] = best.value
    found.error[at] = np.hypot(best.error, 0 if histograms.is_exact else best.bumps)
    found.blur[at] = np.maximum(without_noise[0].value - best.value, 0) if without_noise else 0
    found.is_infinite[at] = integrator.looks_infinite(counts[0], weights, best)
    return best.cells


def _spread(integrator: Integrator, histograms: Histograms, cells: Floats) -> Floats:
    """For each output, how far the draws lie from the best guess, in cells like its own."""
    (counts,) = histograms.counts
    sizes = np.repeat(np.clip(cells, _FEWEST_CELLS, counts.shape[-1]), DRAWS)
    values = integrator.plain(counts.reshape(-1, *counts.shape[2:]), histograms.weights, sizes)
    values = values.reshape(-1, DRAWS)
    return np.asarray(np.sqrt(np.mean((values[:, 1:] - values[:, :1]) ** 2, axis=1)))
