"""From the chosen columns of the files to runs, with a note on whatever is left out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fsens._base.arrays import Array
from fsens._base.checks import counted, quoted
from fsens._base.notes import Note
from fsens._cli.roles import Outputs, Roles
from fsens._cli.status import status_notes
from fsens._data.columns import Column
from fsens._data.runs import Runs
from fsens._data.weights import with_weights
from fsens._files import Table
from fsens._files.blocks import FileBlocks, Selection, as_events, as_runs, refuse_invalid
from fsens._files.ids import are_distinct, is_counter, run_column
from fsens._files.join import Match, check_echo, match_runs, owners_of
from fsens._files.text import TextTable
from fsens._files.words import FEW_LEVELS

MOST_VALUES_AT_ONCE = 2**24  # 128 MiB; a binary file with more is read in blocks
_IF_FAILING = "If they fail for certain inputs, the ranking holds only for the others."


def load_runs(
    roles: Roles, on_invalid: str | None, notes: list[Note], *, keeps_lost: bool = False
) -> Runs | FileBlocks:
    """A run with some valid output stays, since the analysis keeps each output's own runs."""
    design = roles.inputs.table
    for part in roles.outputs:
        if part.run_numbers is None:
            _check_rows(design, part.selection.table)
    selections = [roles.inputs, *(part.selection for part in roles.outputs)]
    in_memory = roles.is_joined or any(isinstance(s.table, TextTable) for s in selections)
    values = design.rows * sum(len(s.columns) for s in selections)
    for selection in selections[1:] if roles.kept is None else ():
        notes += status_notes(selection, roles.stated - roles.output_names.keys())
    if (
        not in_memory
        and roles.kept is None
        and roles.weights is None
        and values > MOST_VALUES_AT_ONCE
    ):
        return FileBlocks(
            roles.inputs, selections[1:], on_invalid or "raise", roles.clusters, roles.event
        )

    inputs = _informative(_without_counters(roles, notes), roles.named, notes)
    read = [read_outputs(roles, part, notes) for part in roles.outputs]
    if on_invalid != "drop":
        refuse_invalid(design, inputs if roles.is_joined else _of_kept(roles, inputs, 0))
    numbers = roles.outputs[0].run_numbers
    if roles.has_steps and numbers is not None and not are_distinct(numbers[1]):
        return _load_steps(roles, inputs, read, on_invalid, notes)
    outputs: list[Column] = []
    rows = {design: np.arange(design.rows)}  # of each table, for each run; -1 where it has none
    done = np.zeros(design.rows, dtype=bool)
    for part, columns in zip(roles.outputs, read, strict=True):
        table = part.selection.table
        own, is_known = _rows_of(roles, part, columns, on_invalid, notes)
        rows[table] = own
        joined = [c if part.run_numbers is None else _at_rows(c, own) for c in columns]
        joined = as_events(table, joined, roles.event)
        if roles.counts_failures:  # a run with two different results has not failed
            joined = [_at_rows(c, np.where(is_known, rows[design], -1)) for c in joined]
        outputs += joined
        done |= is_known

    def of_runs(selection: Selection, flag: str) -> Column:
        table, (column,) = selection.table, selection.read()
        if table not in rows:
            raise ValueError(
                f"{flag} names a column of {table.source}, which holds none of the outputs; "
                f"move it to {design.source}"
            )
        if (
            flag == "--cluster"
            and on_invalid != "drop"
            and (table is design or not roles.is_joined)
        ):
            refuse_invalid(table, [column])
        return column if table is design else _at_rows(column, rows[table])

    runs = as_runs(
        inputs, outputs, of_runs(roles.clusters, "--cluster") if roles.clusters else None
    )
    if roles.weights is not None:  # a run with no result needs no weight
        weights = of_runs(roles.weights, "--weights")
        runs = with_weights(runs, replace(weights, values=np.where(done, weights.values, 0)))
    return runs if keeps_lost or done.all() else runs.take(done)


def read_outputs(roles: Roles, part: Outputs, notes: list[Note]) -> list[Column]:
    return _of_kept(roles, _informative(part.selection.read(), roles.named, notes), np.nan)


def _of_kept(roles: Roles, columns: list[Column], otherwise: float) -> list[Column]:
    if roles.kept is None:
        return columns
    return [replace(c, values=np.where(roles.kept, c.values, otherwise)) for c in columns]


def _at_rows(column: Column, rows: Array) -> Column:
    """Missing where a row is -1."""
    return replace(column, values=np.where(rows >= 0, column.values[rows], np.nan))


def join(roles: Roles, part: Outputs, columns: Sequence[Column], notes: list[Note]) -> Match:
    assert part.run_numbers is not None
    planned, finished = part.run_numbers
    owners = owners_of(roles.inputs.table, planned, part.selection.table, finished)
    match = match_runs(planned, owners, columns)
    done = np.flatnonzero(match.rows >= 0)
    _check_echoes(roles, part, done, match.rows[done])
    if len(match.repeated):
        text = (
            f"Counted once each duplicated run that has one valid result "
            f"({match.listed(match.repeated)})."
        )
        notes.append(Note(text, "duplicate_runs", is_doubt=False))
    return match


def _check_rows(design: Table, results: Table) -> None:
    if design.rows != results.rows:
        key = run_column(results.names, loosely=True)
        more = "" if key is None else f", or pass --run {results.names[key]!r}"
        raise ValueError(
            f"{design.source} has {counted(design.rows, 'run')} and {results.source} has "
            f"{results.rows:,}; give both one row for each run, or a column called run to join "
            f"by{more}"
        )


def _rows_of(
    roles: Roles, part: Outputs, columns: list[Column], on_invalid: str | None, notes: list[Note]
) -> tuple[Array, Array]:
    """The row of the results for each run, and whether the run counts."""
    results = part.selection.table
    if part.run_numbers is not None:
        match = join(roles, part, columns, notes)
        rows = match.rows
        which = [column.name for column in columns] * (len(roles.outputs) > 1)
        if roles.counts_failures:
            match = _with_failures(match, which, notes)
        _report(match, which, on_invalid, notes)
        return rows, match.rows >= 0
    every = np.arange(results.rows)
    _check_echoes(roles, part, every, every)
    if on_invalid != "drop" and not roles.counts_failures:
        refuse_invalid(results, _of_kept(roles, columns, 0))
    if roles.kept is None or roles.kept.all() or roles.counts_failures:
        return every, every >= 0
    text = f"Left out {(~roles.kept).sum():,} of {len(every):,} runs, by --only. {_IF_FAILING}"
    notes.append(Note(text, "runs_left_out"))
    return every, roles.kept


def _for(outputs: list[str]) -> str:
    return f", for {quoted(outputs)}" if outputs else ""


def _with_failures(match: Match, which: list[str], notes: list[Note]) -> Match:
    """The match in which a run without a result is no gap, since it says yes."""
    if len(match.missing):
        text = (
            f"Counted as failed {counted(len(match.missing), 'run')} missing from the results"
            f"{_for(which)} ({match.listed(match.missing)}). If they have only not finished, "
            "wait for them."
        )
        notes.append(Note(text, "counted_as_failed", outputs=which))
    rows, none = match.rows.copy(), match.rows[:0]
    rows[match.missing] = rows[match.failed] = 0
    return replace(match, rows=rows, missing=none, failed=none, partial=none)


def _load_steps(
    roles: Roles,
    inputs: list[Column],
    read: list[list[Column]],
    on_invalid: str | None,
    notes: list[Note],
) -> Runs:
    """Every row of the results, each with the inputs of its run."""
    part, results = roles.outputs[0], roles.outputs[0].selection.table
    if len(read) > 1:
        raise ValueError(
            f"{results.source} has several rows for each run, which cannot be paired with those "
            "of other files; analyse one file of outputs at a time"
        )
    assert part.run_numbers is not None
    planned, finished = part.run_numbers
    owners = owners_of(roles.inputs.table, planned, results, finished)
    _check_echoes(roles, part, owners, np.arange(results.rows))
    if on_invalid == "raise" and not roles.counts_failures:
        refuse_invalid(results, read[0])
    outputs = as_events(results, read[0], roles.event)
    # Steps differ, so only whether a run has any result is matched.
    is_valid = np.any([np.isfinite(column.values) for column in outputs], axis=0)
    any_result = Column("", np.where(is_valid, 0.0, np.nan))
    _report(match_runs(planned, owners, [any_result]), [], on_invalid, notes)
    runs = as_runs([column.take(owners) for column in inputs], outputs, planned.take(owners))
    if roles.weights is None:
        return runs
    (weights,) = roles.weights.read()
    return with_weights(runs, weights if roles.weights.table is results else weights.take(owners))


def _report(match: Match, which: list[str], on_invalid: str | None, notes: list[Note]) -> None:
    lost, planned = int((match.rows < 0).sum()), len(match.rows)
    is_unclear = len(match.conflicting) > 0 and not on_invalid
    if match.gaps() and (on_invalid == "raise" or lost == planned or is_unclear):
        steps = f"; if those rows are steps or replicates, pass --cluster {match.runs.name!r}"
        raise ValueError(
            f"of {counted(planned, 'run')} in the design{_for(which)}: {'; '.join(match.gaps())}; "
            "give each run one valid result"
            + ", or pass --on-invalid drop to leave those out" * (lost < planned)
            + steps * (len(match.conflicting) > 0)
        )
    if lost:
        text = (
            f"Left out {lost:,} of {counted(planned, 'run')} in the design{_for(which)}: "
            f"{'; '.join(match.gaps(partial=False))}. {_IF_FAILING}"
        )
        notes.append(Note(text, "runs_left_out", outputs=which))
    if len(match.partial):
        text = f"Some outputs are missing in {match.listed(match.partial)}. Run those again."
        notes.append(Note(text, "runs_left_out", outputs=which))


def _check_echoes(roles: Roles, part: Outputs, design_rows: Array, result_rows: Array) -> None:
    design, results = roles.inputs.table, part.selection.table
    for ours, theirs in part.echoes:
        as_labels = ours in roles.inputs.labels
        planned = _as_stored(design, ours, as_labels).take(design_rows)
        echoed = _as_stored(results, theirs, as_labels).take(result_rows)
        check_echo(planned, echoed, results, result_rows)


def _as_stored(table: Table, i: int, as_labels: bool) -> Column:
    (column,) = table.read([i], [i] * as_labels)
    origin = 0 if as_labels else table.origins.get(column.name, 0)
    return replace(column, values=column.values + float(origin))


def _without_counters(roles: Roles, notes: list[Note]) -> list[Column]:
    columns = roles.inputs.read()
    counters = [c.name for c in columns if c.name not in roles.stated and is_counter(c)]
    if not 0 < len(counters) < len(columns):
        return columns
    text = f"Left out {quoted(counters)} as a count of the runs. To rank it, name it in --inputs."
    notes.append(Note(text, "counter_left_out", inputs=counters, is_doubt=False))
    return [column for column in columns if column.name not in counters]


def _informative(
    columns: Sequence[Column], named: frozenset[str], notes: list[Note]
) -> list[Column]:
    """Without the columns that nobody asked for and that can tell nothing."""
    left_out: dict[str, list[str]] = {}
    kept = []
    for column in columns:
        present = np.count_nonzero(np.isfinite(column.values))
        if column.name in named:
            kept.append(column)
        elif not present:
            left_out.setdefault("no values", []).append(column.name)
        elif len(column.levels or ()) == present > FEW_LEVELS:
            left_out.setdefault("another label in every run", []).append(column.name)
        else:
            kept.append(column)
    if not kept:
        return list(columns)
    for reason, names in left_out.items():
        verb = "holds" if len(names) == 1 else "hold"
        text = f"Left out {quoted(names)}, which {verb} {reason}. Check that no input is lost."
        notes.append(Note(text, "columns_left_out", inputs=names))
    return kept
