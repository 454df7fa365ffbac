"""What becomes of stated distributions that the runs do not follow."""

from dataclasses import replace

from fsens._base.notes import Note
from fsens._design.diagnosis import Diagnosis
from fsens._estimators.protocol import Options
from fsens._estimators.registry import method_named
from fsens._inputs.joint import Inputs, check_inputs
from fsens._inputs.mismatch import contradicted, mismatch_note


def with_stated_laws(options: Options, diagnosis: Diagnosis) -> tuple[Options, list[Note]]:
    """The options without `inputs`, and a note, if the answer is that of the runs instead."""
    runs, inputs, method = diagnosis.runs, options.inputs, method_named(options.method)
    if inputs is None or options.drew_runs or (method.uses_laws and runs.weights is None):
        return options, []
    if not isinstance(inputs, Inputs) and not method.uses_laws:
        text = f"The stated distributions were not used: inputs is a {type(inputs).__name__}."
        return replace(options, inputs=None), [
            Note(f"{text} Pass an fsens.Inputs.", "distributions_unused")
        ]
    check_inputs(inputs)
    if "mu_star" in options.other_indices or not diagnosis.ranked.varied:
        return options, []  # a grid is no sample
    count = diagnosis.effective_n
    if runs.weights is not None and not contradicted(inputs, runs.inputs, count):
        text = "The runs follow the stated distributions, and the weights lead away from those."
        remark = Note(text, "distributions_before_weights", is_doubt=False)
        return replace(options, inputs=None), [remark]
    if note := mismatch_note(inputs, runs.inputs, count, runs.weights):
        return replace(options, inputs=None), [note]
    return options, []
