"""The false structure that a low-discrepancy design, such as Sobol' points, can show.

In such a design the fine digits of one input follow from the coarse digits of a few others, so an
input can seem to drive the output in a pattern that really is in the runs. A control unmasks it:
an output whose dependence on that input is known, on the same design (19).
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fsens._base.arrays import Array
from fsens._base.pool import map_on_threads
from fsens._base.runtime import isa, steps
from fsens._data.ranks import MOST_ROWS, Ranked
from fsens._design.diagnosis import Diagnosis
from fsens._design.evidence import CERTAIN, PROOF
from fsens._estimators.copula.cells import resolution
from fsens._estimators.copula.fits import NORMAL, Fits, Fitting
from fsens._estimators.copula.intervals import COARSE_SCALES, p_values, simes
from fsens._estimators.copula.main_effects import MainEffects
from fsens._estimators.copula.pairs import fit_pairs
from fsens._estimators.copula.polynomial import FITTING_ROWS, Polynomial
from fsens._estimators.copula.variables import Variable
from fsens._kernels import copula as kernels

_MOST_PREDICTORS = 10
_ROWS_AT_ONCE = 2**16  # times outputs; each may have several controls
_UNEXPLAINED = 0.005  # the share of the variance that a polynomial may leave, and serve as control
_SEEN, _LEFT = 0.05, 0.01  # levels: of a pattern, and of one in what the other inputs leave
_LINKED = 0.4  # a correlation that the design itself does not give two inputs
_ALIASED = 20  # runs times a share of the variance; ignored inputs reached 18 in generated models
_BROAD = 1 / 4  # a bandwidth, as a share of the axis, that smooths aliases away


def may_alias(diagnosis: Diagnosis) -> bool:
    """Among more rows, aliases are finer than the cells."""
    return diagnosis.n <= MOST_ROWS and diagnosis.is_low_discrepancy


class Aliases:
    """Mends the records of these inputs. Fits are made for many outputs at once."""

    def __init__(
        self,
        variables: Sequence[Variable],
        diagnosis: Diagnosis,
        inputs: Array,
        fitting: Fitting,
    ) -> None:
        ranked = diagnosis.ranked
        self._ranked_runs, self._variables, self._inputs = ranked, variables, inputs
        self._diagnosis, self._fitting = diagnosis, fitting
        ranked.rank_whole(inputs.tolist())
        self._ranked = [ranked.whole(i) for i in inputs.tolist()]
        self._main_effects = MainEffects(self._ranked) if len(inputs) > _MOST_PREDICTORS else None

    def removed(self, fits: Fits, outputs: Array) -> tuple[Fits, Array]:
        """The records, with a column for each output, and whether each may show only an alias."""
        if len(self._inputs) < 2:
            return fits, np.zeros(fits.array.shape, dtype=bool)
        threads, most = self._fitting.threads, max(_ROWS_AT_ONCE // self._ranked_runs.n, 1)
        parts = steps(len(outputs), min(math.ceil(len(outputs) / threads), most))
        each = replace(self._fitting, threads=max(threads // len(parts), 1))
        found = map_on_threads(
            lambda own: self._mend(fits[:, own], outputs[own], each), parts, threads
        )
        return fits, np.hstack(found)

    def _mend(self, fits: Fits, outputs: Array, fitting: Fitting) -> Array:
        p_value = p_values(fits)
        # Aliases are fine patterns. What the coarse tests prove is real.
        coarse = simes(fits.p_values[..., :COARSE_SCALES])
        is_straight = (fits.model == NORMAL) & (fits.p_values[..., 0] < _SEEN)
        is_suspect = (p_value < coarse.clip(max=_SEEN)) & (coarse > CERTAIN**2) & ~is_straight
        # An input that shows no effect may still have one too fine to see, and an alias of that.
        ranking = np.lexsort([-fits.score, p_value], axis=0)[:_MOST_PREDICTORS]
        active = np.count_nonzero(p_value < _SEEN, axis=0)
        pairs = np.stack(np.broadcast_arrays(self._inputs[:, None], outputs), axis=-1)

        ys = [self._ranked_runs.ranked(output) for output in outputs.tolist()]
        # A polynomial rounds a curve off, however little of the variance it then misses.
        is_smooth = (active > 0) & ~fits.on_curves.any(axis=0)
        is_smooth &= [not y.values.is_categorical for y in ys]
        if self._main_effects:
            is_smooth &= self._main_effects.share_beyond(ranking, ys) <= _UNEXPLAINED
        for m in np.flatnonzero(is_smooth | is_suspect.any(axis=0)).tolist():
            predictors = [self._ranked[k] for k in ranking[:, m].tolist()]
            links, runs = _links(predictors), self._diagnosis.effective_n
            is_held = links > _LINKED  # it then shares the effect of another
            polynomial = Polynomial(predictors, int(active[m]), ys[m], fitting.threads)
            if (
                is_smooth[m]
                and polynomial.unexplained < _UNEXPLAINED
                and links.max() < PROOF / math.sqrt(runs)
            ):
                is_held = polynomial.is_needed
                needed = ranking[is_held, m], m
                fits[needed] = self._corrected(
                    fits[needed], pairs[needed], polynomial, is_held.nonzero()[0].tolist(), fitting
                )
            is_suspect[ranking[is_held, m], m] = False
            least = _ALIASED / min(runs, FITTING_ROWS)
            for k in np.flatnonzero(is_suspect[:, m]).tolist():
                place = next(iter(np.flatnonzero(ranking[:, m] == k).tolist()), None)
                if place is not None and polynomial.shares[place] > least:
                    # Its terms may only stand in for those of others, which a new fit then takes.
                    others = predictors[:place] + predictors[place + 1 :]
                    rival = Polynomial(others, max(int(active[m]) - 1, 1), ys[m], fitting.threads)
                    excess = rival.unexplained - polynomial.unexplained - least
                    # What a polynomial misses may lend an alias more, so a poor one proves less.
                    is_suspect[k, m] = excess < polynomial.unexplained / 2
                    if excess < 0:
                        fits[k, m] = self._checked(fits[k, m], pairs[k, m], rival, None, fitting)
                else:
                    fits[k, m] = self._checked(fits[k, m], pairs[k, m], polynomial, place, fitting)
        return np.asarray(is_suspect & (p_value < _LEFT))

    def _checked(
        self, fit: Fits, pair: Array, polynomial: Polynomial, place: int | None, fitting: Fitting
    ) -> Fits:
        """It is an alias if the other inputs show the same pattern, or leave nothing of it."""
        variables = [*self._variables, *map(Variable, polynomial.without(place))]
        controls = np.array([[pair[0], len(variables) - k] for k in (2, 1)])
        tests = replace(fitting, least_score=np.inf)
        in_others, in_rest = p_values(fit_pairs(variables, controls, self._diagnosis, tests))
        is_slight = place is None or polynomial.shares[place] < polynomial.unexplained / 2
        if in_others > _SEEN and not (is_slight and in_rest > _LEFT):
            return fit
        broad = fit_pairs(
            self._variables, pair[None], self._diagnosis, fitting, np.full((1, 2), _BROAD)
        )[0]
        broad.p_values = np.maximum(broad.p_values, in_rest)
        broad.p_values[COARSE_SCALES:], broad.score = np.nan, 0
        broad.index.hidden = np.maximum(fit.index.value - broad.index.value, 0)
        return broad

    def _corrected(
        self, fits: Fits, pairs: Array, polynomial: Polynomial, places: list[int], fitting: Fitting
    ) -> Fits:
        """Less the error that the design gives the polynomial's own indices."""
        fitting, inputs = replace(fitting, is_tested=False), pairs[:, 0]
        rows, values = polynomial.on_random_rows()
        drawn = [
            self._variables[i].drawn(rows[place])
            for i, place in zip(inputs.tolist(), places, strict=True)
        ]
        with_last = np.column_stack([range(len(drawn)), [len(drawn)] * len(drawn)])
        at_random = replace(fitting, is_low_discrepancy=False)
        true = fit_pairs([*drawn, Variable(values)], with_last, None, at_random)
        # No narrower than for y itself, or it might show an alias that y's fit passed over.
        narrowest = 2 ** (fits.detail[:, :2] / 2) / resolution(self._ranked_runs.n)
        variables = [*self._variables, Variable(polynomial.on_design())]
        with_last = np.column_stack([inputs, [len(self._variables)] * len(inputs)])
        seen = fit_pairs(variables, with_last, self._diagnosis, fitting, narrowest)
        error = seen.index.value - true.index.value
        index, exact = fits.index, true.index
        index.value -= error
        index.bandwidth_sensitivity = np.abs(exact.bandwidth_sensitivity) + np.abs(error) / 2
        index.edge, index.hidden = exact.edge, 0
        fits.score = np.maximum(fits.score, true.score)
        return fits


def _links(inputs: Sequence[Ranked]) -> Array:
    """The strongest correlation of each with another, in rank or in its square."""
    ranks = np.array([v.short_ranks for v in inputs])
    correlations = np.abs(kernels.correlate(np.concatenate([ranks, (ranks - 0.5) ** 2]), isa()))
    strongest = (correlations + correlations.T).reshape(2, len(inputs), 2, -1).max(axis=(0, 2))
    np.fill_diagonal(strongest, 0)
    return np.asarray(strongest.max(axis=1))
