"""A process for each side of a kink or a jump, as where the weakest of several parts decides."""

import json

import numpy as np

from fsens._base.arrays import Floats
from fsens._gp.covariance import Sites
from fsens._gp.likelihood import Posterior
from fsens._gp.observations import Target
from fsens._gp.pieces import best_pieces
from fsens._gp.process import Process
from fsens._gp.stored import model_record, read_model
from fsens._gp.term_search import best_process
from fsens._inputs.fitted.input_scales import InputScales

_NODES, _FURTHEST = 513, 100.0  # the second keeps a logarithm's inverse finite


class _AtRuns(InputScales):
    """While pieces are fitted, they are asked only about the runs."""

    def __init__(self, runs: Sites) -> None:
        self.of_runs, self.names = runs.features, [""] * len(runs.features)

    def nodes(self, i: int) -> Floats:
        return np.linspace(self.of_runs[i].min(), self.of_runs[i].max(), _NODES)


class Pieces:
    """They predict on the latent scale of `whole`, the single process for the same runs."""

    def __init__(self, whole: Posterior) -> None:
        runs, target = whole.runs, Target.of(whole.target.y)
        found = best_pieces(best_process(runs, target), target, _AtRuns(runs))
        self._model = read_model(json.loads(json.dumps(model_record(found))), runs.is_category)
        self._own_warp, self._warp, self.inputs = found.target.warp, whole.target.warp, found.inputs
        self.left_out = self._own_warp.inverse(found.left_out)
        gain = found.evidence - whole.evidence + whole.fitted_parameters
        # The size of their left-out errors over the whole's.
        self.error_ratio = (
            1.0 if isinstance(found, Process) else float(np.exp(-max(gain, 0) / len(runs)))
        )

    def predict(self, features: Floats) -> tuple[Floats, Floats]:
        """The mean and its standard error."""
        error = self._model.margin(features, lambda sizes: float(np.sqrt(np.mean(sizes**2))))
        latent = self._model.mean(features) + np.outer([-1, 0, 1], error)
        low, mean, high = self._warp(self._own_warp.inverse(latent.clip(-_FURTHEST, _FURTHEST)))
        return mean, (high - low) / 2
