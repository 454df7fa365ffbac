"""`fsens analyze`: from files of runs to a ranking."""

import json
import os
import warnings
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from fsens._analysis.driver import analyze_blocks, analyze_runs
from fsens._analysis.model_error import with_model_error
from fsens._analysis.options import check_options
from fsens._base.checks import listing
from fsens._base.notes import Note, SensitivityWarning, reworded
from fsens._cli.doubts import other_output_notes, quadrature_notes
from fsens._cli.lists import split_commas
from fsens._cli.messages import with_flags
from fsens._cli.roles import Roles, assign_roles, event_of
from fsens._cli.runs import load_runs
from fsens._cli.sources import Sources, open_sources, paths_of
from fsens._cli.targets import check_targets
from fsens._data.fields import grid_of
from fsens._data.limit import Limit
from fsens._data.names import similar_label_notes
from fsens._data.runs import Runs
from fsens._divergence import DEFAULT_INDICES
from fsens._estimators.protocol import Options
from fsens._estimators.registry import DEFAULT_METHOD, method_named
from fsens._files.blocks import FileBlocks
from fsens._files.design import ADAPTIVE, record_path
from fsens._inputs import Inputs
from fsens._result import Result
from fsens._result.grid import with_grid

if TYPE_CHECKING:
    from fsens._model.traits import OutputError


def analyze(options: Namespace, arguments: Sequence[str]) -> None:
    paths = paths_of(options)
    _check_writing(options, paths)
    event = event_of(options)
    settings = {
        "index": split_commas(options.index) or DEFAULT_INDICES,
        "limit": Limit() if options.failed else event,  # with --failed, the reader applies it
        "joint_output": options.joint_output,
        "method": options.method,
        "design": options.design,
        "bandwidth": options.bandwidth,
        "clusters": None if options.cluster is None else True,
        "weights": None if options.weights is None else True,
        "confidence": options.confidence,
        "on_invalid": options.on_invalid or "raise",
        "threads": options.threads,
    }
    check_options(
        ["one input", "another"], **settings
    )  # a wrong flag should not wait for a large file

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SensitivityWarning)  # the result shows its notes itself
        sources = open_sources(paths, options)
        notes: list[Note] = []
        errors: list[OutputError] = []  # of a surrogate
        roles = assign_roles(sources, options, notes)
        runs: Runs | FileBlocks
        if sources.record is not None and sources.is_quadrature:
            from fsens._cli.surrogate import sample_surrogate

            if roles.weights is not None:
                raise ValueError("the runs of a quadrature have their own weights; drop --weights")
            runs = sample = sample_surrogate(sources.record, sources.laws(), roles, notes, errors)
        else:
            runs = load_runs(roles, options.on_invalid, notes)
            sample = runs if isinstance(runs, Runs) else runs.sample()
            notes += [*quadrature_notes(sample), *similar_label_notes(sample.columns)]
        if sources.is_quadrature and event and options.method == "auto" and not options.index:
            settings["method"] = DEFAULT_METHOD  # a fit to a fit would only look more exact
        for part in roles.outputs:
            if sources.record is not None and part.run_numbers is None and not roles.has_steps:
                source = part.selection.table.source
                notes.append(
                    Note(
                        f"{source} has no run numbers; took its rows in order. If they may be in "
                        "another, give it a column called run.",
                        "row_pairing",
                    )
                )
        if sources.record is not None and options.design == "auto":
            settings["design"] = "random" if sources.is_quadrature else sources.record.kind
        elif sources.record and sources.record.chosen_from and options.design != ADAPTIVE:
            raise ValueError(
                f"the runs of {paths[0]} from {sources.record.chosen_from:,} on were chosen, so "
                f"they are no {options.design} design; leave out --design"
            )
        if roles.clusters is not None:
            settings["clusters"] = True
        elif sources.design.are_chains and settings["design"] == "auto":
            settings["design"] = "chain"
        if roles.is_joined:  # gaps that are errors were refused as the files were read
            settings["on_invalid"] = options.on_invalid or "drop"
        checked = check_options(
            sample.names,
            groups=roles.groups,
            given=roles.given or None,
            inputs=_laws(sources, sample.names, options.method, notes),
            **settings,
        )
        checked = replace(checked, views={} if options.report else None)
        read = dict.fromkeys([*(note for t in sources.tables for note in t.notes), *notes])
        notes = [_with_roles(note, roles) for note in read]
        if isinstance(runs, Runs):
            result = analyze_runs(runs, checked, notes)
        else:
            result = analyze_blocks(runs, checked, notes)
        result = with_model_error(result, sample, checked, errors)
    notes = [_with_roles(note, roles) for note in _column_notes(sources, sample, roles, options)]
    notes = [reworded(note, with_flags(note)) for note in (*result.notes, *notes)]
    result = _on_grid(replace(result, notes=tuple(notes)), sources, event)

    # Neither a closed pipe nor a full disk may cost the other its copy of the result.
    try:
        print(json.dumps(result.to_dict(), allow_nan=False) if options.json else result, flush=True)
    finally:
        title = os.path.basename(sources.design.source)
        _write(result, sample, checked, title, options, arguments)


def _on_grid(result: Result, sources: Sources, event: Limit | None) -> Result:
    fields = [field for table in sources.results for field in table.fields]
    if not fields:
        return result
    return with_grid(result, grid_of(fields, result.outputs, event.name if event else str))


def _with_roles(note: Note, roles: Roles) -> Note:
    """A reader takes every column for an input, and knows an output by its name in the file."""
    names = roles.output_names
    inputs = [name for name in note.inputs if name not in names]
    outputs = [names[name] for name in (*note.inputs, *note.outputs) if name in names]
    return Note(note, note.code, inputs=inputs, outputs=outputs, is_doubt=note.is_doubt)


def _column_notes(sources: Sources, sample: Runs, roles: Roles, options: Namespace) -> list[Note]:
    if roles.counts_failures:  # the outputs get back their names in the file
        own = {name: in_file for in_file, name in roles.output_names.items()}
        named = (replace(c, name=own.get(c.name, c.name)) for c in sample.outputs)
        sample = replace(sample, outputs=tuple(named))
    are_stated = options.inputs or options.group or sources.planned or sources.apart
    notes = [] if are_stated else other_output_notes(sample, sources.design.names)
    if not are_stated and sources.design.row_labels() is not None:
        text = "Left out the index, which has no name. To rank it, give it one."
        notes.append(Note(text, "counter_left_out", is_doubt=False))
    used = {column.name for column in sample.columns}
    for table in sources.tables:
        keys = {
            name: f"{name} is {long}" for name, long in table.long_names.items() if name in used
        }
        if keys:
            text = f"By the comments of {table.source}, {listing(keys.values(), 20)}."
            notes.append(Note(text, "long_names", inputs=keys, is_doubt=False))
    return notes


def _laws(
    sources: Sources, names: tuple[str, ...], method: str, notes: list[Note]
) -> Inputs | None:
    """Those that a file states. A method that was not asked for by name can do without them."""
    try:
        return sources.laws() if sorted(sources.planned) == sorted(names) else None
    except (TypeError, ValueError) as error:
        if method_named(method).uses_laws and method_named(method).choose is None:
            raise
        text = f"The stated distributions were not used: {error}. Mend them, or drop -p."
        notes.append(Note(text, "distributions_unused"))
        return None


def _check_writing(options: Namespace, paths: list[str]) -> None:
    flags = {f"--{name}": getattr(options, name) for name in ("report", "plot", "csv", "save")}
    check_targets(
        {flag: path for flag, path in flags.items() if path is not None},
        [*paths, record_path(paths[0]), *filter(None, [options.paramfile])],
    )
    if options.report or options.plot:
        from fsens._report.pictures import check_pictures

        check_pictures(options.plot)


def _write(
    result: Result,
    runs: Runs,
    checked: Options,
    title: str,
    options: Namespace,
    arguments: Sequence[str],
) -> None:
    if options.save:
        result.save(options.save)
    if options.csv:
        from fsens._result.spreadsheet import write_csv

        write_csv(result, options.csv)
    if options.plot:
        from fsens._report.pictures import write_plot

        write_plot(result, options.plot)
    if options.report:
        from fsens._report.origin import Origin
        from fsens._report.page import write_report

        paths = paths_of(options)
        beside = [record_path(paths[0]), *filter(None, [options.paramfile])]
        origin = Origin(arguments, [*paths, *filter(os.path.isfile, beside)])
        write_report(result, runs, options.report, title=title, origin=origin, options=checked)
