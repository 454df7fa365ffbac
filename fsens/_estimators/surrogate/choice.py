"""Chooses the surrogate of one output, by how well it predicts runs that are left out."""

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.predictor import FittedModel
from fsens._estimators.surrogate.extrapolation import Extrapolation
from fsens._estimators.surrogate.metamodel import Metamodel, Output
from fsens._gp.covariance import Sites
from fsens._gp.observations import Target
from fsens._gp.pieces import best_pieces
from fsens._gp.term_search import best_process
from fsens._inputs.fitted.input_scales import InputScales
from fsens._pdd.jackknife import SparsePolynomial

# The PDD takes several times as long to fit, so it is tried only where it has been seen to win:
# where the process fails, or is less than exact and has few runs.
_PDD_RUNS, _FAILED, _INEXACT = range(16, 400), 0.3, 0.003
_FEW_RUNS, _FEW_RUNS_PER_INPUT = 100, 12
_PDD_MARGIN = 0.7  # its errors must be at most this share of the process's


def fit_output(
    features: InputScales,
    y: Floats,
    column: int,
    extrapolation: Extrapolation | None,
    takes_pdd: bool,
    seconds: float,
) -> Metamodel:
    """The search for a better fit ends after about so many `seconds`."""
    runs, target = Sites.of(features), Target.of(y, features.is_gridded)
    runs.budget.seconds = seconds
    whole = best_process(runs, target)
    process = best_pieces(whole, target, features)
    warp, scales = process.target.warp, process.scales
    simulated = process.left_out + np.roll(process.errors / scales, 1) * scales
    atoms = process.target.atoms.widened(warp(y), simulated)

    def metamodel(model: FittedModel) -> Metamodel:
        errors = model.errors / model.scales
        output = Output(
            column, warp, atoms, warp(y), model.left_out, errors, model.scales, model.inflation
        )
        unseen = extrapolation.unseen(whole) if extrapolation else 0.0
        unseen += process.misplaced / len(y) if model is process else 0.0
        return Metamodel([model], np.ones((1, 1)), [output], model.kind, model.scale, unseen)

    fit = metamodel(process)
    unexplained = fit.outputs[0].unexplained
    are_few = len(y) <= max(_FEW_RUNS, _FEW_RUNS_PER_INPUT * len(features.x))
    may_gain = unexplained > (_INEXACT if are_few else _FAILED) and not target.has_ranges
    suits_pdd = features.distinct_runs in _PDD_RUNS and len(y) in _PDD_RUNS and not extrapolation
    if takes_pdd and may_gain and suits_pdd:
        rival = metamodel(SparsePolynomial(features, y, warp))
        if rival.outputs[0].unexplained < _PDD_MARGIN**2 * unexplained:
            return rival
    return fit
