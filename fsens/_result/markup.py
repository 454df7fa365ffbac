"""The ranked tables as HTML, for notebooks and the report."""

import html
from collections.abc import Iterable

from fsens._result.estimate import ResultData
from fsens._result.failures import with_failures
from fsens._result.names import printable
from fsens._result.tables import RankedTable, abridged, heading, legend, rank_remarks, tables

# Notebooks typeset whatever stands between dollar signs, except inside these classes.
_NO_MATHS = "tex2jax_ignore mathjax_ignore"


def escaped(text: str) -> str:
    return html.escape(printable(text))


def as_html(result: ResultData) -> str:
    shown = tables(result, list(result.indices))
    remarks = legend(result, shown) + rank_remarks(result)
    if abridged(result, shown):
        remarks.append("Every row is in to_frame().")
    parts = [
        f"<p>{escaped(heading(result))}</p>",
        *(
            f"<p><b>{escaped(table.caption)}</b></p>{table_html(table)}"
            for (table,) in with_failures(result, [[table] for table in shown])
        ),
        paragraphs([*remarks, *(f"Note: {note}" for note in result.notes)]),
    ]
    return f'<div class="{_NO_MATHS}">{"".join(parts)}</div>'


def paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{escaped(text)}</p>" for text in texts)


def table_html(table: RankedTable) -> str:
    """Styled in line, since a notebook shares one style sheet among all its cells."""
    rows = [
        ("<tr>" if significant else '<tr style="opacity:.7">') + _cells("td", cells, table.kinds)
        for cells, significant in zip(table.rows, table.significant, strict=True)
    ]
    if table.left_out:
        span = f'colspan="{len(table.header)}" style="text-align:left"'
        rows.append(f'<tr style="opacity:.7"><td {span}>{escaped(table.left_out)}</td>')
    body = "".join(f"{row}</tr>\n" for row in rows)
    header = _cells("th", table.header, table.kinds)
    return f"<table><thead><tr>{header}</tr></thead>\n<tbody>\n{body}</tbody></table>"


def _cells(tag: str, cells: list[str], kinds: list[str]) -> str:
    sides = {"number": "right", "text": "left"}
    return "".join(
        f'<{tag} style="text-align:{sides[kind]}">{escaped(cell)}</{tag}>'
        for cell, kind in zip(cells, kinds, strict=True)
    )
