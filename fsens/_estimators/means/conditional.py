"""The mean of some targets given a group of inputs, each run's fitted without that run.

What the other inputs add is noise to that fit. Where it is independent of the group, it is
fitted too and taken off first, as a control variate.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.cached import cached_property
from fsens._data.columns import Column
from fsens._data.ranks import Ranked
from fsens._design.diagnosis import Diagnosis
from fsens._estimators.copula.features import function_count
from fsens._estimators.copula.groups.parts import Parts
from fsens._estimators.copula.groups.significance import p_values_of_rows
from fsens._estimators.copula.groups.summaries import Regression
from fsens._estimators.copula.intervals import simes
from fsens._estimators.variance import location_and_scale

_DEPENDENT = 0.01  # the p-value below which a control is not used
_ROUGH = 0.05  # of what a fit explains, it may lack so much where the model has kinks or jumps
_UNSEEN = 8  # over the runs: a share of the noise that an effect can have and not be fitted
_NEIGHBOURS = np.array([1, 2, 4, 8, 16])  # in the other half of the runs
_MOST_AXES = 8  # among more inputs, no run is near another
_MOST_SEARCHED = 2**14  # rows among which neighbours are sought


class _OnValues(Ranked):
    """Its features are polynomials of its values, where those of `Ranked` are of its ranks."""

    @cached_property
    def scores(self) -> Array:
        centre, scale = location_and_scale(self.column.values)
        return (self.column.values / np.float64(scale) - centre / scale).astype(np.float32)

    @cached_property
    def short_ranks(self) -> Array:
        if self.values.is_categorical:
            return self.by_row(self.middles.astype(np.float32))
        return np.asarray((self.scores - self.scores.min()) / (np.ptp(self.scores) or 1))


@dataclass(frozen=True)
class Fitted:
    """Lines for each target."""

    left: Floats  # the targets less the control
    means: Floats  # of those, given the group
    missed: Floats  # for each target, a variance that the means may lack


class ConditionalMeans:
    """`targets` are lines with mean 0, and at most a variance of about 1."""

    def __init__(self, diagnosis: Diagnosis, targets: Floats, threads: int) -> None:
        self.targets, self._threads, ranked = targets, threads, diagnosis.ranked
        ranked.rank_whole(ranked.inputs)
        self._ranks = {i: ranked.whole(i) for i in ranked.inputs if function_count(ranked.whole(i))}
        self._values = {i: _OnValues(v.column, v.values, v.order) for i, v in self._ranks.items()}
        self.clusters = diagnosis.clusters([], [])
        self._count = len(ranked.runs) if self.clusters is None else self.clusters.effective_count
        self._parts = Parts(ranked.lots, self.clusters)

    def _regressions(self, group: Sequence[int], is_sum: bool = False) -> list[Regression]:
        """On both scales."""
        varied, threads = [i for i in group if i in self._ranks], self._threads
        return [
            Regression([scale[i] for i in varied], self._parts, threads, threads, is_sum)
            for scale in (self._ranks, self._values)
            if varied
        ]

    def p_value(self, group: Sequence[int], lines: Floats) -> float:
        """For the hypothesis that those lines are independent of the group."""
        x = [self._ranks[i] for i in group if i in self._ranks]
        y = [Ranked.of(Column("target", line)) for line in lines]
        return float(simes(p_values_of_rows(x, y, [], self._parts)))

    def given(self, group: Sequence[int], lines: Floats, is_sum: bool = False) -> Floats:
        """The mean of each line given the group, or the nearest sum of its members' effects."""
        fits = [own.predict(lines.astype(np.float32)) for own in self._regressions(group, is_sum)]
        return _nearest(lines, fits or [0 * lines])

    @cached_property
    def _whole(self) -> list[tuple[Regression, tuple[Floats, int]]]:
        targets = self.targets.astype(np.float32)
        return [(own, own.solve(targets)) for own in self._regressions(list(self._ranks))]

    def _control(self, group: Sequence[int]) -> Floats:
        places = [k for k, i in enumerate(self._ranks) if i in group]
        fits = [own.predictions(*solution, without=places) for own, solution in self._whole]
        control = _nearest(self.targets, [0 * self.targets, *fits])
        control -= control.mean(axis=1, keepdims=True)
        for line in control:
            line *= len(places) < len(self._ranks) and self.p_value(group, line[None]) > _DEPENDENT
        return control

    def lines(self, group: Sequence[int]) -> Floats:
        """The targets less their controls, and then the targets themselves."""
        return np.vstack([self.targets - self._control(group), self.targets])

    def fit(self, group: Sequence[int], lines: Floats) -> Fitted:
        means = self.given(group, lines)
        local = self._local(group, lines - means)
        # A fit may lack as much as its own noise, and twice what neighbours found beyond it.
        noise = np.mean(means * (means - lines), axis=1).clip(0)
        noise += _UNSEEN * np.var(lines - means, axis=1) / self._count
        missed = noise + 2 * np.mean(local * (lines - means), axis=1).clip(0)
        rough = _ROUGH * (len(group) > 1) * means.var(axis=1)
        missed += np.minimum(rough, np.var(lines - means - local, axis=1))
        return Fitted(lines, means + local, missed)

    def _local(self, group: Sequence[int], residuals: Floats) -> Floats:
        """What polynomials miss, such as a jump across two inputs, shows in nearby runs."""
        from scipy.spatial import KDTree

        ranks = [self._ranks[i].ranks for i in group if i in self._ranks]
        folds = self._parts.folds
        halves = [np.concatenate(folds[k::2] or [np.arange(0)]) for k in (0, 1)]
        if not 0 < len(ranks) <= _MOST_AXES or min(map(len, halves)) < 2 * _NEIGHBOURS[-1]:
            return np.zeros(residuals.shape)
        points, near = np.transpose(ranks), np.zeros((len(ranks[0]), _NEIGHBOURS[-1]), np.intp)
        points = points + 1e-9 * np.random.default_rng(0).random(points.shape)
        for rows, others in zip(halves, halves[::-1], strict=True):
            others = others[self._parts.lots[others] < 2 * _MOST_SEARCHED]
            near[rows] = others[KDTree(points[others]).query(points[rows], _NEIGHBOURS[-1])[1]]
        local = np.zeros(residuals.shape)
        for line, own in zip(local, residuals, strict=True):
            means = (own[near].cumsum(axis=1)[:, _NEIGHBOURS - 1] / _NEIGHBOURS).T
            products = means * own
            scores = products.mean(axis=1) / (products.std(axis=1) + 1e-300)
            if scores.max() * np.sqrt(self._count / 2) > 3:
                line[:] = means[np.argmax(products.mean(axis=1) - np.mean(means**2, axis=1) / 8)]
        return local


def _nearest(lines: Floats, fits: Sequence[Floats]) -> Floats:
    """For each line, its best fit. A polynomial may be wild at a run that it has not seen."""
    low, high = lines.min(axis=1, keepdims=True), lines.max(axis=1, keepdims=True)
    held = np.clip(fits, low - (high - low) / 2, high + (high - low) / 2)
    return np.asarray(held[np.var(held - lines, axis=2).argmin(axis=0), range(len(lines))])
