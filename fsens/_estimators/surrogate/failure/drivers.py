"""The target index: the most by which failure raises the chance of any set of an input's values."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from fsens._base.arrays import Array, Floats
from fsens._estimators.surrogate.failure.region import Region
from fsens._estimators.surrogate.failure.sampler import BLOCKS, sobol_scores
from fsens._estimators.surrogate.failure.space import Space
from fsens._estimators.surrogate.failure.surface import Surface
from fsens._inputs.laws import normal_cdf

_EDGES = np.linspace(-4, 4, 81)  # of an input's cells, in scores
_GROUP_POINTS, _MOST_PAIRED, _NEWTON_STEPS = 2**13, 6, 12
_OF_GROUP_POINTS = 0.003  # the error that they leave in the chance of a set
_OF_QUADRIC = 0.03  # what a group's index may lose by the shape of its set


def target_indices(surface: Surface, region: Region, groups: Sequence[Sequence[int]]) -> Floats:
    """(3, groups): the value and the ends of its interval, which may pass 0 and 1."""
    space, kept = surface.space, np.flatnonzero(region.weights[2])
    u, weights = region.u[:, kept], region.weights[:, kept]
    blocks, z, found = kept * BLOCKS // region.u.shape[1], space.scores(u), []
    for group in groups:
        if len(group) == 1:
            edges = space.edges.get(group[0], _EDGES)
            inside, chance, lost = _of_input(z[group[0]], edges, weights[0], blocks % 2)
        else:
            inside, chance, lost = *_of_group(space, group, u, weights[0]), _OF_QUADRIC
        best, least, most = weights
        gains = inside - chance
        value = best @ gains / best.sum()
        sums = np.bincount(blocks, best * (gains - value), BLOCKS) / best.sum()
        sampling = region.critical * np.sqrt(BLOCKS) * sums.std(ddof=1)
        sampling += (len(group) > 1) * _OF_GROUP_POINTS
        # At worst the doubtful points fail on one side of the set, and not on the other.
        ends = (np.where(inside, one, other) for one, other in ((least, most), (most, least)))
        low, high = (
            own @ gains / own.sum() if own.any() else way
            for way, own in zip((-1, 1), ends, strict=True)
        )
        below, above = np.hypot([value - low, high - value], sampling)
        if not space.are_linked(group, list(surface.inputs)):
            value = 0.0
        found.append([value, value - below, max(value, 0) + above + lost])
    return np.transpose(found)


def _of_input(
    z: Floats, edges: Floats, weights: Floats, half: Array
) -> tuple[Array, Floats, float]:
    """Which points lie in the set, its chance, and what its rough border may lose.

    Each half of the points gets its set from the other, so that noise adds nothing.
    """
    cells, chances = edges.searchsorted(z, "right"), np.diff(normal_cdf(edges), prepend=0, append=1)
    sums = np.bincount(2 * cells + half, weights, 2 * len(chances)).reshape(-1, 2).T
    sets = sums > chances * sums.sum(axis=1, keepdims=True)
    excess = sums.sum(axis=0) / sums.sum() - chances
    lost = np.abs(np.diff(excess)) @ np.diff(excess > 0) / 4 * (edges is _EDGES)
    inside, chance = sets[1 - half, cells], (sets @ chances)[1 - half]
    # A noisy set gains too little, and one fitted to the same points too much.
    lost += (excess.clip(0).sum() - weights @ (inside - chance) / weights.sum()) / 2
    return inside, chance, float(lost)


def _of_group(
    space: Space, group: Sequence[int], u: Floats, weights: Floats
) -> tuple[Array, Floats]:
    """The same, with a set that a quadratic logistic regression finds."""

    def terms(u: Floats) -> Floats:
        z = space.scores(u)
        for i in space.edges.keys() & set(group):  # its value does not tell where in its range
            edges = space.edges[i]
            z[i] = np.append(edges[:1] - 1 if len(edges) else 0, edges)[edges.searchsorted(z[i])]
        z = z[list(group)]
        one, other = np.triu_indices(len(z)) if len(z) <= _MOST_PAIRED else np.diag_indices(len(z))
        return np.vstack([np.ones(u.shape[1]), z, z[one] * z[other]])

    failed, usual = terms(u), terms(sobol_scores(space.d, _GROUP_POINTS, 1))
    both, is_failed = (
        np.hstack([failed, usual]),
        np.arange(len(weights) + _GROUP_POINTS) < len(weights),
    )
    shares = np.append(weights / weights.sum(), np.full(_GROUP_POINTS, 1 / _GROUP_POINTS))
    slopes, ridge = np.zeros(len(both)), np.eye(len(both)) / _GROUP_POINTS
    for _ in range(_NEWTON_STEPS):
        odds = expit(slopes @ both)
        curvature = both * (shares * odds * (1 - odds)) @ both.T + ridge
        slopes += np.linalg.solve(curvature, both @ (shares * (is_failed - odds)) - ridge @ slopes)
    return slopes @ failed > 0, np.mean(slopes @ usual > 0, keepdims=True)
