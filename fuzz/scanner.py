"""The text scanner against a regular expression for a cell, in batches of any size."""

import re
from functools import cache

import numpy as np
from harness import fenced, fuzz

from fsens._files import records

DELIMITERS = ",;\t |"
LONGEST_QUOTE = 2**16
LINE_END = re.compile(rb"\r\n|\r|\n")
Record = tuple[int, list[tuple[int, int]]]  # its line, and the span of each cell


@cache
def cell_pattern(delimiter: str, one_line: bool, quotes: bool) -> re.Pattern[bytes]:
    blanks = " *+" if delimiter == "\t" else "[ \t]*+"
    ends = "\r\n" + (" \t" if delimiter == " " else delimiter)
    inside = '[^"\r\n]' if one_line else '[^"]'
    padding = "" if delimiter == " " else blanks
    quoted = f'"(?:{inside}++|"")*+"(?={padding}(?![^{ends}]))' if quotes else ""
    return re.compile(f"{blanks}(({quoted})?[^{ends}]*+){blanks}".encode())


def expected(text: bytes, delimiter: str) -> tuple[list[Record], int]:
    """The records, and the most cells on any line."""
    blanks = b" " if delimiter == "\t" else b" \t"
    found, at, line, widest = [], 0, 1, 0
    while at < len(text):
        first, spans = at, []
        comment = text[at:].lstrip(blanks)[:1] in (b"#", b"%", b"!", b"/")
        while True:
            cell = cell_pattern(delimiter, comment, True).match(text, at)
            if len(cell[2] or b"") > LONGEST_QUOTE:
                cell = cell_pattern(delimiter, comment, False).match(text, at)
            spans.append((cell.start(1), cell.start(1) + len(cell[1].rstrip(blanks))))
            at = cell.end()
            if text[at : at + 1] in b"\r\n":
                break
            at += delimiter != " "
        if any(text[start:stop] not in (b"", b'""') for start, stop in spans):
            found.append((line, spans))
        at += 2 if text.startswith(b"\r\n", at) else 1
        line += len(LINE_END.findall(text, first, at))
        widest = max(widest, len(spans))
    return found, widest


def scanned(text: bytes, delimiter: str) -> list[Record]:
    found = []
    for batch in records.split(text, delimiter):
        spans = [(start, stop) for start, stop in batch.spans.tolist()]
        records.numbers(text, batch.spans, ".")
        known: dict[bytes, int] = {}
        codes = records.word_codes(text, batch.spans, known).tolist()
        assert codes == [known[text[start:stop]] for start, stop in spans]
        for line, first, count in zip(batch.lines, batch.firsts, batch.counts, strict=True):
            found.append((line, spans[first : first + count]))
    return found


def check_plain(text: bytes, delimiter: str, wanted: list[Record], room: int) -> None:
    """The lines that are read as plain hold the numbers of their cells."""
    cells = np.zeros((len(wanted[0][1]), room))
    offset, rows = records.read_plain_lines(text, 0, delimiter, ".", cells, 0, 1)
    assert rows == text[:offset].count(b"\n") <= len(wanted)
    for row, (line, spans) in enumerate(wanted[:rows]):
        assert line == row + 1
        assert cells[:, row].tolist() == records.numbers(text, np.array(spans), ".").tolist()


def check(data: bytes) -> None:
    """Three bytes choose the delimiter, the size of a batch, and whether a quote is very long."""
    if len(data) < 3:
        return
    delimiter, text = DELIMITERS[data[0] % len(DELIMITERS)], data[3:]
    records.BATCH_CELLS = 1 + data[1]
    if data[2] == 255:
        text = text.replace(b"~", b"~" * (LONGEST_QUOTE - 8), 1)
    wanted, widest = expected(text, delimiter)
    try:
        with fenced(text):
            assert scanned(text, delimiter) == wanted
            if wanted:
                check_plain(text, delimiter, wanted, data[1])
    except records.LongRecord:
        assert widest > records.BATCH_CELLS


EXAMPLE = b'# a "note\nname,"x ""1""", y\r\n"two\nlines" ,1.5e3,\r,"",\n3" pipe,-2,"~012345"\n'

if __name__ == "__main__":
    fuzz(
        check,
        (
            bytes([i, 40, stretch]) + example.replace(b",", delimiter.encode())
            for example in (EXAMPLE, b"1,-2.5e3\n .5 , 0.12345678901234567\r\n3,x\n")
            for i, delimiter in enumerate(DELIMITERS)
            for stretch in (0, 255)
        ),
    )
