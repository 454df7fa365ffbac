"""The ranked tables as plain text."""

from fsens._result.estimate import ResultData
from fsens._result.failures import with_failures
from fsens._result.names import printable, width
from fsens._result.tables import RankedTable, abridged, heading, legend, rank_remarks, tables

_WIDEST_COLUMN = 48  # a longer name pushes only its own row out of line
_INDICES_IN_A_TABLE = 3


def as_text(result: ResultData) -> str:
    indices = list(result.indices)
    parts = [
        tables(result, indices[start : start + _INDICES_IN_A_TABLE])
        for start in range(0, len(indices), _INDICES_IN_A_TABLE)
    ]
    paragraphs = [printable(heading(result))]
    for same_output in with_failures(result, list(map(list, zip(*parts, strict=True)))):
        text = "\n\n".join(map(_table, same_output))
        paragraphs.append(f"{printable(same_output[0].caption)}\n{text}")
    remarks = [*legend(result, parts[0]), *map(printable, rank_remarks(result))]
    if abridged(result, parts[0]):
        remarks.append("Every row is in to_frame(), or from the command line in --csv and --json.")
    # A note is not wrapped, so that it can be found and copied as one line.
    remarks += [f"Note: {printable(note)}" for note in result.notes]
    return "\n\n".join([*paragraphs, "\n".join(remarks)]).rstrip()


def _table(table: RankedTable) -> str:
    lines = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    columns = [
        _aligned(list(cells), kind)
        for cells, kind in zip(zip(*lines, strict=True), table.kinds, strict=True)
    ]
    text = ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]
    return "\n".join([*text, table.left_out]).rstrip()


def _aligned(cells: list[str], kind: str) -> list[str]:
    """A column's title and cells at one width, numbers in line at their decimal points."""
    if kind == "number":
        decimals = [len(cell) - cell.index(".") if "." in cell else 0 for cell in cells[1:]]
        padding = [0, *(max(decimals) - count for count in decimals)]
        cells = [cell + " " * count for cell, count in zip(cells, padding, strict=True)]
    widest = min(max(map(width, cells)), _WIDEST_COLUMN)
    gaps = [" " * (widest - width(cell)) for cell in cells]
    return [
        gap + cell if kind == "number" else cell + gap
        for cell, gap in zip(cells, gaps, strict=True)
    ]
