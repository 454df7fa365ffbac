"""Splits an output at its jumps and its kinks, as long as that predicts left-out runs better."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fsens._gp.creases import Crease, find_crease
from fsens._gp.jumps import Jump, find_jump
from fsens._gp.likelihood import Posterior
from fsens._gp.observations import Target
from fsens._gp.process import Piece, Process, rank_error
from fsens._gp.term_search import unexplained
from fsens._inputs.fitted.input_scales import InputScales

_SMOOTH = 1e-4  # an unexplained share of the variance that hides neither
_LIKE_NOISE = 0.77  # the mean size of errors over their deviation; normal ones have 0.8
_MOST_DEPTH = 3
_GAIN, _GAIN_PER_RUN = 8.0, 0.05  # nats that a split must add to the left-out predictions


def best_pieces(whole: Posterior, target: Target, features: InputScales, depth: int = 0) -> Piece:
    """`whole` is the best single process for the target."""
    single = Process(whole, features)
    # Where outputs crowd, a faint error moves many ranks. The variance of ranks is 1/12.
    is_smooth = max(unexplained(whole), 12 * rank_error(single, target.y, 2)) < _SMOOTH
    if depth == _MOST_DEPTH or is_smooth or whole.runs.budget.seconds < 0:
        return single
    splits: list[tuple[Callable[[list[Piece]], Piece], list[Posterior], list[Target]]] = []
    if jump := find_jump(whole, target):
        i, is_above, sides, targets = jump
        if sum(Process(side, features).evidence for side in sides) > single.evidence:
            joined = partial(Jump, i, whole.runs.features[i], is_above, features.names)
            splits.append((joined, sides, targets))
    is_noise = np.abs(single.errors).mean() > _LIKE_NOISE * single.errors.std()
    if not is_noise and whole.runs.budget.seconds > 0 and (crease := find_crease(whole, target)):
        targets = list(map(crease.target.take, crease.members))
        splits.append((partial(Crease, crease, single), crease.posteriors, targets))
    if not splits:
        return single
    errors = [
        rank_error(join([Process(side, features) for side in sides]), target.y)
        for join, sides, _ in splits
    ]
    join, sides, targets = splits[errors.index(min(errors))]
    split = join([best_pieces(sides[k], targets[k], features, depth + 1) for k in (0, 1)])
    least = single.evidence + _GAIN + _GAIN_PER_RUN * len(whole.runs)
    return split if split.evidence > least else single
