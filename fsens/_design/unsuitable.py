"""Designs whose runs do not stand for the inputs' laws, so that no index of the model follows."""

import math

import numpy as np

from fsens._base.checks import listing
from fsens._base.notes import Note
from fsens._base.runtime import isa
from fsens._data.ranks import ENOUGH_ROWS, MOST_ROWS, Ranked
from fsens._design.dependence import Dependence
from fsens._design.evidence import CERTAIN, EXCESS, FEW_POINTS, PROOF
from fsens._design.grid import Matches
from fsens._design.labels import design_effect, first_rows, labels_of
from fsens._design.ranked_runs import RankedRuns
from fsens._design.series import is_smooth_in_order
from fsens._design.sorting import has_direction
from fsens._kernels.copula import tail_of_binomial

_RESAMPLE = (
    "run a random, Latin hypercube or Sobol' design over all inputs at once. Given the inputs' "
    'distributions, method="surrogate" may also make use of these runs'
)
_MOST = 0.6  # a clear majority
_FEW_POLICIES = 64  # more count as that many runs, unless each meets the same scenarios


def unsuitable_design(ranked: RankedRuns, found: Dependence, stated: str) -> dict[str, Note]:
    """Its kind and a note on it, or nothing."""
    inputs = [ranked.sample[i] for i in ranked.varied]
    if stated not in ("auto", "morris", "adaptive"):
        return {}
    if stated == "adaptive":
        kind, what = "adaptive", "were chosen from the results of earlier ones"
        remedy = 'pass method="surrogate" and the distributions of the inputs'
    elif stated == "auto" and _is_one_at_a_time(inputs):  # first, as sweeps also step in turn
        kind, what = "one_at_a_time", "vary one input at a time around a base point"
        remedy = _RESAMPLE
    elif stated == "morris" or _is_morris(ranked, found):
        kind, what = "morris", "are Morris trajectories on a coarse grid"
        remedy = f"take their elementary effects, as SALib's morris.analyze does, or {_RESAMPLE}"
    elif _is_fast(ranked):
        kind, what = "fast", "follow periodic curves, as a FAST design does"
        remedy = f"analyse them by FAST itself, or {_RESAMPLE}"
    elif levers := _levers(ranked, found):
        names = listing(repr(v.column.name) for v in levers)
        kind = "crossed"
        what = (
            f"hold only {len(levers[0].values)} joint settings of {names}, as a few policies "
            "crossed with many scenarios do, so each of these can get the credit for all"
        )
        remedy = "pass them as one group with groups=, or sample a new policy for each run"
    elif _is_search(ranked, found):
        kind, what = "search", "close in on the best ones so far, as the trials of a search do"
        remedy = f"any input that the search settled on can seem to matter, so {_RESAMPLE}"
    else:
        return {}
    overrule = ' If they are a sample after all, pass design="random".' * (stated == "auto")
    return {
        kind: Note(
            f"The runs {what}. The table describes these runs, and does not rank the model's "
            f"inputs: {remedy}.{overrule}",
            "unsuitable_design",
        )
    }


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


def _is_morris(ranked: RankedRuns, found: Dependence) -> bool:
    """Whether the rows step through the inputs in turn, or each input's steps have one length."""
    columns = [ranked.runs.inputs[i] for i in ranked.free]
    if len(columns) < 2 or any(ranked.sample[i].has_many_values for i in ranked.free):
        return False
    changes = np.array([c.values[1:MOST_ROWS] != c.values[:MOST_ROWS][:-1] for c in columns])
    turns = changes[:, changes.sum(axis=0) == 1].sum(axis=1)
    steps, stays = (
        changes.shape[1],
        np.array([1 / len(ranked.sample[i].values) for i in ranked.free]),
    )
    by_chance = tail_of_binomial(turns.sum(), steps, stays.prod() * (1 / stays - 1).sum(), isa())
    if by_chance < CERTAIN and turns.sum() >= _MOST * steps and turns.min() >= _MOST * turns.max():
        return True
    if found.kind != "saltelli":
        return False
    shares = []
    for column, pairs in zip(columns, Matches(columns).pairs, strict=True):
        levels, places = np.unique(column.values, return_inverse=True)
        lengths = np.abs(places - places[first_rows(pairs)][pairs])
        if len(levels) > 2 and lengths.any():
            shares.append(np.bincount(lengths)[1:].max() / np.count_nonzero(lengths))
    return bool(shares and np.mean(shares) > (1 + _MOST) / 2)


def _is_search(ranked: RankedRuns, found: Dependence) -> bool:
    """Whether the first points lie far out on both sides of the later ones, with other outputs."""
    inputs = [i for i in ranked.probes if ranked.sample[i].has_many_values]
    if not inputs or found.kind in ("time_steps", "clusters", "crossed"):
        return False
    lines, columns = ranked.head[:, :ENOUGH_ROWS], ranked.runs.columns
    rows, count = np.arange(lines.shape[1]), FEW_POINTS // 2
    if found.points is not None and found.kind != "near_repeats":  # a search makes those itself
        rows = first_rows(labels_of(found.points[rows]))
        lines = lines.take(rows, axis=1)
    if len(inputs) < len(lines):
        lines = lines[[i in inputs for i in ranked.probes]]
    distances = np.abs(lines - 0.5).sum(axis=0)
    distances -= distances.sum() / len(rows)
    # A chain stays far out for a while by chance.
    effect = (
        design_effect(distances, labels_of(found.labels[rows]))
        if found.kind == "chain" and found.labels is not None
        else 1
    )
    totals, variance = distances.cumsum(), np.square(distances).sum() / len(rows) * max(effect, 1)
    while EXCESS * count <= len(rows):
        is_far = totals.item(count - 1) > PROOF * math.sqrt(count * variance)
        # Sorted rows lie far out too, but to one side. The variance of all ranks is 1/12.
        if is_far and lines[:, :count].var(axis=1, ddof=1).mean() > 1 / 12:
            outputs = range(len(ranked.inputs), len(columns))
            shift = np.abs(ranked.positions(outputs, rows[:count]).mean(axis=1) - 0.5).max()
            if shift * math.sqrt(12 * count) > PROOF / 2:
                return not any(has_direction(columns[i].values) for i in (*inputs, *outputs))
        count *= 2
    return False


def _is_fast(ranked: RankedRuns) -> bool:
    """Whether every input runs to and fro across its whole range."""
    swept = [i for i in ranked.probes if ranked.sample[i].has_many_values]
    if len(swept) < 2 or not is_smooth_in_order(ranked):
        return False
    for i in swept:
        (ranks,) = ranked.positions([i], slice(MOST_ROWS))
        steps = np.diff(ranks)
        turns = np.flatnonzero(steps[1:] * steps[:-1] < 0)
        reach = np.maximum(np.abs(steps[turns]), np.abs(steps[turns + 1])) + 0.02
        at_ends = np.minimum(ranks[turns + 1], 1 - ranks[turns + 1]) <= reach
        if not 2 <= len(turns) < len(ranks) / 2 or at_ends.mean() < 0.8:
            return False
    return True


def _levers(ranked: RankedRuns, found: Dependence) -> list[Ranked]:
    """Inputs with a few values that fix each other, beside others that vary freely."""
    most = math.inf if found.crossed else _FEW_POLICIES
    for twins, is_crossed in ranked.settings if found.kind != "time_steps" else ():
        if is_crossed and len(twins[0].values) <= most:
            return twins
    return []
