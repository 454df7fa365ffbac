"""Rows that depend on those before them: chains, time series, and the time steps of a run."""

import math
from itertools import compress

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.blas import one_blas_thread
from fsens._base.runtime import isa
from fsens._data.ranks import ENOUGH_ROWS, MOST_ROWS, probes
from fsens._design.evidence import PROOF
from fsens._design.labels import design_effect, first_rows, joint_labels, labels_of
from fsens._design.ranked_runs import RankedRuns
from fsens._design.sorting import follows_key, has_direction, sort_keys
from fsens._kernels import copula as kernels

# Rows count as serial above this correlation of neighbours, which adds an eighth to a variance.
_CORRELATED = 0.25
_BLOCKS = (128, 64, 32, 16, 8)
_TIMES_IN_BLOCK = 4  # a block spans this many correlation times, or is as long as can be
_ADRIFT = 0.6  # of the variance; so much between the longest blocks, and they are not independent
_UNLIKE_CHAIN = 0.1  # a level. Halton's points have periods too, but a lower discrepancy.
_LAG = 4  # short, so that the few steps of a sorted table play no part


def time_steps(ranked: RankedRuns) -> Array | None:
    """A label for each run, if an input is a clock that starts again while others stand still."""
    for i in ranked.varied:
        values = ranked.sample[i].values
        if values.is_categorical or 2 * len(values) > values.n:
            continue
        clock = ranked.runs.inputs[i].values
        if not _is_clock(clock[:MOST_ROWS]):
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


def serial_blocks(
    ranked: RankedRuns, points: Array | None, *, is_stated: bool
) -> tuple[Array | None, bool]:
    """Labels for blocks of a chain, or of several whose rows take turns.

    Else None, and whether the rows could be a chain as well as a sorted table.
    """
    if not ranked.probes:
        return None, False
    rows = _one_for_each(slice(None), points)
    serial, has_hidden_key = _serial_inputs(ranked, rows)
    if not serial and (turns := _taking_turns(ranked)) is not None:
        turns_of_points = _one_for_each(turns, points)
        serial, has_hidden_key = _serial_inputs(ranked, turns_of_points)
        rows = turns_of_points if serial else rows
    if not is_stated:
        if not serial or ranked.has_low_discrepancy:
            return None, False
        # The inputs that fix an output follow it when it is the key, but not all that vary freely.
        is_by_output = any(has_direction(y.values[rows][:MOST_ROWS]) for y in ranked.runs.outputs)
        fine = [i for i in serial if ranked.sample[i].has_many_values]
        if has_hidden_key or (is_by_output and len(fine) < max(len(ranked.probes), 3)):
            return None, has_hidden_key != is_by_output
    labels = _blocks(ranked.positions(serial or ranked.probes, rows))
    if isinstance(rows, slice):
        return labels, False
    point = np.arange(len(labels)) if points is None else points
    of_points = np.empty_like(labels)
    of_points[point[rows]] = labels
    return of_points[point], False


def _taking_turns(ranked: RankedRuns) -> Array | None:
    """The rows of one chain after those of another, if they have a period."""
    period, n = _period(ranked.head[:, :ENOUGH_ROWS]), len(ranked.runs)
    if period is None or ranked.p_value_of_discrepancy < _UNLIKE_CHAIN:
        return None
    turns = np.arange(-(-n // period) * period).reshape(-1, period).T.ravel()
    return turns[turns < n]


def _one_for_each(rows: Array | slice, points: Array | None) -> Array | slice:
    """Replicates that lie side by side make no chain, so one row stands for each point."""
    if points is None:
        return rows
    if isinstance(rows, slice):
        return np.sort(first_rows(points))
    return np.asarray(rows[first_rows(labels_of(points[rows]))])


def _period(points: Array) -> int | None:
    """The lag at which the sum of the probes is most like itself, if that is far more than at 1."""
    series, n = points.sum(axis=0, dtype=np.float64), points.shape[1]
    series -= series.sum() / n
    spectrum = np.fft.rfft(series, 2 ** math.ceil(math.log2(n)))
    covariance = np.fft.irfft(spectrum * spectrum.conj())
    lag = 1 + int(covariance[1 : n // 2 + 1].argmax())
    least = max(_CORRELATED, math.sqrt((PROOF**2 + 2 * math.log(n)) / n))  # for the most of n lags
    return lag if covariance[lag] - max(covariance[1], 0) > least * covariance[0] else None


def _blocks(lines: Array) -> Array:
    """Labels for as many blocks along these lines as are nearly independent."""
    n = len(lines[0])
    for blocks in _BLOCKS:
        labels = (np.arange(n) * min(blocks, n) // n).astype(np.int32)
        effect = np.median([design_effect(line, labels) for line in lines])
        if _TIMES_IN_BLOCK * effect <= n / blocks:
            break
    # If it has barely begun to mix, they are too few for any test.
    return labels // 2 if effect > _ADRIFT * n / blocks else labels


def _serial_inputs(ranked: RankedRuns, rows: Array | slice) -> tuple[list[int], bool]:
    """The probes that wander: a row is nearer to the next than to those after it (16).

    Also whether a sort key that is not in the table would explain that.
    """
    # A sample of the rows shows only that share of the correlation, so it is given more rows.
    share = len(ranked.runs) / ranked.n
    most = ENOUGH_ROWS if share == 1 else MOST_ROWS
    leading = slice(most) if isinstance(rows, slice) else rows[:most]
    if isinstance(rows, slice) and share == 1:
        series = np.ascontiguousarray(ranked.head[:, :most])
    else:
        series = ranked.positions(ranked.probes, leading)
    n = series.shape[1]
    least = PROOF / math.sqrt(n)
    if least >= 1 or not ((near := _variogram(series, 1)) < 1 - least).any():
        return [], False
    # Sorting leaves a slow trend, which is the same at both distances.
    lags = 2 ** np.arange(1, max(int(math.log2(n) / 2), 1) + 1)
    far = np.max([_variogram(series, lag) for lag in lags.tolist()], axis=0).clip(max=1)
    is_serial = near < (1 - max(_CORRELATED * share, min(least, 0.5))) * far
    if not is_serial.any():
        return [], False
    keys, has_hidden_key = sort_keys(
        {i: ranked.runs.inputs[i].values[leading] for i in ranked.varied}
    )
    is_serial &= [
        i not in keys and not follows_key(v) for i, v in zip(ranked.probes, series, strict=True)
    ]
    # It also leaves a few steps, as between classes, where a chain wanders at nearly every row.
    gaps = [
        np.abs(series[is_serial, lag : n - _LAG + lag] - series[is_serial, : n - _LAG])
        for lag in (1, _LAG)
    ]
    votes = np.sign(gaps[1] - gaps[0]).sum(axis=0)
    is_sure = votes.sum() > PROOF * math.sqrt(votes @ votes)
    return list(compress(ranked.probes, is_serial & is_sure)), has_hidden_key


def _variogram(series: Floats, lag: int) -> Floats:
    """One less the correlation at that lag."""
    return kernels.variogram(series, lag, isa())


def is_smooth_in_order(ranked: RankedRuns) -> bool:
    """Whether each probe is correlated with itself a row later."""
    return bool(_variogram(ranked.head, 1).max() < 1 - _CORRELATED)
