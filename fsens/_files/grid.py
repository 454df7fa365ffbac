"""The body of a text file, scanned into numbers and words."""

import re
from dataclasses import dataclass

import numpy as np

import fsens._files.limits as limits
from fsens._base.arrays import Array, Floats
from fsens._files.layout import TextLayout
from fsens._files.records import (
    COMMENT,
    LongRecord,
    Records,
    numbers,
    read_plain_lines,
    split,
    word_codes,
)

# A cell that is not a plain number is a NaN whose spare bits hold the code of its word.
_NAN_BITS = 0x7FF8 << 48
_SPARE_ROWS = 1.25  # room for later lines to be shorter; pages that stay empty cost no memory
_MAY_BEGIN_COMMENT = np.isin(np.arange(256), list(b"#%!/"))
_ONLY_NUMBERS = re.compile(rb"[-+.,;|\s\dDEde]*")  # a header that could come again unnoticed
_EMPTY_WORDS = (b"", b'""')


@dataclass(frozen=True)
class ScannedText:
    cells: Floats  # (columns, rows)
    words: list[bytes]
    lines: Array  # of each row
    counts: Array  # how many cells each row has, without empty ones beyond the last column
    commented: list[int]  # the lines of comments that would fit as runs
    spare_lines: list[int]  # the first few that have a value in the layout's spare columns


def codes_of(cells: Floats) -> Array:
    """The positions in `ScannedText.words` of cells that are NaN."""
    return cells.view(np.int64) - _NAN_BITS


def scan(text: bytes, layout: TextLayout, source: str, threads: int | None) -> ScannedText:
    width = len(layout.names)
    spare_lines: list[int] = []
    known = {word: code for code, word in enumerate(_EMPTY_WORDS)}
    lines, counts, commented = [], [], list[int]()
    cells, rows = np.empty((width, 0)), 0
    offset, line, mark = layout.offset, layout.line, layout.decimal or "."
    may_be_plain = not any(map(_ONLY_NUMBERS.fullmatch, layout.preamble))
    try:
        while batch := next(split(text, layout.delimiter, offset, line), None):
            records = _runs_among(batch, text, layout, commented)
            first, rows = rows, rows + len(records.lines)
            limits.check_shape(source, rows, width)
            if rows > cells.shape[1]:
                share = (batch.spans[-1, 1] - layout.offset) / (len(text) - layout.offset)
                cells = _with_room(cells[:, :first], int(_SPARE_ROWS * rows / share))
            values = numbers(text, records.spans, mark, threads)
            others = np.flatnonzero(np.isnan(values))
            codes = word_codes(text, records.spans[others], known)
            values.view(np.int64)[others] = _NAN_BITS + codes
            cells[:, first:rows], count = _rectangle(values, records, width)
            spare = (count > width) & (records.counts <= width + layout.spare)
            spare_lines += records.lines[spare][: 6 - len(spare_lines)].tolist()
            count = np.where(spare, width, count)
            counts.append(count)
            lines.append(records.lines)
            (offset, line), first = batch.after, rows
            if may_be_plain and len(others) < len(records.lines):
                form = layout.delimiter, mark
                offset, rows = read_plain_lines(text, offset, *form, cells, rows, threads)
                counts.append(np.full(rows - first, width))
                lines.append(line + np.arange(rows - first))
                line += rows - first
    except LongRecord:
        raise limits.long_line(source) from None
    words = list(known)
    return ScannedText(
        cells[:, :rows],
        words,
        np.concatenate(lines),
        np.concatenate(counts),
        commented,
        spare_lines,
    )


def _with_room(cells: Floats, rows: int) -> Floats:
    grown = np.empty((len(cells), min(rows, limits.MOST_VALUES // len(cells))))
    grown[:, : cells.shape[1]] = cells
    return grown


def _runs_among(records: Records, text: bytes, layout: TextLayout, commented: list[int]) -> Records:
    """Leave out comments, and the header where it comes again."""
    starts, stops = records.extents()
    first_bytes = np.frombuffer(text, dtype=np.uint8)[starts]
    suspect = _MAY_BEGIN_COMMENT[first_bytes] & layout.comments
    for line in layout.preamble:
        suspect |= (first_bytes == line[0]) & (stops - starts == len(line))
    width = len(layout.names)
    fits = (records.counts >= max(width, 2)) & (records.counts <= width + layout.spare)
    keep = np.ones(len(starts), dtype=bool)
    for i in np.flatnonzero(suspect):
        raw = text[starts[i] : stops[i]]
        comment = layout.comments and COMMENT.match(raw) is not None
        keep[i] = not comment and raw not in layout.preamble
        if comment and fits[i] and re.search(rb"\d", raw):
            commented.append(int(records.lines[i]))
    return records if keep.all() else records.take(keep)


def _rectangle(values: Floats, records: Records, width: int) -> tuple[Floats, Array]:
    """`values` as (width, rows), with empty cells where a record is short, and each one's count."""
    if (records.counts == width).all():
        return values.reshape(-1, width).T, records.counts
    rows = np.repeat(np.arange(len(records.counts)), records.counts)
    columns = np.arange(len(values)) - records.firsts[rows]
    inside = columns < width
    cells = np.full((width, len(records.counts)), _NAN_BITS, dtype=np.int64).view(np.float64)
    cells[columns[inside], rows[inside]] = values[inside]
    beyond = ~inside & ~(np.isnan(values) & (codes_of(values) < len(_EMPTY_WORDS)))
    counts = np.minimum(records.counts, width)
    np.maximum.at(counts, rows[beyond], columns[beyond] + 1)
    return cells, counts
