"""The false structure that an even design, such as Sobol' points, can show.

In such a design the fine digits of one input follow from the coarse digits of a few others, so an
input can seem to drive the output in a pattern that really is in the runs. A control unmasks it:
an output whose dependence on that input is known, on the same design (19).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fsens._base.arrays import Array
from fsens._data.columns import Column
from fsens._estimators.copula.cells import resolution
from fsens._estimators.copula.dependence import Dependence
from fsens._estimators.copula.fits import NORMAL, Fitting
from fsens._estimators.copula.intervals import p_values
from fsens._estimators.copula.pairs import fit_pairs
from fsens._estimators.copula.polynomial import Polynomial, random_ranks
from fsens._estimators.copula.ranks import Ranked, lots
from fsens._estimators.copula.significance import COARSE_SCALES, simes
from fsens._estimators.copula.study import CERTAIN, Study
from fsens._estimators.copula.tables import Variable
from fsens._estimators.copula.tree import shuffled_in_leaves

_MOST_ROWS = 2**17  # beyond it, aliases are finer than the cells
_MOST_PREDICTORS = 10
_SEEN = 0.05
_UNEXPLAINED = 0.005  # the share of the variance that a polynomial may leave, and serve as control
_BROAD = 1 / 16  # a bandwidth, as a share of the axis, that smooths aliases away
_WEAK = 0.05  # nats under that kernel; a stronger input leaks into the tree's control
_MARGIN = 8  # a tree holds only part of the model, so an alias may be this many times stronger
_NARROWEST = 2.0 ** np.arange(-7, -1)


def may_alias(study: Study) -> bool:
    """Factorial designs are even too, but their inputs have no fine digits."""
    is_fine = any(study.sample[i].has_many_values for i in study.probes)
    return is_fine and study.n <= _MOST_ROWS and study.is_even


class Aliases:
    """Mends the records of one output at a time."""

    def __init__(
        self, study: Study, variables: Sequence[Variable], dependence: Dependence, fitting: Fitting
    ) -> None:
        self._study, self._variables = study, variables
        self._dependence, self._fitting = dependence, fitting

    def remove(self, fits: Array, inputs: Array, output: int) -> Array:
        """Changes `fits`, and returns whether each was mostly alias."""
        p_value, before = p_values(fits), fits["score"].copy()
        ranking = np.lexsort([-fits["score"], p_value])
        active = int(np.count_nonzero(p_value < _SEEN))
        if len(inputs) < 2 or not active:
            return np.zeros(len(inputs), dtype=bool)
        # An input that shows no effect may still have one too fine to see, and an alias of that.
        predictors = [self._study.whole(i) for i in inputs[ranking[:_MOST_PREDICTORS]].tolist()]
        y = Ranked.of(self._study.runs.columns[output])
        polynomial = Polynomial(predictors, active, y)
        # A polynomial rounds a curve off, however little of the variance it then misses.
        is_smooth = polynomial.unexplained < _UNEXPLAINED and not fits["on_curves"].any()
        is_explained = is_smooth and _are_independent(predictors)

        is_straight = (fits["model"] == NORMAL) & (fits["p_values"][:, 0] < _SEEN)
        is_suspect = (p_value < _SEEN) & ~is_straight
        if is_explained:
            places = [place for place in range(len(predictors)) if polynomial.needs(place)]
            needed = ranking[places]
            fits[needed] = self._corrected(fits[needed], inputs[needed], output, polynomial, places)
            is_suspect[needed] = False
            is_suspect &= simes(fits["p_values"][:, :COARSE_SCALES]) >= _SEEN
            fits[is_suspect] = self._coarse(fits[is_suspect], inputs[is_suspect], output)
        elif min(active, len(predictors)) > 1:
            is_suspect &= fits["on_curves"] == 0
            broad = np.full((is_suspect.sum(), 2), _BROAD)
            is_suspect[is_suspect] = self._fit(inputs[is_suspect], output, broad)["score"] < _WEAK
            weak, controls = np.flatnonzero(is_suspect), []
            for x in map(self._study.whole, inputs[weak].tolist()):
                others = [v for v in predictors[:active] if v is not x]
                controls.append(Variable.of(shuffled_in_leaves(others, y, lots([x, y]))))
            echoes = self._fit(inputs[weak], output, controls=controls)
            for k, control, echo in zip(weak[:, None], controls, echoes[:, None], strict=True):
                fits[k] = self._without_echo(fits[k], echo, inputs[k], output, control)
        return np.asarray((fits["score"] < before / 2) & (before > 0))

    def _fit(
        self,
        inputs: Array,
        output: int,
        narrowest: Array | None = None,
        controls: Sequence[Variable] = (),
    ) -> Array:
        """The records of those inputs for the output, or for one control, or for one each."""
        variables = [*self._variables, *controls]
        outputs = len(self._variables) + np.arange(len(controls)) if controls else output
        pairs = np.column_stack(np.broadcast_arrays(inputs, outputs))
        return fit_pairs(variables, pairs, self._dependence, self._fitting, narrowest)

    def _corrected(
        self, fits: Array, inputs: Array, output: int, polynomial: Polynomial, places: list[int]
    ) -> Array:
        """Less the error that the design gives the polynomial's own indices."""
        drawn: list[Column] = []
        for i, place in zip(inputs.tolist(), places, strict=True):
            x = self._study.whole(i)
            drawn.append(x.column.take(x.order[random_ranks(len(x), place)]))
        variables = [*map(Variable.of, drawn), Variable.of(polynomial.on_random_rows())]
        pairs = np.column_stack([range(len(drawn)), [len(drawn)] * len(drawn)])
        true = fit_pairs(variables, pairs, None, replace(self._fitting, is_even=False))
        # No narrower than for y itself, or it might show an alias that y's fit passed over.
        narrowest = 2 ** (fits["detail"][:, :2] / 2) / resolution(self._study.n)
        seen = self._fit(inputs, output, narrowest, [Variable.of(polynomial.on_design)])
        error = seen["index"]["value"] - true["index"]["value"]
        fits["index"]["value"] -= error
        fits["index"]["growth"] = np.abs(true["index"]["growth"]) + np.abs(error) / 2
        fits["score"], fits["edge"] = np.maximum(fits["score"], true["score"]), true["edge"]
        fits["hidden"] = 0
        return fits

    def _coarse(self, fits: Array, inputs: Array, output: int) -> Array:
        """For inputs that the polynomial does without, and the coarse tests do not see."""
        broad = self._fit(inputs, output, np.full((len(inputs), 2), _NARROWEST[-1]))
        broad["p_values"][:, COARSE_SCALES:], broad["score"] = np.nan, 0
        broad["index"]["growth"] = fits["index"]["value"]
        return broad

    def _without_echo(
        self, fit: Array, echo: Array, x: Array, output: int, control: Variable
    ) -> Array:
        """The fit, at ever wider kernels, that has most left without the control's score."""
        if fit["score"] > _MARGIN * np.maximum(echo["score"], 0):
            return fit
        # A pattern that shows at coarse scales too is real: the inputs were made to depend.
        if p_values(echo) > _SEEN / _MARGIN or simes(echo["p_values"][0, :COARSE_SCALES]) < CERTAIN:
            return fit
        is_echoed = (echo["p_values"] < _SEEN) & (fit["p_values"] >= echo["p_values"] ** _MARGIN)
        tests = np.where(is_echoed, np.nan, fit["p_values"])

        tried = [(fit, echo)]
        for side in np.eye(2):
            for narrowest in _NARROWEST[:, None, None] * side:
                both = [self._variables[output], control]
                own, other = self._fit(x, output, narrowest.repeat(2, axis=0), both)[:, None]
                tried.append((own, other))
                if other["score"] <= 0:
                    break
        scores = [own["score"][0] - _MARGIN * max(other["score"][0], 0) for own, other in tried]
        fit, echo = tried[int(np.argmax(scores))]
        if echo["score"] > 0:  # no kernel is free of it, so the truth may be that much lower
            fit["aliased"] = np.maximum(echo["index"]["value"], 0)
        fit["score"], fit["p_values"] = max(scores), tests
        return fit


def _are_independent(inputs: Sequence[Ranked]) -> bool:
    """Whether no two are correlated, in rank or in its square, by three standard errors."""
    ranks = np.array([2 * v.ranks - 1 for v in inputs])
    powers = np.vstack([ranks, ranks**2])
    powers -= powers.mean(axis=1, keepdims=True)
    powers /= np.linalg.norm(powers, axis=1, keepdims=True) + 1e-6
    owner = np.arange(len(powers)) % len(inputs)
    correlations = np.abs(powers @ powers.T)[owner[:, None] < owner]
    return bool((correlations < 3 / np.sqrt(ranks.shape[1])).all())
