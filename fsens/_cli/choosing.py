"""The rows of a design that are chosen from the results so far, and those that it starts with."""

import sys
from argparse import Namespace
from dataclasses import replace

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.checks import in_words
from fsens._base.notes import Note
from fsens._cli.arguments import parse
from fsens._cli.messages import with_flags
from fsens._cli.roles import assign_roles
from fsens._cli.runs import load_runs
from fsens._cli.sources import open_sources
from fsens._data.limit import Limit
from fsens._data.placeholders import placeholder_notes
from fsens._data.runs import Runs
from fsens._estimators.surrogate.failure.next_runs import first_runs, next_runs
from fsens._estimators.surrogate.failure.space import Space
from fsens._inputs import Inputs
from fsens._pdd.points import output_values
from fsens._result.names import printable

_READING = ("run", "delimiter", "decimal", "encoding", "header", "sheet", "missing")


def first_rows(inputs: Inputs, count: int, limit: Limit | None, seed: int) -> Floats:
    return first_runs(Space.of(inputs), count, limit, seed)


def chosen_rows(
    inputs: Inputs, x: Floats, options: Namespace, limit: Limit | None, seed: int
) -> tuple[Floats, str]:
    """Those that follow the rows `x`, and what they were chosen for."""
    notes: list[Note] = []
    outputs = _results(options, notes).outputs
    for name in (column.name for column in outputs if column.levels is not None):
        raise ValueError(f"{name!r} holds labels; name the outputs that are numbers with --column")
    y = output_values([replace(c, values=c.values + c.origin) for c in outputs], len(x))
    for note in dict.fromkeys([*notes, *placeholder_notes(outputs)]):
        print(printable(f"Note: {with_flags(note)}"), file=sys.stderr)
    if not np.isfinite(y).all():
        print("Note: The new runs keep away from those that have no result.", file=sys.stderr)
    rows = next_runs(Space.of(inputs), x, y, options.runs - len(x), limit, seed)
    names = [limit.name(c.name) if limit else c.name for c in outputs]
    return rows, f"the {'probability' if limit else 'indices'} of {in_words(names)}"


def _results(options: Namespace, notes: list[Note]) -> Runs:
    """They are read as `fsens analyze` reads them. Each run of the design keeps its row."""
    reading = parse(["analyze"])
    vars(reading).update({flag: getattr(options, flag) for flag in _READING}, output=options.column)
    sources = open_sources([options.output, *options.results], reading)
    try:
        roles = assign_roles(sources, reading, notes)
    except ValueError as error:
        raise ValueError(str(error).replace("--output", "--column")) from None
    if roles.has_steps or not sources.apart:
        raise ValueError("--results needs files of outputs, with one row for each run")
    runs = load_runs(roles, None, notes, keeps_lost=True)
    assert isinstance(runs, Runs)  # a design is text, which is read whole
    notes[:0] = (note for table in sources.results for note in table.notes)
    return runs
