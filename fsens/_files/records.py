"""UTF-8 text as records of cells, by the compiled scanner."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

import fsens._kernels.text as kernel
from fsens._base.arrays import Array, Floats
from fsens._base.runtime import thread_count
from fsens._files.spelling import SPREADSHEET_ERROR

BATCH_CELLS = 2**17  # more than the widest table has, and few enough to stay in the cache
_NO_PART_OF_NUMBER = ",;\t |"
COMMENT = re.compile(rf"(?!{SPREADSHEET_ERROR}|#+[,;])(#+|%+|!+|//)".encode())


@dataclass(frozen=True)
class Records:
    """Some records that follow each other. Record i owns `counts[i]` spans from `firsts[i]`."""

    lines: Array
    counts: Array
    firsts: Array
    spans: Array  # (cells, 2): where each starts and stops in the text
    after: tuple[int, int]  # the offset and the line that follow

    def extents(self) -> tuple[Array, Array]:
        """Where each record starts and stops in the text."""
        return self.spans[self.firsts, 0], self.spans[self.firsts + self.counts - 1, 1]

    def take(self, keep: Array) -> "Records":
        counts = self.counts[keep]
        spans = self.spans[np.repeat(keep, self.counts)]
        return Records(self.lines[keep], counts, np.cumsum(counts) - counts, spans, self.after)


class LongRecord(Exception):
    """A record is beyond the limits: for one, it has more cells than a batch holds."""


def split(text: bytes, delimiter: str, offset: int = 0, line: int = 1) -> Iterator[Records]:
    """The records that are not empty, from `offset` on. Each batch overwrites the last's spans."""
    records, spans = np.empty((2, min(BATCH_CELLS, len(text) + 1), 2), dtype=np.int64)
    while offset < len(text):
        start = offset
        offset, line, found, cells = kernel.split(
            text, offset, line, ord(delimiter), records, spans
        )
        if offset == start:
            raise LongRecord
        if found:
            lines, counts = records[:found].T.copy()
            yield Records(lines, counts, np.cumsum(counts) - counts, spans[:cells], (offset, line))


def numbers(text: bytes, spans: Array, mark: str, threads: int | None = None) -> Floats:
    """The number in each span. NaN leaves a cell to `spelling`."""
    values = np.empty(len(spans))
    kernel.parse(text, spans, ord(mark), _powers_of_ten(), values, thread_count(threads))
    return values


def read_plain_lines(
    text: bytes,
    offset: int,
    delimiter: str,
    mark: str,
    cells: Floats,
    row: int,
    threads: int | None,
) -> tuple[int, int]:
    """Fills the (columns, rows) `cells` from `row` on, while each line holds just a number for each
    column. That needs no spans, so all threads share it. Returns the next offset and row."""
    if delimiter not in _NO_PART_OF_NUMBER or delimiter == mark:
        return offset, row
    form, before = (ord(delimiter), ord(mark), _powers_of_ten()), -1
    while row > before:
        before = row
        offset, row = kernel.read_lines(text, offset, *form, cells, row, thread_count(threads))
    return offset, row


def word_codes(text: bytes, spans: Array, known: dict[bytes, int]) -> Array:
    """The position of each span's bytes in `known`, which gains the new ones."""
    codes = np.empty(len(spans), dtype=np.int64)
    kernel.encode(text, spans, known, codes)
    return codes


@cache
def _powers_of_ten() -> Array:
    """The top 64 bits of each power that the kernel knows, and their binary exponent."""
    scale = 1100  # bits that keep 64 of the least power above the point
    powers = np.empty((len(kernel.POWERS), 2), dtype=np.int64)
    for row, power in enumerate(kernel.POWERS):
        scaled = 10**power << scale if power >= 0 else (1 << scale) // 10**-power
        shift = scaled.bit_length() - 64
        powers[row] = (scaled >> shift) - 2**64, shift - scale  # the kernel reads it as unsigned
    return powers
