"""Chooses the surrogate of one output, by how well it predicts runs that are left out."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from fsens._base.arrays import Floats
from fsens._base.predictor import Predictor
from fsens._estimators.surrogate.extrapolation import Extrapolation
from fsens._estimators.surrogate.metamodel import Metamodel, Output
from fsens._gp.covariance import ROUGH, Sites
from fsens._gp.jumps import Jump, Pieces, leaves, split_at_jumps, split_inputs
from fsens._gp.likelihood import Posterior
from fsens._gp.observations import Target
from fsens._gp.process import Constant, Process, Switch
from fsens._gp.term_search import best_process
from fsens._inputs.fitted.input_scales import InputScales
from fsens._pdd.jackknife import SparsePolynomial

_MOST_INFLATION = 2.5
# The PDD takes several times as long to fit, so it is tried only where it has been seen to win:
# where the process fails, or is less than exact and has few runs.
_PDD_RUNS, _FAILED, _INEXACT = range(16, 400), 0.3, 0.003
_FEW_RUNS, _FEW_RUNS_PER_INPUT = 100, 12
_PDD_MARGIN = 0.7  # its errors must be at most this share of the process's


def fit_output(
    features: InputScales, y: Floats, column: int, extrapolation: Extrapolation | None
) -> Metamodel:
    target = Target.of(y, features.is_gridded)
    whole = best_process(Sites.of(features), target)
    fit = _of_pieces(split_at_jumps(whole, target), features, y, column)
    (output,) = fit.outputs
    are_few = len(y) <= max(_FEW_RUNS, _FEW_RUNS_PER_INPUT * len(features.x))
    may_gain = output.unexplained > (_INEXACT if are_few else _FAILED) and not target.has_ranges
    if (
        may_gain
        and extrapolation is None
        and features.distinct_runs in _PDD_RUNS
        and len(y) in _PDD_RUNS
    ):
        pdd = SparsePolynomial(features, y, output.warp)
        errors = output.latent - pdd.left_out
        rival = Output(column, output.warp, output.atoms, output.latent, pdd.left_out, errors)
        if rival.unexplained < _PDD_MARGIN**2 * output.unexplained:
            return Metamodel([pdd], np.ones((1, 1)), [rival], "a sparse polynomial (PDD)")
    return fit if extrapolation is None else replace(fit, unseen=extrapolation.unseen(whole))


def _of_pieces(pieces: Pieces, features: InputScales, y: Floats, column: int) -> Metamodel:
    left_out, errors, scales, inflations = np.empty((4, len(y)))
    for leaf, rows in leaves(pieces, np.arange(len(y))):
        left_out[rows], errors[rows] = leaf.left_out[0], _left_out_errors(leaf)
        scales[rows], inflations[rows] = _spread(leaf), error_inflation(leaf)
    process = _joined(pieces, lambda leaf: Process(leaf, features.nodes, error_inflation(leaf)))
    inflation = float(np.sqrt(np.average(inflations**2, weights=scales**2)))
    warp = leaf.target.warp
    atoms = leaf.target.atoms.widened(warp(y), left_out + np.roll(errors / scales, 1) * scales)
    output = Output(column, warp, atoms, warp(y), left_out, errors, inflation=inflation)
    if not isinstance(pieces, Jump):
        return Metamodel([process], np.ones((1, 1)), [output], _kind(pieces))
    output = replace(output, errors=errors / scales, scales=scales)
    scale = _joined(pieces, lambda leaf: Constant(_spread(leaf)))
    names = " and ".join(repr(features.names[i]) for i in sorted(split_inputs(pieces)))
    kind = f"a Gaussian process for each side of a jump in {names}"
    return Metamodel([process], np.ones((1, 1)), [output], kind, scale)


def _kind(process: Posterior) -> str:
    is_rough = any(term.shape == ROUGH for term in process.covariance.terms)
    kind = "a rough Gaussian process" if is_rough else "a Gaussian process"
    if process.target.has_ranges:
        return f"{kind} that is rounded to the output's repeated values"
    if process.target.warp.width is None:
        return kind
    return f"{kind} of its {'logarithm' if process.target.warp.is_logarithm else 'unskewed value'}"


def _joined(pieces: Pieces, of_leaf: Callable[[Posterior], Predictor]) -> Predictor:
    if isinstance(pieces, Posterior):
        return of_leaf(pieces)
    return Switch(pieces.input, pieces.gap, [_joined(side, of_leaf) for side in pieces.sides])


def _spread(posterior: Posterior) -> float:
    return float(np.sqrt(np.mean(_left_out_errors(posterior) ** 2))) + 1e-9


def error_inflation(posterior: Posterior) -> float:
    """How many times larger the errors are likely to be on new points than on runs left out.

    The parameters were fitted to those runs too. The factor 2 was measured on generated models.
    """
    share = 2 * posterior.fitted_parameters / len(posterior.runs)
    return 1 / max(1 - share, 1 / _MOST_INFLATION)


def _left_out_errors(posterior: Posterior) -> Floats:
    """That of a tied run is drawn from what its range allows."""
    means, variances = posterior.left_out
    low, high = (end - means for end in posterior.target.ranges)
    if not (low < high).any():
        return low
    # Deep inside an atom the latent value is unknown and of no account, so those runs count little.
    weights = 1 - posterior.target.latent_moments(means, variances)[1] / variances + 1e-9
    spread = np.sqrt(np.exp(np.average(np.log(variances), weights=weights)))
    start, stop = ndtr(low / spread), ndtr(high / spread)
    drawn = ndtri(start + (stop - start) * np.random.default_rng(0).random(len(low))) * spread
    return np.asarray(np.clip(np.where(np.isfinite(drawn), drawn, 0), low, high))
