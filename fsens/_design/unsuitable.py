"""Designs whose runs do not stand for the inputs' laws, so that no index of the model follows."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from fsens._base.checks import listing
from fsens._base.notes import Note
from fsens._data.ranks import Ranked
from fsens._design.labels import joint_labels
from fsens._design.ranked_runs import RankedRuns
from fsens._design.series import LONG_HEAD, is_smooth_in_order

_RESAMPLE = (
    "run a random, Latin hypercube or Sobol' design over all inputs at once. Given the inputs' "
    'laws, method="surrogate" may also make use of these runs'
)
_FEW_POLICIES = 64  # more count as that many runs, unless each meets the same scenarios


def about_design(ranked: RankedRuns, is_crossed: bool) -> Iterator[Note]:
    inputs = [ranked.sample[i] for i in ranked.varied]
    if _is_one_at_a_time(inputs):
        what, remedy = "vary one input at a time around a base point", _RESAMPLE
    elif _is_morris(ranked):
        what = "are Morris trajectories on a coarse grid"
        remedy = f"take their elementary effects, as SALib's morris.analyze does, or {_RESAMPLE}"
    elif _is_fast(ranked):
        what = "follow periodic curves, as a FAST design does"
        remedy = f"analyse them by FAST itself, or {_RESAMPLE}"
    elif levers := _levers(inputs, math.inf if is_crossed else _FEW_POLICIES):
        names = listing(repr(v.column.name) for v in levers)
        what = (
            f"hold only {len(levers[0].values)} joint settings of {names}, as a few policies "
            "crossed with many scenarios do, so each of these can get the credit for all"
        )
        remedy = "pass them as one group with groups=, or sample a new policy for each run"
    else:
        return
    yield Note(
        f"The runs {what}. The table describes these runs, and does not rank the model's inputs: "
        f"{remedy}.",
        "unsuitable_design",
    )


def _is_one_at_a_time(inputs: list[Ranked]) -> bool:
    """Whether no row has two inputs off their base values, though chance would give some."""
    based = [v for v in inputs if len(v.values) < len(v) <= v.values.counts.max() / 0.45]
    if len(based) < 2:
        return False
    n = len(based[0])
    is_off = np.array(
        [v.column.values != v.values.distinct[v.values.counts.argmax()] for v in based]
    )
    shares = is_off.mean(axis=1)
    by_chance = n * (1 - np.prod(1 - shares) * (1 + (shares / (1 - shares)).sum()))
    # The yes/no columns of one category exclude each other too, but are not swept.
    is_swept = n <= 2 * len(based) + 1 or any(len(v.values) > 2 for v in based)
    others = len(inputs) - len(based)
    return bool(
        is_swept
        and others <= 1
        and by_chance >= 1.5
        and (is_off.sum(axis=0) > 1).sum() <= by_chance / 50
    )


def _is_morris(ranked: RankedRuns) -> bool:
    """Whether most rows differ from the one before in one input, and each input takes its turn."""
    if len(ranked.varied) < 2 or any(ranked.sample[i].has_many_values for i in ranked.varied):
        return False
    columns = (ranked.runs.inputs[i].values[:LONG_HEAD] for i in ranked.varied)
    changes = np.array([values[1:] != values[:-1] for values in columns])
    single = changes[:, changes.sum(axis=0) == 1]
    turns = single.sum(axis=1)
    return bool(single.shape[1] >= 0.6 * changes.shape[1] and turns.max() <= 1.5 * turns.min())


def _is_fast(ranked: RankedRuns) -> bool:
    """Whether every input runs to and fro across its whole range."""
    swept = [i for i in ranked.probes if ranked.sample[i].has_many_values]
    if len(swept) < 2 or not is_smooth_in_order(ranked):
        return False
    for i in swept:
        (ranks,) = ranked.positions([i], slice(LONG_HEAD))
        steps = np.diff(ranks)
        turns = np.flatnonzero(steps[1:] * steps[:-1] < 0)
        reach = np.maximum(np.abs(steps[turns]), np.abs(steps[turns + 1])) + 0.02
        at_ends = np.minimum(ranks[turns + 1], 1 - ranks[turns + 1]) <= reach
        if not 2 <= len(turns) < len(ranks) / 2 or at_ends.mean() < 0.8:
            return False
    return True


def _levers(inputs: list[Ranked], most: float) -> list[Ranked]:
    """Inputs with a few values that fix each other, beside others that vary freely."""
    few = [v for v in inputs if 3 <= len(v.values) <= min(most, len(v) / 4)]
    few.sort(key=lambda v: len(v.values))

    def match(a: Ranked, b: Ranked) -> bool:
        count, rows = len(a.values), slice(8 * len(a.values))
        return (
            count == len(b.values)
            and joint_labels([a.column.values[rows], b.column.values[rows]]).max() < count
            and joint_labels([a.column.values, b.column.values]).max() < count
        )

    for a, b in combinations(few[:_FEW_POLICIES], 2):
        if match(a, b):
            levers = [v for v in few if match(a, v)]
            return levers if len(levers) < len(inputs) else []  # else they are mere replicates
    return []
