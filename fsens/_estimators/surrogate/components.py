"""Many outputs that move together, as a field or a time series does, share a few surrogates."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.checks import counted
from fsens._estimators.surrogate.extrapolation import Extrapolation
from fsens._estimators.surrogate.metamodel import Metamodel, Output
from fsens._gp.covariance import Sites
from fsens._gp.observations import PointMasses, Target
from fsens._gp.process import Process
from fsens._gp.term_search import best_process
from fsens._inputs.fitted.input_scales import InputScales
from fsens._inputs.fitted.warps import Warp, candidate_warps, unskewing_warp

_FEWEST_OUTPUTS = 32  # fewer are fitted one by one, which is more exact
_OUTPUTS_PER_COMPONENT = 4  # at least, or sharing saves too little
_LEFT_OVER = 1e-4  # the share of any output's variance that the components may miss
_MOST_COMPONENTS = 64
_NOISE, _MOST_NOISY = 0.9, 3  # after so many components with that share unexplained, all are noise
_JUDGES = 16  # outputs that decide whether all are taken as logarithms


def fit_field(
    features: InputScales,
    y: Floats,
    columns: Sequence[int],
    extrapolation: Extrapolation | None,
    shown: Callable[[Sequence[Floats], str], Iterable[Floats]],
) -> Metamodel | None:
    """From (outputs, runs) values, by principal components. None if those would be too many."""
    if len(y) < _FEWEST_OUTPUTS:
        return None
    warps = _common_warps(y)
    latent = np.array([warp(line) for warp, line in zip(warps, y, strict=True)])
    left, sizes, right = np.linalg.svd(latent, full_matrices=False)
    loadings, scores = left * sizes / np.sqrt(y.shape[1]), right * np.sqrt(y.shape[1])
    missed = np.cumsum(loadings[:, ::-1] ** 2, axis=1)[:, ::-1].max(axis=0)
    needed = int(np.sum(missed > _LEFT_OVER))
    if min(needed, _MOST_COMPONENTS) * _OUTPUTS_PER_COMPONENT > len(y):
        return None

    processes: list[Process] = []
    for line in shown(list(scores[: min(needed, _MOST_COMPONENTS)]), "fit"):
        processes.append(Process(best_process(Sites.of(features), Target.plain(line)), features))
        if sum(np.mean(process.errors**2) > _NOISE for process in processes) == _MOST_NOISY:
            break
    loadings = loadings[:, : len(processes)]
    left_out = loadings @ np.array([process.left_out for process in processes])
    inflation = float(np.average([p.inflation for p in processes], weights=sizes[: len(processes)]))
    outputs = []
    for column, warp, line, own, guess in zip(columns, warps, y, latent, left_out, strict=True):
        atoms = PointMasses.of(line, features.is_gridded).warped(warp)
        outputs.append(Output(column, warp, atoms, own, guess, own - guess, inflation=inflation))
    kind = f"a Gaussian process for each of {counted(len(processes), 'principal component')}"
    shares = [extrapolation.unseen(p.posterior) if extrapolation else 0.0 for p in processes]
    unseen = float((loadings**2).mean(axis=0) @ shares)
    return Metamodel(processes, loadings, outputs, kind, unseen=unseen)


def _common_warps(y: Floats) -> list[Warp]:
    """Lines or logarithms for all: a mixture would need more components."""
    judges = y[:: max(len(y) // _JUDGES, 1)]
    is_skewed = np.mean([unskewing_warp(line).is_logarithm for line in judges]) > 0.5
    which = -1 if is_skewed and (y > 0).all() else 0
    return [candidate_warps(line, bends=False)[which] for line in y]
