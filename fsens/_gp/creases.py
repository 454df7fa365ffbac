"""An output that is the larger or the smaller of two smooth ones gets a process for each.

One smooth surrogate rounds off the kink where they cross, and loses that on either side some inputs
do nothing, which is much of their indices. The search is that for Breiman's hinging hyperplanes:
fit each side to its runs, give each run to its likelier side, and repeat.
"""

from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import log_ndtr

from fsens._base.arrays import Array, Floats
from fsens._base.cached import cached_property
from fsens._base.predictor import BEST, Points
from fsens._gp.covariance import Covariance, Sites, Term
from fsens._gp.likelihood import LEAST_NOISE, LEVEL_VARIANCE, Posterior
from fsens._gp.observations import Target
from fsens._gp.process import Piece, rank_error
from fsens._gp.term_search import best_process, unexplained
from fsens._inputs.fitted.warps import candidate_warps
from fsens._kernels import surrogate as kernels

_FEWEST_POINTS = 10  # on either side
_SEARCHED_RUNS, _MOST_STARTS = 192, 6
# A supple process fits any runs that it is given, so the search begins with a stiff one. On
# generated models, halving or doubling any of these changed the errors by under a tenth.
_STIFF_SINGLE, _STIFF_JOINT, _JOINT_VARIANCE = 0.4, 0.25, 0.3
_NOISE, _LEAST_NOISE = 0.3, 1e-3  # the first is a share of what one process leaves unexplained
_HEATS = ((4, 4), (12, 1))  # rounds of the stiff search, and the starts that remain after them
# Where one process leaves a smaller share unexplained, stiff sides that lie so many nats for each
# run behind it end the search. Set on generated models, whose errors it leaves as they were.
_NEARLY_SMOOTH, _HOPELESS = 3e-3, 0.5
_ROUNDS, _ROUNDS_WITH_ALL = 5, 2


@dataclass(frozen=True)
class Sides:
    """The runs, shared out between two processes. The larger holds if `sign` is 1."""

    runs: Sites
    target: Target
    sign: int
    is_second: Array
    fits: Sequence[Callable[[Sites, Target], Posterior]] = best_process, best_process

    @property
    def members(self) -> tuple[Array, Array]:
        return ~self.is_second, self.is_second

    @property
    def has_enough(self) -> bool:
        counts = (len(np.unique(self.runs.clusters[own])) for own in self.members)
        return min(counts) >= _FEWEST_POINTS

    @cached_property
    def posteriors(self) -> list[Posterior]:
        pairs = zip(self.fits, self.members, strict=True)
        return [fit(self.runs.take(own), self.target.take(own)) for fit, own in pairs]

    def log_densities(self, runs: Sites, target: Target) -> Floats:
        """(2, runs): that a side gives the output, and the other falls short of it.

        The runs begin with its own, each of which is left out of its side.
        """
        means, variances, noise = np.empty((3, 2, len(runs)))
        for k, (side, own) in enumerate(zip(self.posteriors, self.members, strict=True)):
            rows, (mean, variance) = np.flatnonzero(own), side.left_out
            means[k], variances[k] = side.predict(runs.features)
            means[k, rows], variances[k, rows] = mean, variance
            squares = (side.target.values - mean) ** 2 / (variance + side.target.variances)
            scale = squares.mean() + 1e-9  # a stiff process does not know its own
            variances[k], noise[k] = scale * variances[k], scale * side.noise
        unknown = np.maximum(variances - noise, 1e-12)
        given_output = means + unknown / variances * (np.clip(means, *target.ranges) - means)
        spread = np.sqrt(unknown * noise / variances + unknown[::-1])
        holds = log_ndtr(self.sign * (given_output - means[::-1]) / spread)
        return np.asarray(holds + list(map(target.log_predictive, means, variances)))

    @cached_property
    def _logs(self) -> Floats:
        return self.log_densities(self.runs, self.target)

    def evidence(self) -> float:
        return float(np.logaddexp(*self._logs).sum())

    def improved(self, rounds: int) -> "Sides":
        best = last = self
        for _ in range(rounds):
            moved = replace(last, is_second=last._logs[1] > last._logs[0])
            if np.array_equal(moved.is_second, last.is_second) or not moved.has_enough:
                break
            best, last = max(best, moved, key=Sides.evidence), moved
        return best


class Crease(Piece):
    """The larger of two models if `sign` is 1, and the smaller if it is -1."""

    kind = "a Gaussian process for each side of a kink"

    def __init__(self, found: Sides, single: Piece, sides: Sequence[Piece]) -> None:
        self.sign, self.sides, self.target = found.sign, sides, found.target
        self.inputs = sides[0].inputs | sides[1].inputs
        points, latent = dict(enumerate(found.runs.features[:, None])), np.empty(len(found.runs))
        means = np.vstack([side.at(points, BEST) for side in sides])
        for line, side, own in zip(means, sides, found.members, strict=True):
            line[own], latent[own] = side.left_out, side.left_out + side.errors
        self.left_out = self._picked(*means)
        self.errors = latent - self.left_out
        squares = [side.errors @ side.errors + 1e-300 for side in sides]
        self.inflation = float(np.average([s.inflation**2 for s in sides], weights=squares) ** 0.5)
        # The sides chose their runs, so their own densities flatter them. This gain is Laplace's.
        ratio = rank_error(single, self.target.y) / rank_error(self, self.target.y)
        self.evidence = single.evidence + len(latent) * float(np.log(ratio))

    def _picked(self, one: Floats, other: Floats) -> Floats:
        return np.maximum(one, other) if self.sign > 0 else np.minimum(one, other)

    def at(self, points: Points, draws: slice) -> Floats:
        return self._picked(*(side.at(points, draws) for side in self.sides))

    def at_mixtures(self, both: Points, seconds: Sequence[Set[int]], draws: slice) -> Floats:
        return self._picked(*(side.at_mixtures(both, seconds, draws) for side in self.sides))

    def on_grid(self, held: Points, others: Points, draws: slice) -> Floats:
        return self._picked(*(side.on_grid(held, others, draws) for side in self.sides))


def find_crease(whole: Posterior, target: Target) -> Sides | None:
    """Sides that predict the runs better than `whole`, the best single process for the target."""
    if not whole.covariance.inputs:
        return None
    part = slice(_SEARCHED_RUNS)
    few = replace(whole, runs=whole.runs.take(part), target=whole.target.take(part))
    to_beat = few.evidence - few.fitted_parameters
    start, evidence = _stiff_search(*_starts(few, target))
    is_behind = evidence < to_beat - _HOPELESS * len(few.runs)
    if not start.has_enough or (is_behind and unexplained(whole) < _NEARLY_SMOOTH):
        return None
    target = target.with_warp(start.target.warp)
    best = replace(start, target=target.take(part)).improved(_ROUNDS)
    parameters = sum(side.fitted_parameters for side in best.posteriors)
    if best.evidence() - parameters < to_beat:
        return None
    if len(few.runs) == len(whole.runs):
        return best
    first, second = best.log_densities(whole.runs, target)
    alike = [partial(_settled, side) for side in best.posteriors]
    best = Sides(whole.runs, target, best.sign, second > first, alike)
    if not best.has_enough:
        return None
    return Sides(whole.runs, target, best.sign, best.improved(_ROUNDS_WITH_ALL).is_second)


def _settled(like: Posterior, runs: Sites, target: Target) -> Posterior:
    return Posterior(runs, target, like.covariance, like.noise).settled()


def _starts(whole: Posterior, target: Target) -> tuple[Posterior, list[Sides]]:
    """Each of the inputs that matter most halves the runs, on each plain scale of the output."""
    terms, used = whole.covariance.terms, sorted(whole.covariance.inputs)
    stiff = [Term(1.0, {i: _STIFF_SINGLE}) for i in used]
    stiff += [term for term in terms if len(term.inputs) == 1]
    stiff.append(Term(_JOINT_VARIANCE, dict.fromkeys(used, _STIFF_JOINT)))
    noise = max(_NOISE * unexplained(whole), whole.noise, _LEAST_NOISE)
    used.sort(key=lambda i: -sum(t.variance * t.inverse_lengths.get(i, 0) ** 2 for t in terms))
    warps = candidate_warps(target.y, bends=False) if target.choices else [target.warp]
    return replace(whole, covariance=Covariance(stiff), noise=noise), [
        Sides(whole.runs, own, sign, line > line.mean())
        for own in map(whole.target.with_warp, warps)
        for sign in (1, -1)
        for line in whole.runs.features[used[:_MOST_STARTS]]
    ]


def _stiff_search(stiff: Posterior, starts: list[Sides]) -> tuple[Sides, float]:
    """The best that `improved` reaches if both sides are like `stiff`, and its evidence."""
    runs, labels = stiff.runs, stiff.runs.clusters.astype(np.int32)
    matrix = stiff.covariance.symmetric(runs) + LEVEL_VARIANCE
    process = matrix, stiff.target.variances, labels, stiff.noise, LEAST_NOISE, _FEWEST_POINTS
    for rounds, kept in _HEATS:
        signs = np.array([start.sign for start in starts], dtype=np.float64)
        targets = np.array([(start.target.values, *start.target.ranges) for start in starts])
        sides, found = np.array([s.is_second for s in starts], np.uint8), np.empty(len(starts))
        kernels.improve_sides(process, signs, targets, sides, found, rounds, runs.isa, runs.threads)
        runs.budget.charge(len(runs), 0, len(starts))
        found += [start.target.log_slope for start in starts]
        order = np.argsort(found, kind="stable")[-kept:].tolist()
        starts = [replace(starts[k], is_second=sides[k] > 0) for k in order]
    return starts[-1], float(found.max())
