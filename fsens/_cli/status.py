"""Columns that say which runs failed: `--only`, and the note that suggests it."""

import re
import shlex
from collections.abc import Container, Iterator
from contextlib import suppress
from itertools import product

import numpy as np

from fsens._base.arrays import Array
from fsens._base.checks import counted, quoted
from fsens._base.notes import Note
from fsens._data.columns import Column
from fsens._files.blocks import Selection
from fsens._files.ids import shown
from fsens._files.table import name_key

_YES, _NO = r"1|t(rue)?|y(es)?", r"0|f(alse)?|no?"
_WELL = r"converged|success(ful)?|succeeded|ok|valid|completed?|finished|solved|done|optimal"
_BADLY = r"(not|non|un) ?converged|diverged|fail(ed)?|crash(ed)?|error|timed? ?out|aborted|killed"
# How the name of such a column ends, what it says of a sound run, and what of a failed one.
_KINDS = (
    (_BADLY, _NO, _YES),
    (rf"{_WELL}|(?!.*(not|non|un) ?converged).*converged|convergence", _YES, _NO),
    (r"(exit|return|ret|err(or)?) ?(code|status)|ierr", "0", r"\d+"),
    (r".*(status|state|outcome|termination|convergence)", _WELL, rf".*\b({_BADLY}|failure)\b.*"),
)
_NAME = r"(.*[:./])?((is|has|run|job|solver|sim(ulation)?) ?)*({})( ?flag)?"


def _rows_with(column: Column, labels: Container[str]) -> Array:
    marks = [shown(level).casefold() in labels for level in column.levels or ()]
    return np.asarray(column.by_level(marks) == 1)


def rows_kept(status: Selection, asked: str) -> Array:
    """Those in which the column has one of the values, in any case."""
    (column,) = status.read()
    words = {word.strip().casefold() for word in (asked, *asked.split(","))}
    if not (kept := _rows_with(column, words)).any():
        held = f"{column.name!r} holds {quoted(map(shown, column.levels or ()))}"
        raise ValueError(f"--only leaves no run, since {held}; pass one, as --only COLUMN=VALUE")
    return kept


def status_notes(outputs: Selection, inputs: frozenset[str]) -> Iterator[Note]:
    """Notes on runs that are marked as failed, yet have outputs. `inputs` are known to be such."""
    table = outputs.table
    keys = {i: name_key(name) for i, name in enumerate(table.names) if "=" not in name}  # no cells
    for (i, key), (names, well, badly) in product(keys.items(), _KINDS):
        if (name := table.names[i]) in inputs or not re.fullmatch(_NAME.format(names), key):
            continue
        with suppress(ValueError):  # a column that is not used need not be readable
            (column,) = table.read([i], [i])
            labels = {shown(level).casefold() for level in column.levels or ()}
            sound = {label for label in labels if re.fullmatch(well, name_key(label))}
            bad = {label for label in labels - sound if re.fullmatch(badly, name_key(label))}
            others = [o for o in outputs.columns if o != i]
            if others and sound and bad and (well == _WELL or sound | bad == labels):
                blocks = table.blocks(others, outputs.labels)
                is_used = np.hstack([np.isfinite([c.values for c in b]).any(0) for b in blocks])
                if count := int((_rows_with(column, bad) & is_used).sum()):
                    flag = shlex.quote(f"{name}={','.join(sorted(sound))}")
                    text = (
                        f"{name!r} seems to mark {counted(count, 'run')} as failed, whose outputs "
                        f"were used. To leave such runs out, pass --only {flag}."
                    )
                    yield Note(text, "failed_runs_used")
