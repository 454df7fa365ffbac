"""The indices of the discrete model that a full factorial design lists, worked out exactly."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fsens._base.arrays import Array
from fsens._base.checks import quoted
from fsens._base.holm import holm_adjusted
from fsens._base.notes import Note
from fsens._data.columns import Column
from fsens._data.events import yes_or_no
from fsens._data.ranks import FEW_VALUES
from fsens._design.diagnosis import Diagnosis
from fsens._design.factorial import output_ties
from fsens._design.labels import first_rows, joint_labels
from fsens._divergence import Divergence, divergences, slope_at_infinity
from fsens._estimators.copula.cells import MOST_ORDERED
from fsens._estimators.protocol import Estimates, Options
from fsens._estimators.variance import location_and_scale


def with_exact_indices(found: Estimates, diagnosis: Diagnosis, options: Options) -> Estimates:
    """They replace the estimates of an output with no noise, and else those of significant inputs.

    An output with a value for nearly each run would give every input the same divergence. That is
    left as it was estimated, unless it has no noise and the inputs have only a few levels.
    """
    assert found.p_value is not None
    runs, ends, p_value = (
        diagnosis.runs,
        np.array([found.value, found.low, found.high]),
        found.p_value.copy(),
    )
    is_significant = holm_adjusted(p_value) <= 1 - options.confidence
    has_few_levels = all(
        len(diagnosis.ranked.sample[i].values) <= FEW_VALUES for i in diagnosis.ranked.free
    )
    every = range(len(runs.outputs))
    strata = joint_labels([np.zeros(len(runs)), *(runs.inputs[i].values for i in options.given)])
    smoothed: list[str] = []
    for m, outputs in enumerate([every] if options.joint_output else [[o] for o in every]):
        y = joint_labels(output_ties(runs.outputs[o]) for o in outputs)
        is_sure = diagnosis.noise_free.issuperset(outputs)
        is_discrete = y.max() < min(len(y) / 2, MOST_ORDERED) or (is_sure and has_few_levels)
        if options.divergences and not is_discrete:
            smoothed += [runs.outputs[o].name for o in outputs]
        for k, group in enumerate(options.groups.values()):
            x = joint_labels(runs.inputs[i].values for i in group)
            if not is_sure and (not is_significant[k, m] or x.max() >= len(x) / 2):
                continue
            *exact, delta = _divergences(
                [*options.divergences, *divergences("delta")], x, y, strata
            )
            exact = [value if is_discrete else np.nan for value in exact]
            exact += [
                _other(name, x, runs.outputs[outputs[0]], delta) for name in options.other_indices
            ]
            if is_sure:
                p_value[k, m] = delta == 0
            for i in np.flatnonzero(np.isfinite(exact)).tolist():
                own = [exact[i]] if is_sure else [exact[i], *ends[:, i, k, m]]
                ends[:, i, k, m] = exact[i], min(own), max(own)
    # The few distinct runs of an output with no noise are all that there are.
    are_all_sure = len(diagnosis.noise_free) == len(every) and not smoothed
    notes = [note for note in found.notes if not (are_all_sure and note.code == "too_few_runs")]
    return replace(
        found,
        value=ends[0],
        low=ends[1],
        high=ends[2],
        p_value=p_value,
        notes=[_remark(smoothed), *notes],
    )


def _divergences(fs: Sequence[Divergence], x: Array, y: Array, strata: Array) -> list[float]:
    """Each is the mean of f over the cells that hold runs, and its slope over the others."""
    cells = joint_labels([strata, x, y])
    first, counts = first_rows(cells), np.bincount(cells)
    margins = (joint_labels([strata, x]), joint_labels([strata, y]), strata)
    of_x, of_y, of_all = (np.bincount(labels)[labels[first]] for labels in margins)
    ratios, joint = of_x * of_y / (of_all * counts), counts / len(x)
    empty = round(1 - float(np.sum(joint * ratios)), 12)
    return [
        max(float(np.sum(joint * f(ratios))) + (empty and empty * slope_at_infinity(f)), 0.0)
        for f in fs
    ]


def _other(name: str, x: Array, output: Column, delta: float) -> float:
    if name == "target":
        chance = float(yes_or_no(output).mean())
        return delta / (2 * chance) if chance else np.nan
    centre, scale = location_and_scale(output.values)
    y = output.values.astype(np.float64) / scale - centre / scale
    return float(np.sum(np.bincount(x, y) ** 2 / np.bincount(x)) / len(y)) if delta else 0.0


def _remark(smoothed: Sequence[str]) -> Note:
    text = (
        "The runs are a full factorial design, so the indices are those of the discrete model. For "
        'continuous inputs, pass their distributions to method="surrogate". If the levels were '
        'drawn at random, pass design="random".'
    )
    if smoothed:
        text += (
            f" Nearly every run has its own value of {quoted(smoothed)}, which would give all "
            "inputs the same divergence, so close values counted as alike."
        )
    return Note(text, "factorial_design", is_doubt=False)
