"""How much of the inputs' law lies where runs from another design have not been."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.checks import quoted
from fsens._base.notes import Note
from fsens._base.predictor import BEST
from fsens._gp.likelihood import Posterior
from fsens._inputs.ellipsoid import outside_ellipsoid
from fsens._inputs.fitted.input_scales import InputScales
from fsens._inputs.fitted.joint_law import JointLaw, even_scores
from fsens._pdd.notes import in_any

_PROBES = 256
_RUNS_BEYOND = 8  # so many runs' worth of a law may lie beyond all of them by chance
_NOTABLE_BEYOND = 0.05  # of an input's law, for it to be named
_NO_INTERACTION = 1e-6  # of a product of two inputs, that the two themselves do not explain
_MOST_PAIRED = 64
# What is taken to be unknown, as a share of the variance: for each share of the law beyond the
# runs, and for interactions that no run shows. Those are about what generated models have there.
_UNKNOWN_BEYOND, _UNKNOWN_INTERACTIONS = 0.3, 0.1


@dataclass(frozen=True)
class Extrapolation:
    probes: Floats  # (inputs, points): the features of a sample of the law
    beyond: Floats  # for each input, the share of its law beyond the runs, less what chance leaves
    askew: float  # the share beyond them in any direction, less that too
    hides_interactions: bool

    @classmethod
    def of(
        cls, features: InputScales, law: JointLaw, effective_n: int, runs_follow_law: bool
    ) -> "Extrapolation":
        inputs = range(len(law.marginals))
        values = law.values(law.scores(even_scores(len(inputs), _PROBES), BEST), BEST)
        probes = np.vstack(list(features.of(inputs, values).values()))
        runs = features.of_runs
        is_beyond = (runs.min(axis=1) > probes.T) | (runs.max(axis=1) < probes.T)
        for i in np.flatnonzero(features.is_category):
            is_beyond[:, i] = ~np.isin(probes[i], runs[i])
        by_chance = _RUNS_BEYOND / min(effective_n, runs.shape[1])
        beyond = np.maximum(is_beyond.mean(axis=0) - by_chance, 0)
        both_vary = (np.ptp(runs, axis=1) > 0) & (np.ptp(probes, axis=1) > 0)
        numbers, askew = both_vary & ~features.is_category, 0.0
        if not runs_follow_law and numbers.sum() > 1:
            askew = max(outside_ellipsoid(runs[numbers], probes[numbers]) - by_chance, 0)
        return cls(probes, beyond, askew, _hides_interactions(runs[both_vary][:_MOST_PAIRED]))

    def unseen(self, process: Posterior) -> float:
        """The share of the variance in doubt, beyond what the left-out errors show."""
        excess = process.predict(self.probes)[1].mean() - process.left_out[1].mean()
        outside = max(in_any(self.beyond), self.askew)
        unknown = _UNKNOWN_BEYOND * outside + _UNKNOWN_INTERACTIONS * self.hides_interactions
        return min(float(max(excess, 0) + unknown), 1.0)

    @property
    def notably_outside(self) -> float:
        """The chance to lie beyond the runs, for the causes that `doubt` names."""
        named = in_any(self.beyond[self.beyond > _NOTABLE_BEYOND])
        return self.askew if self._is_askew else named

    @property
    def _is_askew(self) -> bool:
        return self.askew > in_any(self.beyond) + _NOTABLE_BEYOND

    def doubt(self, inputs: Sequence[str], outputs: Sequence[str]) -> Note:
        beyond = list(compress(inputs, self.beyond > _NOTABLE_BEYOND))
        causes = [f"much of the distribution of {quoted(beyond)} lies beyond them"] * bool(beyond)
        causes += ["the distributions give mixes of values that no run is near"] * self._is_askew
        causes += ["some inputs never move together"] * self.hides_interactions
        return Note(
            "The runs leave too much of the inputs' space unseen"
            + (f": {', and '.join(causes)}" if causes else "")
            + ". The surrogate guesses there, and the wider intervals may still miss. Check the "
            "distributions, or add runs from a random or Latin hypercube design.",
            "extrapolation",
            inputs=beyond,
            outputs=outputs,
        )


def _hides_interactions(runs: Floats) -> bool:
    """Whether some two inputs never move together, as when one at a time is varied."""
    for i, line in enumerate(runs[:-1]):
        others = runs[i + 1 :]
        terms = np.stack(np.broadcast_arrays(1.0, line, others, line * others), axis=2)
        if np.abs(np.asarray(np.linalg.qr(terms, "r"))[:, -1, -1]).min() < _NO_INTERACTION:
            return True
    return False
