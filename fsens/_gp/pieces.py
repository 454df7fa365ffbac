"""Splits an output at its jumps and its kinks, as long as that predicts left-out runs better."""

from fsens._gp.creases import Crease, find_crease
from fsens._gp.jumps import Jump, find_jump
from fsens._gp.likelihood import Posterior
from fsens._gp.observations import Target
from fsens._gp.process import Piece, Process, rank_error
from fsens._gp.term_search import unexplained
from fsens._inputs.fitted.input_scales import InputScales

_SMOOTH = 1e-4  # an unexplained share of the variance that hides neither
_MOST_DEPTH = 3
_GAIN, _GAIN_PER_RUN = 8.0, 0.05  # nats that a split must add to the left-out predictions


def best_pieces(whole: Posterior, target: Target, features: InputScales, depth: int = 0) -> Piece:
    """`whole` is the best single process for the target."""
    single = Process(whole, features)
    if depth == _MOST_DEPTH or unexplained(whole) < _SMOOTH:
        return single
    splits: list[Piece] = []
    if jump := find_jump(whole, target):
        i, is_above, sides, targets = jump
        if sum(Process(side, features).evidence for side in sides) > single.evidence:
            pieces = [best_pieces(sides[k], targets[k], features, depth + 1) for k in (0, 1)]
            splits.append(Jump(i, whole.runs.features[i], is_above, pieces, features.names))
    if crease := find_crease(whole, target):
        sides, targets = crease.posteriors, list(map(crease.target.take, crease.members))
        pieces = [best_pieces(sides[k], targets[k], features, depth + 1) for k in (0, 1)]
        splits.append(Crease(crease, pieces, single))
    least = single.evidence + _GAIN + _GAIN_PER_RUN * len(whole.runs)
    splits = [split for split in splits if split.evidence > least]
    return min(splits, key=lambda split: rank_error(split, target.y), default=single)
