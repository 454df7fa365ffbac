"""How many terms of a forward selection to keep.

Each fold makes its own choice of terms. Judging the chosen terms on the runs that chose them, as
leave-one-out does, finds a good fit to pure noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.pool import map_on_threads
from fsens._base.thread_limit import inherited_thread_count, limited_threads
from fsens._pdd.forward import SPARE_RUNS, Path

_COLLAPSE = 1e-5  # a last step that shrinks the residual this much has found the model itself
_FIRST_LENGTH = 64  # terms before the folds are first asked; shorter paths may plateau
_CLEAR_GAIN = 0.85  # of the squared error of the terms that must be kept; less may be chance
_PATIENCE = 20  # steps without gain, beyond a half again of the best path, before giving up


@dataclass(frozen=True)
class Rival:
    """A path through all runs but those of one fold, and the runs of that fold."""

    path: Path
    x: Floats
    y: Floats


@dataclass(frozen=True)
class Choice:
    length: int
    error: float  # the mean square under the laws, over the variance of the runs


def is_exact(path: Path) -> bool:
    """Whether its residual has vanished, with too many runs to spare for that to be chance."""
    if not path.at_floor:
        return False
    spare = path.distinct_runs - len(path)
    return spare >= SPARE_RUNS and path.last_drop < _COLLAPSE


def extend_while_promising(path: Path, most: int, rivals: Sequence[Rival] = ()) -> int:
    """Returns the length up to which its fits are worth judging."""
    while True:
        promising = min(most, _well_past(1 + int(np.argmax(np.cumsum(path.gains)))))
        behind = [rival.path for rival in rivals if len(rival.path) < promising]
        if len(path) >= promising or not _extend_beside(path, behind):
            return min(promising, len(path))


def _extend_beside(path: Path, others: Sequence[Path]) -> bool:
    """Spare threads extend the others meanwhile, which must follow later anyway."""
    threads = inherited_thread_count()
    paths = [path, *others[: threads - 1]] if len(path) >= _FIRST_LENGTH else [path]

    def extend(own: Path) -> bool:
        with limited_threads(threads // len(paths)):
            return own.extend()

    return map_on_threads(extend, paths, threads)[0]


def select(path: Path, rivals: Sequence[Rival], *, independent: bool, least: int = 1) -> Choice:
    """At least the first `least` terms are kept."""
    wanted = max(_FIRST_LENGTH, _well_past(least))
    while True:
        length = max(extend_while_promising(path, wanted, rivals), least)
        # No search among candidates brings noise to the floor with half of the runs to spare.
        if is_exact(path) or (path.at_floor and 2 * len(path) <= path.distinct_runs):
            return Choice(len(path), 0.0)
        choice = _cross_validate(path, rivals, range(least, length + 1), independent)
        if length < wanted or _well_past(choice.length) <= length:
            return choice
        wanted = _well_past(length)


def _well_past(length: int) -> int:
    return length + length // 2 + _PATIENCE


def _cross_validate(
    path: Path, rivals: Sequence[Rival], lengths: range, independent: bool
) -> Choice:
    """The best first part of `path`, judged by how each rival does on the fold that it lacks."""
    length, skipped = lengths[-1], lengths[0] - 1
    errors = np.zeros(length)
    for rival in rivals:
        rival.path.extend_to(length)
        errors += rival.path.errors_at(rival.x, rival.y, length)
    errors *= path.runs / (path.total * sum(len(rival.y) for rival in rivals))
    under_laws = errors * path.extrapolation()[:length]
    if independent:
        # Where the fit swings with the few outermost runs, the folds disagree beyond them.
        distances = np.mean([path.distances(rival.path, length) for rival in rivals], axis=0)
        under_laws = np.maximum(under_laws, distances * path.runs / path.total)
    best = skipped + int(np.argmin(under_laws[skipped:]))
    if skipped and under_laws[best] > _CLEAR_GAIN * under_laws[skipped]:
        best = skipped
    return Choice(best + 1, (under_laws if independent else errors)[best])
