"""Delimited text to cells, and cells to numbers. Spans must be those that `split` gave."""

from cpython.buffer cimport PyBUF_WRITE
from cpython.bytes cimport PyBytes_AsString, PyBytes_FromStringAndSize
from libc.stdint cimport int64_t, uint8_t

cdef extern from "decimal.h" nogil:
    enum: DECIMAL_LEAST_POWER
    enum: DECIMAL_POWERS
    ctypedef struct Span:
        pass
    ctypedef struct Record:
        pass
    ctypedef struct Power:
        pass
    ctypedef struct Cursor:
        int64_t offset, line, records, spans
    void cells_split(const uint8_t *, int64_t, uint8_t, Cursor *, Record *, Span *, int64_t)
    void decimal_parse(const uint8_t *, const Span *, int64_t, uint8_t, const Power *, double *, int)

cdef extern from "lines.h" nogil:
    ctypedef struct PlainLines:
        int64_t width, pitch
        uint8_t delimiter, mark
        const Power *powers
    int64_t lines_read(
        const uint8_t *, int64_t, int64_t *, const PlainLines *, double *, int64_t, int)

cdef extern from "pages.h":
    void ask_for_huge_pages(void *, size_t)

cdef extern from "Python.h":
    object PyMemoryView_FromMemory(char *, Py_ssize_t, int)

POWERS = range(DECIMAL_LEAST_POWER, DECIMAL_LEAST_POWER + DECIMAL_POWERS)


def read(file, Py_ssize_t size):
    """As `file.read()`, for a file that is likely to hold so many more bytes."""
    text = PyBytes_FromStringAndSize(NULL, size)
    ask_for_huge_pages(PyBytes_AsString(text), size)
    with PyMemoryView_FromMemory(PyBytes_AsString(text), size, PyBUF_WRITE) as room:
        filled = file.readinto(room) or 0
    return text[:filled] + file.read()  # which copies nothing, unless the size has changed


def split(
    bytes text, int64_t offset, int64_t line, uint8_t delimiter,
    int64_t[:, ::1] records, int64_t[:, ::1] spans,
):
    """Fill `records` and `spans`; return the next offset and line, and the count of each."""
    cdef const uint8_t *start = text
    cdef int64_t size = len(text), room = min(records.shape[0], spans.shape[0])
    cdef Cursor cursor = Cursor(offset, line, 0, 0)
    with nogil:
        cells_split(
            start, size, delimiter, &cursor, <Record *>&records[0, 0], <Span *>&spans[0, 0], room
        )
    return cursor.offset, cursor.line, cursor.records, cursor.spans


def parse(
    bytes text, const int64_t[:, ::1] spans, uint8_t mark, const int64_t[:, ::1] powers,
    double[::1] values, int threads,
):
    """Fill `values` with the number in each span, or NaN."""
    cdef const uint8_t *start = text
    with nogil:
        decimal_parse(
            start, <const Span *>&spans[0, 0], spans.shape[0], mark,
            <const Power *>&powers[0, 0], &values[0], threads,
        )


def read_lines(
    bytes text, int64_t offset, uint8_t delimiter, uint8_t mark, const int64_t[:, ::1] powers,
    double[:, ::1] cells, int64_t row, int threads,
):
    """Fill the (columns, rows) `cells` from `row` on; return the next offset and row."""
    cdef const uint8_t *start = text
    cdef int64_t size = len(text), room = cells.shape[1] - row
    cdef PlainLines lines = PlainLines(
        cells.shape[0], cells.shape[1], delimiter, mark, <const Power *>&powers[0, 0]
    )
    if 0 <= offset < size and row >= 0 and room > 0 and lines.width > 0 and threads > 0:
        with nogil:
            row += lines_read(start, size, &offset, &lines, &cells[0, row], room, threads)
    return offset, row


def encode(bytes text, const int64_t[:, ::1] spans, dict known, int64_t[::1] codes):
    """Fill `codes` with the position of each span's bytes in `known`, which gains the new ones."""
    cdef const char *start = text
    cdef Py_ssize_t i
    for i in range(spans.shape[0]):
        word = start[spans[i, 0]:spans[i, 1]]
        code = known.get(word)
        if code is None:
            code = known[word] = len(known)
        codes[i] = code
