"""A group against a vector output, which may be linked in more directions than a table can hold.

The summaries of the two sides are turned into canonical pairs. Each pair has a table, and the ratio
is the product of theirs (26). Like any ratio, that gives a lower bound on the index.
"""

from collections.abc import Sequence

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._data.columns import Column
from fsens._design.clusters import Clusters
from fsens._estimators.copula.fits import SMOOTHED, Fits, Fitting
from fsens._estimators.copula.groups.summaries import whitening
from fsens._estimators.copula.tables import Tables
from fsens._estimators.copula.variables import Variable
from fsens._estimators.copula.variational import Terms

MOST_DIRECTIONS = 6
_SHUFFLED_ROWS = 2**20  # how many pairs of rows stand for the product of the marginals
_LEAST_GAIN = 5  # nats over all runs that a further direction must add
_LEAST_RATIO = 1e-4


def fit_directions(
    x: Sequence[Variable], y: Sequence[Variable], clusters: Clusters | None, fitting: Fitting
) -> Fits | None:
    """The record of the best product of pairs, or None if one direction is all there is."""
    n = len(x[0])
    pairs = _canonical_pairs(x, y)
    order, rng = np.argsort(pairs[0][0].values), np.random.default_rng(0)
    partners = np.empty((-(-_SHUFFLED_ROWS // n), n), dtype=np.int32)
    partners[:, order] = rng.permuted(np.broadcast_to(order, partners.shape), axis=1)

    joint, product = np.ones(n), np.ones(partners.shape)
    fits: list[Fits] = []
    score = 0.0
    for left, right in pairs:
        table = Tables.single([Variable(left)], [Variable(right)], [], clusters, fitting)
        ratios = np.empty((2, *table.layout.sizes), dtype=np.float32)
        fit = table.fit(ratios=ratios)
        if fit.score[0] * fit.effective_n[0] < _LEAST_GAIN:
            break
        (across, up), ratios = table.cells(), np.maximum(ratios, _LEAST_RATIO)
        more = joint * ratios[0, across, up], product * ratios[1, across, up[partners]]
        better = float(np.log(more[0]).mean() - np.log(more[1].mean()))
        if not fits or (better - score) * fit.effective_n[0] > _LEAST_GAIN:
            (joint, product), score = more, better
            fits.append(fit)
    if len(fits) < 2:
        return None

    record, scale = fits[0], product.mean()
    index = record.index[0]
    index.bandwidth_sensitivity = sum(np.abs(fit.index.bandwidth_sensitivity[0]) for fit in fits)
    for k, form in enumerate(fitting.forms):
        index.value[k], index.error[k] = _sums(
            form, joint / scale, product / scale, partners, clusters
        )
    record.score, record.model, index.edge = score, SMOOTHED, 0
    return record


def _canonical_pairs(x: Sequence[Variable], y: Sequence[Variable]) -> list[tuple[Column, Column]]:
    sides = [np.column_stack([v.column.values for v in side]) for side in (x, y)]
    left, right = (centred @ whitening(centred) for centred in (v - v.mean(axis=0) for v in sides))
    first, _, second = np.linalg.svd(left.T @ right, full_matrices=False)
    return [
        (Column("direction", left @ a), Column("direction", right @ b))
        for a, b in zip(first.T, second, strict=True)
    ]


def _sums(
    form: Terms, joint: Floats, product: Floats, partners: Array, clusters: Clusters | None
) -> tuple[float, float]:
    """The index (1), and its standard error from each run's influence (22)."""
    gain, cost = form.gain_and_cost(joint)[0], form.gain_and_cost(product)[1]
    as_partner = np.bincount(partners.ravel(), cost.ravel()) / len(partners)
    influence = gain - cost.mean(axis=0) - as_partner
    influence -= influence.mean()
    sums = influence if clusters is None else np.bincount(clusters.labels, influence)
    return float(gain.mean() - cost.mean()), float(np.sqrt(sums @ sums) / len(gain))
