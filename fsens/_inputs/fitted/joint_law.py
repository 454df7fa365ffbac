"""The joint law that the surrogate is sampled from: the stated one, or one fitted to the runs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.checks import listing
from fsens._base.predictor import ALL, BEST, DRAWS
from fsens._data.columns import Column
from fsens._inputs.blocks import Members, Rows, blocks_of, joined, members_of, share_block
from fsens._inputs.design import sobol_engine
from fsens._inputs.fitted import correlation as copula
from fsens._inputs.fitted.empirical import (
    Resampling,
    continuous_from_runs,
    discrete_from_runs,
    is_stratified,
)
from fsens._inputs.fitted.marginals import (
    SCORES,
    Continuous,
    Discrete,
    Marginal,
    stated_marginal,
)
from fsens._inputs.joint import (
    Inputs,
    copula_correlation,
    law_positions,
    marginal_laws,
    read_points,
    subset,
)
from fsens._inputs.laws import normal_quantile
from fsens._inputs.mismatch import contradicted

_MOST_LEVELS = 16  # an input with no more values, all of them repeated, has only those
_MISMATCH_LEVEL = 1e-3  # how often independent inputs are taken for dependent
_SUSPICION = 0.02  # a correlation that is this unlikely by chance is allowed for, though not used
_OF_COPULA = 0.1  # of the strongest correlation; set for coverage with Clayton's copula
_MOST_CORRELATED = 200  # inputs; this bounds the cost of fitting the copula


@dataclass(frozen=True)
class JointLaw:
    marginals: Sequence[Marginal]
    correlation: Floats | None  # (1 or DRAWS, inputs, inputs), of the scores
    members: Members = field(default_factory=dict)  # with any, there is a `correlation` too

    def of_inputs(self, chosen: Sequence[int]) -> "JointLaw":
        correlation = self.correlation
        if correlation is not None:
            correlation = correlation[:, chosen][:, :, chosen]
        members = {k: self.members[i] for k, i in enumerate(chosen) if i in self.members}
        return JointLaw([self.marginals[i] for i in chosen], correlation, members)

    def correlation_in(self, draws: slice) -> Floats:
        if self.correlation is None:
            return np.eye(len(self.marginals))[None]
        return self.correlation if len(self.correlation) == 1 else self.correlation[draws]

    def are_linked(self, some: Sequence[int], others: Sequence[int]) -> bool:
        if share_block(self.members, some, others):
            return True
        linked = self.correlation
        return linked is not None and bool(linked[:, some][:, :, others].any())

    def scores(self, independent: Floats, draws: slice) -> Floats:
        """(1 or draws, inputs, points) correlated scores, from (inputs, points) others."""
        if self.correlation is None:
            return independent[None]
        return joined(self.members, np.linalg.cholesky(self.correlation_in(draws)) @ independent)

    def values(self, scores: Floats, draws: slice) -> list[Floats]:
        """For each input, its (1 or draws, points) values."""
        return [law.at(scores[:, i], draws) for i, law in enumerate(self.marginals)]

    def regression(self, held: Sequence[int], draws: slice) -> Floats:
        """(1 or draws, inputs, held) slopes of the mean of each score, given those `held`."""
        across = self.correlation_in(draws)[:, held]
        return np.asarray(np.linalg.solve(across[:, :, held], across).transpose(0, 2, 1))

    def given(self, held: Sequence[int], scores: Floats) -> "JointLaw":
        """With those inputs fixed at those scores."""
        marginals, correlation = list(self.marginals), self.correlation
        free = [i for i in range(len(marginals)) if i not in held]
        if share_block(self.members, held, free):
            raise ValueError(
                "a surrogate cannot hold only a part of a Dirichlet distribution or of a row; "
                "list all its inputs in given=, or use the default method"
            )
        if correlation is not None:
            slopes = self.regression(held, ALL)
            left = correlation - slopes @ correlation[:, held]
            left[:, held], left[:, :, held] = 0, 0
            left[:, held, held] = 1
            means, spreads = slopes @ scores, np.sqrt(left.diagonal(axis1=1, axis2=2))
            for i in free:
                marginals[i] = marginals[i].rescaled(means[:, [i]], spreads[:, [i]])
            correlation = left / spreads[:, :, None] / spreads[:, None]
        for i, score in zip(held, scores.tolist(), strict=True):
            is_discrete = isinstance(marginals[i], Discrete)  # another draw may have another level
            value = marginals[i].at(np.array([[score]]), BEST if is_discrete else ALL)
            marginals[i] = Continuous(np.repeat(value, len(SCORES), axis=1))
        return JointLaw(
            marginals, correlation, {i: m for i, m in self.members.items() if i in free}
        )


@lru_cache(maxsize=16)
def even_scores(dimensions: int, count: int, seed: int = 0) -> Floats:
    """(dimensions, count) normal scores of scrambled Sobol' points. `count` is a power of two."""
    points = sobol_engine(dimensions, [seed, 1], bits=30).random(count)
    scores = normal_quantile(np.ascontiguousarray(points.T) + 2.0**-31)
    scores.flags.writeable = False
    return scores


@dataclass(frozen=True)
class Sampling:
    """The inputs of the runs, and the law that the indices belong to."""

    x: Floats  # (inputs, runs); a category is its position among the values of its law
    is_category: Array
    law: JointLaw
    is_stated: bool
    runs_follow_law: bool  # so an analysis of the runs alone asks the same question
    unused_correlation: Floats | None = None  # (inputs, inputs): observed, but taken for chance
    copula_error: float = 0.0  # in a correlation, as the copula may not be quite Gaussian


def stated_sampling(inputs: Inputs, columns: Sequence[Column], effective_n: int) -> Sampling:
    """With the laws of `inputs`, for runs with that effective sample size."""
    if (chosen := law_positions(inputs, [column.name for column in columns])) is None:
        missing = listing(repr(c.name) for c in columns if c.name not in inputs.names)
        raise ValueError(
            f"inputs has no distribution for {missing}; give it one for each column of x, under "
            "the same name, or drop inputs to take the distributions from the runs"
        )
    named = {inputs.names[i]: _labels(column) for i, column in zip(chosen, columns, strict=True)}
    x = np.array(read_points(inputs, named, chosen).T)
    marginals = [stated_marginal(marginal_laws(inputs)[i]) for i in chosen]
    is_category = np.zeros(len(columns), dtype=bool)
    for i, (column, own) in enumerate(zip(columns, marginals, strict=True)):
        has_labels = getattr(marginal_laws(inputs)[chosen[i]], "labels", None) is not None
        if isinstance(own, Discrete) and (column.levels is not None or has_labels):
            is_known = np.isin(x[i], own.support).all()
            if is_known and (column.levels is not None or len(own.support) <= _MOST_LEVELS):
                x[i], is_category[i] = np.searchsorted(own.support, x[i]), True
                marginals[i] = Discrete(np.arange(float(len(own.support))), own.edges)
    stated = copula_correlation(subset(inputs, chosen))
    if (members := members_of([marginal_laws(inputs)[i] for i in chosen])) and stated is None:
        stated = np.eye(len(chosen))
    law = JointLaw(marginals, None if stated is None else stated[None], members)
    counts = [
        b.table.shape[1] for b, _ in blocks_of(members) if isinstance(b, Rows) and b.is_smooth
    ]
    follow = not contradicted(inputs, columns, effective_n)
    return Sampling(x, is_category, law, True, follow, None, min(counts, default=np.inf) ** -0.5)


def _labels(column: Column) -> Array:
    if column.levels is None:
        return column.values
    return np.array(column.levels, dtype=object)[column.values.astype(np.intp)]


def fitted_sampling(columns: Sequence[Column], effective_n: int) -> Sampling:
    """With laws fitted to the runs. Those follow them, unless no copula fits their dependence."""
    x = np.array([column.values for column in columns], dtype=np.float64)
    is_category = np.array([column.levels is not None for column in columns])
    for i in np.flatnonzero(is_category).tolist():
        x[i] = np.unique(x[i], return_inverse=True)[1]
    supports = [_support(line, labelled) for line, labelled in zip(x, is_category, strict=True)]
    rows = np.random.default_rng(0).integers(x.shape[1], size=(DRAWS - 1, max(effective_n, 2)))
    continuous = [line for line, support in zip(x, supports, strict=True) if support is None]
    resampling = Resampling(rows, is_stratified(continuous))

    scores = np.array([copula.normal_scores(line) for line in x])
    categories = {i: x[i].astype(np.intp) for i in np.flatnonzero(is_category).tolist()}
    for i, codes in categories.items():
        order = copula.ordered_levels(codes, np.delete(scores, i, axis=0))
        supports[i] = order.astype(np.float64)
        scores[i] = copula.normal_scores(order.argsort()[codes])
    marginals: list[Marginal] = [
        continuous_from_runs(line, resampling)
        if support is None
        else discrete_from_runs(line, support, resampling)
        for line, support in zip(x, supports, strict=True)
    ]
    observed, none = copula.sample_correlation(scores), np.eye(len(x))
    if len(x) > _MOST_CORRELATED:
        correlation, fits = None, not copula.differ(observed, none, effective_n, _MISMATCH_LEVEL)
    else:
        correlation = _fitted_correlation(scores, rows, effective_n)
        best = None if correlation is None else correlation[0]
        fits = copula.is_gaussian(scores, best, categories, effective_n)
    # Whoever makes a stratified design means its inputs to be independent, or clearly not.
    is_open = not resampling.is_stratified or copula.differ(observed, none, effective_n, _SUSPICION)
    unused, error = observed - none if is_open else None, 0.0
    if correlation is not None:
        used, spread = correlation[0] - none, scores.std(axis=1)  # ties weaken what is observed
        unused = observed - none - used * np.outer(spread, spread)
        error = _OF_COPULA * np.abs(used).max()
    return Sampling(x, is_category, JointLaw(marginals, correlation), False, fits, unused, error)


def _support(x: Floats, is_category: bool) -> Floats | None:
    """The values of an input that takes no others, or None."""
    values, counts = np.unique(x, return_counts=True)
    is_repeated = len(values) <= len(x) / 3
    is_whole = bool((values == np.rint(values)).all())
    has_few = len(values) <= _MOST_LEVELS or (is_whole and (counts == 1).sum() < len(x) / 10)
    return values if is_category or len(values) <= 2 or (is_repeated and has_few) else None


def _fitted_correlation(scores: Floats, rows: Array, effective_n: int) -> Floats | None:
    observed = copula.sample_correlation(scores)
    fitted = copula.sparse_correlation(observed, effective_n)
    if fitted is None:
        return None
    drawn = [observed, *(copula.sample_correlation(scores[:, own]) for own in rows)]
    return np.array([copula.latent_correlation(fitted + own - observed, scores) for own in drawn])
