"""Runs that lie on a curve, as they do where the output is a maximum, a minimum or a switch.

No one bandwidth serves both a curve and the runs around it, so the curve is counted apart.
"""

import math
from collections.abc import Sequence

import numpy as np

from fsens._base.arrays import Array
from fsens._base.runtime import isa
from fsens._data.ranks import Ranked
from fsens._estimators.copula.counts import find_cells
from fsens._estimators.copula.fits import CONSTANT, NORMAL, Counts, Curves, Fits
from fsens._estimators.copula.variational import Terms
from fsens._kernels import copula as kernels

# Equation (13): a box is thin if chance would put fewer runs in it than this, over n^(1/6).
_THIN = 4.2
_LEAST_SHARE = 0.03  # fewer thin boxes than this are chance, or too few to matter
# Boxes are costly, so only some tables get them. These bounds keep nearly all of their benefit.
_FEW_RUNS, _NOISY = 5, 2.5
_RESOLVED = 1.5  # runs under a kernel; with fewer, it cannot judge the runs off the curve
_TRIAL_BOXES, _LONGEST_STRIDE = 128, 32
_WIDER = 6  # half octaves: how much wider the other runs want their kernel, if there are two kinds
_STANDS_OUT = 2  # standard errors
_SURROUNDINGS = 17  # the side, in cells, of the square that shows what lies under a curve


def may_hold_curves(fits: Fits, least_score: float) -> Array:
    """A curve pulls the kernel down to a few runs, or until the rest is mostly noise."""
    support, detail, model = fits.support, fits.detail, fits.model
    is_narrow = (support < _FEW_RUNS) | (np.maximum(detail[:, 0], detail[:, 1]) <= 1)
    is_noisy = fits.dead_zone_noise * np.sqrt(fits.effective_n / fits.dispersion) > _NOISY
    is_smoothed = (model != CONSTANT) & (model != NORMAL) & (support < fits.n)
    return np.asarray(is_smoothed & (fits.score > max(least_score, 0)) & (is_narrow | is_noisy))


def find_curves(
    plain: Fits, counts: Counts, x: Ranked, y: Ranked, labels: Array | None, threads: int
) -> Curves | None:
    """Those of one table, whose record is `plain`. x and y may be a sample of the rows."""
    n = float(plain.n)
    rows, (box, area) = _rows_on_curves(x, y, n, labels, float(plain.multiplicity), threads)
    if not len(rows):
        return None
    cells = find_cells([x.column.take(rows), y.column.take(rows)], counts.layout.axes, 1)
    if labels is not None:
        return Curves(labels[rows], cells, np.ones_like(area), area, box)
    if len(x) == round(n):
        return Curves(np.zeros(len(rows), np.int32), cells, np.ones_like(area), area, box)
    curves = _curves_of_counts(counts.runs.reshape(counts.layout.sizes), cells, area, box)
    return curves if len(curves.runs) else None


def with_curves(
    plain: Fits, split: Fits, curves: Curves, forms: Sequence[Terms]
) -> tuple[Fits, Array]:
    """The better of a table's two records for each index, and whether that is the `split` one."""
    has_two_kinds = bool((split.detail - plain.detail).sum() >= _WIDER)
    index = split.index
    index.caught *= curves.are_rows  # counts have had their surroundings taken off already
    index.value -= index.caught * has_two_kinds
    index.singular += index.caught / 2  # boxes that catch other runs also miss their own
    # A ridge that one kernel resolves loses its flanks here. Both sums then lie low, and the higher
    # is taken. A smooth f also needs the ridge's height, which boxes measure only roughly.
    is_resolved = plain.support[0] >= _RESOLVED and plain.detail.max() > 0
    is_better = (index.value > plain.index.value)[0] | (not is_resolved)
    is_taken = np.where([form.curvature != 0 for form in forms], has_two_kinds, is_better)
    fit = Fits(plain.array.copy())
    fit.index[:, is_taken] = index[:, is_taken]
    if any(taken and form.kink for taken, form in zip(is_taken, forms, strict=True)):
        fit.dead_zone_noise = split.dead_zone_noise
    fit.on_curves = curves.runs.sum() / plain.n if has_two_kinds else 0
    return fit, is_taken


def _rows_on_curves(
    x: Ranked, y: Ranked, n: float, labels: Array | None, repeats: float, threads: int
) -> tuple[Array, Array]:
    """The rows whose boxes are thin, and each one's part of both areas of its box, in runs."""
    m = len(x)
    # y breaks the ties of x, so that the order of the rows plays no part.
    rows = x.order if len(x.values) == m else np.argsort(x.ranks * m + y.ranks)
    if len(x.values) < m or len(y.values) < m:
        rows = rows[(x.ties[rows] > 0) & (y.ties[rows] > 0)]
    if len(rows) <= kernels.NEIGHBOUR_COUNT:
        return rows[:0], np.empty((2, 0), np.float32)
    across, up = ((v.ranks[rows] * m).astype(np.float32) for v in (x, y))
    points = across, up, x.ties[rows], y.ties[rows]
    labels = None if labels is None else labels[rows]
    points_in_all, repeats = n / repeats, 1 + (repeats - 1) * m / n  # a sample has fewer repeats
    thin = _THIN * points_in_all ** (-1 / 6) * m * repeats  # in ranks squared

    stride = min(math.ceil(len(rows) / _TRIAL_BOXES), _LONGEST_STRIDE)
    boxes = kernels.measure_boxes(*points, labels, stride, isa(), threads)
    found = np.count_nonzero(boxes[:, 0] < thin)
    if stride > 1 and (found + _STANDS_OUT * math.sqrt(found)) * stride >= _LEAST_SHARE * m:
        boxes = kernels.measure_boxes(*points, labels, 1, isa(), threads)
    is_thin = boxes[:, 0] < thin
    if len(boxes) < len(rows) or is_thin.sum() < _LEAST_SHARE * m:
        return rows[:0], np.empty((2, 0), np.float32)
    # Chance crowds boxes just under the bound. So many runs need no help with a ridge that wide.
    if labels is None and m < round(n) and np.median(boxes[is_thin, 0]) > thin / 2:
        return rows[:0], np.empty((2, 0), np.float32)
    areas = boxes[is_thin].T / np.float32(kernels.NEIGHBOUR_COUNT * m * repeats)
    return rows[is_thin], np.ascontiguousarray(areas)


def _curves_of_counts(counts: Array, cells: Array, area: Array, box: Array) -> Curves:
    """Where a sample shows curves, they hold what the cells have beyond their surroundings."""
    from scipy.ndimage import uniform_filter

    counts = counts.astype(np.float32)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()

    def around(weights: Array | None, side: int) -> Array:
        sums = np.bincount(np.ravel_multi_index(cells, counts.shape), weights, counts.size)
        return np.asarray(uniform_filter(sums.reshape(counts.shape).astype(np.float32), side))

    is_near = around(None, 3) > 1e-3
    seen, due = (uniform_filter(~is_near * table, _SURROUNDINGS) for table in (counts, expected))
    ground = (seen.clip(0) + 1e-3) / (due.clip(0) + 1e-3)
    runs = counts - ground * expected
    on = is_near & (runs > _STANDS_OUT * np.sqrt(ground * expected))
    # Cells that stand out by chance must not add to the whole excess.
    runs = runs[on] * np.float32(np.clip(runs[is_near].sum() / max(runs[on].sum(), 1), 1e-3, 1))
    area, box = (
        np.minimum(runs * around(part, 5)[on].clip(1e-9) / around(None, 5)[on], expected[on])
        for part in (area, 2 * box)  # the cells also take in flanks that had no thin box
    )
    places = np.array(np.nonzero(on), dtype=np.uint16)
    return Curves(np.zeros(len(runs), np.int32), places, runs, area, box, are_rows=False)
