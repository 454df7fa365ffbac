"""An analysis with a limit. Every index is then that of the answer to "has it failed?"."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fsens._analysis.series import pooled
from fsens._analysis.weighted import weighted, weighted_probability
from fsens._base.arrays import Array, Floats
from fsens._base.checks import quoted
from fsens._base.notes import Note
from fsens._data.limit import Limit, share_interval
from fsens._data.runs import Runs
from fsens._design.diagnosis import Diagnosis
from fsens._divergence import VARIANCE_INDICES
from fsens._estimators.protocol import (
    Estimates,
    Estimator,
    FromRows,
    Options,
    check_single_outputs,
    estimated,
)
from fsens._estimators.registry import method_named


def about_lost_runs(limit: Limit | None, notes: Sequence[Note]) -> list[Note]:
    """A solver is likeliest to crash just where the design fails."""
    lost = [note for note in notes if note.code == "runs_left_out"]
    text = (
        "Runs without a result were not taken for failures, so the probability is too low if they "
        "are. To count them, give them an output beyond the limit."
    )
    outputs = dict.fromkeys(name for note in lost for name in note.outputs)
    named = outputs if all(note.outputs for note in lost) else ()
    return [Note(text, "runs_left_out", outputs=named)] if lost and limit and limit.values else []


def estimator_for(options: Options, diagnosis: Diagnosis) -> Estimator:
    method, limit = method_named(options.method), options.limit
    if limit is None:
        return _weighted(options, diagnosis)
    return (Fitted if method.takes_limit and limit.values else Counted)(options, diagnosis, limit)


def _weighted(options: Options, diagnosis: Diagnosis) -> Estimator:
    # A method that is given the distributions to which the weights lead has no use for those.
    has_laws = options.inputs is not None and method_named(options.method).uses_laws
    if diagnosis.runs.weights is None or has_laws:
        return _pooled(options, diagnosis)
    return FromRows(partial(weighted, _pooled), options, diagnosis)


def _pooled(options: Options, diagnosis: Diagnosis) -> Estimator:
    plain = method_named(options.method).estimator
    if options.joint_output and set(VARIANCE_INDICES) & set(options.other_indices):
        return FromRows(partial(pooled, plain), options, diagnosis)
    return plain(options, diagnosis)


@dataclass(frozen=True)
class _Tally:
    statistics: Any  # the method's own
    failures: Array
    runs: int

    def __add__(self, other: "_Tally") -> "_Tally":
        statistics = self.statistics + other.statistics
        return _Tally(statistics, self.failures + other.failures, self.runs + other.runs)


class Counted:
    """The method sees only yes and no. The probability is the share of the runs that fail."""

    def __init__(self, options: Options, diagnosis: Diagnosis, limit: Limit) -> None:
        self._options, self._limit = options, limit
        self._diagnosis = diagnosis.with_outputs(self._answers(diagnosis.runs).outputs)
        self._estimator = _weighted(replace(options, limit=None), self._diagnosis)
        self.needs_rows = self._estimator.needs_rows

    def __getstate__(self) -> dict[str, Any]:
        """A copy that is sent to a worker only counts, and does not need the sample."""
        return vars(self) | {"_diagnosis": None}

    def _answers(self, runs: Runs) -> Runs:
        return replace(runs, outputs=tuple(map(self._limit.of, runs.outputs)))

    def accumulate(self, runs: Runs) -> _Tally:
        answers = self._answers(runs)
        failures = np.array([np.count_nonzero(output.values) for output in answers.outputs])
        return _Tally(self._estimator.accumulate(answers), failures, len(runs))

    def estimate(self, tally: _Tally) -> Estimates:
        found, options = self._estimator.estimate(tally.statistics), self._options
        if self._diagnosis.runs.weights is None:
            counted = enumerate(tally.failures / tally.runs)
            probability = np.transpose([self._interval(o, tally.runs, p) for o, p in counted])
        else:
            probability, remarks = weighted_probability(self._diagnosis, options.confidence)
            found = replace(found, notes=[*remarks, *found.notes])
        shares = probability[0]
        is_blind = (shares == 0) | (shares == 1)
        if not is_blind.any():
            return replace(found, probability=probability)
        # A constant answer does not show that no input matters.
        unknown = is_blind.all() if options.joint_output else is_blind
        high = np.where(unknown, np.reshape(options.tops, (-1, 1, 1)), found.high)
        names = np.array([output.name for output in self._diagnosis.runs.outputs], dtype=object)
        notes = [
            note
            for note in found.notes
            if note.code not in ("constant_columns", "too_few_events")
            or not (note.outputs and set(note.outputs) <= set(names[is_blind]))
        ]
        for share, which, bound in ((0, "None", "an upper"), (1, "Every one", "a lower")):
            if outputs := names[shares == share].tolist():
                text = (
                    f"{which} of the {tally.runs:,} runs has {quoted(outputs)}, so they give only "
                    f"{bound} bound on the probability, and cannot tell what drives it. "
                    'method="surrogate" reaches beyond the runs, best from chosen ones: '
                    'design="adaptive", or fsens sample --extend with the results so far.'
                )
                notes.append(Note(text, "limit_not_crossed", outputs=outputs))
        return replace(found, high=high, notes=notes, probability=probability)

    def _interval(self, output: int, runs: int, share: float) -> Floats:
        """Clopper and Pearson's, for the effective number of runs, as by Korn and Graubard."""
        from scipy.special import ndtri, stdtrit

        diagnosis, tail = self._diagnosis, (1 - self._options.confidence) / 2
        if diagnosis.unsuitable:
            return np.array([share, 0, 1])
        n = float(min(runs, diagnosis.effective_n))
        if clusters := diagnosis.clusters([], [len(diagnosis.runs.inputs) + output]):
            # Only the clusters that hold the rarer answer show how it bunches.
            y, own = diagnosis.runs.outputs[output].values, 0.0
            if (held := min(len(np.unique(clusters.labels[y == answer])) for answer in (0, 1))) > 1:
                spread = np.sum(np.bincount(clusters.labels, y - y.mean()) ** 2)
                own = len(y) ** 2 * y.var() / max(spread, len(y) * y.var())
                own *= float(ndtri(tail) / stdtrit(held - 1, tail)) ** 2
            n = min(n, max(own, clusters.effective_count))  # at worst, a cluster is one run
        return share_interval(share, n, 2 * tail)


class Fitted:
    """The method sees the outputs themselves, and gives the probability and the target index."""

    needs_rows = True

    def __init__(self, options: Options, diagnosis: Diagnosis, limit: Limit) -> None:
        check_single_outputs(options)
        self._options, self._diagnosis, self._limit = options, diagnosis, limit

    def accumulate(self, runs: Runs) -> Runs:
        return runs

    def estimate(self, runs: Runs) -> Estimates:
        options, outputs = self._options, tuple(map(self._limit.measured, runs.outputs))
        target = ("target",)
        alone = replace(options, divergences=(), other_indices=target, index_order=target)
        diagnosis = self._diagnosis.with_outputs(outputs)
        found = estimated(_weighted(replace(alone, joint_output=False), diagnosis), diagnosis.runs)
        if options.index_names == target:
            return found
        rest = estimated(Counted(options, self._diagnosis, self._limit), runs)
        if "target" in options.index_names:
            row = options.index_names.index("target")
            rest.value[row], rest.low[row], rest.high[row] = found.value, found.low, found.high
            rest = replace(rest, p_value=found.p_value)
        more = (note for note in rest.notes if note.code != "limit_not_crossed")
        notes = list(dict.fromkeys([*found.notes, *more]))
        points = found.failure_points
        return replace(rest, notes=notes, probability=found.probability, failure_points=points)
