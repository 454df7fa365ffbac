"""An output that jumps where one input passes a threshold gets a process for each side.

One smooth surrogate would round the jump off, and its error would blur every index. At a further
threshold of that input it may jump back, as at the far end of a window.
"""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from scipy.linalg import lapack

from fsens._base.arrays import Array, Floats
from fsens._base.predictor import DRAWS, Points, Predictor, count_of
from fsens._gp.covariance import Covariance, Sites
from fsens._gp.likelihood import LEVEL_VARIANCE, Posterior
from fsens._gp.observations import Target
from fsens._gp.process import Piece
from fsens._gp.term_search import best_process, unexplained

# A jump leaves more of the variance unexplained, unless a steep term has taken most of it.
_SMOOTH, _STEEP = 3e-3, 3.0
_FEWEST_RUNS, _LEAST_SHARE = 10, 0.05  # on either side
_MOST_MOVES = 2
_SLOW = 0.4  # with the jump taken out, its input is expected to have no larger inverse length scale
_SCANNED_RUNS = 384
_CENTRES = 0.3, 0.5, 0.7  # quantiles of an input, about which windows are scanned for
_LOUDEST, _PER_THRESHOLD = 5.0, 6.0  # nats: the most that a run counts, and what a threshold costs
_PROMISING = 5.0  # nats in the scan; noise stays below it, and nearly every jump passes it


class _Switch(Predictor):
    """One of two predictors, which take turns at the thresholds of an input.

    Each lies somewhere in one of the `gaps` between two runs, and the draws spread it evenly there.
    """

    def __init__(self, i: int, gaps: Floats, sides: Sequence[Predictor]) -> None:
        self._input, self._sides, self.gaps = i, sides, gaps
        self.inputs = {i} | sides[0].inputs | sides[1].inputs
        steps = np.outer(np.arange(DRAWS - 1), 1 + 6 * np.arange(len(gaps))) % (DRAWS - 1)
        places = np.vstack([np.full(len(gaps), 0.5), (steps + 0.5) / (DRAWS - 1)])
        self._thresholds = (gaps[:, 0] + places * (gaps[:, 1] - gaps[:, 0])).T[..., None]

    def _is_second(self, line: Floats, draws: slice) -> Array:
        return np.asarray(np.logical_xor.reduce(line > self._thresholds[:, draws]))

    def at(self, points: Points, draws: slice) -> Floats:
        first, second = (side.at(points, draws) for side in self._sides)
        return np.where(self._is_second(points[self._input], draws), second, first)

    def on_grid(self, held: Points, others: Points, draws: slice) -> Floats:
        first, second = (side.on_grid(held, others, draws) for side in self._sides)
        is_second = self._is_second((held | others)[self._input], draws)
        return np.where(np.expand_dims(is_second, 2 if self._input in held else 1), second, first)


class _Constant(Predictor):
    def __init__(self, value: float) -> None:
        self.inputs, self._value = set(), value

    def at(self, points: Points, draws: slice) -> Floats:
        return np.full((len(range(DRAWS)[draws]), count_of(points)), self._value)

    def on_grid(self, held: Points, others: Points, draws: slice) -> Floats:
        return np.repeat(self.at(others, draws)[:, None], count_of(held), axis=1)


class Jump(_Switch, Piece):
    """`line` has the runs' features of input i, and the least of them are not `is_above`."""

    def __init__(
        self, i: int, line: Floats, is_above: Array, names: Sequence[str], sides: Sequence[Piece]
    ) -> None:
        order = np.argsort(line, kind="stable")
        turns = np.flatnonzero(np.diff(is_above[order]))
        gaps = np.column_stack([line[order[turns]], line[order[turns + 1]]])
        _Switch.__init__(self, i, gaps, sides)
        self.target = sides[1].target  # the sides share its warp and its atoms
        self.evidence = sides[0].evidence + sides[1].evidence - _PER_THRESHOLD * (len(gaps) - 1)
        self.cuts: set[int] = {i}.union(*(side.cuts for side in sides if isinstance(side, Jump)))
        # Jumps within a jump may be a staircase that fits the runs, and cuts across a slant. Each
        # step is then taken to misplace one run's share of the law. A level has no such doubt.
        below, above = (np.mean(side.left_out) for side in sides)
        self._step = float((above - below) ** 2) * (np.sum(line == gaps[0, 0]) == 1)
        self.misplaced = sum(s.misplaced + s._step for s in sides if isinstance(s, Jump))
        where = " and ".join(repr(names[k]) for k in sorted(self.cuts))
        self.kind = f"a Gaussian process for each side of a jump in {where}"
        self.left_out, self.errors, self.scales, inflations = np.empty((4, len(line)))
        sizes = []
        for side, own in zip(sides, (~is_above, is_above), strict=True):
            size = float(np.sqrt(np.mean(side.errors**2))) + 1e-9
            self.left_out[own], self.errors[own] = side.left_out, side.errors
            self.scales[own], inflations[own] = side.scales if side.scale else size, side.inflation
            sizes.append(side.scale or _Constant(size))
        self.scale = _Switch(i, gaps, sizes)
        self.inflation = float(np.sqrt(np.average(inflations**2, weights=self.scales**2)))


def find_jump(
    whole: Posterior, target: Target
) -> tuple[int, Array, list[Posterior], list[Target]] | None:
    """The input, which runs lie above its threshold, and the process and target of each side."""
    is_steep = any(max(term.inverse_lengths.values()) > _STEEP for term in whole.covariance.terms)
    if len(whole.runs) < 2 * _FEWEST_RUNS or (unexplained(whole) < _SMOOTH and not is_steep):
        return None
    target = target.with_warp(target.warp)
    if (found := _scan(whole, target)) is None:
        return None
    i, is_above = found
    for moves in range(_MOST_MOVES + 1):
        is_above ^= is_above[whole.runs.features[i].argmin()]
        targets = [target.take(own) for own in (~is_above, is_above)]
        sides = list(map(best_process, map(whole.runs.take, (~is_above, is_above)), targets))
        moved = _likeliest_sides(whole.runs, target, i, is_above, sides)
        is_lopsided = min(moved.sum(), (~moved).sum()) < _FEWEST_RUNS
        if moves == _MOST_MOVES or is_lopsided or np.array_equal(moved, is_above):
            break
        is_above = moved
    return i, is_above, sides, targets


def _best_cut(line: Floats, scores: Floats) -> tuple[float, float]:
    """The best score and its threshold. Score k is that of a cut after k + 1 rising values."""
    fewest = max(_FEWEST_RUNS, int(_LEAST_SHARE * len(line)))
    below = np.arange(1, len(line))
    is_allowed = (line[1:] > line[:-1]) & (below >= fewest) & (len(line) - below >= fewest)
    scores = np.where(is_allowed, scores, -np.inf)
    k = int(scores.argmax())
    return float(scores[k]), float(line[k])


def _scan(whole: Posterior, target: Target) -> tuple[int, Array] | None:
    """The input, and the sides of its threshold or window that are likeliest as two processes."""
    part = slice(_SCANNED_RUNS)
    runs, values = whole.runs.take(part), target.values[part]
    noise = max(whole.noise, unexplained(whole) / 10)
    rest = LEVEL_VARIANCE + noise * np.eye(len(runs))

    def prefixes(matrix: Floats, order: Array) -> Floats:
        """One factorisation gives the likelihood of every first part, each at its best scale."""
        runs.budget.charge(len(runs), 0)
        factor, failed = lapack.dpotrf(matrix.take(order, 0).take(order, 1).T, overwrite_a=True)
        if failed:
            return np.full(len(order), -np.inf)
        squares = np.cumsum(lapack.dtrtrs(factor, values[order], trans=1)[0] ** 2)
        counts = np.arange(1, len(order) + 1)
        scales = (squares + 1) / (counts + 1)
        return np.asarray(-counts / 2 * np.log(scales) - np.cumsum(np.log(factor.diagonal())))

    best = prefixes(whole.covariance.symmetric(runs) + rest, np.arange(len(runs)))[-1] + _PROMISING
    found = None
    for i in sorted(whole.covariance.inputs):
        slowed = _slowed(whole.covariance, i).symmetric(runs) + rest
        line = whole.runs.features[i]
        centres = np.quantile(line, _CENTRES) if len(np.unique(line)) > 2 else ()
        for cost, key in ((0, line), *((_PER_THRESHOLD / 2, np.abs(line - c)) for c in centres)):
            order = np.argsort(key[part], kind="stable")
            scores = prefixes(slowed, order)[:-1] + prefixes(slowed, order[::-1])[-2::-1]
            score, threshold = _best_cut(key[order], scores - cost)
            if score > best:
                best, found = score, (i, key > threshold)
    return found


def _slowed(covariance: Covariance, i: int) -> Covariance:
    caps = [_SLOW if k == i else np.inf for term in covariance.terms for k in term.inputs]
    caps = [np.inf] * len(covariance.terms) + caps
    return covariance.with_parameters(np.minimum(covariance.parameters, caps))


def _likeliest_sides(
    runs: Sites, target: Target, i: int, is_above: Array, sides: Sequence[Posterior]
) -> Array:
    """Both sides predict each run, its own with the run left out. The path is Viterbi's."""
    logs = np.empty((2, len(runs)))
    for line, side, own in zip(logs, sides, (~is_above, is_above), strict=True):
        means, variances = side.predict(runs.features)
        means[own], variances[own] = side.left_out
        line[:] = target.log_predictive(means, variances)
    # A run counts for a few nats at most, since one on the wrong side spoils its neighbours'.
    codes = np.unique(runs.features[i], return_inverse=True)[1]
    votes = np.bincount(codes, np.clip(logs[1] - logs[0], -_LOUDEST, _LOUDEST))
    leads = np.array(
        [*accumulate(votes, lambda a, b: np.clip(a, -_PER_THRESHOLD, _PER_THRESHOLD) + b)]
    )
    decisive = np.append(np.flatnonzero(np.abs(leads) > _PER_THRESHOLD), len(leads) - 1)
    return np.asarray(leads[decisive[decisive.searchsorted(codes)]] > 0)
