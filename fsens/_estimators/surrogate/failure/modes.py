"""The likeliest point of each way to fail: a local minimum of the distance from the origin."""

import numpy as np

from fsens._base.arrays import Floats
from fsens._estimators.surrogate.failure.region import Region
from fsens._estimators.surrogate.failure.sampler import far_apart
from fsens._estimators.surrogate.failure.surface import Surface

_STEPS, _NUDGE = 12, 0.02
_DAMPINGS, _SHRINKINGS = np.array([0, 1, 0.5, 0.2, 0.05]), (1, 0.3, 0.03)
_PENALTY = 5.0  # times the distance by which a point falls short of failing
_FURTHER = 1.03  # two planes then count as one if they meet at under 28 degrees
_APART = 0.5  # in scores; nearer points are one in any case
_UNSEARCHED = 0.4  # with less, the tuning problems missed no way to fail
_ALIKE = 0.3  # cosine of the angle between two ways to fail that may be parts of one
_LEAST_SHARE = 0.01  # of the probability, for a way to fail to be listed
_DRAWN = 1000


def failure_modes(surface: Surface, region: Region) -> tuple[Floats, Floats]:
    """The (inputs + 1, modes) scores of the points, and their falling shares of the probability."""
    rng, weights = np.random.default_rng(0), region.weights[0]
    drawn = region.drawn(0, _DRAWN, rng)
    kept: list[Floats] = []
    for point in sorted(_descended(surface, far_apart(drawn, rng)).T, key=np.linalg.norm):
        # Two ways to fail are parted by safe points, even a little further out than between them.
        between = (_FURTHER * (point + own)[:, None] / 2 for own in kept)
        is_parted = all(surface.margin(u)[0] < 0 for u in between)
        if is_parted and all(np.linalg.norm(point - own) > _APART for own in kept):
            kept.append(point)
    points = np.array(kept)
    while True:
        nearest = (points @ region.u - (points**2).sum(axis=1, keepdims=True) / 2).argmax(axis=0)
        shares = np.bincount(nearest, weights, len(points)) / weights.sum()
        if shares.min() >= _LEAST_SHARE:
            return points[np.argsort(-shares)].T, -np.sort(-shares)
        points = np.delete(points, shares.argmin(), axis=0)


def unsearched_share(surface: Surface, points: Floats, x: Floats) -> float:
    """Of the planes as near as the nearest way to fail, those that none of the runs x has passed.

    Among many inputs that is nearly all, so it counts only for a model that has shown several.
    """
    u, distance = surface.space.continuous_scores(x), np.linalg.norm(points, axis=0).min()
    own = np.delete(points[:-1], list(surface.space.edges), axis=0)
    if (own.T @ own).min() >= _ALIKE * distance**2 or not len(u):
        return 0.0
    normals = np.random.default_rng(0).standard_normal((_DRAWN, len(u)))
    share = np.mean((normals @ u).max(axis=1) < distance * np.linalg.norm(normals, axis=1))
    return float(share) if share > _UNSEARCHED else 0.0


def _descended(surface: Surface, u: Floats) -> Floats:
    """Rackwitz and Fiessler's steps, damped. A discrete input only tries to move towards 0."""
    (d, count), discrete = u.shape, list(surface.space.edges)

    def at(points: Floats) -> Floats:
        return surface.margin(points.reshape(d, -1)).reshape(-1, count)

    is_free = ~np.isin(np.arange(d), discrete)[:, None]
    nudges = _NUDGE * np.c_[np.zeros(d), np.eye(d)][..., None]

    def tangent(u: Floats) -> tuple[Floats, Floats, Floats]:
        """The unit normal of the limit's tangent plane, its distance, and the margin's slope."""
        values = at(u[:, None] + nudges)
        slopes = (values[1:] - values[0]) / _NUDGE * is_free
        steepness = np.linalg.norm(slopes, axis=0) + 1e-12
        return slopes / steepness, ((slopes * u).sum(axis=0) - values[0]) / steepness, steepness

    for _ in range(_STEPS):
        normal, reach, steepness = tangent(u)
        goal = np.where(is_free, normal * np.maximum(reach, 0), u)
        # At a kink that goal lies short of another plane, so a second lies where the two meet.
        other, further, _ = tangent(goal)
        across = other - (cosine := (other * normal).sum(axis=0)) * normal
        corner = goal + across * (further - cosine * reach) / (1.001 - cosine**2)
        steps = [damping * (own - u) for own in (goal, corner) for damping in _DAMPINGS]
        steps += [-share * u * np.eye(d)[:, [i]] for i in discrete for share in _SHRINKINGS]
        trials = u[:, None] + np.stack(steps, axis=1)
        merits = np.linalg.norm(trials, axis=0) + _PENALTY * np.maximum(-at(trials), 0) / steepness
        u = trials[:, merits.argmin(axis=0), np.arange(count)]
    return u
