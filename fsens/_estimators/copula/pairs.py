"""The tables of one input and one output, which are counted and fitted many at a time."""

from collections.abc import Iterator, Sequence

import numpy as np

from fsens._base.arrays import Array
from fsens._design.clusters import Clusters
from fsens._design.diagnosis import Diagnosis
from fsens._estimators.copula.counts import VALUES_AT_ONCE
from fsens._estimators.copula.fits import Fits, Fitting
from fsens._estimators.copula.tables import Tables, is_listed
from fsens._estimators.copula.variables import Variable

_LEAST_LISTED = 16  # tables at once, so that threads share them however many rows they list


def fit_pairs(
    variables: Sequence[Variable],
    pairs: Array,
    diagnosis: Diagnosis | None,
    fitting: Fitting,
    narrowest: Array | None = None,
) -> Fits:
    """A record for each row of `pairs`, which names two of the variables."""
    fits = Fits.zeros(len(pairs), len(fitting.forms))
    for clusters, batch in _batches(variables, pairs, diagnosis):
        used, tables = _renumbered(pairs[batch])
        counted = Tables([variables[i] for i in used], tables, clusters, fitting)
        found = counted.fit(None if narrowest is None else narrowest[batch])
        if len(batch) == len(pairs):
            return found
        fits[batch] = found
    return fits


def _renumbered(pairs: Array) -> tuple[list[int], Array]:
    """The variables that the pairs use, and the pairs as places among those."""
    members = pairs.ravel().tolist()
    place = {i: k for k, i in enumerate(sorted(set(members)))}
    return list(place), np.array([place[i] for i in members], dtype=np.int32).reshape(-1, 2)


def _batches(
    variables: Sequence[Variable], pairs: Array, diagnosis: Diagnosis | None
) -> Iterator[tuple[Clusters | None, list[int]]]:
    """Pairs with the same clusters, few enough to bound the memory."""
    alike: dict[Clusters | None, list[int]] = {}
    if diagnosis is None or not diagnosis.has_clusters:
        alike[None] = list(range(len(pairs)))
    else:
        for t, (i, o) in enumerate(pairs.tolist()):
            alike.setdefault(diagnosis.clusters([i], [o]), []).append(t)
    for clusters, members in alike.items():
        start = cells = 0
        n = len(variables[0])
        listed = min(n // 4, VALUES_AT_ONCE // _LEAST_LISTED) if is_listed(n, clusters) else 0
        for k, (i, o) in enumerate(pairs[members].tolist(), 1):
            cells += listed or variables[i].cells.size * variables[o].cells.size
            if cells >= VALUES_AT_ONCE or k == len(members):
                yield clusters, members[start:k]
                start, cells = k, 0
