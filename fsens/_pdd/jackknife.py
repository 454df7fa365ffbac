"""The paper's PDD as a rival of the Gaussian process. It wins where few terms tell the whole."""

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.predictor import DRAWS, FittedModel, Points, count_of
from fsens._inputs import Inputs
from fsens._inputs.fitted.input_scales import InputScales
from fsens._inputs.fitted.marginals import SCORES, Discrete, Marginal
from fsens._inputs.fitted.warps import Warp
from fsens._inputs.laws import TABLE_SCORES, Atoms, Law, Tabulated
from fsens._pdd.regression import cross_validated_fit


class SparsePolynomial(FittedModel):
    """A PDD of y, on the latent scale of `warp`. Its draws are a jackknife over the folds."""

    kind = "a sparse polynomial (PDD)"

    def __init__(self, features: InputScales, y: Floats, warp: Warp) -> None:
        self._features, self._warp, self._x = features, warp, features.x.T
        laws = {str(i): _law(marginal) for i, marginal in enumerate(features.marginals)}
        (self._fit, *self._folds), held_out = cross_validated_fit(self._x, y, Inputs(laws))
        self.left_out, self.errors = warp(held_out), warp(y) - warp(held_out)
        fitted = self._fit(self._x, 1)
        self.inputs = {i for i in range(len(laws)) if (self._shuffled(i) != fitted).any()}

    def _shuffled(self, i: int) -> Floats:
        x = self._x.copy()
        x[:, i] = np.roll(x[:, i], 1)
        return self._fit(x, 1)

    def at(self, points: Points, draws: slice) -> Floats:
        folds, threads = self._folds, self._features.threads
        x = np.empty((count_of(points), self._x.shape[1]), order="F")
        x[:] = np.sort(self._x, axis=0)[len(self._x) // 2]
        values = {i: self._features.values(i, points[i]) for i in self.inputs}
        lines = []
        for line, draw in enumerate(range(DRAWS)[draws]):
            for i, own in values.items():
                x[:, i] = own[line % len(own)]
            best = self._warp(self._fit(x, threads)[:, 0])
            if draw:
                without = self._warp(folds[draw % len(folds)](x, threads)[:, 0])
                best += (-1) ** draw * np.sqrt(len(folds) - 1) * (without - best)
            lines.append(best)
        return np.array(lines)


def _law(marginal: Marginal) -> Law:
    if not isinstance(marginal, Discrete):
        return Tabulated(np.interp(TABLE_SCORES, SCORES, marginal.quantiles[0]))
    order = np.argsort(marginal.support)
    values, shares = marginal.support[order], marginal.probabilities(slice(1))[0, order]
    return Atoms(values, shares, {"values": values.tolist(), "probabilities": shares.tolist()})
