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
from fsens._data.ranks import Ranked, drawn_order
from fsens._design.diagnosis import Diagnosis
from fsens._estimators.copula.cells import resolution
from fsens._estimators.copula.echoes import NARROWEST, SEEN, Echoes
from fsens._estimators.copula.fits import NORMAL, Fits, Fitting
from fsens._estimators.copula.intervals import COARSE_SCALES, p_values, simes
from fsens._estimators.copula.main_effects import MainEffects
from fsens._estimators.copula.pairs import fit_pairs
from fsens._estimators.copula.polynomial import Polynomial
from fsens._estimators.copula.tree import shuffled_in_leaves
from fsens._estimators.copula.variables import Variable
from fsens._kernels import copula as kernels

_MOST_ROWS = 2**17  # beyond it, aliases are finer than the cells
_MOST_PREDICTORS = 10
_ROWS_AT_ONCE = 2**16  # times outputs; each may have several controls
_UNEXPLAINED = 0.005  # the share of the variance that a polynomial may leave, and serve as control
_BROAD = 1 / 16  # a bandwidth, as a share of the axis, that smooths aliases away
_WEAK = 0.05  # nats under that kernel; a stronger input leaks into the tree's control


def may_alias(diagnosis: Diagnosis) -> bool:
    """Factorial designs are even too, but their inputs have no fine digits."""
    ranked = diagnosis.ranked
    is_fine = any(ranked.sample[i].has_many_values for i in ranked.probes)
    return is_fine and ranked.n <= _MOST_ROWS and diagnosis.is_low_discrepancy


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
        """The records, with a column for each output, and whether an input's was mostly alias."""
        if len(self._inputs) < 2:
            return fits, np.zeros(len(fits), dtype=bool)
        threads, before = self._fitting.threads, fits.score.copy()
        most = max(_ROWS_AT_ONCE // self._ranked_runs.n, 1)
        parts = steps(len(outputs), min(math.ceil(len(outputs) / threads), most))
        each = replace(self._fitting, threads=max(threads // len(parts), 1))
        map_on_threads(lambda own: self._mend(fits[:, own], outputs[own], each), parts, threads)
        return fits, np.asarray(((fits.score < before / 2) & (before > 0)).any(axis=1))

    def _mend(self, fits: Fits, outputs: Array, fitting: Fitting) -> None:
        p_value = p_values(fits)
        is_straight = (fits.model == NORMAL) & (fits.p_values[..., 0] < SEEN)
        is_suspect = (p_value < SEEN) & ~is_straight
        # An input that shows no effect may still have one too fine to see, and an alias of that.
        ranking = np.lexsort([-fits.score, p_value], axis=0)[:_MOST_PREDICTORS]
        active = np.count_nonzero(p_value < SEEN, axis=0)
        pairs = np.stack(np.broadcast_arrays(self._inputs[:, None], outputs), axis=-1)

        ys = [self._ranked_runs.ranked(output) for output in outputs.tolist()]
        is_explained = np.zeros(len(outputs), dtype=bool)
        # A polynomial rounds a curve off, however little of the variance it then misses.
        is_smooth = (active > 0) & ~fits.on_curves.any(axis=0)
        if self._main_effects:
            is_smooth &= self._main_effects.share_beyond(ranking, ys) <= _UNEXPLAINED
        for m in np.flatnonzero(is_smooth).tolist():
            polynomial = self._explaining(ys[m], ranking[:, m], int(active[m]), fitting)
            if polynomial is not None:
                places = [k for k in range(len(ranking)) if polynomial.needs(k)]
                needed = ranking[places, m], m
                fits[needed] = self._corrected(
                    fits[needed], pairs[needed], polynomial, places, fitting
                )
                is_explained[m], is_suspect[needed] = True, False

        unseen = is_suspect & is_explained & (simes(fits.p_values[..., :COARSE_SCALES]) >= SEEN)
        if unseen.any():
            fits[unseen] = self._coarse(fits[unseen], pairs[unseen], fitting)
        weak = is_suspect & ~is_explained & (active > 1) & (fits.on_curves == 0)
        unsure = weak & (fits.score >= _WEAK)  # a broader kernel would score no more
        broad = np.full((unsure.sum(), 2), _BROAD)
        weak[unsure] = self._fit(pairs[unsure], fitting.for_scores(), broad).score < _WEAK
        controls = [
            self._tree_control(k, ranking[: active[m], m], ys[m], outputs[m])
            for k, m in np.argwhere(weak).tolist()
        ]
        if controls:
            echoes = Echoes([*self._variables, *controls], self._diagnosis, fitting)
            twins = len(self._variables) + np.arange(len(controls))
            fits[weak] = echoes.removed(fits[weak], np.column_stack([pairs[weak], twins]))

    def _tree_control(self, place: int, active: Array, y: Ranked, output: int) -> Variable:
        """y as it depends on the active inputs but for the one in that place."""
        others = [self._ranked[k] for k in active.tolist() if k != place]
        column = shuffled_in_leaves(others, y, drawn_order([self._ranked[place], y]))
        return Variable(column, self._variables[output].cells)

    def _explaining(
        self, y: Ranked, places: Array, active: int, fitting: Fitting
    ) -> Polynomial | None:
        """A polynomial of the inputs in those places, if one can stand for y."""
        predictors = [self._ranked[k] for k in places.tolist()]
        if y.values.is_categorical or not _are_independent(predictors):
            return None
        polynomial = Polynomial(predictors, active, y, fitting.threads)
        return polynomial if polynomial.unexplained < _UNEXPLAINED else None

    def _fit(self, pairs: Array, fitting: Fitting, narrowest: Array) -> Fits:
        return fit_pairs(self._variables, pairs, self._diagnosis, fitting, narrowest)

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
        true = fit_pairs([*drawn, Variable.of(values)], with_last, None, at_random)
        # No narrower than for y itself, or it might show an alias that y's fit passed over.
        narrowest = 2 ** (fits.detail[:, :2] / 2) / resolution(self._ranked_runs.n)
        variables = [*self._variables, Variable.of(polynomial.on_design())]
        with_last = np.column_stack([inputs, [len(self._variables)] * len(inputs)])
        seen = fit_pairs(variables, with_last, self._diagnosis, fitting, narrowest)
        error = seen.index.value - true.index.value
        index, exact = fits.index, true.index
        index.value -= error
        index.bandwidth_sensitivity = np.abs(exact.bandwidth_sensitivity) + np.abs(error) / 2
        index.edge, index.hidden = exact.edge, 0
        fits.score = np.maximum(fits.score, true.score)
        return fits

    def _coarse(self, fits: Fits, pairs: Array, fitting: Fitting) -> Fits:
        """For inputs that the polynomial does without, and the coarse tests do not see."""
        broad = self._fit(pairs, fitting, np.full(pairs.shape, NARROWEST[-1]))
        broad.p_values[:, COARSE_SCALES:], broad.score = np.nan, 0
        broad.index.bandwidth_sensitivity = fits.index.value
        return broad


def _are_independent(inputs: Sequence[Ranked]) -> bool:
    """Whether no two are correlated, in rank or in its square, by three standard errors."""
    ranks = np.array([v.short_ranks for v in inputs])
    correlations = np.abs(kernels.correlate(np.concatenate([ranks, (ranks - 0.5) ** 2]), isa()))
    owner = np.arange(len(correlations)) % len(inputs)
    return bool((correlations[owner[:, None] != owner] < 3 / math.sqrt(ranks.shape[1])).all())
