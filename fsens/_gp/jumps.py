"""An output that jumps where one input passes a threshold gets a process for each side.

One smooth surrogate would round the jump off, and its error would blur every index.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack, solve_triangular

from fsens._base.arrays import Array, Floats
from fsens._gp.covariance import Covariance, Sites
from fsens._gp.likelihood import LEVEL_VARIANCE, Posterior
from fsens._gp.observations import Target
from fsens._gp.term_search import best_process, unexplained

# A jump leaves more of the variance unexplained: less so, if a steep term has taken most of it.
_SMOOTH, _STEEP = {False: 3e-3, True: 1e-4}, 3.0
_FEWEST_RUNS, _LEAST_SHARE = 10, 0.05  # on either side
_MOST_DEPTH, _MOST_MOVES = 3, 2
_SLOW_INVERSE_LENGTH = (
    0.4  # with the jump taken out, its input is expected to act no faster than this
)
_SCANNED_RUNS = 512
_PROMISING = 5.0  # nats in the scan; noise stays below it, and nearly every jump passes it
_GAIN, _GAIN_PER_RUN = 8.0, 0.05  # nats that a split must add to the left-out predictions


@dataclass(frozen=True)
class Jump:
    input: int
    gap: tuple[float, float]  # the features of the runs that are nearest to it on either side
    is_above: Array  # for each run
    sides: tuple["Pieces", "Pieces"]


Pieces: TypeAlias = Posterior | Jump


def leaves(pieces: Pieces, rows: Array) -> Iterator[tuple[Posterior, Array]]:
    """Each process, and those of `rows` that it was fitted to."""
    if isinstance(pieces, Posterior):
        yield pieces, rows
        return
    for side, own in zip(pieces.sides, (~pieces.is_above, pieces.is_above), strict=True):
        yield from leaves(side, rows[own])


def split_inputs(pieces: Pieces) -> set[int]:
    if isinstance(pieces, Posterior):
        return set()
    return {pieces.input}.union(*map(split_inputs, pieces.sides))


def split_at_jumps(whole: Posterior, target: Target) -> Pieces:
    """`whole` is the best single process for the target."""
    return _split(whole, target.with_warp(target.warp), _MOST_DEPTH)


def _evidence(pieces: Pieces) -> float:
    """Less a nat for each parameter: those were fitted to the runs that are left out."""
    if isinstance(pieces, Posterior):
        return pieces.evidence - pieces.fitted_parameters
    return sum(map(_evidence, pieces.sides))


def _split(whole: Posterior, target: Target, depth: int) -> Pieces:
    n = len(whole.runs)
    is_steep = any(
        inverse_length > _STEEP
        for term in whole.covariance.terms
        for inverse_length in term.inverse_lengths.values()
    )
    if not depth or n < 2 * _FEWEST_RUNS or unexplained(whole) < _SMOOTH[is_steep]:
        return whole
    if (found := _scan(whole, target)) is None:
        return whole
    i, threshold = found
    for move in range(_MOST_MOVES + 1):
        is_above = whole.runs.features[i] > threshold
        below, above = (
            best_process(whole.runs.take(own), target.take(own)) for own in (~is_above, is_above)
        )
        moved = _likeliest_threshold(whole.runs, target, i, is_above, (below, above))
        if move == _MOST_MOVES or np.array_equal(whole.runs.features[i] > moved, is_above):
            break
        threshold = moved
    gain = _evidence(below) + _evidence(above) - _evidence(whole)
    if gain < 0:
        return whole
    line = whole.runs.features[i]
    sides = (
        _split(below, target.take(~is_above), depth - 1),
        _split(above, target.take(is_above), depth - 1),
    )
    jump = Jump(i, (line[~is_above].max(), line[is_above].min()), is_above, sides)
    return jump if _evidence(jump) > _evidence(whole) + _GAIN + _GAIN_PER_RUN * n else whole


def _best_cut(line: Floats, scores: Floats) -> tuple[float, float]:
    """The best score and its threshold. Score k is that of a cut after k + 1 rising values."""
    fewest = max(_FEWEST_RUNS, int(_LEAST_SHARE * len(line)))
    below = np.arange(1, len(line))
    is_allowed = (line[1:] > line[:-1]) & (below >= fewest) & (len(line) - below >= fewest)
    scores = np.where(is_allowed, scores, -np.inf)
    k = int(scores.argmax())
    return float(scores[k]), float(line[k])


def _scan(whole: Posterior, target: Target) -> tuple[int, float] | None:
    """The input and the threshold that make the two sides likeliest as independent processes."""
    part = slice(_SCANNED_RUNS)
    runs, values = whole.runs.take(part), target.values[part]
    noise = max(whole.noise, unexplained(whole) / 10)

    def prefixes(covariance: Covariance, order: Array) -> Floats:
        """One factorisation gives the likelihood of every first part, each at its best scale."""
        matrix = covariance.among(runs.take(order)) + LEVEL_VARIANCE + noise * np.eye(len(order))
        factor, failed = lapack.dpotrf(matrix.T, lower=False, overwrite_a=True)
        if failed:
            return np.full(len(order), -np.inf)
        squares = np.cumsum(solve_triangular(factor, values[order], trans="T") ** 2)
        counts = np.arange(1, len(order) + 1)
        scales = (squares + 1) / (counts + 1)
        return np.asarray(-counts / 2 * np.log(scales) - np.cumsum(np.log(factor.diagonal())))

    best = prefixes(whole.covariance, np.arange(len(runs)))[-1] + _PROMISING
    found = None
    for i in sorted(whole.covariance.inputs):
        slowed = Covariance(
            replace(
                term,
                inverse_lengths=term.inverse_lengths
                | {i: min(term.inverse_lengths[i], _SLOW_INVERSE_LENGTH)},
            )
            if i in term.inverse_lengths
            else term
            for term in whole.covariance.terms
        )
        order = np.argsort(runs.features[i], kind="stable")
        scores = prefixes(slowed, order)[:-1] + prefixes(slowed, order[::-1])[-2::-1]
        score, threshold = _best_cut(runs.features[i, order], scores)
        if score > best:
            best, found = score, (i, threshold)
    return found


def _likeliest_threshold(
    runs: Sites, target: Target, i: int, is_above: Array, sides: tuple[Posterior, Posterior]
) -> float:
    """Each run is predicted by both sides, by its own with the run left out."""
    logs = np.empty((2, len(runs)))
    for line, side, own in zip(logs, sides, (~is_above, is_above), strict=True):
        means, variances = side.predict(runs.features)
        means[own], variances[own] = side.left_out
        line[:] = target.log_predictive(means, variances)
    order = np.argsort(runs.features[i], kind="stable")
    # A run counts for a few nats at most, since one on the wrong side spoils its neighbours'.
    votes = np.clip(logs[0] - logs[1], -5, 5)[order]
    return _best_cut(runs.features[i, order], np.cumsum(votes)[:-1])[1]
