"""Rows that depend on those before them: chains, time series, and the time steps of a run."""

import math

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.blas import one_blas_thread
from fsens._base.runtime import isa
from fsens._data.ranks import probes
from fsens._design.discrepancy import has_low_discrepancy, p_value_of_discrepancy
from fsens._design.evidence import PROOF
from fsens._design.labels import design_effect, first_rows, joint_labels, labels_of
from fsens._design.ranked_runs import HEAD_ROWS, RankedRuns
from fsens._kernels import copula as kernels

# Rows count as serial above this correlation of neighbours, which adds an eighth to a variance.
_CORRELATED = 0.25
_BLOCKS = (128, 64, 32, 16, 8)
_TIMES_IN_BLOCK = 4  # a block spans this many correlation times, or is as long as can be
_ADRIFT = 0.6  # of the variance; so much between the longest blocks, and they are not independent
_MAYBE_LOW_DISCREPANCY = (
    0.1  # a level. Even sequences have periods too, and chains are far from even.
)
LONG_HEAD = 2**17  # rows; a bound on the cost of looking at their order


def time_steps(ranked: RankedRuns) -> Array | None:
    """A label for each run, if an input is a clock that starts again while others stand still."""
    for i in ranked.varied:
        values = ranked.sample[i].values
        if values.is_categorical or 2 * len(values) > values.n:
            continue
        clock = ranked.runs.inputs[i].values
        if not _is_clock(clock[:LONG_HEAD]):
            continue
        labels = np.append(0, np.cumsum(clock[1:] <= clock[:-1])).astype(np.int32)
        first = first_rows(labels)
        others = [ranked.runs.inputs[j].values for j in ranked.varied if j != i]
        settings = [v[first] for v in others if np.array_equal(v, v[first][labels])]
        if settings and not _is_factorial(ranked, settings, labels, clock):
            return labels
    return None


def _is_clock(values: Array) -> bool:
    falls = values[1:] <= values[:-1]
    return bool(0 < falls.mean() <= 1 / 3 and (values[1:][falls] == values[0]).all())


@one_blas_thread()
def _is_factorial(ranked: RankedRuns, settings: list[Array], labels: Array, clock: Array) -> bool:
    """Whether the clock is just the fastest factor: all settings occur, and no run drifts."""
    setting = joint_labels(settings)
    if setting.max() + 1 < math.prod(len(np.unique(v)) for v in settings):
        return False
    point = joint_labels([setting[labels], clock])
    outputs = range(len(ranked.inputs), len(ranked.sample))
    for k in probes([ranked.sample[o] for o in outputs]):
        (y,) = ranked.positions([outputs[k]])
        left = y - (np.bincount(point, y) / np.bincount(point))[point]
        least = max(_CORRELATED, PROOF / math.sqrt(len(y)))
        if left[1:] @ left[:-1] > least * (left @ left) + 1e-9:
            return False
    return True


def serial_blocks(ranked: RankedRuns, points: Array | None) -> Array | None:
    """Labels for blocks of a chain, or of several whose rows take turns.

    Replicates that lie side by side make no chain, so one row stands for each of the `points`.
    """
    if not ranked.probes:
        return None
    blocks = _blocks_along(ranked, slice(None), points)
    if blocks is not None or (period := _period(ranked.head[:, :HEAD_ROWS])) is None:
        return blocks
    if p_value_of_discrepancy(ranked.head) < _MAYBE_LOW_DISCREPANCY:
        return None
    n = len(ranked.runs)
    turns = np.arange(-(-n // period) * period).reshape(-1, period).T.ravel()
    return _blocks_along(ranked, turns[turns < n], points)


def _period(points: Array) -> int | None:
    """The lag at which the sum of the probes is most like itself, if that is far more than at 1."""
    series, n = points.sum(axis=0, dtype=np.float64), points.shape[1]
    series -= series.sum() / n
    spectrum = np.fft.rfft(series, 2 ** math.ceil(math.log2(n)))
    covariance = np.fft.irfft(spectrum * spectrum.conj())
    lag = 1 + int(covariance[1 : n // 2 + 1].argmax())
    least = max(_CORRELATED, math.sqrt((PROOF**2 + 2 * math.log(n)) / n))  # for the most of n lags
    return lag if covariance[lag] - max(covariance[1], 0) > least * covariance[0] else None


def _blocks_along(ranked: RankedRuns, rows: Array | slice, points: Array | None) -> Array | None:
    """As many blocks of those rows, in that order, as are nearly independent.

    None if the blocks vary less than random ones would, as those of a Halton sequence do.
    """
    if points is not None:
        if isinstance(rows, slice):
            rows = np.sort(first_rows(points))
        else:
            rows = rows[first_rows(labels_of(points[rows]))]
    # A sample of the rows shows only that share of the correlation, so it is given more rows.
    share = len(ranked.runs) / ranked.n
    most = HEAD_ROWS if share == 1 else LONG_HEAD
    leading = slice(most) if isinstance(rows, slice) else rows[:most]
    is_head = isinstance(rows, slice) and share == 1
    series = (
        np.ascontiguousarray(ranked.head[:, :most])
        if is_head
        else ranked.positions(ranked.probes, leading)
    )
    serial = _serial_inputs(ranked, series, leading, share)
    if not serial or has_low_discrepancy(series):
        return None
    lines = ranked.positions(serial, rows)
    n = len(lines[0])
    for blocks in _BLOCKS:
        labels = (np.arange(n) * min(blocks, n) // n).astype(np.int32)
        effect = np.median([design_effect(line, labels) for line in lines])
        if _TIMES_IN_BLOCK * effect <= n / blocks:
            break
    if effect > _ADRIFT * n / blocks:
        labels //= 2  # too few for any test: the series has barely begun to mix
    elif effect <= 1:
        return None
    if isinstance(rows, slice):
        return labels
    point = np.arange(n) if points is None else points
    of_points = np.empty_like(labels)
    of_points[point[rows]] = labels
    return np.asarray(of_points[point])


def _serial_inputs(
    ranked: RankedRuns, series: Array, rows: Array | slice, share: float
) -> list[int]:
    """The probes whose neighbouring rows are more alike than rows further apart (16).

    Sorting leaves a slow trend, which is the same at both distances.
    """
    n = series.shape[1]
    least = PROOF / math.sqrt(n)
    if least >= 1 or not ((near := _variogram(series, 1)) < 1 - least).any():
        return []
    lags = 2 ** np.arange(1, max(int(math.log2(n) / 2), 1) + 1)
    far = np.max([_variogram(series, lag) for lag in lags.tolist()], axis=0).clip(max=1)
    is_serial = near < (1 - max(_CORRELATED * share, min(least, 0.5))) * far
    keys = _sort_keys(ranked, rows, n)
    if keys:  # a column that follows a key closely changes little, but faster over longer lags
        is_serial &= far - near > least
    return [
        i for i, serial in zip(ranked.probes, is_serial, strict=True) if serial and i not in keys
    ]


def _variogram(series: Floats, lag: int) -> Floats:
    """One less the correlation at that lag."""
    return kernels.variogram(series, lag, isa())


def _sort_keys(ranked: RankedRuns, rows: Array | slice, n: int) -> list[int]:
    """The inputs that those n rows are sorted or grouped by."""
    keys: list[int] = []
    is_inside = np.ones(n - 1, dtype=bool)  # whether a row and the next agree in the keys so far
    by_size = sorted(ranked.varied, key=lambda i: -len(ranked.sample[i].values))

    def is_key(i: int) -> bool:
        values = ranked.runs.inputs[i].values[rows]
        moves = is_inside & (values[1:] != values[:-1])
        rises = (values[1:] > values[:-1])[moves]
        if rises.all() or not rises.any():
            return bool(moves.any())
        if ranked.sample[i].has_many_values:
            return False
        # Levels may come in any order, if each comes in one stretch.
        groups = np.append(0, np.cumsum(~is_inside))
        return bool(joint_labels([groups, values]).max() == groups[-1] + moves.sum())

    while (key := next(filter(is_key, by_size), None)) is not None:
        keys.append(key)
        values = ranked.runs.inputs[key].values[rows]
        is_inside &= values[1:] == values[:-1]
    return keys


def is_smooth_in_order(ranked: RankedRuns) -> bool:
    """Whether each probe is correlated with itself a row later."""
    return all(_variogram(line[None], 1)[0] < 1 - _CORRELATED for line in ranked.head)
