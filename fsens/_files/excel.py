"""A sheet of an Excel workbook, read by the same rules as text."""

import datetime
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import lru_cache
from itertools import islice
from typing import IO, Any, TypeAlias

import fsens._files.limits as limits
from fsens._base.checks import import_extra, quoted, suggestion
from fsens._files.layout import HEAD_LINES
from fsens._files.table import Hints, Table, name_key
from fsens._files.text import TextTable

_Row: TypeAlias = dict[int, Any]  # the cells that hold something, by column

_TIMES = (datetime.date, datetime.time, datetime.timedelta)
_SAVE_AS_CSV = "save the table as CSV"
_GAP = (None,) * 256  # a stretch of a row that one comparison steps over
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)["']""")


def read_workbook(file: IO[bytes], source: str, hints: Hints) -> Table:
    size = file.seek(0, 2)
    _check_archive(file, source, size)
    openpyxl = import_extra("openpyxl", "excel", f"reading {source}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that openpyxl skips
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            first_rows = _SheetReader(source, size).rows
            heads = {sheet.title: list(islice(first_rows(sheet), HEAD_LINES)) for sheet in book}
            titles = _titles(heads, hints)
            titles = [title for title in titles if book[title].sheet_state == "visible"] or titles
            rows: list[_Row] = []
            if len(titles) == 1:
                reader = _SheetReader(source, size)
                rows = list(reader.rows(book[titles[0]]))
                _fill_merged(rows, book[titles[0]], reader)
    except (MemoryError, limits.BeyondLimit):
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ValueError(f"{source} is a damaged workbook ({error}); save it again") from error
    if hints.sheet is not None and not titles:
        raise ValueError(
            f"{source} has no sheet {hints.sheet!r}; {suggestion(hints.sheet, list(heads))}"
        )
    if len(titles) > 1:
        raise ValueError(f"{source} has the sheets {quoted(titles, 16)}; choose one with --sheet")
    name = f"{source}, sheet {titles[0]!r}" if len(heads) > 1 and titles else source
    table = TextTable([(name, _as_text(rows, source))], replace(hints, delimiter="\t"), "row")
    table.if_empty = " (a formula has no value until a spreadsheet program has saved the workbook)"
    return table


def _check_archive(file: IO[bytes], source: str, packed: int) -> None:
    try:
        with zipfile.ZipFile(file) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError) as error:
        raise ValueError(f"{source} is a damaged or unfinished archive; copy it again") from error
    if "xl/workbook.xml" not in (member.filename for member in members):
        raise ValueError(
            f"{source} is an archive, but not an Excel workbook (.xlsx); "
            "unpack it, or save the table as CSV, .npy or .xlsx"
        )
    size = sum(member.file_size for member in members)  # zipfile reads no further than these
    if size > limits.MOST_WORKBOOK_BYTES:
        most = limits.MOST_WORKBOOK_BYTES / limits.GIB
        raise limits.BeyondLimit(source, f"unpacks to more than {most:g} GiB")
    limits.check_growth(source, packed, size, limits.FREE_WORKBOOK_BYTES, _SAVE_AS_CSV)


class _SheetReader:
    """Counts what it reads: openpyxl fills in every row and cell before one that is far away."""

    def __init__(self, source: str, packed: int) -> None:
        self._source, self._packed = source, packed
        self._cells = self._empty_rows = self._characters = 0

    def rows(self, sheet: Any) -> Iterator[_Row]:
        sheet.reset_dimensions()  # some programs write a wrong size, which would hide rows
        for values in sheet.iter_rows(values_only=True):
            yield self._filled_row(values) if values else self._empty_row()

    def _filled_row(self, values: Sequence[Any]) -> _Row:
        row = _filled(values)
        self.count(len(values), sum(len(cell) for cell in row.values() if isinstance(cell, str)))
        return row

    def count(self, cells: int, characters: int) -> None:
        self._cells += cells
        _check_cells(self._source, self._cells)
        self._characters += characters  # one long text may be stored once, and stand in every cell
        limits.check_text_size(self._source, self._characters, limits.MOST_WORKBOOK_BYTES)
        limits.check_growth(
            self._source, self._packed, self._characters, limits.FREE_PACKED_BYTES, _SAVE_AS_CSV
        )

    def _empty_row(self) -> _Row:
        self._empty_rows += 1
        if self._empty_rows > limits.MOST_EMPTY_ROWS:
            raise limits.BeyondLimit(
                self._source,
                f"has more than {limits.MOST_EMPTY_ROWS:,} empty rows",
                "delete the cells far below the table",
            )
        return {}


def _check_cells(source: str, count: int) -> None:
    if count > limits.MOST_WORKBOOK_CELLS:
        raise limits.BeyondLimit(
            source,
            f"spans more than {limits.MOST_WORKBOOK_CELLS:,} cells",
            f"delete the cells far from the table, or {limits.USE_BINARY}",
        )


def _filled(values: Sequence[Any]) -> _Row:
    row = {}
    for start in range(0, len(values), len(_GAP)):
        if (stretch := values[start : start + len(_GAP)]) != _GAP:
            row.update({i: value for i, value in enumerate(stretch, start) if value is not None})
    return row


def _fill_merged(rows: list[_Row], sheet: Any, reader: _SheetReader) -> None:
    """A cell that spans several runs holds for each, as in pandas' index of several levels."""
    from openpyxl.utils import range_boundaries

    first_run = next((i for i, row in enumerate(rows) if any(map(_is_number, row.values()))), 0)
    with sheet._get_source() as xml:  # openpyxl skips these cells when it only reads
        text = b""
        while more := xml.read(2**20):
            for cells in _MERGED.findall(text := text[-64:] + more):
                column, top, _, bottom = (n - 1 for n in range_boundaries(cells.decode()))
                if bottom >= first_run and top < len(rows) and column in rows[top]:
                    below, value = rows[top + 1 : bottom + 1], rows[top][column]
                    reader.count(len(below), len(below) * len(str(value)))
                    for row in filter(None, below):
                        row[column] = value


def _titles(heads: dict[str, list[_Row]], hints: Hints) -> list[str]:
    """The sheets that the user may mean."""
    if hints.sheet is not None:
        return [title for title in heads if title.casefold() == hints.sheet.casefold()]
    filled = [title for title, rows in heads.items() if any(rows)]
    tables = [title for title in filled if sum(max(row, default=0) > 0 for row in heads[title]) > 2]
    words = {
        title: {cell for row in heads[title] for cell in row.values() if isinstance(cell, str)}
        for title in tables
    }
    keys = {title: set(map(name_key, cells)) for title, cells in words.items()}
    wanted = set(map(name_key, hints.names))
    holding = [title for title in tables if wanted & keys[title]]
    matching = [t for t in tables if any(fnmatchcase(key, w) for w in wanted for key in keys[t])]
    return holding or matching or tables or filled


def _as_text(rows: list[_Row], source: str) -> bytes:
    """A line for each row, with a cell for each column that is in use."""
    used = Counter(i for row in rows for i in row)
    _check_cells(source, len(rows) * len(used))
    _times_as_days(rows, used)
    places = {i: place for place, i in enumerate(sorted(used))}
    has_labels = not any(_is_number(row.get(0)) for row in rows)
    lines = []
    for row in rows:
        cells = [""] * len(places)  # a sheet has no rows that were cut short
        for i, value in row.items():
            cells[places[i]] = _cell(value)
        first = row.get(0)
        is_marked = isinstance(first, str) and first.lstrip().startswith("#")
        if is_marked and not (has_labels and any(map(_is_number, row.values()))):
            cells[0] = " ".join(str(first).split())  # with no quotes, it begins a comment
        lines.append("\t".join(cells).encode(errors="replace") + b"\n")
    return b"".join(lines)


def _times_as_days(rows: list[_Row], used: Counter[int]) -> None:
    """In columns of dates or durations. Elsewhere a date is a name, or a number that was spoilt."""
    from openpyxl.utils.datetime import to_excel

    times = Counter(i for row in rows for i, value in row.items() if isinstance(value, _TIMES))
    for i, count in times.items():
        if 2 * count > used[i]:
            for row in rows:
                if isinstance(row.get(i), _TIMES):
                    row[i] = to_excel(row[i])


def _is_number(value: object) -> bool:
    return isinstance(value, int | float)


def _cell(value: object) -> str:
    if _is_number(value):
        # With an exponent, 1.234 cannot be taken for thousands.
        return str(value) if isinstance(value, int) or "e" in repr(value) else f"{value!r}e0"
    return _in_quotes(str(value))


@lru_cache(maxsize=256)
def _in_quotes(text: str) -> str:
    return '"' + " ".join(text.split()).replace('"', '""') + '"'
