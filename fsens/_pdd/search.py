"""The fit of one output on one choice of scales, and the pilot fits that make that choice."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.cached import cached_property
from fsens._inputs import Inputs
from fsens._inputs.joint import about_input, copula_correlation, marginal_laws
from fsens._inputs.laws import Law
from fsens._pdd.approximation import Approximation
from fsens._pdd.candidates import Candidates, every_term, simplest_terms
from fsens._pdd.expansion import Expansion, Family, Term
from fsens._pdd.forward import SPARE_RUNS, Path
from fsens._pdd.logarithm import Logarithm, logarithm_for
from fsens._pdd.polynomials import TooFewMomentsError, degree_of, rule_of
from fsens._pdd.scales import rescaled_inputs, rescaled_points, scales_to_try
from fsens._pdd.selection import Choice, Rival, extend_while_promising, is_exact, select
from fsens._pdd.truncation import MOST_TERMS, count_products, count_text

# What is searched when the caller sets no truncation. These keep a fit to a few seconds.
_VARIATE, _ORDER = 4, 14
_FEWEST_TERMS, _MOST_TERMS, _LISTED_PER_RUN = 500, 4000, 20
_PRODUCT_WORK = 5e10  # runs times terms squared
_MOST_VALUES, _ALWAYS_ALLOWED = 2**26, 3663  # terms at runs in one screening, and terms

_EXACT = 1e-10  # an error that only a model inside the basis reaches

# A fit that errs more is tried again from all linear terms, with at most so many for each run.
_FAIR_ERROR, _MOST_LINEAR = 0.1, 0.7
_NOISE = 0.93  # a plane that leaves more of the variance may have fitted only noise
_PLANE_CREDIT = 1.5  # its many terms lose more than a few do by the fold that is held out

_PROBES = 2**15  # they reach four standard deviations

_PILOT_TERMS = 48
_PILOT_OUTPUTS = 4  # those that choose the scales for all
# A logarithm costs the exact moments, so it must halve an error that is above that of sampled ones.
_LOGARITHM_PRICE, _NEGLIGIBLE_ERROR = math.log(2), 1e-4


@dataclass(frozen=True, eq=False)
class Fit:
    terms: list[Term]
    coefficients: Floats
    error: float = 0.0
    logarithm: Logarithm | None = None

    def extrapolated(self, unseen: Floats) -> "Fit":
        """With the `unseen` share of each input's law counted as all error, unless it is exact."""
        if self.error < _EXACT:
            return self
        share = 1 - np.prod(1 - unseen[list({i for term in self.terms for i, _ in term})])

        def raised(error: float) -> float:
            return math.sqrt(share + (1 - share) * error**2)

        logarithm = self.logarithm and replace(self.logarithm, error=raised(self.logarithm.error))
        return replace(self, error=raised(self.error), logarithm=logarithm)


class Search:
    """The candidate terms on one choice of scales. Its methods take rescaled points."""

    def __init__(
        self,
        inputs: Inputs,
        scales: tuple[str, ...],
        x: Floats,
        variate: int | None,
        order: int | None,
    ) -> None:
        self._inputs, self.scales = inputs, scales
        runs, laws = len(x), marginal_laws(rescaled_inputs(inputs, scales))
        self._whole = variate is not None and order is not None
        self._allows_logarithm = variate is None and order is None
        variate = min(variate or _VARIATE, len(inputs))
        if self._whole and order:
            count = count_products([degree_of(law, order) for law in laws], variate)
            _refuse_too_many(count, runs, len(laws))
        self._families = []
        for name, law, column in zip(inputs.names, laws, x.T, strict=True):
            with about_input(name):
                family = rule_of(law, order).family if order else _highest_family(law)
            # On a few levels, a higher degree repeats a lower one, and is wild between them.
            highest = family.degree if family.is_contrast else len(np.unique(column)) - 1
            self._families.append(family.up_to(highest))
        budget = int(np.clip(math.sqrt(_PRODUCT_WORK / runs), _FEWEST_TERMS, _MOST_TERMS))
        if self._whole:
            terms = every_term(self._families, variate)
        else:
            terms = simplest_terms(self._families, variate, min(budget, _LISTED_PER_RUN * runs))
            _refuse_too_many(len(terms), runs, len(laws))
        self._longest = min(max(budget, len(terms)), _MOST_TERMS)
        self._candidates = Candidates(self._families, terms, variate, grows=not self._whole)

    def rescaled(self, x: Floats) -> Floats:
        return rescaled_points(x, self._inputs, self.scales)

    @cached_property
    def _probes(self) -> Floats:
        """Rescaled points from the laws."""
        return rescaled_inputs(self._inputs, self.scales).sample(_PROBES, rng=0)

    def _path(self, x: Floats, y: Floats) -> Path:
        """A whole truncation is tried to its end, if the runs can tell its terms apart."""
        path = Path(self._candidates, x, y, self._longest)
        listed = len(self._candidates.listed)
        if self._whole and listed <= len(y) - SPARE_RUNS:
            path.extend_to(listed)
        return path

    def _has_plane(self, y: Floats) -> bool:
        return len(self._candidates.linear) <= _MOST_LINEAR * len(y)

    def _plane(self, x: Floats, y: Floats) -> Path:
        path = Path(self._candidates, x, y, self._longest)
        path.begin_with(self._candidates.linear)
        return path

    def _pilot_error(self, x: Floats, y: Floats) -> float:
        """The log of a short fit's error, allowing for the cost of its terms and for tails."""
        path = self._path(x, _centred(y))
        extend_while_promising(path, _PILOT_TERMS)
        if is_exact(path):
            return -math.inf
        errors = np.log(path.extrapolation()) / 2 - np.cumsum(path.gains) / len(y)
        error = float(errors[:_PILOT_TERMS].min())
        if self._has_plane(y):
            plane = self._plane(x, _centred(y))
            left = max(plane.squares / plane.total, _EXACT**2) * len(y) / (len(y) - len(plane))
            error = min(error, math.log(left * plane.extrapolation()[-1]) / 2)
        return math.log(_deviation(y)) + error

    def pilot(self, x: Floats, y: Floats) -> tuple[float, Logarithm | None]:
        """The log of the error to expect, and the logarithm of `y` if that does better."""
        plain, logarithm = self._pilot_error(x, y), self._logarithm_for(y)
        if logarithm is None or plain < math.log(_NEGLIGIBLE_ERROR * _deviation(y)):
            return plain, None
        logs = np.log(np.abs(y))
        # With the Jacobian, as Box and Cox (1964) compare. A logarithm is never counted as exact.
        floor = math.log(np.finfo(np.float64).eps * np.ptp(logs))
        logged = max(self._pilot_error(x, logs), floor) + float(logs.mean()) + _LOGARITHM_PRICE
        return (logged, logarithm) if logged < plain else (plain, None)

    def _logarithm_for(self, y: Floats) -> Logarithm | None:
        return logarithm_for(y) if self._allows_logarithm else None

    def fit(self, x: Floats, y: Floats, folds: Sequence[Array]) -> Iterator[Fit]:
        """The fit to all runs, and then, as they are asked for, those that each lack a fold."""
        if y.min() == y.max():
            return iter([Fit([()], y[:1])] * (1 + len(folds)))
        if logarithm := self._logarithm_for(y) and self.pilot(x, y)[1]:
            return self._fit_logarithm(x, y, folds, logarithm)
        return self._fit(x, y, folds)

    def _fit_logarithm(
        self, x: Floats, y: Floats, folds: Sequence[Array], logarithm: Logarithm
    ) -> Iterator[Fit]:
        logs = np.log(np.abs(y))
        whole, *parts = self._fit(x, logs, folds)
        rows = np.concatenate(folds)
        expansion = self._expansion([whole, *parts])
        column = np.repeat(1 + np.arange(len(folds)), list(map(len, folds)))
        held_out = expansion(x[rows], 1)[np.arange(len(rows)), column]
        # The error of the logarithm allows for the tails; the runs say how it carries over.
        misses = [
            (logarithm.undo(held_out) - y[rows]) / _deviation(y),
            (held_out - logs[rows]) / _deviation(logs),
        ]
        of_values, of_logs = np.linalg.norm(misses, axis=1)
        # The exponential magnifies the upper tail, where only the folds' discord shows the error.
        fitted = logarithm.undo(expansion(self._probes, 1)) / _deviation(y)
        discord = np.sqrt(np.mean((fitted[:, 1:] - fitted[:, :1]) ** 2))
        error = min(max(whole.error * of_values / of_logs if of_logs else 0, discord), 1)
        logarithm = replace(logarithm, error=whole.error)
        parts = [replace(part, logarithm=logarithm) for part in parts]
        return iter([replace(whole, error=error, logarithm=logarithm), *parts])

    def _fit(self, x: Floats, y: Floats, folds: Sequence[Array]) -> Iterator[Fit]:
        level, spread, y = y.mean(), np.ptp(y), _centred(y)
        path, rivals, choice = self._selected(x, y, folds, from_plane=False)
        # Many modest effects each look like noise beside the others, and only all together pay.
        if choice.error > _FAIR_ERROR**2 and self._has_plane(y):
            other = self._selected(x, y, folds, from_plane=True)
            if other[2].error < min(_PLANE_CREDIT * choice.error, _NOISE):
                path, rivals, choice = other
        for each in (path, *(rival.path for rival in rivals)):
            each.extend_to(choice.length)
            length = min(choice.length, len(each))
            coefficients, squares = each.coefficients(length)
            error = max(choice.error, squares / (each.runs - length) / y.var())
            coefficients *= spread
            coefficients[0] += level
            terms = self._candidates.basis.terms(each.factors[:length])
            yield Fit(terms, coefficients, math.sqrt(min(error, 1)))

    def _selected(
        self, x: Floats, y: Floats, folds: Sequence[Array], from_plane: bool
    ) -> tuple[Path, list[Rival], Choice]:
        def begun(x: Floats, y: Floats) -> Path:
            return self._plane(x, y) if from_plane else Path(self._candidates, x, y, self._longest)

        path = begun(x, y) if from_plane else self._path(x, y)
        rivals = [Rival(begun(np.delete(x, r, 0), np.delete(y, r)), x[r], y[r]) for r in folds]
        independent = copula_correlation(self._inputs) is None
        return (
            path,
            rivals,
            select(path, rivals, independent=independent, least=len(path) if from_plane else 1),
        )

    def _expansion(self, fits: Sequence[Fit]) -> Expansion:
        terms = list(dict.fromkeys(term for fit in fits for term in fit.terms))
        row = {term: i for i, term in enumerate(terms)}
        coefficients = np.zeros((len(terms), len(fits)))
        for output, fit in enumerate(fits):
            coefficients[[row[term] for term in fit.terms], output] = fit.coefficients
        return Expansion(self._families, terms, coefficients)

    def approximation(self, fits: Sequence[Fit]) -> Approximation:
        """The function whose outputs these are."""
        logarithms = tuple(fit.logarithm for fit in fits)
        return Approximation(self._inputs, self._expansion(fits), self.scales, logarithms)


def best_search(
    x: Floats, y: Floats, inputs: Inputs, variate: int | None, order: int | None
) -> Search:
    """That whose scales do best in pilot fits to a few of the (runs, outputs) values `y`."""
    searches, refusals = [], []
    for scales in scales_to_try(inputs):
        try:
            searches.append(Search(inputs, scales, x, variate, order))
        except ValueError as refusal:  # tails too heavy for values may do as scores
            refusals.append(refusal)
    if not searches:
        raise refusals[0]
    varying = np.flatnonzero(np.ptp(y, axis=0))
    if len(searches) == 1 or not len(varying):
        return searches[0]
    outputs = y.T[varying[:: math.ceil(len(varying) / _PILOT_OUTPUTS)]]

    def loss(search: Search) -> tuple[int, float]:
        """Exact fits count first."""
        points = search.rescaled(x)
        errors = np.array([search.pilot(points, output)[0] for output in outputs])
        return int(np.isfinite(errors).sum()), float(errors[np.isfinite(errors)].sum())

    return min(searches, key=loss)


def _deviation(y: Floats) -> float:
    """The standard deviation, at any scale."""
    return float(np.ptp(y) * _centred(y).std())


def _centred(y: Floats) -> Floats:
    return np.asarray((y - y.mean()) / np.ptp(y))


def _refuse_too_many(terms: float, runs: int, inputs: int) -> None:
    most = min(MOST_TERMS, max(_MOST_VALUES // runs, _ALWAYS_ALLOWED))
    if terms > most:
        raise ValueError(
            f"the regression would search {count_text(terms)} terms in {inputs} inputs, and "
            f"the limit for {runs} runs is {most}; lower variate or order, or leave both out"
        )


@lru_cache(maxsize=64)  # integrating one of SciPy's laws takes longer than a small fit
def _highest_family(law: Law) -> Family:
    for order in range(_ORDER, 1, -1):
        try:
            return rule_of(law, order).family
        except TooFewMomentsError:
            continue
    return rule_of(law, 1).family
