"""What the kinds of the stated inputs mean for the notes of an analysis."""

from collections.abc import Sequence

from fsens._base.checks import quoted
from fsens._base.notes import Note
from fsens._inputs.blocks import MOST_CASES, Rows, blocks_of, members_of
from fsens._inputs.joint import Inputs, marginal_laws
from fsens._inputs.laws import Atoms


def with_stated_notes(
    notes: Sequence[Note], inputs: Inputs, runs: int, is_surrogate: bool
) -> list[Note]:
    """A stated constant is no surprise. How a surrogate took rows needs a word."""
    laws = dict(zip(inputs.names, marginal_laws(inputs), strict=True))
    atoms = {name: law for name, law in laws.items() if isinstance(law, Atoms) and not law.labels}
    constants = {name for name, law in atoms.items() if len(law.values) == 1}
    kept = [
        n for n in notes if n.code != "constant_columns" or n.outputs or {*n.inputs} - constants
    ]
    for block, places in blocks_of(members_of(marginal_laws(inputs))) if is_surrogate else ():
        names = [inputs.names[i] for i in places]
        if isinstance(block, Rows) and block.is_smooth:
            text = (
                f"The rows of {quoted(names)} were taken for a sample of a smooth distribution, "
                "which was fitted to them. With a limit, the intervals leave out that fit's error, "
                "and no value lies beyond the rows. More rows make both faults smaller."
            )
            kept.append(Note(text, "joint_rows", inputs=names))
        elif isinstance(block, Rows) and max(len(set(x)) for x in block.table) > MOST_CASES:
            text = (
                f"The rows of {quoted(names)} were taken as the only cases, so one value may give "
                "away its whole row, and get the row's index. Put these inputs in one group."
            )
            kept.append(Note(text, "joint_rows", inputs=names))
    return kept
