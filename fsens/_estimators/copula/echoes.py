"""Takes from an input's record what a control shows too, and so only echoes the other inputs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fsens._base.arrays import Array
from fsens._design.diagnosis import Diagnosis
from fsens._design.evidence import CERTAIN
from fsens._estimators.copula.fits import Fits, Fitting
from fsens._estimators.copula.intervals import COARSE_SCALES, p_values, simes
from fsens._estimators.copula.pairs import fit_pairs
from fsens._estimators.copula.variables import Variable

SEEN = 0.05
NARROWEST = 2.0 ** np.arange(-7, -1)  # bandwidths, as shares of an axis
_MARGIN = 8  # a tree holds only part of the model, so an alias may be this many times stronger
_OWN, _ECHO = [0, 1], [0, 2]  # of a triple: an input, an output and a control


class Echoes:
    def __init__(
        self, variables: Sequence[Variable], diagnosis: Diagnosis, fitting: Fitting
    ) -> None:
        self._variables, self._diagnosis, self._fitting = variables, diagnosis, fitting

    def removed(self, fits: Fits, triples: Array) -> Fits:
        """Each record, at that kernel which has most left without its control's score."""
        echo = self._fit(triples[:, _ECHO], replace(self._fitting, least_score=np.inf))
        # A pattern that shows at coarse scales too is real: the inputs were made to depend.
        is_fine = simes(echo.p_values[:, :COARSE_SCALES]) >= CERTAIN
        is_alias = is_fine & (_left(fits, echo) <= 0) & (p_values(echo) <= SEEN / _MARGIN)
        if is_alias.any():
            fits[is_alias] = self._widened(fits[is_alias], echo[is_alias], triples[is_alias])
        return fits

    def _widened(self, fits: Fits, echo: Fits, triples: Array) -> Fits:
        is_echoed = (echo.p_values < SEEN) & (fits.p_values >= echo.p_values**_MARGIN)
        tests = np.where(is_echoed, np.nan, fits.p_values)
        best, echoed, bounds = _left(fits, echo), echo.score.copy(), np.zeros((len(fits), 2))
        pairs = np.array([triples[:, _OWN], triples[:, _ECHO]])
        ordered = np.array([v.cells.ordered for v in self._variables])[pairs]
        for side in range(2):
            tried, is_open = (
                Fits(np.array([fits.array, echo.array])),
                np.ones(len(fits), dtype=bool),
            )
            for narrowest in NARROWEST[:, None] * np.eye(2)[side]:
                widths = 2 ** (tried.detail[..., side] / 2)
                is_bound = is_open & (widths < narrowest[side] * ordered[..., side])
                each = np.tile(narrowest, (is_bound.sum(), 1))
                tried[is_bound] = self._fit(pairs[is_bound], self._fitting.for_scores(), each)
                own, other = tried[0], tried[1]
                won = (left := _left(own, other)) > best
                best[won], echoed[won], bounds[won] = left[won], other.score[won], narrowest
                is_open &= other.score > 0
        untested, is_wider = replace(self._fitting, is_tested=False), bounds.any(axis=1)
        fits[is_wider] = self._fit(triples[is_wider][:, _OWN], untested, bounds[is_wider])
        # Where no kernel is free of the echo, the truth may be that much lower.
        echo = self._fit(triples[echoed > 0][:, _ECHO], untested, bounds[echoed > 0])
        fits.index.aliased[echoed > 0] = np.maximum(echo.index.value, 0)
        fits.score, fits.p_values = best, tests
        return fits

    def _fit(self, pairs: Array, fitting: Fitting, narrowest: Array | None = None) -> Fits:
        return fit_pairs(self._variables, pairs, self._diagnosis, fitting, narrowest)


def _left(fits: Fits, echo: Fits) -> Array:
    return np.asarray(fits.score - _MARGIN * np.maximum(echo.score, 0))
