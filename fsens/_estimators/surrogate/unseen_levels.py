"""The categories and levels of the stated laws that no run holds, and what they may hide."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.checks import quoted
from fsens._base.notes import Note
from fsens._estimators.protocol import Options
from fsens._estimators.surrogate.training import Training
from fsens._inputs.joint import law_positions, marginal_laws
from fsens._inputs.laws import Atoms, Law
from fsens._pdd.notes import in_any, unseen_level_note, unseen_levels

# The output there is taken to lie within so many standard deviations: where nothing points the
# way, as for a rare fault, and where other levels of a number do.
_ANYWHERE, _NEARBY = 30.0, 1.0
# So few values of a continuous input, each run so often, are the levels of a grid.
_FEW_LEVELS, _REPEATS = 10, 4


@dataclass(frozen=True)
class UnseenLevels:
    chance: float  # that a run of the laws would hold one
    variances: Floats  # (groups,): what each may add, over the variance that was seen
    variance: float  # what all may add
    notes: list[Note]

    @classmethod
    def of(cls, training: Training, options: Options) -> "UnseenLevels":
        names, inputs, sampling = training.runs.names, options.inputs, training.sampling
        (chances, variances), notes = np.zeros((2, len(names))), []
        laws = (
            [marginal_laws(inputs)[k] for k in law_positions(inputs, names) or ()] if inputs else []
        )
        for i, (law, x) in enumerate(zip(laws, sampling.x, strict=False)):
            if sampling.is_category[i] and isinstance(law, Atoms):
                x = law.values[x.astype(np.intp)]
            if levels := unseen_levels(law, x):
                is_blind = sampling.is_category[i] or not np.ptp(x)
                chances[i] = sum(levels.values())
                variances[i] = chances[i] * (_ANYWHERE if is_blind else _NEARBY) ** 2
                notes.append(unseen_level_note(names[i], levels, "surrogate"))
        notes += _about_grid(names, laws, sampling.x)
        of_groups = np.array([variances[list(group)].sum() for group in options.groups.values()])
        return cls(in_any(chances), of_groups, float(variances.sum()), notes)

    def of_shares(self, ends: Floats) -> Floats:
        """(3, groups, outputs) shares of the variance, which those inputs may take from all."""
        value, low, high = ends
        own = self.variances[:, None]
        high = np.minimum((high + own) / (1 + own) + self.chance, 1)
        return np.array([value, low / (1 + self.variance), high])


def _about_grid(names: Sequence[str], laws: Sequence[Law], x: Floats) -> list[Note]:
    """A run that is left out lies on the levels too, so its error tells nothing of the gaps."""
    most = min(_FEW_LEVELS, x.shape[1] // _REPEATS)
    coarse = [
        name
        for name, law, line in zip(names, laws, x, strict=False)
        if not law.discrete and 1 < len(np.unique(line)) <= most
    ]
    text = (
        f"The runs hold only a few values of {quoted(coarse)}, and no check shows what the model "
        "does between them. A jump or a wave there would make the intervals miss. Unless the "
        "model is smooth, add runs from a random or Latin hypercube design."
    )
    return [Note(text, "extrapolation", inputs=coarse)] if coarse else []
