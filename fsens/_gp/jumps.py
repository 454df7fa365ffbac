"""An output that jumps where one input passes a threshold gets a process for each side.

One smooth surrogate would round the jump off, and its error would blur every index.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack, solve_triangular

from fsens._base.arrays import Array, Floats
from fsens._base.predictor import DRAWS, Points, Predictor, count_of
from fsens._gp.covariance import Covariance, Sites, Term
from fsens._gp.likelihood import LEVEL_VARIANCE, Posterior
from fsens._gp.observations import Target
from fsens._gp.process import Piece
from fsens._gp.term_search import best_process, unexplained

# A jump leaves more of the variance unexplained, unless a steep term has taken most of it.
_SMOOTH, _STEEP = 3e-3, 3.0
_FEWEST_RUNS, _LEAST_SHARE = 10, 0.05  # on either side
_MOST_MOVES = 2
_SLOW = 0.4  # with the jump taken out, its input is expected to have no larger inverse length scale
_SCANNED_RUNS = 512
_PROMISING = 5.0  # nats in the scan; noise stays below it, and nearly every jump passes it


class _Switch(Predictor):
    """One of two predictors, by the side of a threshold that an input is on.

    The threshold lies somewhere in `gap`, between two runs, and the draws spread it evenly there.
    """

    def __init__(self, i: int, gap: tuple[float, float], sides: Sequence[Predictor]) -> None:
        self._input, self._sides, self.gap = i, sides, gap
        self.inputs = {i} | sides[0].inputs | sides[1].inputs
        places = np.append(0.5, (np.arange(DRAWS - 1) + 0.5) / (DRAWS - 1))
        self._thresholds = (gap[0] + places * (gap[1] - gap[0]))[:, None]

    def at(self, points: Points, draws: slice) -> Floats:
        below, above = (side.at(points, draws) for side in self._sides)
        return np.where(points[self._input] > self._thresholds[draws], above, below)

    def on_grid(self, held: Points, others: Points, draws: slice) -> Floats:
        below, above = (side.on_grid(held, others, draws) for side in self._sides)
        is_above = (held | others)[self._input] > self._thresholds[draws]
        return np.where(np.expand_dims(is_above, 2 if self._input in held else 1), above, below)


class _Constant(Predictor):
    def __init__(self, value: float) -> None:
        self.inputs, self._value = set(), value

    def at(self, points: Points, draws: slice) -> Floats:
        return np.full((len(range(DRAWS)[draws]), count_of(points)), self._value)

    def on_grid(self, held: Points, others: Points, draws: slice) -> Floats:
        return np.repeat(self.at(others, draws)[:, None], count_of(held), axis=1)


class Jump(_Switch, Piece):
    """`line` has the runs' features of input i, and `is_above` their sides."""

    def __init__(
        self, i: int, line: Floats, is_above: Array, names: Sequence[str], sides: Sequence[Piece]
    ) -> None:
        gap = line[~is_above].max(), line[is_above].min()
        _Switch.__init__(self, i, gap, sides)
        self.target = sides[1].target  # the sides share its warp and its atoms
        self.evidence = sides[0].evidence + sides[1].evidence
        self.cuts: set[int] = {i}.union(*(side.cuts for side in sides if isinstance(side, Jump)))
        # Jumps within a jump may be a staircase that fits the runs, and cuts across a slant. Each
        # step is then taken to misplace one run's share of the law. A level has no such doubt.
        below, above = (np.mean(side.left_out) for side in sides)
        self._step = float((above - below) ** 2) * (np.sum(line == gap[0]) == 1)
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
        self.scale = _Switch(i, gap, sizes)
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
    i, threshold = found
    line = whole.runs.features[i]
    for _ in range(_MOST_MOVES + 1):
        is_above = line > threshold
        targets = [target.take(own) for own in (~is_above, is_above)]
        sides = list(map(best_process, map(whole.runs.take, (~is_above, is_above)), targets))
        threshold = _likeliest_threshold(whole.runs, target, i, is_above, sides)
        if np.array_equal(line > threshold, is_above):
            break
    return i, is_above, sides, targets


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
        slowed = Covariance(_slowed(term, i) for term in whole.covariance.terms)
        order = np.argsort(runs.features[i], kind="stable")
        scores = prefixes(slowed, order)[:-1] + prefixes(slowed, order[::-1])[-2::-1]
        score, threshold = _best_cut(runs.features[i, order], scores)
        if score > best:
            best, found = score, (i, threshold)
    return found


def _slowed(term: Term, i: int) -> Term:
    own = {k: min(v, _SLOW) if k == i else v for k, v in term.inverse_lengths.items()}
    return Term(term.variance, own)


def _likeliest_threshold(
    runs: Sites, target: Target, i: int, is_above: Array, sides: Sequence[Posterior]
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
