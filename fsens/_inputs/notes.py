"""What the kinds of the stated inputs mean for the notes of an analysis."""

from collections.abc import Sequence

from fsens._base.notes import Note
from fsens._inputs.joint import Inputs, marginal_laws
from fsens._inputs.laws import Atoms


def with_stated_notes(
    notes: Sequence[Note], inputs: Inputs, runs: int, is_surrogate: bool
) -> list[Note]:
    """An input that is stated as a constant is no surprise."""
    constants = {
        name
        for name, law in zip(inputs.names, marginal_laws(inputs), strict=True)
        if isinstance(law, Atoms) and law.labels is None and len(law.values) == 1
    }
    return [
        note
        for note in notes
        if note.code != "constant_columns" or note.outputs or set(note.inputs) - constants
    ]
