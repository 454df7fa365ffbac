"""What fsens says beside its numbers, and the one warning that it raises."""

import os
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

from fsens._base.formats import field_in, require, texts_in

_FIRST_WITH_CODES = 3  # the version of a result's file, and of a PDD's
# Older results kept only the text of their notes, so these two kinds are known by their words.
NO_RANKING = "does not rank the model's inputs"
FIT_REMARK = "By cross-validation"


class Note(str):
    """A sentence about a result, which code can read too. It compares and prints as its text.

    Attributes
    ----------
    code : str
        Its kind, which stays the same when the wording changes. The manual lists the codes.
    inputs, outputs : tuple of str
        All that it concerns, even where the text names a few. Empty if it concerns them all.
    is_doubt : bool
        False for a remark, which only says what was done, and raises no warning.
    """

    code: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    is_doubt: bool

    def __new__(
        cls,
        text: str,
        code: str = "unknown",
        *,
        inputs: Iterable[str] = (),
        outputs: Iterable[str] = (),
        is_doubt: bool = True,
    ) -> Self:
        note = super().__new__(cls, text)
        note.code, note.is_doubt = code, is_doubt
        note.inputs, note.outputs = tuple(map(str, inputs)), tuple(map(str, outputs))
        return note


def reworded(note: Note, text: str, outputs: Iterable[str] | None = None) -> Note:
    """The same note in other words, and perhaps for other outputs."""
    outputs = note.outputs if outputs is None else outputs
    return Note(text, note.code, inputs=note.inputs, outputs=outputs, is_doubt=note.is_doubt)


def as_notes(texts: Iterable[str]) -> tuple[Note, ...]:
    """Plain text, as older files and pickles hold, gets the code "unknown"."""
    return tuple(t if isinstance(t, Note) else Note(t, is_doubt=FIT_REMARK not in t) for t in texts)


def notes_record(notes: Sequence[Note]) -> dict[str, Any]:
    """For a JSON file. Programs read "notes" as plain text, so the rest has a key of its own."""
    details = [
        {"code": n.code, "inputs": [*n.inputs], "outputs": [*n.outputs], "is_doubt": n.is_doubt}
        for n in notes
    ]
    return {"notes": list(map(str, notes)), "note_details": details}


def read_notes(record: Mapping[str, Any]) -> tuple[Note, ...]:
    texts = texts_in(record, "notes")
    if record["version"] < _FIRST_WITH_CODES:
        return as_notes(texts)
    details = field_in(record, "note_details", list)
    require(len(details) == len(texts) and all(type(d) is dict for d in details), "note_details")
    return tuple(map(_read_note, texts, details))


def _read_note(text: str, own: Mapping[str, Any]) -> Note:
    inputs, outputs = texts_in(own, "inputs"), texts_in(own, "outputs")
    code, is_doubt = field_in(own, "code", str), field_in(own, "is_doubt", bool)
    return Note(text, code, inputs=inputs, outputs=outputs, is_doubt=is_doubt)


class SensitivityWarning(UserWarning):
    """A doubt about a result. Its `note` has the code, and what it concerns."""

    @property
    def note(self) -> Note:
        text = self.args[0] if self.args else ""
        return text if isinstance(text, Note) else Note(str(text))


def warn(*notes: Note) -> None:
    """Issue a `SensitivityWarning` for each doubt, at the nearest frame outside fsens."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    for note in notes:
        if note.is_doubt:
            warnings.warn(SensitivityWarning(note), stacklevel=level)
