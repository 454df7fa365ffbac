"""Chooses the runs that settle most doubt: about failure, or with no limit about the ranks."""

from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from fsens._base.arrays import Array, Floats
from fsens._base.blas import one_blas_thread
from fsens._base.thread_limit import inherited_thread_count
from fsens._data.limit import Limit
from fsens._estimators.surrogate.failure.sampler import sobol_scores, subset_simulation
from fsens._estimators.surrogate.failure.space import Space
from fsens._estimators.surrogate.failure.surface import Surface, can_fit
from fsens._gp.likelihood import LEAST_NOISE
from fsens._inputs.laws import normal_cdf, normal_quantile

_WIDE = 1.7  # spread of the first runs' scores; from the laws themselves they miss ways to fail
_CANDIDATES, _MOST_COMPARED = 320, 128
_JITTER = 0.01  # against ties, from a chain that has not moved or an output that is symmetric
_HOPE = 2.0  # standard errors by which a candidate may fall short of failing
# The share of a batch that scouts, and that once the candidates' mean doubt is below _SETTLED.
_SCOUTS, _MOST_SCOUTS, _SETTLED = 0.25, 0.6, 0.02
_BEYOND, _NEAREST, _FURTHEST = 0.7, 2.7, 7.0  # scouts' distances, the first past failure's own


def first_runs(space: Space, count: int, limit: Limit | None, seed: int) -> Floats:
    """(count, inputs). The first rows are the same for any count."""
    with one_blas_thread():
        return space.values((_WIDE if limit else 1) * sobol_scores(space.d, count, seed)).T


def next_runs(
    space: Space, x: Floats, y: Floats, count: int, limit: Limit | None, seed: int = 0
) -> Floats:
    """(count, inputs), from (runs, inputs) and (runs, outputs). A run that crashed has NaN."""
    rng, x = np.random.default_rng([seed, len(x)]), x.T
    # The outputs take turns, and each batch begins with another.
    turns = np.bincount((rng.integers(y.shape[1]) + np.arange(count)) % y.shape[1])
    taken = x
    with one_blas_thread():
        for line, turn in zip(y.T, turns.tolist(), strict=False):
            if turn:
                u = _for_output(space, x, line, taken, turn, limit, rng)
                taken = np.hstack([taken, space.values(u)])
    return np.ascontiguousarray(taken[:, len(y) :].T)


def _for_output(
    space: Space,
    x: Floats,
    y: Floats,
    taken: Floats,
    count: int,
    limit: Limit | None,
    rng: np.random.Generator,
) -> Floats:
    """`taken` has the runs, and then the rows that this batch holds already."""
    valid, size, scale = np.isfinite(y), max(_CANDIDATES, 2 * count), space.scales[-1]

    def may_run(u: Floats) -> Array:
        """A point whose nearest run crashed would probably crash too."""
        return np.asarray(valid[cdist(scale.at(u).T, scale.of(x).T).argmin(axis=1)])

    def scouts(u: Floats, number: int, taken: Floats) -> Floats:
        features, chosen = scale.at(u).T, []
        gaps = cdist(features, scale.of(taken).T).min(axis=1) * np.where(may_run(u), 1, 0.3)
        for _ in range(number):
            chosen.append(gaps.argmax())
            gaps = np.minimum(gaps, cdist(features, features[chosen[-1:]])[:, 0])
        return u.take(chosen, axis=1)

    u = sobol_scores(space.d, size, int(rng.integers(2**31)))
    if not can_fit(x[:, valid], y[valid]):
        return scouts(u * (_WIDE if limit else 1), count, taken)
    ends = limit or Limit(above=float(np.median(y[valid])))
    surface = Surface(space, x[:, valid], y[valid], ends, inherited_thread_count())
    if limit is None:
        return _settling(surface, u, np.ones(size), may_run(u), count)
    side = 1 if np.median(surface.margin(np.vstack([u, np.zeros(size)]))) < 0 else -1  # the rarer
    hoped = partial(surface.margin, errors=_HOPE, side=side)
    chance, near = subset_simulation(hoped, space.d + 1, size, rng)
    near += _JITTER * rng.standard_normal(near.shape)
    doubt = normal_cdf(-np.abs(np.divide(*surface.predict(near)))) + 1e-12
    # Scouts look for other ways to fail. Those often take few inputs, so the cube favours the axes.
    share = _MOST_SCOUTS if doubt.mean() < _SETTLED else _SCOUTS
    number = int(share * count + rng.random())
    radius = np.clip(_BEYOND - normal_quantile(np.array(chance)), _NEAREST, _FURTHEST)
    radius += _JITTER * rng.standard_normal(size)
    near = _settling(surface, near, doubt, may_run(near), count - number)[:-1]
    far = scouts(
        radius * u**3 / np.linalg.norm(u**3, axis=0), number, np.c_[taken, space.values(near)]
    )
    return np.hstack([near * np.minimum(_FURTHEST / np.abs(near).max(axis=0), 1), far])


def _settling(surface: Surface, u: Floats, doubt: Floats, may_run: Array, count: int) -> Floats:
    """In turn, the point whose run would remove most of the doubt about the others."""
    covariance, chosen = surface.covariance(u[:, :_CANDIDATES]), []
    noise, is_open = surface.noise**2 + LEAST_NOISE, np.where(may_run, 1, 1e-9)[:_CANDIDATES]
    weights = doubt[:_CANDIDATES] / (np.abs(covariance.diagonal()) + 1e-12)
    for _ in range(min(count, _MOST_COMPARED)):
        variances = np.abs(covariance.diagonal()) + noise
        chosen.append(best := np.argmax(is_open * (weights @ covariance**2) / variances))
        covariance -= np.outer(covariance[best], covariance[best] / variances[best])
        is_open[best] = 0
    rest = np.setdiff1d(np.arange(len(doubt)), chosen)[::-1][: count - len(chosen)]
    return u[:, [*chosen, *rest]]
