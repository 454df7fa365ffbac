"""method="auto": the surrogate method where it is the better one, and else the default.

The choice depends on the data and the options alone, so it is the same on any machine.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from fsens._base.checks import in_words
from fsens._base.notes import Note
from fsens._data.limit import Limit
from fsens._data.runs import Runs
from fsens._design.diagnosis import Diagnosis
from fsens._divergence import OTHER_INDICES
from fsens._estimators.protocol import Method, Options
from fsens._estimators.registry import DEFAULT_METHOD, method_named
from fsens._inputs.mismatch import mismatch_note

if TYPE_CHECKING:  # many runs need no surrogate, whose import takes longer than their analysis
    from fsens._estimators.surrogate.training import Training

_SURROGATE = "surrogate"
_MANY_RUNS = "a surrogate would gain little on this many runs"
_FEWEST_RUNS = 16  # independent ones; fewer leave a fit nothing to be checked by
_ENOUGH_FAILURES = 100  # their share is then known to 20%
_MOST_ROWS = 2**17  # with more, the surrogate's checks take longer than its fit
_BUDGET = 5.0  # seconds on one core; the costs below are those of the slowest generated models
_SEARCH = 2.0  # of them; a search for kinks and jumps that has begun by then is finished
# The fit of one output has a fixed cost. With 1,024 runs it has a further one, and one for each
# input that it keeps, which both grow as a power of the runs.
_FIXED, _FIT, _FIT_PER_INPUT, _KEPT_INPUTS, _POWER = 0.15, 2.3, 0.2, 24, 1.5
# A row of the result; what each input and fitted run adds if they are correlated; a vector's row.
_ROW, _IF_CORRELATED, _JOINT_ROW = 0.02, 5e-5, 0.1
_OF_GROUP, _OF_GIVEN = 4, (1, 3, 16)  # factors on a row, the last for none, one and more given
_FEWEST_FITTED = 384  # if not all runs are
_RUNS_PER_FITTED = 11  # the surrogate erred less up to so many independent runs for each fitted one


def _lacking(options: Options, method: str, has_pairs: bool = False) -> list[str]:
    """The indices that it cannot give. The default method's totals need a design's pairs."""
    given = set(method_named(method).other_indices)
    if method == DEFAULT_METHOD and not has_pairs:
        given.remove("sobol_total")
    return [name for name in options.other_indices if name not in given]


def _affordable_runs(options: Options, runs: Runs, are_correlated: bool) -> int:
    """How many runs can be fitted within the budget."""
    from fsens._gp.term_search import MOST_RUNS

    n, d = np.arange(1, MOST_RUNS + 1), min(len(runs.inputs), _KEPT_INPUTS)
    rows = sum(_OF_GROUP if len(group) > 1 else 1 for group in options.groups.values())
    rows *= _OF_GIVEN[min(len(options.given), 2)]
    row = _ROW + _JOINT_ROW * options.joint_output + _IF_CORRELATED * are_correlated * d * n
    seconds = _FIXED + (_FIT + _FIT_PER_INPUT * d) * (n / 1024) ** _POWER + rows * row
    return int(np.sum(len(runs.outputs) * seconds <= _BUDGET))


def _obstacle(
    options: Options, runs: Runs, diagnosis: Diagnosis, are_correlated: bool
) -> str | None:
    """Why the surrogate is not worth trying."""
    if "target" in options.other_indices:
        return "the index is target"
    if options.other_indices and (lacking := _lacking(options, _SURROGATE)):
        return f"no other gives {in_words(lacking)}"
    if runs.weights is not None:
        return "the runs have weights"
    if runs.clusters is not None:
        return "the rows come in clusters"
    if any(len(column.levels or ()) > 2 for column in runs.outputs):
        return "an output holds labels"
    if diagnosis.kind == "factorial":
        return "the runs hold every combination of their levels"
    if not diagnosis.is_whole or diagnosis.n > _MOST_ROWS:
        return _MANY_RUNS
    fitted = _affordable_runs(options, runs, are_correlated)
    if fitted < min(diagnosis.n, _FEWEST_FITTED):
        return 'a surrogate would be slow to fit; method="surrogate" may give narrower intervals'
    if diagnosis.unsuitable:
        return None
    if diagnosis.n < _FEWEST_RUNS:
        return "there are too few runs to check a surrogate"
    return _MANY_RUNS if diagnosis.effective_n > _RUNS_PER_FITTED * fitted else None


def _counting_obstacle(
    limit: Limit, options: Options, runs: Runs, diagnosis: Diagnosis
) -> str | None:
    """Why the failures are better counted than fitted."""
    failures = np.array([np.nansum(limit.of(y).values) for y in runs.outputs])
    fewest = np.minimum(failures, len(runs) - failures).min() * diagnosis.n / len(diagnosis.runs)
    if options.inputs is None:
        return "a surrogate would need the inputs' distributions to reach beyond the runs"
    if runs.weights is not None:
        return "the runs have weights"
    if options.given:
        return "a surrogate takes no given= with a limit"
    if diagnosis.unsuitable:
        return None
    if fewest >= _ENOUGH_FAILURES:
        return "enough runs fail to be counted"
    if diagnosis.n < _FEWEST_RUNS:
        return "there are too few runs to check a surrogate"
    return None


def _training(options: Options, diagnosis: Diagnosis, notes: list[Note]) -> "Training | None":
    """With the stated laws; or None, and a note, if they do not describe the runs.

    Under other laws the surrogate would answer another question than the default method does.
    """
    from fsens._estimators.surrogate.training import Training

    try:
        training = Training(diagnosis, options)
    except (TypeError, ValueError) as error:
        text = f"The stated distributions were not used: {error}. Mend them, or pass none."
    else:
        if training.runs_follow_law or not training.is_sample:
            return training
        laws, inputs = options.inputs, diagnosis.runs.inputs
        notes += filter(None, [mismatch_note(laws, inputs, diagnosis.effective_n)])
        return None
    notes.append(Note(text, "distributions_unused"))
    return None


def _choose(options: Options, runs: Runs, diagnosis: Diagnosis) -> tuple[Options, list[Note]]:
    notes: list[Note] = []

    def taken(method: str, why: str, **changes: object) -> tuple[Options, list[Note]]:
        remark = Note(f"Chose the {method} method, since {why}.", "method_chosen", is_doubt=False)
        return replace(options, method=method, **changes), [*notes, remark]  # type: ignore[arg-type]

    _precheck(options)
    has_pairs = diagnosis.kind == "saltelli" and runs.weights is None and diagnosis.is_whole
    has_pairs &= all(len(group) == 1 for group in options.groups.values())
    if needed := _lacking(options, DEFAULT_METHOD, has_pairs):
        return taken(_SURROGATE, f"no other gives {in_words(needed)} here")
    if options.limit and options.limit.values:
        if why := _counting_obstacle(options.limit, options, runs, diagnosis):
            return taken(DEFAULT_METHOD, why)
        if _training(options, diagnosis, notes) is None:
            return taken(DEFAULT_METHOD, "a surrogate would need the inputs' distributions")
        return taken(_SURROGATE, "it reaches further than a count of these runs")
    if why := _obstacle(options, runs, diagnosis, False):
        return taken(DEFAULT_METHOD, why)
    from fsens._estimators.surrogate.training import Training

    training = None if options.inputs is None else _training(options, diagnosis, notes)
    if training is None:
        options = replace(options, inputs=None)
        if diagnosis.unsuitable or not (training := Training(diagnosis, options)).has_law:
            return taken(DEFAULT_METHOD, "a surrogate would need the inputs' distributions")
    are_correlated = training.sampling.law.correlation is not None
    if why := _obstacle(options, runs, diagnosis, are_correlated):
        return taken(DEFAULT_METHOD, why)
    why = (
        "no other can use this design"
        if diagnosis.unsuitable
        else "it usually errs less on this many runs"
    )
    fitted = _affordable_runs(options, runs, are_correlated)
    return taken(_SURROGATE, why, most_fitted=fitted, fit_seconds=_SEARCH)


def _precheck(options: Options) -> None:
    needed = _lacking(options, DEFAULT_METHOD)
    method = method_named(_SURROGATE if needed else DEFAULT_METHOD)
    for name in _lacking(options, _SURROGATE) if needed else ():
        raise ValueError(f"no one method gives {name} and {in_words(needed)}; ask for each alone")
    if method.precheck:
        method.precheck(options)


def _no_estimator(options: Options, diagnosis: Diagnosis) -> NoReturn:
    raise AssertionError("the driver chooses a method first")


METHOD = Method(
    estimator=_no_estimator,
    description="The surrogate method where it is the better one, and else the default.",
    options=("clusters", "weights"),
    other_indices=OTHER_INDICES,
    precheck=_precheck,
    uses_laws=True,
    choose=_choose,
)
