"""Find, from the first lines of a text, its delimiter, decimal mark, header and first run."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import filterfalse, pairwise

import fsens._files.limits as limits
import fsens._files.spelling as spelling
from fsens._base.checks import counted
from fsens._base.notes import Note
from fsens._files.records import COMMENT, LongRecord, split
from fsens._files.table import Hints, excerpt, name_key

DELIMITERS = ("\t", ";", "|", ",", " ")  # where two fit equally well, the first is taken
HEAD_LINES = 200  # so half as many may stand above the first run
HEAD_CELLS = 10_000  # a wide table shows its shape in fewer lines
FEWEST_HEAD_LINES = 16
MOST_COMMENT_LINES = 10_000  # where every line begins with #, the search must still end
_PURE_NUMBER = ("1", "(1)")  # as a unit


@dataclass(frozen=True)
class TextLayout:
    delimiter: str
    decimal: str | None  # None where the first lines have no fractions
    names: tuple[str, ...]  # "" for a column with none
    spare: int  # columns after those, which have an empty name and are mostly empty
    has_header: bool
    comments: bool  # lines that begin with #, %, ! or // are not runs
    preamble: frozenset[bytes]  # the lines above the first run, which joined files repeat
    offset: int  # of the first run
    line: int
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class _Line:
    number: int
    offset: int
    raw: bytes
    cells: tuple[str, ...]
    comment: bool

    @property
    def width(self) -> int:
        """The cells up to the last that is not empty."""
        return max((i + 1 for i, cell in enumerate(self.cells) if cell), default=0)


class _Reading:
    """The first lines of a text, as one delimiter cuts them."""

    def __init__(self, text: bytes, delimiter: str, hints: Hints) -> None:
        self.delimiter, self.hints = delimiter, hints
        self._asked = set(map(name_key, hints.names))
        self._is_number = lru_cache(maxsize=None)(spelling.is_number)
        lines = list(_head(text, delimiter, hints.header or 0))
        # Where runs are called "#1", "#2", ..., the mark is part of the data.
        self.comments = not lines or not all(line.comment for line in lines[1:] or lines)
        if not self.comments and all(re.match(rb"#\w", line.raw) for line in lines[1:]):
            lines = [replace(line, comment=False) for line in lines]
        self.lines = lines
        plain = [line for line in lines if not line.comment and line.number > (hints.header or 0)]
        lower = plain[1:][-max(3, len(plain) // 2) :] or plain  # surely runs
        sizes = Counter(len(line.cells) for line in lower)
        self.count = max(sizes, key=lambda size: (sizes[size], size), default=0)
        self.rows = [line.cells for line in lower if len(line.cells) == self.count]
        self.regular = len(self.rows) > 0.9 * len(lower)
        self.columns = list(zip(*self.rows, strict=True))
        self.filled = [i for i, cells in enumerate(self.columns) if _most(map(bool, cells))]
        self.width = self.filled[-1] + 1 if self.filled else 0
        self.numeric = [
            i
            for i, cells in enumerate(self.columns)
            if _most(map(self._is_number, filterfalse(self._is_missing, cells)))
        ]
        self.above = self._above_first_clean_run()
        self.header = self._header()

    def rank(self) -> tuple[int, ...]:
        """Greater for a delimiter that makes more sense of the lines."""
        header = self.header
        digits = sum(len(re.findall(r"\d", self.columns[i][-1])) for i in self.numeric)
        return (
            self.count > 1 and (header is not None or digits > 0),
            header is not None and self._is_asked_for(header),
            header is not None and digits > 0 and not self.numbers_and_words(header)[0],
            self.regular,
            header is not None,
            len(self.numeric) >= len(self.filled),
            header is not None and self.delimiter != " ",  # blanks also stand inside labels
            digits,
        )

    def _is_missing(self, cell: str) -> bool:
        if self._is_number(cell):
            return False
        return (
            spelling.is_missing_number(cell)
            or cell in self.hints.missing
            or (self.hints.failures and spelling.is_failure(cell))
        )

    def numbers_and_words(self, line: _Line) -> tuple[int, int]:
        """How many of each `line` holds in the numeric columns."""
        cells = [line.cells[i] for i in self.numeric if i < len(line.cells)]
        present = [cell for cell in cells if not self._is_missing(cell)]
        numbers = sum(map(self._is_number, present))
        return numbers, len(present) - numbers

    def _above_first_clean_run(self) -> list[_Line]:
        asked = next((line.number for line in self.lines if self._is_asked_for(line)), 0)
        for i, line in enumerate(self.lines):
            if line.comment or len(line.cells) < self.width:
                continue
            if line.number < asked and self._is_detail(line):
                continue
            if not self.numeric:
                if _most(bool(line.cells[column]) for column in self.filled):
                    return self.lines[: i + 1]
                continue
            numbers, words = self.numbers_and_words(line)
            if not words and 2 * numbers > len(self.numeric):
                return self.lines[:i]
        return self.lines

    def _is_detail(self, line: _Line) -> bool:
        """Whether `line` is like "Runs: 100", with a word in front that no run has."""
        first = line.cells[0]
        return (
            bool(self.rows and first)
            and not self._is_number(first)
            and first not in self.columns[0]
        )

    def _header(self) -> _Line | None:
        if self.hints.header is not None:
            chosen = [line for line in self.lines if line.number == self.hints.header]
            return self._as_header(chosen[0]) if chosen else None
        fitted = filter(None, map(self._as_header, self.above))
        candidates = [
            line
            for line in fitted
            if _most(bool(line.cells[i]) for i in self.filled[1:] or self.filled)
            and (not self.numeric or self.numbers_and_words(line)[1] or self._is_asked_for(line))
        ]
        return max(candidates, key=self._likeness_to_names, default=None)

    def _is_asked_for(self, line: _Line) -> bool:
        words = (cell for cell in line.cells if cell and not self._is_number(cell))
        return bool(self._asked) and not self._asked.isdisjoint(map(name_key, words))

    def _likeness_to_names(self, line: _Line) -> tuple[int, ...]:
        """Titles and groups stand above the names, and units below them."""
        different = len({cell for cell in line.cells if cell and not self._is_number(cell)})
        different += not line.cells[0]  # an index has no name
        if _has_units(line):  # though names may look like units: m, s, K
            return self._is_asked_for(line), False, -line.number
        return self._is_asked_for(line), True, not line.comment, different, line.number

    def _as_header(self, line: _Line) -> _Line | None:
        """`line` with one cell for each column, if it can be cut so."""
        raw, cells = line.raw, line.cells
        # NumPy and many solvers write the header as a comment, but "% solids" is a name.
        if line.comment and (self.delimiter == " " or not raw.startswith(b"%")):
            raw = COMMENT.sub(b"", raw, count=1)
            cells = next((line.cells for line in _head(raw, self.delimiter, 0)), ())
        cuts = [cells]
        if self.delimiter == " " and b'"' not in raw:  # names may hold blanks
            text = spelling.clean(raw.decode())
            cuts += [tuple(re.split(gap, text)) for gap in (r"\s+(?![\[(\s])", r"\s\s+|\t")]
        if self._has_row_labels():
            cuts += [("", *cut) for cut in cuts]
        for cut in cuts:
            header = replace(line, cells=cut)
            if self.width <= len(cut) and header.width <= self.count:
                return header
        return None

    def _has_row_labels(self) -> bool:
        """Whether the first column could be R's row names, which have no cell in the header."""
        if self.count < 3 or len(self.rows) < 2:
            return False
        first = self.columns[0]
        if all(re.fullmatch("[0-9]{1,18}", cell) for cell in first):
            return all(int(a) < int(b) for a, b in pairwise(first))
        return 0 not in self.numeric and len(set(first)) == len(first)


def _most(flags: Iterator[bool]) -> bool:
    return sum(1 if flag else -1 for flag in flags) > 0


def _head(text: bytes, delimiter: str, header: int) -> Iterator[_Line]:
    plain = cells = 0
    for records in split(text, delimiter):
        for number, first, count in zip(records.lines, records.firsts, records.counts, strict=True):
            if plain >= HEAD_LINES or (plain >= FEWEST_HEAD_LINES and cells > HEAD_CELLS):
                return
            spans = records.spans[first : first + count].tolist()
            raw = text[spans[0][0] : spans[-1][1]]
            if len(raw) >= limits.MOST_LINE_BYTES:
                raise LongRecord
            comment = COMMENT.match(raw) is not None
            if comment and number > header + MOST_COMMENT_LINES:
                return
            texts = tuple(spelling.cell_text(text[start:stop]) for start, stop in spans)
            yield _Line(int(number), spans[0][0], raw, texts, comment)
            if not comment and number > header:
                plain, cells = plain + 1, cells + count


def find_layout(text: bytes, hints: Hints, source: str) -> TextLayout:
    reading = _best_reading(text, hints, source)
    header, notes = reading.header, []
    plain = [line for line in reading.lines if not line.comment]
    if header is None:
        _check_headless(reading, source)
        runs = [line for line in plain if line not in reading.above or _is_run(reading, line)]
        if len(runs) > 1 and _counts_columns(runs[0], reading):
            runs = runs[1:]
        names = ("",) * reading.width
    else:
        runs = [line for line in plain if line.number > header.number]
        while runs and reading.numeric and _is_units(reading, runs[0]):
            line = runs.pop(0)
            if not _has_units(line):
                units = excerpt(line.raw.decode())
                said = f"Took line {line.number} of {source} for units: {units}."
                notes.append(Note(said, "lines_skipped", is_doubt=False))
        numbers, words = reading.numbers_and_words(header)
        if numbers > words and hints.header is None:
            said = (
                f"Took line {header.number} of {source} for the column names, though it holds "
                "numbers. If it is a run, pass --header 0."
            )
            notes.append(Note(said, "format_guessed"))
        names = header.cells[: max(header.width, reading.width)]
    if not runs or not names:
        raise ValueError(f"{source} has no runs; it needs a line of values for each")
    return TextLayout(
        reading.delimiter,
        hints.decimal or _decimal_mark(runs, reading.delimiter, source),
        names,
        max(0, min(len(header.cells), reading.count) - len(names)) if header else 0,
        header is not None,
        reading.comments,
        frozenset(line.raw for line in plain if line.number < runs[0].number),
        runs[0].offset,
        runs[0].number,
        tuple(notes),
    )


def _best_reading(text: bytes, hints: Hints, source: str) -> _Reading:
    declared = re.match(rb'"?sep=([\t -~])"?[\r\n]', text)  # Excel's way to name the delimiter
    given = hints.delimiter or (declared[1].decode() if declared else None)
    if re.match(rb'\s*(\{\s*"|\[\s*[\[{]|<[?!a-zA-Z][^,;\t]*>\s*<)', text[:4096]):
        raise ValueError(f"{source} holds JSON, XML or HTML, not a table; save it as CSV")
    readings = []
    for delimiter in (
        [given] if given else [d for d in DELIMITERS if d != hints.decimal or d == ","]
    ):
        if given or delimiter == " " or text.find(delimiter.encode(), 0, 2**20) >= 0:
            try:
                readings.append(_Reading(text, delimiter, hints))
            except LongRecord:
                raise limits.long_line(source) from None
    best = max(readings, key=_Reading.rank)
    if given:
        return best
    by_blanks = readings[-1]
    one_number = by_blanks.count == 1 and by_blanks.numeric
    if one_number and best.header is None and (by_blanks.header or hints.decimal == ","):
        return _Reading(text, ";", hints)  # one column, with decimal commas
    return best if best.rank()[0] or best.count > 1 else _Reading(text, "\t", hints)


def _is_run(reading: _Reading, line: _Line) -> bool:
    numbers, words = reading.numbers_and_words(line)
    if len(line.cells) < reading.width:
        return numbers > 0 and not words
    return numbers >= words


def _is_units(reading: _Reading, line: _Line) -> bool:
    """Whether `line`, just below the header, describes the columns and is not a spoilt run."""
    if line not in reading.above:
        return False
    if all(re.fullmatch("[-:=_]{3,}|", cell) for cell in line.cells):
        return True
    numbers, words = reading.numbers_and_words(line)
    if words and _has_units(line):
        return numbers <= sum(cell in _PURE_NUMBER for cell in line.cells)
    has_label = any(
        cell and not spelling.is_missing_number(cell) and cell in column[1:]
        for cell, column in zip(line.cells, reading.columns, strict=False)
    )
    return not numbers and not has_label and (words > 1 or _has_units(line))


def _has_units(line: _Line) -> bool:
    return _most(spelling.is_unit(cell) for cell in line.cells if cell and cell not in _PURE_NUMBER)


def _counts_columns(line: _Line, reading: _Reading) -> bool:
    """Whether `line` is 0, 1, 2, ..., which pandas writes above columns that have no names."""
    cells = line.cells[1:] if line.cells[0] == "" else line.cells
    counting = len(cells) > 1 and cells == tuple(map(str, range(len(cells))))
    return counting and any(
        all(re.search("[.,]", cell) for cell in column) for column in reading.columns
    )


def _check_headless(reading: _Reading, source: str) -> None:
    """Refuse a table whose header does not fit it, rather than take the header for a title."""
    wanted = reading.hints.header
    if wanted == 0 or not reading.width:
        return
    above = [line for line in reading.above if not line.comment and not _is_run(reading, line)]
    if wanted is not None:
        above = [line for line in reading.lines if line.number == wanted]
        if not above:
            raise ValueError(f"--header is {wanted}, but that line of {source} is empty")
    if above and (wanted or max(line.width for line in above) > 1):
        line = max(reversed(above), key=lambda line: line.width)
        cause = {
            " ": "put quotes around names that hold blanks",
            ",": "if numbers have decimal commas, separate the columns by semicolons",
        }.get(reading.delimiter, "give each column one name")
        shown = excerpt(line.raw.decode())
        raise ValueError(
            f"{source}, line {line.number} has {counted(line.width, 'name')} ({shown}) but "
            f"the runs have {counted(reading.width, 'value')}; {cause}, or pass --delimiter, or "
            "--header with the line of the names (0 for none)"
        )


def _decimal_mark(runs: Sequence[_Line], delimiter: str, source: str) -> str | None:
    votes: Counter[str] = Counter()
    either: dict[int, tuple[_Line, str]] = {}  # by column, a cell such as 1,234
    whole: set[int] = set()
    for line in runs:
        if votes.total() >= HEAD_LINES:
            break
        for column, cell in enumerate(line.cells):
            point, comma = spelling.number(cell, "."), spelling.number(cell, ",")
            if (point is None) != (comma is None):
                votes["," if point is None else "."] += 1
            elif point != comma:
                either.setdefault(column, (line, cell))
            elif point is not None:
                whole.add(column)
    if votes:
        return "," if votes[","] > votes["."] else "."
    if not either:
        return None
    if delimiter == ",":
        return "."
    # Unless plain integers stand beside them, the two readings differ only in scale.
    for column in sorted(either.keys() & whole):
        line, cell = either[column]
        raise ValueError(
            f"{source}, line {line.number} holds {cell!r}, which may be a fraction or thousands; "
            "name the decimal mark with --decimal point or --decimal comma"
        )
    return "," if "," in next(iter(either.values()))[1] else "."
