"""Decide whether a column of a text file holds numbers or labels, and refuse a doubtful mix."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

import fsens._files.spelling as spelling
from fsens._base.arrays import Array, Floats
from fsens._base.notes import Note
from fsens._data.columns import Column
from fsens._files.table import Hints, are_whole, excerpt

FEW_LEVELS = 20  # more distinct numbers than this are measurements, not labels such as "6061"
_YES_NO = frozenset(["true", "false", "yes", "no", "on", "off"])
_WRAPPED_FRACTION = re.compile(r"\D{0,8}\d+[.,]\d+([eE][-+]?\d+)?(\D{0,8}|\s.*)")

_DATE = r"\d{1,4}([-/.]\d\d?[-/.]|[- ][^\W\d]{3,9}\.?[- ])\d{1,4}|[^\W\d]{3,9}\.? \d\d?, \d{4}"
_TIME = r"\d+:\d\d(:\d\d([.,]\d+)?)?( ?[AP]M|Z|[-+]\d\d:?\d\d)?"
_DATE_OR_TIME = re.compile(rf"({_DATE})([T ]{_TIME})?|(\d+ days?,? )?{_TIME}")


@dataclass(frozen=True)
class ScannedColumn:
    """One column as it was scanned: plain numbers, and words in the rows that are NaN."""

    name: str
    numbers: Floats
    rows: Array  # that hold words
    codes: Array  # for each of those, its position in `words`
    words: list[str]
    where: Callable[[Array], str]

    def rows_with(self, words: Sequence[int]) -> Array:
        return self.rows[np.isin(self.codes, words)]


def interpret(
    cells: ScannedColumn, hints: Hints, mark: str | None, as_labels: bool, notes: list[Note]
) -> Column:
    """The column that `cells` spell, with `mark` as the file's decimal mark if that is known."""
    words = ["" if word in hints.missing else word for word in cells.words]
    spelled = _numbers(cells, _without_unit(cells, words), mark, hints, notes)
    # The scan's own must stay as it is, since a column may be read again.
    values = cells.numbers.copy() if words or hints.missing else cells.numbers
    values[cells.rows] = np.array(spelled, dtype=np.float64)[cells.codes]
    for word in hints.missing:
        if (sentinel := spelling.number(word, mark or ".")) is not None:
            values[values == sentinel] = np.nan
    present = ~np.isnan(values)
    stray = [
        i
        for i, word in enumerate(words)
        if spelled[i] is None
        and not spelling.is_missing_number(word)
        and not (hints.failures and spelling.is_failure(word) and present.any())
    ]
    if not stray:
        column = Column(cells.name, values)
        return column.as_categories() if as_labels else column
    if not as_labels:
        _check_labels(cells, values[present], stray, notes)
    labels = [
        None if value is not None or spelling.is_missing_label(word) else word
        for word, value in zip(words, spelled, strict=True)
    ]
    return _categories(cells, values, labels)


def _without_unit(cells: ScannedColumn, words: list[str]) -> list[str]:
    """The bare numbers, if every cell of the column is a number with one and the same unit."""
    if len(cells.rows) < len(cells.numbers):
        return words
    bare, units = [], set()
    for word in words:
        if spelling.is_missing_number(word):
            bare.append(word)
        elif (quantity := None if spelling.is_number(word) else spelling.quantity(word)) is None:
            return words
        else:
            bare.append(quantity[0])
            units.add(quantity[1])
    # "2D" and "3D" are labels.
    measured = len(units) == 1 and (len(words) > FEW_LEVELS or spelling.is_unit(*units))
    return bare if measured else words


def _numbers(
    cells: ScannedColumn, words: list[str], mark: str | None, hints: Hints, notes: list[Note]
) -> list[float | None]:
    """The number that each word spells. A column may have another decimal mark than its file."""
    usual = [spelling.number(word, mark or ".") for word in words]
    if hints.decimal is not None:
        return usual
    other_mark = spelling.OTHER_MARK[mark or "."]
    other = [
        spelling.number(word, other_mark) if other_mark in word else value
        for word, value in zip(words, usual, strict=True)
    ]
    pairs = list(zip(usual, other, strict=True))
    if any(a is None and b is not None for a, b in pairs):
        return [a if b is None else b for a, b in pairs]
    doubtful = [i for i, (a, b) in enumerate(pairs) if b is not None and a != b]
    if doubtful and all(b is not None or a is None for a, b in pairs):
        first = cells.rows_with(doubtful)[:1]
        code = cells.codes[cells.rows == first][0]
        found = f"{cells.where(first)} holds {cells.words[code]!r} in column {cells.name!r}"
        remedy = "name the decimal mark with --decimal point or --decimal comma"
        if mark is None:
            raise ValueError(f"{found}, which may be a fraction or thousands; {remedy}")
        text = f"{found}, which was read as {usual[code]:g}. If that is wrong, {remedy}."
        notes.append(Note(text, "format_guessed", inputs=[cells.name]))
    return usual


def _check_labels(
    cells: ScannedColumn, numbers: Floats, stray: list[int], notes: list[Note]
) -> None:
    """Refuse a column that words have spoilt: as categories, its numbers would mislead."""
    rows = cells.rows_with(stray)
    word = cells.words[cells.codes[np.searchsorted(cells.rows, rows[0])]]
    shown = excerpt(word)
    as_labels = f"if the column holds labels, pass --categorical {cells.name!r}"
    if len(numbers):
        few_codes = len(np.unique(numbers)) <= FEW_LEVELS and are_whole(numbers)
        if len(rows) <= len(numbers) or not few_codes:
            others = f" (words stand in {len(rows):,} of its cells)" if len(rows) > 1 else ""
            raise ValueError(
                f"{cells.where(rows[:1])}: column {cells.name!r} holds numbers, but {shown} is not "
                f"one{others}; correct it, or pass --missing {shown} if it marks a failed run; "
                f"{as_labels}"
            )
        text = f"Column {cells.name!r} holds words and some numbers; all were read as labels."
        notes.append(Note(text, "read_as_labels", inputs=[cells.name]))
    elif len(stray) > 2 and all(_DATE_OR_TIME.fullmatch(cells.words[i]) for i in stray):
        text = (
            f"Column {cells.name!r} holds dates or times as text, such as {shown}, which count as "
            "labels with no order. For their order to count, save them as numbers, or as dates in "
            "a workbook or Parquet."
        )
        notes.append(Note(text, "read_as_labels", inputs=[cells.name]))
    elif len(stray) > FEW_LEVELS:
        wrapped = sum(_WRAPPED_FRACTION.fullmatch(cells.words[i]) is not None for i in stray)
        if 2 * wrapped > len(stray):
            raise ValueError(
                f"{cells.where(rows[:1])}: column {cells.name!r} holds numbers with text, such as "
                f"{shown}; write bare numbers in one unit, or pass --ignore {cells.name!r}; "
                f"{as_labels}"
            )


def _categories(cells: ScannedColumn, values: Floats, labels: list[str | None]) -> Column:
    lowered = {label.lower() for label in labels if label}
    if lowered <= _YES_NO and len(lowered) < len(set(labels) - {None}):
        labels = [label and label.lower() for label in labels]
    present = ~np.isnan(values)
    numbers, number_codes = np.unique(values[present], return_inverse=True)
    numerals = [spelling.numeral(number) for number in numbers.tolist()]
    levels = tuple(sorted({label for label in labels if label is not None}.union(numerals)))
    position: dict[str | None, int] = {level: i for i, level in enumerate(levels)}
    codes = np.empty(len(values))
    codes[cells.rows] = np.array([position.get(label, np.nan) for label in labels])[cells.codes]
    codes[present] = np.array([position[numeral] for numeral in numerals])[number_codes]
    return Column(cells.name, codes, levels)
