"""Takes any method from runs, in memory or in blocks, to a result."""

import numbers
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from operator import add
from typing import Any

import numpy as np

from fsens._analysis.failures import about_lost_runs, estimator_for
from fsens._analysis.losses import FEWEST_RUNS, enough_runs, loss_notes
from fsens._analysis.series import variance_parts
from fsens._analysis.stated import with_stated_laws
from fsens._base.arrays import Floats
from fsens._base.checks import quoted
from fsens._base.holm import holm_adjusted
from fsens._base.notes import Note, reworded, warn
from fsens._base.runtime import thread_count
from fsens._data.gaps import Gaps, OutputSet, RunCounts
from fsens._data.limit import Limit
from fsens._data.placeholders import placeholder_notes
from fsens._data.runs import Blocks, InvalidRuns, Runs, random_rows
from fsens._design.diagnosis import Diagnosis
from fsens._divergence import divergences
from fsens._estimators.protocol import Estimates, Estimator, Options, estimated
from fsens._estimators.registry import DEFAULT_METHOD, method_named
from fsens._inputs import Inputs
from fsens._inputs.notes import with_stated_notes
from fsens._result import Estimate, Result

_MOST_ESTIMATORS = 8  # at work on blocks at once; each may hold statistics of tens of MiB


def analyze_runs(runs: Runs, options: Options, notes: Sequence[Note] = ()) -> Result:
    """Analyse runs in memory. The caller's own `notes` lead those of the result."""
    return announced(_of_runs(runs, options, notes))


def analyze_blocks(blocks: Blocks, options: Options, notes: Sequence[Note] = ()) -> Result:
    """Analyse runs that are seen one block at a time."""
    return announced(silent_analysis(blocks, options, notes))


def announced(result: Result) -> Result:
    warn(*result.notes)
    return result


def _diagnosis(options: Options, sample: Runs, n: int) -> Diagnosis:
    return Diagnosis(sample, n, thread_count(options.threads), options.design)


def _of_runs(runs: Runs, options: Options, notes: Sequence[Note]) -> Result:
    is_all_read = len(set().union(options.given, *options.groups.values())) == len(runs.inputs)
    is_all_read &= options.limit is None  # which reads the outputs before any kernel does
    detects_invalid = method_named(options.method).detects_invalid_runs and is_all_read
    if detects_invalid and runs.clusters is None and len(runs) >= FEWEST_RUNS:
        with suppress(InvalidRuns):
            diagnosis = _diagnosis(options, runs, len(runs))
            chosen, all_notes = _chosen(options, runs, diagnosis, notes)
            return _result(chosen, runs, estimate(chosen, diagnosis), len(runs), all_notes)
    gaps = Gaps(runs, options.on_invalid)
    sets = _output_sets(gaps, options)
    diagnoses = (_diagnosis(options, valid, len(valid)) for valid in _valid_runs(gaps, sets))
    options, notes = _chosen(options, runs, first := next(diagnoses), notes)
    parts = [estimate(options, diagnosis) for diagnosis in chain([first], diagnoses)]
    return _result_of_parts(options, runs, sets, parts, gaps.counts(sets), notes)


def _chosen(
    options: Options, runs: Runs, diagnosis: Diagnosis, notes: Sequence[Note]
) -> tuple[Options, Sequence[Note]]:
    """With a method that estimates, if that of `options` only chooses one."""
    method = method_named(options.method)
    if set(options.other_indices) - set(method.other_indices):
        text = f"Chose the {DEFAULT_METHOD} method, since {options.method} gives no target index."
        options = replace(options, method=DEFAULT_METHOD, method_options={})
        return options, [*notes, Note(text, "method_chosen", is_doubt=False)]
    if method.choose:
        options, own = method.choose(options, runs, diagnosis)
        notes = [*notes, *own]
    options, own = with_stated_laws(options, diagnosis)
    is_said = any(note.code == "distributions_unused" for note in notes)
    return options, notes if is_said else [*notes, *own]


def estimate(options: Options, diagnosis: Diagnosis) -> Estimates:
    """From runs that are all at hand."""
    return _tested(options, diagnosis, estimated(estimator_for(options, diagnosis), diagnosis.runs))


def silent_analysis(blocks: Blocks, options: Options, notes: Sequence[Note]) -> Result:
    """With no warning yet."""
    drawn = blocks.sample()
    if len(drawn) == len(blocks):
        return _of_runs(drawn, options, notes)

    def from_sample(why: str) -> Result:
        sample_only = Note(
            f"{why}, so a sample of {len(drawn)} of the {len(blocks)} runs was used. "
            "To use them all, pass them to analyze as arrays.",
            "sample_used",
        )
        return _of_runs(drawn, options, [*notes, sample_only])

    gaps = Gaps(drawn, options.on_invalid)
    sets = _output_sets(gaps, options)
    if len(sets) > _MOST_ESTIMATORS:
        return from_sample("Many outputs with gaps in different runs need the runs in memory")
    diagnoses = [_diagnosis(options, sample, len(blocks)) for sample in _valid_runs(gaps, sets)]
    options, notes = _chosen(options, drawn, diagnoses[0], notes)
    method = method_named(options.method)
    estimators = [estimator_for(options, diagnosis) for diagnosis in diagnoses]
    if any(estimator.needs_rows for estimator in estimators):
        return from_sample(method.why_rows)
    total = blocks.total(partial(_accumulate_block, estimators, sets, options.on_invalid))
    parts = [
        _tested(options, diagnosis, estimator.estimate(statistics))
        for diagnosis, estimator, statistics in zip(
            diagnoses, estimators, total.statistics, strict=True
        )
    ]
    return _result_of_parts(options, drawn, sets, parts, total.counts, notes)


@dataclass(frozen=True)
class _Total:
    counts: RunCounts
    statistics: list[Any]  # for each set of outputs

    def __add__(self, other: "_Total") -> "_Total":
        return _Total(self.counts + other.counts, list(map(add, self.statistics, other.statistics)))


def _accumulate_block(
    estimators: Sequence[Estimator], sets: Sequence[OutputSet], on_invalid: str, block: Runs
) -> _Total:
    gaps = Gaps(block, on_invalid)
    statistics = [
        estimator.accumulate(gaps.valid_for(outputs))
        for estimator, outputs in zip(estimators, sets, strict=True)
    ]
    return _Total(gaps.counts(sets), statistics)


def _output_sets(gaps: Gaps, options: Options) -> list[OutputSet]:
    """Outputs with other gaps are estimated apart, so that each keeps its own runs."""
    together = options.joint_output or _options_for_all_outputs(options)
    return [gaps.all_outputs] if together else gaps.alike_outputs()


def _options_for_all_outputs(options: Options) -> list[str]:
    """Those of a method's own that are more than a word or a number, and so may not be split."""
    passed = options.method_options.items()
    return [name for name, value in passed if not isinstance(value, str | numbers.Real)]


def _valid_runs(gaps: Gaps, sets: Sequence[OutputSet]) -> Iterator[Runs]:
    for outputs in sets:
        yield enough_runs(gaps.valid_for(outputs), len(gaps.runs), gaps.to_blame(outputs))


def _tested(options: Options, diagnosis: Diagnosis, estimates: Estimates) -> Estimates:
    """With what the runs were taken for, and the default method's p-values if it has none."""
    effective_n = estimates.effective_n or diagnosis.effective_n
    estimates = replace(estimates, design=diagnosis.kind, effective_n=effective_n)
    if estimates.p_value is not None:
        return estimates
    delta = divergences("delta")
    tester = replace(options, method=DEFAULT_METHOD, divergences=delta, other_indices=())
    # Tests of several variables at once are costly, and these rows give them ample power.
    is_plain = not (options.given or options.joint_output) and all(
        len(group) == 1 for group in options.groups.values()
    )
    tested = diagnosis.part(None if is_plain else random_rows(len(diagnosis.runs), 2**15))
    notes = [*diagnosis.unsuitable.values(), *estimates.notes]
    if diagnosis.effective_n < len(diagnosis.runs):
        text = (
            f"The {diagnosis.n:,} rows count as about {diagnosis.effective_n:,} independent runs, "
            "and this method's intervals do not allow for that. Use the default method."
        )
        notes.append(Note(text, "interval_too_narrow"))
    return replace(estimates, p_value=estimate(tester, tested).p_value, notes=notes)


def _result_of_parts(
    options: Options,
    sample: Runs,
    sets: Sequence[OutputSet],
    parts: Sequence[Estimates],
    counts: RunCounts,
    notes: Sequence[Note],
) -> Result:
    why_shared = "they were too rare to show in the sample that planned the analysis"
    if options.joint_output:
        why_shared = ""  # a vector needs all its entries
    elif stated := _options_for_all_outputs(options):
        why_shared = f"{stated[0]}= describes all outputs together"
    all_notes = [*notes, *loss_notes(sample, counts, why_shared)]
    estimates = _side_by_side(sample, sets, parts, 1 - options.confidence)
    return _result(options, sample, estimates, counts.used, all_notes)


def _side_by_side(
    sample: Runs, sets: Sequence[OutputSet], parts: Sequence[Estimates], level: float
) -> Estimates:
    """The estimates for all outputs, in their order. A note says so if it is not about all."""
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.concatenate(sets))
    value, low, high, p_value = (
        np.concatenate([getattr(part, field) for part in parts], axis=-1)[..., order]
        for field in ("value", "low", "high", "p_value")
    )
    # A row that passes among its own outputs' tests, but not among all, may be noise after all.
    alone = np.hstack([holm_adjusted(p) for p in (part.p_value for part in parts) if p is not None])
    low = np.where((alone[:, order] <= level) & (holm_adjusted(p_value) > level), 0, low)
    notes, fullest = list(_merged(sample, sets, parts)), max(parts, key=lambda p: p.effective_n)
    joined = Estimates(value, low, high, p_value, notes, fullest.design, fullest.effective_n)
    if not (chances := [part.probability for part in parts if part.probability is not None]):
        return joined
    points = [
        own for s, p in zip(sets, parts, strict=True) for own in p.failure_points or [()] * len(s)
    ]
    ordered = tuple(points[o] for o in order)
    return replace(joined, probability=np.hstack(chances)[:, order], failure_points=ordered)


def _merged(sample: Runs, sets: Sequence[OutputSet], parts: Sequence[Estimates]) -> Iterator[Note]:
    concerned: dict[Note, list[str]] = {}
    for outputs, part in zip(sets, parts, strict=True):
        for note in part.notes:
            concerned.setdefault(note, []).extend(sample.outputs[o].name for o in outputs)
    for note, names in concerned.items():
        is_for_all = len(names) >= len(sample.outputs)
        text = f"For {quoted(names)}: {note}"
        yield note if is_for_all else reworded(note, text, note.outputs or names)


def _result(
    options: Options, sample: Runs, estimates: Estimates, n: int, notes: Sequence[Note]
) -> Result:
    assert estimates.p_value is not None

    def shaped(array: Floats) -> Floats:
        flat = sample.flat_output or options.joint_output
        return np.array(array[:, 0] if flat else array, dtype=np.float64)

    parts = zip(options.index_names, estimates.value, estimates.low, estimates.high, strict=True)
    indices = {name: Estimate(*map(shaped, arrays)) for name, *arrays in parts}
    members = {g: tuple(sample.names[i] for i in own) for g, own in options.groups.items()}
    floor = method_named(options.method).floor
    names = {c.name: (options.limit or Limit()).name(c.name) for c in sample.outputs}
    notes = (*notes, *about_lost_runs(options.limit, notes))
    notes = (*notes, *placeholder_notes(sample.outputs), *estimates.notes)
    if isinstance(options.inputs, Inputs):
        notes = with_stated_notes(notes, options.inputs, n, options.method == "surrogate")
    chances = estimates.probability
    if chances is not None and sample.flat_output:
        chances = chances[:, 0]
    return Result(
        names=tuple(options.groups),
        outputs=tuple(names[column.name] for column in sample.outputs),
        n=n,
        design=estimates.design,
        effective_n=estimates.effective_n,
        method=options.method,
        confidence=options.confidence,
        given=tuple(sample.names[i] for i in options.given),
        joint_output=options.joint_output,
        indices={name: indices[name] for name in options.index_order},
        p_value=shaped(estimates.p_value),
        notes=tuple(reworded(n, n, [names.get(o, o) for o in n.outputs]) for n in notes),
        probability=None if chances is None else Estimate(*chances),
        evpi=None if estimates.evpi is None else Estimate(*estimates.evpi),
        _variances=variance_parts(options, sample, estimates),
        _failure_points=estimates.failure_points if any(estimates.failure_points) else (),
        _floor=floor(options.index_order[0]) if floor else 0.0,
        _members={group: own for group, own in members.items() if own != (group,)} or None,
    )
