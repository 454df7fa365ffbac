"""Fits each view of a group and the outputs that the runs allow, and keeps the best."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, product

import numpy as np

from fsens._base.arrays import Array
from fsens._base.pool import map_on_threads
from fsens._data.columns import Column
from fsens._data.ranks import Ranked
from fsens._design.clusters import Clusters
from fsens._design.diagnosis import Diagnosis
from fsens._estimators.copula.features import function_count
from fsens._estimators.copula.fits import NORMAL, Fits, Fitting
from fsens._estimators.copula.groups.directions import MOST_DIRECTIONS, fit_directions
from fsens._estimators.copula.groups.parts import Parts
from fsens._estimators.copula.groups.significance import p_values_of_rows
from fsens._estimators.copula.groups.summaries import Regression, Trend
from fsens._estimators.copula.intervals import p_values
from fsens._estimators.copula.tables import Tables
from fsens._estimators.copula.variables import Variable
from fsens._kernels import copula as kernels

# The fewest runs at which a grid with so many axes sees enough to confirm what summaries find.
_RUNS_FOR_AXES = {2: 0, 3: 500, 4: 50_000}
_MOST_COMBINATIONS = 100


@dataclass(frozen=True, eq=False)
class Side:
    """The inputs or the outputs of a table, with what its tables can share."""

    columns: Sequence[int]
    variables: list[Ranked]
    flattened: list[Variable]  # less their trends on the given inputs
    threads: int  # for its regression: all of them, if the other threads must wait for it
    regressions: dict[Parts, Regression] = field(default_factory=dict)
    lock: threading.Lock = field(default_factory=threading.Lock)


class GroupFitter:
    """Fits the tables of runs in memory. Groups share the threads."""

    def __init__(self, diagnosis: Diagnosis, given: Sequence[int], fitting: Fitting) -> None:
        self._diagnosis, self._ranked_runs = diagnosis, diagnosis.ranked
        self._fitting = replace(fitting, threads=1)
        self._threads = fitting.threads
        fixed = [v for v in self._variables(given) if function_count(v)] if given else []
        self._given = Side(given, fixed, [], self._threads)
        self._strata = [Variable(v.column, whole=v) for v in fixed]
        self._trend = Trend(fixed) if fixed else None
        self._share = 1  # of the threads, for each group
        self._parts: dict[Clusters | None, Parts] = {}

    @property
    def is_approximate(self) -> bool:
        """Whether the given inputs are too many to be held fixed one by one."""
        return len(self._given.variables) > kernels.AXIS_LIMIT - 2

    def fit(
        self, groups: Sequence[Sequence[int]], outputs: Sequence[Sequence[int]]
    ) -> tuple[Fits, Array]:
        """A record for each group and output, and whether its value is only a lower bound."""
        self._share = max(self._threads // len(groups), 1)
        self._ranked_runs.rank_whole(chain(*outputs, *groups))
        sides = [self._side(columns, self._threads) for columns in outputs]
        parts = {  # made here, so that the threads share them
            (tuple(group), side): self._parts_of(group, side) for group in groups for side in sides
        }

        def fit_group(group: Sequence[int]) -> list[tuple[Fits, bool]]:
            inputs = self._side(group, self._share)
            return [self._fit_best(inputs, side, parts[tuple(group), side]) for side in sides]

        rows = map_on_threads(fit_group, groups, self._threads)
        fits = Fits(np.array([[fit.array for fit, _ in row] for row in rows]))
        return fits, np.array([[is_bound for _, is_bound in row] for row in rows])

    def _side(self, columns: Sequence[int], threads: int) -> Side:
        variables = self._variables(columns)
        return Side(columns, variables, list(map(self._flattened, variables)), threads)

    def _parts_of(self, group: Sequence[int], outputs: Side) -> Parts:
        clusters = self._diagnosis.clusters([*group, *self._given.columns], outputs.columns)
        if clusters not in self._parts:
            self._parts[clusters] = Parts(self._ranked_runs.lots, clusters)
        return self._parts[clusters]

    def _fit_best(self, inputs: Side, outputs: Side, parts: Parts) -> tuple[Fits, bool]:
        x, y, clusters = inputs.flattened, outputs.flattened, parts.clusters
        strata = self._strata
        if self.is_approximate:
            found = self._regression(self._given, parts).summaries(outputs.variables)
            strata = list(map(Variable, found))

        def views(side: list[Variable], found: list[Variable]) -> list[list[Variable]]:
            return [found] if len(side) == 1 else [found[:1], found[:2], side]

        def is_feasible(axes: int) -> bool:
            return axes == len(strata) + 2 or self._ranked_runs.n >= _RUNS_FOR_AXES.get(
                axes, np.inf
            )

        # Each view gives a lower bound, and the score says which is tightest.
        of_x, of_y = self._reduced(inputs, y, parts), self._reduced(outputs, x, parts)
        fits: list[Fits] = []
        for left, right in product(views(x, of_x), views(y, of_y)):
            if is_feasible(len(strata) + len(left) + len(right)):
                best_yet = max(map(_merit, fits), default=-np.inf)
                fitting = replace(self._fitting, is_tested=False, least_score=best_yet)
                fits.append(Tables.single(left, right, strata, clusters, fitting).fit())
        # A summary that wins has not seen what the fullest table could not resolve, unless
        # it is close to a normal pair, which has no finer structure.
        is_unresolved = fits[-1].is_unresolved.copy()
        if min(len(of_x), len(of_y)) > 1 and not strata:
            several = fit_directions(of_x, of_y, clusters, self._fitting)
            fits += [] if several is None else [several]
        best = max(fits, key=_merit)
        best.is_unresolved = is_unresolved * (best.model < NORMAL)
        best.p_values = np.nan
        if p_values(best)[0] > 2.0 ** (1 - kernels.UNIT_LIMIT):  # else no test of signs could add
            best.p_values = p_values_of_rows(_whole(x), _whole(y), self._given.variables, parts)
        return best[0], not is_feasible(len(strata) + len(x) + len(y))

    def _reduced(self, side: Side, other: list[Variable], parts: Parts) -> list[Variable]:
        if len(side.flattened) == 1:
            return side.flattened
        most = max(min(len(side.flattened), len(other), MOST_DIRECTIONS), 2)
        found = self._regression(side, parts).summaries(_whole(other), most)
        if self._trend is not None:
            found = [self._trend.taken_from(Ranked.of(column)) for column in found]
        return list(map(Variable, found))

    def _regression(self, side: Side, parts: Parts) -> Regression:
        with side.lock:
            if parts not in side.regressions:
                variables = [*_whole(side.flattened), *self._given.variables]
                side.regressions[parts] = Regression(variables, parts, side.threads, self._share)
        return side.regressions[parts]

    def _flattened(self, variable: Ranked) -> Variable:
        column = variable.column if self._trend is None else self._trend.taken_from(variable)
        return Variable(column, whole=variable if column is variable.column else None)

    def _variables(self, columns: Sequence[int]) -> list[Ranked]:
        """The columns that vary, with categories joined into one where the runs allow."""
        side = [self._ranked_runs.whole(i) for i in columns]
        side = [v for v in side if function_count(v)] or side[:1]
        discrete = [v for v in side if v.values.is_categorical or function_count(v) < 4]
        if len(discrete) < 2:
            return side
        codes = np.zeros(len(side[0]))
        for v in discrete:  # in sorted order, so that the order of the rows plays no part
            codes = np.unique(codes + v.ranks, return_inverse=True)[1].astype(np.float64)
        if codes.max() >= min(_MOST_COMBINATIONS, len(codes) / 8):
            return side
        joined = Column("combination", codes, tuple(range(int(codes.max()) + 1)))
        return [Ranked.of(joined), *(v for v in side if v not in discrete)]


def _whole(variables: Sequence[Variable]) -> list[Ranked]:
    return [v.whole for v in variables]


def _merit(fit: Fits) -> float:
    return float(fit.score[0]) if fit.model[0] else -np.inf
