"""Sparse regression: a PDD from runs that exist."""

import math
from collections.abc import Sequence

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.blas import one_blas_thread
from fsens._base.checks import whole_number
from fsens._design.labels import point_labels
from fsens._inputs import Inputs
from fsens._inputs.blocks import refuse_blocks
from fsens._inputs.joint import marginal_laws
from fsens._pdd.approximation import Approximation
from fsens._pdd.notes import unseen_shares
from fsens._pdd.search import best_search
from fsens._pdd.truncation import read_order

FOLDS = 5
FEWEST_RUNS = 2 * FOLDS

_ENOUGH_HELD_OUT = 500  # runs; further folds would change the choice of terms little


@one_blas_thread()
def regress(
    x: Floats,
    y: Floats,
    sets: Sequence[Sequence[int]],
    inputs: Inputs,
    variate: int | None,
    order: int | None,
) -> tuple[Approximation, Floats]:
    """The fit to (runs, outputs) values `y`, and each output's relative error.

    The outputs of each of `sets` lack values in the same runs, which that set leaves out.
    """
    refuse_blocks(marginal_laws(inputs))
    variate = None if variate is None else whole_number("variate", variate, least=1)
    order = None if order is None else read_order(order)
    kept = [np.isfinite(y[:, outputs[0]]) for outputs in sets]
    folds = [_folds(x[rows], inputs) for rows in kept]
    most = int(np.argmax([rows.sum() for rows in kept]))
    search = best_search(x[kept[most]], y[:, sets[most]][kept[most]], inputs, variate, order)
    points, by_output = search.rescaled(x), {}
    for outputs, rows, own in zip(sets, kept, folds, strict=True):
        asked = own[: math.ceil(_ENOUGH_HELD_OUT / len(own[0]))]
        by_output.update({j: next(search.fit(points[rows], y[rows, j], asked)) for j in outputs})
    unseen = unseen_shares(x, inputs)
    fits = [by_output[output].extrapolated(unseen) for output in range(y.shape[1])]
    return search.approximation(fits), np.array([fit.error for fit in fits])


@one_blas_thread()
def cross_validated_fit(x: Floats, y: Floats, inputs: Inputs) -> tuple[list[Approximation], Floats]:
    """The default fit of one finite output, followed by those that each lack a fold.

    Also each run's prediction by the fit that has not seen it.
    """
    folds, held_out = _folds(x, inputs), np.empty(len(y))
    search = best_search(x, y[:, None], inputs, None, None)
    fits = [search.approximation([fit]) for fit in search.fit(search.rescaled(x), y, folds)]
    for rows, fit in zip(folds, fits[1:], strict=True):
        held_out[rows] = fit(x[rows], 1)[:, 0]
    return fits, held_out


def _folds(x: Floats, inputs: Inputs) -> list[Array]:
    """Repeats of a point share a fold, unless the inputs are all discrete and must repeat."""
    points = np.arange(len(x))
    if not all(law.discrete for law in marginal_laws(inputs)):
        points = point_labels(x)
    count = int(points.max(initial=-1)) + 1
    if count < FEWEST_RUNS:
        raise ValueError(
            f"there are {count} distinct runs; pass at least {FEWEST_RUNS}, "
            "and several for each term that matters"
        )
    fold = np.random.default_rng(0).permutation(count)[points] % FOLDS
    return [np.flatnonzero(fold == k) for k in range(FOLDS)]
