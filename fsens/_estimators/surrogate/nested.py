"""The f-indices of single outputs, with their errors, from the histograms of the quadrature."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cache

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.predictor import ALL, BEST, DRAWS, Points
from fsens._estimators.protocol import Options
from fsens._estimators.surrogate.histograms import (
    Histograms,
    NestedSampler,
    Resolution,
    place_nodes,
)
from fsens._estimators.surrogate.integrator import Integrator
from fsens._estimators.surrogate.metamodel import Metamodel
from fsens._estimators.surrogate.training import Training
from fsens._inputs.blocks import joined
from fsens._inputs.fitted.joint_law import JointLaw

_FINE = Resolution(nodes=24, points=2048, halves=2, cells=512, draws=BEST)  # delta errs by 0.003
_FINER = replace(_FINE, nodes=96, points=4096)
_FINEST = replace(_FINE, nodes=256, points=2**14, cells=1024)  # only for a tolerance
_LIGHT = replace(_FINE, points=512, cells=128)  # delta errs by 0.005
_DRAWN = Resolution(nodes=8, points=256, halves=1, cells=32, draws=ALL)
_FINER_DRAWN = replace(_DRAWN, nodes=24, points=1024, cells=128)
_LIGHT_DRAWN = replace(_DRAWN, nodes=4, points=128, cells=16)


@dataclass(frozen=True)
class _Plan:
    """A resolution for the best guess, and one that need only show how the draws differ."""

    best: Resolution
    drawn: Resolution
    if_sharp: "_Plan | None" = None


_SHARP = _Plan(_FINER, _FINER_DRAWN)
_USUAL = _Plan(_FINE, _DRAWN, _SHARP)
# With more runs the fit is dear enough that a finer rule goes unnoticed. With more outputs the rule
# is nearly all of the cost. With correlated inputs each node has its own points, which is dearer.
_FEW_RUNS, _MANY_RUNS = 300, _Plan(_FINER, replace(_DRAWN, points=1024), _SHARP)
_FEW_OUTPUTS, _MANY_TABLES = 256, _Plan(_LIGHT, _LIGHT_DRAWN)
_CORRELATED = _Plan(_FINE, _DRAWN)

_GIVEN_NODES, _FEW_VALUES = 12, 4  # of the given inputs; with few, each gets the full plan
# A table is sharp if it has this error in delta, as from a fast wave, or if it asks for more cells
# than a smooth density with its delta would.
_TOO_ROUGH, _SPIKY = 0.006, 9.0
_OF_TOLERANCE = 0.25  # a standard error that takes about half of a half-width
_FAINT_NOISE = 0.003  # of the output's spread; the finest cells do not resolve it
_FEWEST_CELLS = 8  # of a draw's table
_MOST_UNSEEN = 2.0  # times the index that a draw's table shows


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


class _Sampler(NestedSampler):
    def _conditional_points(self, group: Sequence[int], nodes: Floats, rest: list[int]) -> Points:
        """The members of a block follow it, and no regression."""
        law, size = self._whole_law.of_inputs([*group, *rest]), len(group)
        points = super()._conditional_points(group, nodes, rest)
        if members := [k for k in law.members if k >= size]:
            free = np.tile(self._even[: len(rest)], nodes.shape[2])
            held = np.repeat(nodes[0], self._even.shape[1], axis=1)
            z = joined(law.members, np.vstack([held, free]), range(size))[None, members]
            inputs = [rest[k - size] for k in members]
            points |= self._features.of(inputs, law.of_inputs(members).values(z, BEST))
        return points


def nested_indices(fit: Metamodel, training: Training, options: Options) -> Measured:
    """Delta must be among the divergences. The rule is refined for the options' tolerance."""
    law, given = training.sampling.law, options.given
    plan = _USUAL if len(training.features) <= _FEW_RUNS else _MANY_RUNS
    plan = plan if law.correlation is None else _CORRELATED
    plan = plan if len(fit.outputs) <= _FEW_OUTPUTS else _MANY_TABLES
    if not given:
        return _indices(fit, training, law, options, plan)

    # The conditional index is the mean of the plain one over the values of the given inputs.
    scores, (weights,), is_exact = place_nodes(law.of_inputs(given), _GIVEN_NODES, BEST)
    plan = plan if len(weights) <= _FEW_VALUES else _MANY_TABLES
    parts = [
        _indices(fit, training, law.given(given, node), replace(options, tolerance=None), plan)
        for node in training.shown(list(scores[0].T), "value")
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
    fit: Metamodel, training: Training, law: JointLaw, options: Options, plan: _Plan
) -> Measured:
    features, groups = training.features, list(options.groups.values())
    divergences, tolerance = options.divergences, options.tolerance
    found = Measured.zeros((len(divergences), len(groups), len(fit.outputs)))
    sampler = cache(lambda resolution: _Sampler(fit, features, law, resolution))
    integrators = [Integrator(f, features.threads) for f in divergences]
    is_noisy = np.array([o.spread > _FAINT_NOISE for o in fit.outputs])
    delta = [f.name for f in divergences].index("delta")

    def best_guess(k: int, resolution: Resolution) -> Floats:
        cells = np.zeros((len(divergences), len(fit.outputs)))
        for each in sampler(resolution).histograms(groups[k], is_noisy):
            for i, integrator in enumerate(integrators):
                cells[i, each.outputs] = _record(found, (i, k), integrator, each, is_noisy)
        return cells

    for k, group in enumerate(training.shown(groups, "input")):
        if not sampler(plan.best).matters(group):
            continue
        cells, own = best_guess(k, plan.best), plan
        value, error = found.value[delta, k], found.error[delta, k]
        is_sharp = (cells[delta] * value * (1 - value) > _SPIKY) | (error > _TOO_ROUGH)
        if plan.if_sharp and is_sharp.mean() >= 0.5:
            own = plan.if_sharp
            cells = cells if own.best is plan.best else best_guess(k, own.best)
        for finer in (_FINER, _FINEST) if tolerance and plan.if_sharp else ():
            if finer.points > own.best.points and error.max() > _OF_TOLERANCE * (tolerance or 0):
                cells = best_guess(k, finer)
        for each in sampler(own.drawn).histograms(group, np.zeros_like(is_noisy)):
            for i, integrator in enumerate(integrators):
                at = i, k, each.outputs
                spread = _spread(integrator, each, cells[i, each.outputs], found.value[at])
                found.error[at] = np.hypot(found.error[at], spread)
    return found


def _record(
    found: Measured, row: tuple[int, int], integrator: Integrator, each: Histograms, is_noisy: Array
) -> Floats:
    """Writes the best guess for the outputs of the histograms, and returns their best cells."""
    at, best = (*row, each.outputs), integrator.integrals(each.counts[:, 0], each.weights)
    found.value[at] = best.value
    found.error[at] = np.hypot(best.error, 0 if each.is_exact else best.bumps)
    found.is_infinite[at] = integrator.looks_infinite(each.counts[:, 0], each.weights, best)
    if len(each.without_noise):
        at = (*row, each.outputs[is_noisy[each.outputs]])
        sharper = integrator.integrals(each.without_noise[:, 0], each.weights).value
        found.blur[at] = np.maximum(sharper - found.value[at], 0)
    return best.cells


def _spread(integrator: Integrator, histograms: Histograms, cells: Floats, best: Floats) -> Floats:
    """For each output, how far the draws lie from the best guess, in cells like its own."""
    counts = histograms.counts
    sizes = np.repeat(np.clip(cells, _FEWEST_CELLS, counts.shape[-1]), DRAWS)
    values = integrator.plain(counts.reshape(-1, *counts.shape[2:]), histograms.weights, sizes)
    values = values.reshape(-1, DRAWS)
    # A coarse rule that shows only a part of the index shows only that part of its changes.
    scale = np.clip(best / np.maximum(values[:, 0], 1e-9), 1, _MOST_UNSEEN)
    return np.asarray(scale * np.sqrt(np.mean((values[:, 1:] - values[:, :1]) ** 2, axis=1)))
