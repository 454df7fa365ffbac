"""A table in delimited text: one file, or many that are read end to end."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

import fsens._files.spelling as spelling
from fsens._base.arrays import Array
from fsens._base.checks import counted, listing
from fsens._base.notes import Note
from fsens._data.columns import Column
from fsens._files.comments import long_names, marked_labels, with_quotes
from fsens._files.grid import ScannedText, codes_of, scan
from fsens._files.layout import TextLayout, find_layout
from fsens._files.table import Hints, Table, are_whole, excerpt, places_in
from fsens._files.words import FEW_LEVELS, ScannedColumn, interpret

_NO_NAME = re.compile(r"|Unnamed: \d+|#")  # pandas names an unnamed column when it reads one
_ROUNDING = 0.01  # a sheet that is saved as text keeps the digits that it shows: two or more
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|mean|average|avg|median|std\.?( ?dev)?|min(imum)?|max(imum)?):?",
    re.IGNORECASE,
)


class TextTable(Table):
    """`texts` are the name and the UTF-8 content of each file. `unit` is what a line is called."""

    def __init__(
        self, texts: Sequence[tuple[str, bytes]], hints: Hints, unit: str = "line"
    ) -> None:
        self._hints, self._unit = hints, unit
        self._files = [name for name, _ in texts]
        more = f" and {counted(len(texts) - 1, 'more file')}" if len(texts) > 1 else ""
        source = self._files[0] + more
        text, self._first_lines = _end_to_end([content for _, content in texts])
        layout = self._scan(text, source)
        if labels := self._marked_labels(text, layout):
            layout = self._scan(with_quotes(text, layout, labels), source)
            shown = listing(excerpt(label.decode()) for label in labels[:6])
            said = (
                f"Took the lines of {source} that begin with {shown} for runs with that label. "
                "If they are comments, put a blank after the mark."
            )
            self.notes.append(Note(said, "format_guessed"))
        self._drop_footer()
        self._check_counts(len(layout.names), layout.delimiter)
        if self._grid.commented:
            said = (
                f"Left out runs that are comments: {self._at(self._grid.commented)}. "
                "If the mark is part of a label, put the label in quotes."
            )
            self.notes.append(Note(said, "runs_left_out"))
        if self._grid.spare_lines:
            said = (
                "Left out the last columns, which have no name and few values: "
                f"{self._at(self._grid.spare_lines)}. To use one, give it a name."
            )
            self.notes.append(Note(said, "columns_left_out"))

        names = ["" if _NO_NAME.fullmatch(name) else name for name in layout.names]
        self._kept = [i for i, name in enumerate(names) if name or not self._is_empty(i)]
        self._row_labels: Column | None = None
        while layout.has_header and len(self._kept) > 1 and not names[self._kept[0]]:
            if (index := self._as_row_labels(self._kept[0])) is None:
                break
            self._row_labels = index
            del self._kept[0]
        notes = self.notes
        super().__init__(source, [names[i] for i in self._kept], len(self._grid.lines))
        self.notes, self.long_names = notes, long_names(text, layout)

    def _scan(self, text: bytes, source: str) -> TextLayout:
        layout = find_layout(text, self._hints, source)
        self._mark = layout.decimal
        self._grid = scan(text, layout, source, self._hints.threads)
        self.notes = list(layout.notes)
        return layout

    def _marked_labels(self, text: bytes, layout: TextLayout) -> list[bytes]:
        """Labels in the first column that begin as comments do."""
        first = self._grid.cells[0]
        if not layout.comments or not np.isnan(first).all():
            return []
        if not self._grid.commented and not re.search(rb"[\r\n][#%!/]", text[: layout.offset]):
            return []
        labels = {word for word in self._cells(0, "").words if not spelling.is_missing_number(word)}
        if not labels or any(map(spelling.is_number, labels)):
            return []
        return marked_labels(text, layout, labels)

    def row_labels(self) -> Column | None:
        return self._row_labels

    def _stored(self, columns: Sequence[int]) -> Iterator[Iterable[ScannedColumn]]:
        yield (self._cells(self._kept[i], self.names[i]) for i in columns)

    def _column(self, name: str, array: ScannedColumn, as_labels: bool) -> Column:
        return interpret(array, self._hints, self._mark, as_labels, self.notes)

    def where(self, rows: Array | Sequence[int]) -> str:
        return self._at(self._grid.lines[rows[:6]].tolist())

    def _at(self, lines: Sequence[int]) -> str:
        return places_in(self._files, self._first_lines, lines, self._unit)

    def _cells(self, column: int, name: str) -> ScannedColumn:
        numbers = self._grid.cells[column]
        rows = np.flatnonzero(np.isnan(numbers))
        if not len(rows):
            return ScannedColumn(name, numbers, rows, rows, [], self.where)
        used, codes = np.unique(codes_of(numbers[rows]), return_inverse=True)
        words = [spelling.cell_text(self._grid.words[code]) for code in used.tolist()]
        return ScannedColumn(name, numbers, rows, codes, words, self.where)

    def _is_empty(self, column: int) -> bool:
        return bool(np.isnan(self._grid.cells[column]).all()) and not any(
            self._cells(column, "").words
        )

    def _as_row_labels(self, column: int) -> Column | None:
        """An unnamed first column, unless it holds fractions and so may be an input."""
        cells = self._cells(column, "the first column")
        if not are_whole(cells.numbers):
            return None
        labels = interpret(cells, self._hints, self._mark, len(cells.rows) > 0, [])
        if len(np.unique(labels.values)) < len(labels.values):
            text = (
                f"Left out the first column of {self._files[0]}, which has no name. "
                "If it is an input, give it one."
            )
            self.notes.append(Note(text, "columns_left_out"))
        return labels

    def _drop_footer(self) -> None:
        """Leave out totals and remarks below the last run."""
        grid = self._grid
        end = len(grid.lines)
        while end > max(1, len(grid.lines) - 12) and (
            _is_footer(grid, end - 1) or _holds_totals(grid, end - 1)
        ):
            end -= 1
        if end < len(grid.lines):
            place = self._at(grid.lines[end:].tolist())
            text = f"Left out the totals or remarks below the table: {place}."
            self.notes.append(Note(text, "lines_skipped", is_doubt=False))
            self._grid = replace(
                grid, cells=grid.cells[:, :end], lines=grid.lines[:end], counts=grid.counts[:end]
            )

    def _check_counts(self, width: int, delimiter: str) -> None:
        counts = self._grid.counts
        short = counts < width
        wrong = np.flatnonzero(counts > width if self._hints.short_rows else counts != width)
        if len(wrong):
            if short[wrong[0]]:
                remedy = "complete it, or pass --on-invalid drop to leave such runs out"
            else:
                remedy = f"put quotes around a value that holds {delimiter!r}, or name the column"
            raise ValueError(
                f"{self.where(wrong[:1])} has {counted(counts[wrong[0]], 'value')}, but the table "
                f"has {counted(width, 'column')}; {remedy}"
            )
        # Nobody can tell which of a short line's values belong where, but its run number is first.
        self._grid.cells[1:, short] = np.nan


def _end_to_end(texts: Sequence[bytes]) -> tuple[bytes, list[int]]:
    """The texts joined, and the line on which each begins."""
    pieces, first_lines = [], [1]
    for text in texts[:-1]:
        pieces.append(text if text.endswith(b"\n") else text + b"\n")
        ends = pieces[-1].count(b"\n") + pieces[-1].count(b"\r") - pieces[-1].count(b"\r\n")
        first_lines.append(first_lines[-1] + ends)
    return b"".join([*pieces, texts[-1]]), first_lines


def _is_footer(grid: ScannedText, row: int) -> bool:
    cells = np.ascontiguousarray(grid.cells[:, row])
    words = [
        spelling.cell_text(grid.words[code]) if is_word else "0"
        for code, is_word in zip(codes_of(cells).tolist(), np.isnan(cells), strict=True)
    ]
    filled = [i for i, word in enumerate(words) if word]
    if not filled:
        return False
    word = words[filled[0]]
    if word == "```":  # the table was copied from Markdown
        return True
    if _SUMMARY.fullmatch(word):
        same = codes_of(grid.cells[filled[0]]) == codes_of(cells)[filled[0]]
        return len(cells) > 1 and same.sum() == 1
    # A remark stands alone, and says more than a stray word in a run does.
    alone = filled == [0] and len(cells) > 1 and not spelling.is_missing_number(word)
    cut_label = grid.counts[row] == 1 and np.isnan(grid.cells[0, 0]) and " " not in word
    return alone and not spelling.is_number(word) and not cut_label


def _holds_totals(grid: ScannedText, row: int) -> bool:
    """Whether each number of `row` sums, averages or counts on those above, and not by chance."""
    with np.errstate(all="ignore"):  # most rows are plainly runs, which this shows with no copy
        ends, first = grid.cells[:, row], np.abs(grid.cells[:, : min(row, 99)]).max(axis=1)
        misses = np.abs(ends - grid.cells[:, :row].sum(axis=1))
        if ((np.abs(ends) <= 2 * first) & (misses > 1e-9 * np.abs(ends))).all():
            return False
    is_sure = False
    for cells in (cells for cells in grid.cells if np.isfinite(cells[row])):
        last, above = cells[row], cells[:row][np.isfinite(cells[:row])]
        with np.errstate(all="ignore"):
            miss, room = abs(last - above.sum()), _ROUNDING * np.abs(above).sum()
            if miss < room:
                is_exact = miss < 1e-9 * abs(last) and len(np.unique(above % 1)) > FEW_LEVELS
                is_sure |= is_exact or abs(last) > 2 * np.abs(above).max()
            elif (
                not abs(last * len(above) - above.sum()) <= room
                and (np.diff(cells[: row + 1]) != 1).any()
            ):
                return False
    return is_sure
